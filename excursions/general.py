"""Probabilities, excursion sets and bands of any `Distribution`: a mixture of Gaussian copulas.

Each function chooses by cost between sequential integration and plain joint sampling. Its options are those of the
function with the same name in `excursions`.
"""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from excursions._bands import BandSearch
from excursions._effort import NEGLIGIBLE, Effort, Seed
from excursions._interface import Distribution
from excursions._mixture import Estimate, Mixture, as_limits, combine, inside, outside
from excursions._results import Band, Excursion, Probability
from excursions._running import joint, running
from gmrf._threads import one_blas_thread
from gmrf._types import Array

_TOLERANCE = 0.001
_SIDES = (">", "<", "!=")


def probability(
    distribution: Distribution,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Probability:
    """Return the probability that lower <= x <= upper at every node; see `excursions.probability`."""
    effort, mixture = Effort.checked(tolerance, _TOLERANCE, seed, workers), Mixture(distribution)
    lower, upper = as_limits(lower, distribution.size, "lower"), as_limits(upper, distribution.size, "upper")
    if crossed := np.count_nonzero(lower > upper):
        raise ValueError(f"lower exceeds upper at {crossed} of the nodes. Were the two swapped?")
    low, high = mixture.scores(lower, strict=True), mixture.scores(upper)
    risks, chances = mixture.weights @ outside(low, high), mixture.weights @ inside(low, high)
    order, safe = _by_risk(risks, chances, effort)
    nodes, most = order[safe:], float(chances.min(initial=1.0))
    if len(nodes) < 2 or most == 0:
        return Probability(min(most, 1.0), min(float(risks[order[:-1]].sum()), most), "sequential")
    with one_blas_thread():
        parts = effort.over_components(
            lambda k, part: joint(mixture.component(k), nodes, low[k, nodes], high[k, nodes], part), mixture.weights
        )
    value, error = combine(parts, mixture.weights, risks[nodes].sum(keepdims=True), np.array([most]))
    return Probability(float(value[0]), float(error[0] + min(risks[order[:safe]].sum(), value[0])), parts[0].method)


def excursion(
    distribution: Distribution,
    threshold: ArrayLike = 0.0,
    side: str = ">",
    level: float = 0.95,
    *,
    only_set: bool = False,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Excursion:
    """Return the excursion function and its set at `level`; see `excursions.excursion`."""
    level = _as_level(level)
    effort = Effort.checked(tolerance, min(_tolerance_at(level), _TOLERANCE) if only_set else _TOLERANCE, seed, workers)
    mixture = Mixture(distribution)
    low, high = _one_sided(mixture, as_limits(threshold, distribution.size, "threshold"), side)
    risks = mixture.weights @ outside(low, high)
    marginal = np.where(risks < 0.5, 1 - risks, mixture.weights @ inside(low, high))

    # Nodes enter by falling marginal probability. Those that are all but sure to pass, or to fail, are not integrated.
    order, safe = _by_risk(risks, marginal, effort)
    hopeless = level if only_set else min(NEGLIGIBLE * effort.tolerance, level)
    end = max(np.count_nonzero(marginal >= hopeless), safe)
    nodes = order[safe:end]
    function, errors, method = np.zeros(len(order)), marginal[order], "sequential"
    neglected = risks[order[:safe]].cumsum()
    function[:safe], errors[:safe] = 1 - neglected, 0.0

    def integrate(k: int, part: Effort) -> Estimate:
        # Once a component is below `stop`, the mixture is below the level whatever the others do.
        stop = 1 - (1 - level) / part.weight if only_set else 0.0
        return running(mixture.component(k), nodes, low[k, nodes], high[k, nodes], stop, part)

    if len(nodes) > 1:
        with one_blas_thread():
            parts = effort.over_components(integrate, mixture.weights)
        function[safe:end], errors[safe:end] = combine(parts, mixture.weights, risks[nodes], marginal[nodes])
        method = parts[0].method
    else:
        function[safe:end], errors[safe:end] = marginal[nodes], 0.0

    function = np.minimum.accumulate(function)
    if only_set:
        errors[function < level] = 0.0
        function[function < level] = np.nan
    function = function[np.argsort(order)]
    error = errors.max(initial=0.0) + neglected.max(initial=0.0)
    return Excursion(function, marginal, function >= level, float(error), method)


def band(
    distribution: Distribution,
    level: float = 0.95,
    *,
    seed: Seed = 0,
    tolerance: float | None = None,
    workers: int | None = None,
) -> Band:
    """Return the marginal quantiles that hold all nodes with probability `level`; see `excursions.band`."""
    level = _as_level(level)
    effort, mixture = Effort.checked(tolerance, _tolerance_at(level), seed, workers), Mixture(distribution)
    constant = np.asarray(distribution.constant, bool)
    nodes = np.flatnonzero(~constant)
    tail, error, method = (1 - level) / 2, 0.0, "sequential"
    if len(nodes) > 1:
        with one_blas_thread():
            tail, error, method = BandSearch(mixture, nodes, level, effort).run()
    lower = mixture.quantiles(tail)
    return Band(lower, np.where(constant, lower, mixture.quantiles(1 - tail)), tail, float(error), method)


def _one_sided(mixture: Mixture, threshold: Array, side: str) -> tuple[Array, Array]:
    """Return the limits, as scores, that put each node on its side. With "!=", that is its more probable side."""
    if not isinstance(side, str) or side not in _SIDES:
        raise ValueError(f'side must be ">", "<" or "!=", not {side!r}.')
    low, high = mixture.scores(threshold), mixture.scores(threshold, strict=True)
    above = mixture.weights @ ndtr(-low) >= mixture.weights @ ndtr(high) if side == "!=" else side == ">"
    return np.where(above, low, -np.inf), np.where(above, np.inf, high)


def _by_risk(risks: Array, chances: Array, effort: Effort) -> tuple[Array, int]:
    """Return the nodes from the safest on, and how many of them have a negligible risk together."""
    order = np.lexsort((risks, -chances))
    return order, int(np.count_nonzero(risks[order].cumsum() <= NEGLIGIBLE * effort.tolerance))


def _as_level(level: float) -> float:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must be a probability strictly between 0 and 1, such as 0.95; got {level!r}.")
    return float(level)


def _tolerance_at(level: float) -> float:
    """Return the standard error of 20,000 plain samples, up to 0.002. It is 0.0015 at the level 0.95."""
    return min(math.sqrt(level * (1 - level) / 20_000), 0.002)
