"""Join a declared parameter with the prior or number that the user gave it."""

import math
from collections.abc import Mapping
from typing import Any

from inlapy.priors import coordinates
from inlapy.priors.coordinates import Coordinate
from inlapy.priors.distributions import LKJ, Beta, Gamma, LogNormal, Normal, Prior, Uniform, Wishart, is_number, pc
from inlapy.priors.parameter import Parameter


def bind(name: str, parameter: Parameter, given: Any) -> Coordinate | float:
    """Return the coordinate of a parameter, or its value if it is fixed.

    Parameters
    ----------
    name
        What messages call the parameter.
    parameter
        Its declaration.
    given
        A prior, a number strictly inside the bounds, or None for the default.
    """
    prior = parameter.default if given is None else given
    if not isinstance(prior, Prior):
        return _fixed(name, parameter, prior)
    try:
        coordinate = _coordinate(parameter, prior)
    except ValueError as error:
        raise ValueError(f"{prior} cannot be the prior of {name}. {error}") from None
    if coordinate.lower < parameter.lower or coordinate.upper > parameter.upper:
        raise ValueError(
            f"{prior} cannot be the prior of {name}: it covers {_interval(coordinate)}, but the parameter lies in "
            f"{_interval(parameter)}. Use a prior within those bounds, or Normal, which is truncated to them."
        )
    if parameter.ridge:
        coordinate = coordinate.on_log_axis()
    if parameter.initial is not None:
        coordinate.start_near(parameter.initial)
    elif parameter.upper == math.inf and parameter.lower > -math.inf and not isinstance(prior, pc | LogNormal):
        coordinate.start_near(parameter.lower + 1)  # these priors are often vague, with an absurd median
    return coordinate


def bind_sd(name: str, parameter: Parameter, sd: Any, precision: Any) -> Coordinate | float:
    """Bind a standard deviation that the user may have described by its precision, 1 / sd^2.

    The result is always the standard deviation, and `precision=pc(u, a)` still means P(sd > u) = a.
    """
    if precision is None:
        return bind(name, parameter, sd)
    if sd is not None:
        raise ValueError(f"Both sd= and precision= were given for {name}. They describe one parameter: keep one.")
    if isinstance(precision, pc):
        return bind(name, parameter, precision)
    inverted = Parameter(
        parameter.default,
        lower=parameter.upper**-2.0,
        upper=parameter.lower**-2.0 if parameter.lower > 0 else math.inf,
        initial=None if parameter.initial is None else parameter.initial**-2.0,
    )
    bound = bind(f"the precision of {name}", inverted, precision)
    return coordinates.SdFromPrecision(bound) if isinstance(bound, Coordinate) else bound**-0.5


def bind_keyword(
    name: str, parameter: Parameter, key: str, given: Mapping[str, Any]
) -> tuple[str, Coordinate | float, str]:
    """Join a parameter with the prior among the keywords `given`: its name, its coordinate, and the prior in words."""
    precision = given.get("precision") if key == "sd" else None
    prior = parameter.default if given.get(key) is None else given[key]
    if precision is None:
        return name, bind(name, parameter, prior), str(prior if given.get(key) is not None else _rounded(prior))
    return name, bind_sd(name, parameter, given.get(key), precision), f"{precision} on the precision"


def _rounded(prior: Any) -> Any:
    """Return a default prior as the summary shows it: one that was scaled to the data has digits of no interest."""
    return pc(float(f"{prior.u:.3g}"), prior.a) if isinstance(prior, pc) else prior


def _fixed(name: str, parameter: Parameter, value: Any) -> float:
    if not is_number(value):
        raise ValueError(f"Give {name} a prior, such as pc(1, 0.01), or a number that fixes it, not {value!r}.")
    if not parameter.lower < value < parameter.upper:
        raise ValueError(
            f"Cannot fix {name} at {float(value):g}: choose a value strictly inside {_interval(parameter)}."
        )
    return float(value)


def _coordinate(parameter: Parameter, prior: Prior) -> Coordinate:
    match prior:
        case pc(u, a):
            if parameter.pc is None:
                raise ValueError("It has no penalised-complexity prior: use another, such as Normal or Uniform.")
            return parameter.pc(u, a)
        case Gamma(shape, rate):
            return coordinates.GammaLog(shape, rate)
        case Normal(mean, sd):
            return coordinates.TruncatedNormalScore(mean, sd, parameter.lower, parameter.upper)
        case LogNormal(mean, sd):
            return coordinates.LogNormalScore(mean, sd)
        case Uniform(low, high):
            return coordinates.UniformScore(low, high)
        case Beta(a, b):
            if math.isinf(parameter.upper - parameter.lower):
                raise ValueError(f"Beta needs finite bounds, not {_interval(parameter)}: use Gamma, Normal or Uniform.")
            return coordinates.BetaProbit(a, b, parameter.lower, parameter.upper)
        case LKJ():
            raise ValueError("LKJ is for the correlations of mcar and slopes. For a single one use Beta(eta, eta).")
        case Wishart():
            raise ValueError("Wishart is for a precision matrix. For a single precision use Gamma(df / 2, rate / 2).")
    raise ValueError("Use one of the priors in inlapy.priors.")


def _interval(bounded: Parameter | Coordinate) -> str:
    return f"({bounded.lower:g}, {bounded.upper:g})"
