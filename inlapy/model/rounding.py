"""The smallest sd at which a stiff term can be computed.

The precision of a long second-order walk grows with the cube of its length. As its sd goes to zero, the curvature of
the data is lost in rounding when it is added to that precision, and the posterior density becomes noise. By then the
term is a straight line to within what the data can see. So the sd enters the precision as sqrt(sd^2 + floor^2), with
the floor where rounding reaches a fraction of a percent. It follows the units of the data, and is zero for all terms
that are not stiff.
"""

from dataclasses import dataclass

import numpy as np

from gmrf._types import Array
from inlapy.model.observations import Observations

STIFF = 1e5
"""The mean diagonal of a precision, for each row a node, from which a floor is needed."""

_MARGIN = 100 * np.finfo(float).eps


@dataclass(frozen=True)
class RoundingFloor:
    """The floor of one term, as a function of theta.

    Attributes
    ----------
    stiffness : float
        The mean diagonal of the term's precision at unit sd, over that of A'A.
    observations, offset
        Which give the typical curvature of a row.
    """

    stiffness: float
    observations: Observations
    offset: Array

    def __call__(self, theta: Array) -> float:
        curvature = np.abs(self.observations.derivatives(self.offset, theta).second).mean()
        return float(np.sqrt(_MARGIN * self.stiffness / curvature)) if curvature > 0 else 0.0
