"""How far the next term of the Laplace expansion would move the hyperparameters.

With c the covariance of two rows' predictors and v their variances, that term of the log posterior is

    sum of l'''' v^2 / 8  +  sum over pairs of l''' l''' (v v c / 8 + c^3 / 12)

The sum with c follows from the shift of the mean. That with c^3 lies between its part within sites, which are rows with
the same sparse part, and two thirds of the sum with c; the bound that moves theta less counts. The term overshoots
where it is large, so it is no correction; but where it hardly changes with theta, the approximation is sound.
"""

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Approximation, Conditional
from inlapy.inference.search import Mode
from inlapy.inference.sites import sites_of
from inlapy.model.parameters import Hyperparameters

_NEGLIGIBLE = 0.05  # the size of the term's parts, below which its change cannot matter
_NOTICEABLE = 0.15  # a bias in posterior sds
_MATERIAL = 0.005  # a bias as a share of the parameter
_LARGE = 0.5  # the term itself, which is the error of the log evidence
_ODD_KURTOSIS = 1.0  # which moves a 2.5% quantile by 0.07 sd


def estimated_bias(approximation: Approximation, points: list[Conditional], mode: Mode) -> Array:
    """Return the shift of each coordinate of theta in posterior sds, from the `points` around the `mode`."""
    size, frame = len(mode.point.theta), mode.frame
    if not size:
        return np.zeros(0)
    site = sites_of(approximation.model.rows.design)
    central, magnitude = _next_term(approximation, mode.point, site)
    if magnitude < _NEGLIGIBLE:
        return np.zeros(size)
    # The point nearest to a step along each axis, on whichever side.
    z = frame.z(np.array([point.theta for point in points]))
    chosen = [int(np.abs(np.abs(z) - 2 * axis).sum(axis=1).argmin()) for axis in np.eye(size)]
    changes = [_next_term(approximation, points[k], site)[0] - central for k in chosen]
    bounds = (frame.axes @ np.linalg.lstsq(z[chosen], changes, 1e-2)[0]).T / frame.sds
    return np.clip(0, bounds.min(axis=0), bounds.max(axis=0))


def worth_mending(bias: Array, mode: Mode, hyperparameters: Hyperparameters) -> bool:
    """Tell whether a `bias` is large beside both the posterior sd and the parameter itself.

    The sd shrinks as the data grow. Without the second test, every model would turn to quadrature at some size.
    """
    spreads = mode.frame.sds / hyperparameters.max_steps(mode.point.theta)
    return bool(((np.abs(bias) > _NOTICEABLE) & (np.abs(bias) * spreads > _MATERIAL)).any())


def calls_for_quadrature(approximation: Approximation, mode: Mode, bias: Array) -> bool:
    """Tell whether the approximation is too poor to keep, given the `bias` that was estimated at its `mode`."""
    model = approximation.model
    if not len(bias):  # without hyperparameters the term has no slope, so its size decides
        bounds, _ = _next_term(approximation, mode.point, sites_of(model.rows.design))
        return bool(np.abs(bounds).min() > _LARGE)
    # Where a leaf can have two modes, the Laplace density has jumps and spikes that mislead the search.
    is_misled = not model.observations.log_concave and bool(mode.unsettled)
    return is_misled or worth_mending(bias, mode, model.hyperparameters)


def has_odd_shapes(approximation: Approximation, point: Conditional) -> bool:
    """Tell whether a likelihood that is not log-concave leaves marginals that three moments cannot describe."""
    if approximation.model.observations.log_concave:
        return False
    return bool(np.mean(approximation.unexplained_kurtosis(point) ** 2) > _ODD_KURTOSIS**2)


def _next_term(approximation: Approximation, point: Conditional, site: Array) -> tuple[Array, float]:
    """Return both bounds, and the size of their parts."""
    model, (variances, third, fourth) = approximation.model, approximation.expansion_terms(point)
    shift = model.rows.at(model.scale_factors(point.theta)).design.times(point.mean - point.center)
    quartic, within = fourth @ variances**2 / 8, (np.bincount(site, third * variances**1.5) ** 2).sum()
    across = max((third * variances) @ shift / 4, within / 8)  # a Gaussian approximation has no shift
    return quartic + across + np.array([within / 12, 2 / 3 * across]), abs(quartic) + across
