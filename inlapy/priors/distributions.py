"""The priors that a user writes: validated values, which take their meaning from the parameter they are given to."""

import math
from dataclasses import astuple, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np


def is_number(value: object) -> bool:
    """Tell whether `value` is a real number, and no boolean."""
    return isinstance(value, Real) and not isinstance(value, bool)


@dataclass(frozen=True, repr=False)
class Prior:
    """The base of all priors."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(_format, astuple(self)))})"

    def _validate(self, *positive: str) -> None:
        """Make every field a finite float, and require those named to be positive."""
        for field in fields(self):
            self._validate_field(field.name, field.name in positive)

    def _validate_field(self, name: str, positive: bool) -> None:
        value = getattr(self, name)
        if not is_number(value) or not math.isfinite(value) or (positive and value <= 0):
            kind = "positive, finite" if positive else "finite"
            raise ValueError(f"The {name!r} of a {type(self).__name__} prior must be a {kind} number, not {value!r}.")
        object.__setattr__(self, name, float(value))


def _format(value: Any) -> str:
    return f"[{', '.join(map(_format, value))}]" if isinstance(value, tuple) else f"{value:g}"


@dataclass(frozen=True, repr=False)
class pc(Prior):
    """The penalised-complexity prior of a parameter, set by one tail probability.

    Parameters
    ----------
    u, a : float
        A threshold and a probability: P(sd > u) = a, P(abs(rho) > u) = a, and P(value < u) = a for a range,
        a proportion, a size, a shape or the precision of the beta family.
    """

    u: float
    a: float

    def __post_init__(self) -> None:
        self._validate("u")
        if not 0 < self.a < 1:
            raise ValueError(f"In {self}, the second number is a probability: put it strictly between 0 and 1.")


@dataclass(frozen=True, repr=False)
class Gamma(Prior):
    """The gamma distribution with mean `shape / rate`.

    Parameters
    ----------
    shape, rate : float
        Both positive. The density is proportional to x^(shape - 1) exp(-rate x).
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._validate("shape", "rate")


@dataclass(frozen=True, repr=False)
class Normal(Prior):
    """The normal distribution, truncated to the bounds of its parameter: `sd=Normal(0, 1)` is half-normal.

    Parameters
    ----------
    mean, sd : float
        Those before truncation.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._validate("sd")


@dataclass(frozen=True, repr=False)
class LogNormal(Prior):
    """The distribution whose logarithm is normal with this `mean` and `sd`.

    Parameters
    ----------
    mean, sd : float
        Those of the natural logarithm, so the median is exp(mean).
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._validate("sd")


@dataclass(frozen=True, repr=False)
class Uniform(Prior):
    """The uniform distribution from `low` to `high`.

    Parameters
    ----------
    low, high : float
        The ends, which must lie within the bounds of the parameter.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        self._validate()
        if self.low >= self.high:
            raise ValueError(f"In {self}, 'low' must be less than 'high'. To fix a parameter, give a plain number.")


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """The beta distribution, stretched over the bounds of its parameter.

    Parameters
    ----------
    a, b : float
        Both positive. The density is proportional to (x - lower)^(a - 1) (upper - x)^(b - 1).
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        self._validate("a", "b")


@dataclass(frozen=True, repr=False)
class Wishart(Prior):
    """The Wishart distribution of a precision matrix, with mean `df * inverse(rate)`.

    Parameters
    ----------
    df : float
        The degrees of freedom.
    rate : float or matrix
        A symmetric positive definite matrix, kept as nested tuples, or a number for that multiple of the identity.
    """

    df: float
    rate: Any

    def __post_init__(self) -> None:
        self._validate_field("df", positive=True)
        if np.isscalar(self.rate):
            self._validate_field("rate", positive=True)
            return
        if hasattr(self.rate, "columns") and list(self.rate.columns) != list(range(len(self.rate))):
            raise ValueError(
                "The 'rate' of a Wishart prior is matched by position, not by label. "
                "Pass rate.loc[order, order].to_numpy(), with the outcomes in the order of their categories."
            )
        rate = np.asarray(self.rate, dtype=float)
        if not _is_positive_definite(rate):
            raise ValueError("The 'rate' of a Wishart prior must be a number or a symmetric positive definite matrix.")
        if self.df <= len(rate) - 1:
            raise ValueError(f"A Wishart prior of order {len(rate)} needs 'df' above {len(rate) - 1}, not {self.df:g}.")
        object.__setattr__(self, "rate", tuple(map(tuple, rate.tolist())))


@dataclass(frozen=True, repr=False)
class LKJ(Prior):
    """The prior of a correlation matrix with density det^(eta - 1) (Lewandowski, Kurowicka and Joe, 2009).

    Parameters
    ----------
    eta : float
        One is uniform over all valid matrices, and more favours small correlations.
    """

    eta: float

    def __post_init__(self) -> None:
        self._validate_field("eta", positive=True)


def _is_positive_definite(matrix: Any) -> bool:
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        return False
    return bool(np.abs(matrix - matrix.T).max() <= 1e-10 * np.abs(matrix).max() and np.linalg.eigvalsh(matrix)[0] > 0)
