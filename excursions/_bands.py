"""The search for the marginal tail probability whose band has a given joint probability."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from excursions._effort import Effort, Tally
from excursions._integrators import Integrator, Sampler, choose
from excursions._interface import Correlation
from excursions._kernels import FAR, widen
from excursions._mixture import Mixture, outside
from gmrf._types import Array

# The entries that the factors of all components may hold together, since the search returns to each.
_MOST_ENTRIES = 2**26
_PILOT_BLOCKS, _PILOT_LOOSENESS = 8, 2.0
_PILOT_ROUNDS, _MOST_ROUNDS = 3, 20
# The relative error of the slope with which the last step is taken.
_SLOPE_ERROR = 0.25
_NESTED_BANDS = 17
_DRAWS = 128
_LAST = slice(-1, None)


class BandSearch:
    """The tail lies between that of a pointwise band and Bonferroni's."""

    def __init__(self, mixture: Mixture, nodes: Array, level: float, effort: Effort) -> None:
        self._mixture, self._nodes, self._level, self._effort = mixture, nodes, level, effort
        self._largest = (1 - level) / 2
        self._smallest = self._largest / len(nodes)

    def run(self) -> tuple[float, float, str]:
        """Return the tail, the error of the joint probability, and the method."""
        mixture, variance = self._mixture, self._level * (1 - self._level)
        start = min(3 * self._smallest, math.sqrt(self._smallest * self._largest))
        limits = self._limits(start)
        risks = outside(*limits)

        def prepare(k: int, effort: Effort) -> Integrator:
            room = _MOST_ENTRIES / len(mixture.weights) if not k else np.inf
            samples = effort.samples(variance)
            return choose(mixture.component(k), self._nodes, samples, risks[k], most_entries=room, may_sample=not k)

        # The heaviest component decides for all.
        first = prepare(0, self._effort.component(0, mixture.weights[0]))
        if isinstance(first, Sampler):
            return *self._by_sampling(first.correlation), first.method
        integrators = self._effort.over_components(lambda k, part: prepare(k, part) if k else first, mixture.weights)
        return *self._by_integration(integrators, start, limits), first.method

    def _limits(self, tail: float) -> tuple[Array, Array]:
        lower, upper = (self._mixture.scores(self._mixture.quantiles(p))[:, self._nodes] for p in (tail, 1 - tail))
        return lower, upper

    def _by_integration(
        self, integrators: list[Integrator], tail: float, limits: tuple[Array, Array]
    ) -> tuple[float, float]:
        """Take secant steps on log(-log P), which is almost linear in log(tail): roughly at first, then in full."""
        slope, pilot, previous = 0.85, True, None
        low, high = self._smallest, self._largest
        for attempt in range(_MOST_ROUNDS):
            value, error = self._coverage(integrators, limits, pilot)
            gap = _log_hazard(self._level) - _log_hazard(value)
            if previous and abs(run := math.log(tail / previous[0])) > 0.1:
                slope = min(max((previous[1] - gap) / run, 0.3), 2.0)
            previous, miss = (tail, gap), abs(value - self._level)
            if miss > 5 * error and not pilot:
                low, high = (tail, high) if gap > 0 else (low, tail)
            proposal = min(max(tail * math.exp(gap / slope), self._smallest), self._largest)
            if not pilot and (miss < 2 * self._effort.tolerance or proposal == tail):
                return proposal, math.hypot(error, _SLOPE_ERROR * miss)
            if pilot and (abs(gap) < 0.3 or proposal == tail or attempt == _PILOT_ROUNDS):
                pilot, previous = False, None
            tail = proposal if low <= proposal <= high else math.sqrt(low * high)
            limits = self._limits(tail)
        return tail, math.hypot(error, miss)

    def _coverage(self, integrators: list[Integrator], limits: tuple[Array, Array], pilot: bool) -> tuple[float, float]:
        """Return the joint probability and its error. Calls of one kind share their random numbers."""

        def integrate(k: int, effort: Effort) -> tuple[float, float, int, float]:
            arguments = integrators[k], limits[0][k], limits[1][k], effort
            tally = Tally(*arguments, _PILOT_BLOCKS) if pilot else Tally(*arguments)
            if not pilot:
                tally.refine(_LAST)
            return tally.mean[-1], tally.variance[-1], tally.samples, integrators[k].bias

        weights, effort = self._mixture.weights, self._effort.branch(pilot)
        if pilot:
            effort = replace(effort, tolerance=_PILOT_LOOSENESS * effort.tolerance)
        value, variance, samples, bias = np.transpose(effort.over_components(integrate, weights))
        return float(weights @ value), math.sqrt(weights**2 @ variance + max(weights / samples) ** 2) + weights @ bias

    def _by_sampling(self, first: Correlation) -> tuple[float, float]:
        """Find the narrowest band that holds each draw, and take a quantile of those. It visits a component once."""
        mixture, nodes, level = self._mixture, self._nodes, self._level
        widths = np.linspace(-ndtri(self._largest), -ndtri(self._smallest), _NESTED_BANDS)
        limits = np.empty((len(mixture.weights), 2, len(nodes), _NESTED_BANDS), np.float32)
        for band, width in enumerate(widths):
            limits[..., band] = np.stack(self._limits(ndtr(-width)), 1).clip(-FAR, FAR)

        def draw(k: int, effort: Effort) -> Array:
            correlation = mixture.component(k) if k else first
            total = max(effort.samples(level * (1 - level)), 8)

            def block(start: int) -> Array:
                places = np.zeros(min(_DRAWS, total - start))
                draws = correlation.sample(effort.rng(start), len(places), nodes)
                widen(np.require(draws, np.float64, ["C", "W"]), *limits[k], places)
                return places

            return np.concatenate(effort.map(block, range(0, total, _DRAWS)))

        places = self._effort.over_components(draw, mixture.weights)
        counts = np.array([len(part) for part in places])
        shares = np.repeat(mixture.weights / counts, counts)
        place = np.quantile(np.concatenate(places), level, weights=shares, method="inverted_cdf")
        covered = np.array([np.mean(part <= place) for part in places])
        variance = mixture.weights**2 @ (covered * (1 - covered) / (counts - 1)) + shares.max() ** 2
        return float(ndtr(-np.interp(place, np.arange(_NESTED_BANDS), widths))), math.sqrt(variance)


def _log_hazard(probability: float) -> float:
    return math.log(-math.log(min(max(probability, 1e-300), 1 - 1e-15)))
