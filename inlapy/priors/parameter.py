"""What a component or a likelihood declares about a hyperparameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from inlapy.priors.coordinates import Coordinate
from inlapy.priors.distributions import Prior, is_number


@dataclass(frozen=True)
class Parameter:
    """A scalar hyperparameter.

    Parameters
    ----------
    default : prior or float
        Its prior when the user gives none, or a number that fixes it.
    lower, upper : float
        The open interval in which it lies.
    initial : float, optional
        A plausible value, from which the search starts if the prior allows.
    pc : callable, optional
        How `pc(u, a)` reads for it: `pc_sd`, `pc_correlation`, `pc_inverse(power)` or `pc_proportion(distance)`.
    ridge : bool
        Whether much data fix only a product of powers of this parameter and the sd, as for a Matérn range. Both are
        then explored on logarithmic axes, where that ridge is straight.
    """

    default: Prior | float
    lower: float = 0.0
    upper: float = math.inf
    initial: float | None = None
    pc: Callable[[float, float], Coordinate] | None = None
    ridge: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.default, Prior) or is_number(self.default)):
            raise ValueError(f"The default of a Parameter must be a prior or a number, not {self.default!r}.")
        if not self.lower < self.upper:
            raise ValueError(f"A Parameter needs lower < upper, not {self.lower:g} and {self.upper:g}.")
        if self.initial is not None and not self.lower < self.initial < self.upper:
            raise ValueError(
                f"The initial value of a Parameter must lie strictly between {self.lower:g} and {self.upper:g}, "
                f"not at {self.initial:g}."
            )
