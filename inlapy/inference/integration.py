"""Integration over the hyperparameters."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.inference import schemes
from inlapy.inference.approximation import Conditional
from inlapy.inference.chart import Chart
from inlapy.inference.explorer import Explorer
from inlapy.inference.importance import SCORES, Cloud, smoothed_quantiles
from inlapy.inference.search import Frame, Mode, find_mode
from inlapy.inference.surrogate import Surrogate, bulk_depth

SCHEMES = ("auto", "mode", "grid", "ccd")
_NEGLIGIBLE_WEIGHT = 1e-4  # of all the points that are dropped, together
_LONG_TAIL = 0.3  # a skew of the chart
_MARGIN = 4.0  # in log density, beyond the bulk, within which a point may get weight
_KEPT_DRAWS = 4000
_COSTLY = 1e8  # operations of a factorisation, which every prediction and draw repeats at each point


@dataclass(frozen=True)
class Integral:
    """The posterior of theta, and a rule that integrates over it.

    Attributes
    ----------
    theta, weights : ndarray
        The integration points, the most central first, and their weights.
    quantiles : ndarray, (len(theta), len(SCORES))
        The marginal of each coordinate.
    draws : ndarray
        Equally weighted joint draws.
    log_integral : float
        Of the points' `log_posterior`.
    evaluations : int
    unsettled : tuple of int
        The coordinates on which the search or the integration did not converge.
    bias : ndarray
        A rough estimate of how far the approximation misplaces each coordinate, in posterior sds.
    """

    theta: Array
    weights: Array
    quantiles: Array
    draws: Array
    log_integral: float
    evaluations: int
    unsettled: tuple[int, ...]
    bias: Array


def search(explorer: Explorer, scheme: str, near: Conditional | None = None) -> Mode:
    """Find the mode of theta as closely as one of `SCHEMES` needs it, starting from a point `near` if there is one."""
    first = explorer.begin(near)
    if not (size := len(first.theta)):
        return Mode(first, Frame(first.theta, np.zeros((0, 0))), ())
    if scheme == "mode":
        return find_mode(explorer, tolerance=1e-5, radius=0.2)
    return find_mode(explorer, tolerance=0.2, radius=float(np.clip(1.1 * np.sqrt(size), 1.7, 2.5)))


def integrate(explorer: Explorer, mode: Mode, scheme: str, bias: Array) -> tuple[Integral, list[Conditional]]:
    """Explore the posterior of theta around its `mode`. Returns the rule and the conditionals at its points."""
    if not (size := len(mode.point.theta)):
        empty, quantiles = np.zeros((1, 0)), np.zeros((0, len(SCORES)))
        return Integral(empty, np.ones(1), quantiles, empty, mode.point.log_posterior, 1, (), bias), [mode.point]

    if scheme == "mode":
        points, weights, top = [mode.point], np.ones(1), mode.point.log_posterior
        cloud = Cloud.draw(lambda _, z: -(z**2).sum(axis=0) / 2, Chart.linear(mode.frame), 16384)
        unsettled = mode.unsettled
    else:
        surrogate, chart, unsettled = schemes.refine(explorer, mode.frame)
        points = explorer.points
        if scheme != "auto":
            center = explorer.visit([chart.frame.center])[0] or explorer.best
            points = (schemes.grid if scheme == "grid" else schemes.ccd)(explorer, center, chart.frame)
            surrogate = Surrogate(explorer.points, explorer.failures, chart)
        cloud, top = _cloud(surrogate), surrogate.top
        frame = cloud.frame(chart.frame)
        if scheme == "grid" and size <= schemes.FULL_GRID:
            weights = special.softmax([point.log_posterior for point in points])
        else:
            # Matching moments would use far points too, and leaving a row out would then hand them all the weight.
            least = max(point.log_posterior for point in points) - bulk_depth(size) - _MARGIN
            points = [point for point in points if point.log_posterior > least]
            sparse = size > 2 or explorer.approximation.model.factor_cost > _COSTLY
            weights = cloud.rule(np.array([point.theta for point in points]), frame, sparse)
        points, weights = _pruned(points, weights, frame)

    integral = Integral(
        theta=np.array([point.theta for point in points]),
        weights=weights,
        quantiles=np.array([smoothed_quantiles(values, cloud.weights) for values in cloud.theta]),
        draws=cloud.draws(_KEPT_DRAWS),
        log_integral=top + cloud.log_integral,
        evaluations=len(explorer.points) + len(explorer.failures),
        unsettled=unsettled,
        bias=bias,
    )
    return integral, points


def _cloud(surrogate: Surrogate) -> Cloud:
    """Draw enough points for quantiles that are good to a few hundredths of an sd. A long tail takes more."""
    chart = surrogate.chart
    count = min(512 * 2 ** len(chart.skews), 8192) * (2 if np.abs(chart.skews).max() > _LONG_TAIL else 1)
    cloud = Cloud.draw(surrogate, chart, count)
    return cloud if cloud.effective_size > min(count / 4, 2000) else Cloud.draw(surrogate, chart, 4 * count)


def _pruned(points: list[Conditional], weights: Array, frame: Frame) -> tuple[list[Conditional], Array]:
    """Drop the points of negligible weight, and put the most central first."""
    order = np.argsort(weights)
    kept = order[np.cumsum(weights[order]) > _NEGLIGIBLE_WEIGHT]
    distances = (frame.z(np.array([points[k].theta for k in kept])) ** 2).sum(axis=1)
    kept = kept[np.argsort(distances)]
    return [points[k] for k in kept], weights[kept] / weights[kept].sum()
