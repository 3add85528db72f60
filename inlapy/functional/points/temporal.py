"""The covariance in time at one place, by the composite likelihood of near pairs (3.2, W.5.2, W.5.3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.components import Spectrum, Splines, symmetric_expansion, tensor_gram
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.newton import maximize
from inlapy.model.memory import require_memory
from inlapy.point_patterns.locations import width

_NEIGHBORS = 0.1 * 2.0 ** np.arange(8)  # that an event would have within each radius, were the events spread evenly
_SIZES = (5, 6, 7, 8, 10)
_FOLDS = 6
_FEWEST_PAIRS = 100
_ROUGHNESS = 2.0  # the prior sd of a coefficient around their mean, which keeps times without pairs finite
_POISSON = 5e-3  # the level at which the pairs must differ from independent ones
_PATCHY = 4.0  # in sds: generous, because a quadratic form is skewed
_PATCHES = np.array([3, 6, 12])  # their radii, in pixels
_MOST_COMPONENTS = 4
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Pairs:
    """The near pairs of some events, and the number that independent events would give.

    Attributes
    ----------
    near : sparse array
        Marks each pair once.
    expected : ndarray
        At each two nodes of the period, with each pair counted in both orders.
    """

    near: sparse.csr_array
    expected: Array

    def sums(self, values: Array) -> Array:
        """Return the sum of values[i] values[j]' over the ordered pairs."""
        half = values.T @ (self.near @ values)
        return half + half.T

    def gain(self, at_events: Array, at_nodes: Array, covariance: Array) -> float:
        """Return the log likelihood (14) of a covariance in some functions, over that of none. A pair counts once."""
        with np.errstate(over="ignore"):
            excess = self.expected * np.expm1(at_nodes @ covariance @ at_nodes.T)
        return float((self.sums(at_events) * covariance).sum() - excess.sum()) / 2


class Surface:
    """The covariance as a symmetric tensor product of `size` splines."""

    def __init__(self, intensity: Intensity, size: int) -> None:
        period = intensity.setting.period
        self.splines = Splines.over(period.breaks[[0, -1]], size)
        self.at_events, self.at_nodes = (self.splines(t).toarray() for t in (intensity.setting.times, period.rule[0]))
        self._expand = symmetric_expansion(size).toarray()

    def fit(self, pairs: Pairs) -> Array:
        """Return the coefficients that maximise the composite likelihood."""
        basis, expand, size = self.at_nodes, self._expand, len(self.splines)
        observed, count = pairs.sums(self.at_events).ravel() @ expand, expand.shape[1]

        def objective(point: Array) -> tuple[float, Array, Array]:
            masses = pairs.expected * np.exp(basis @ (expand @ point).reshape(size, size) @ basis.T)
            gradient = observed - (basis.T @ masses @ basis).ravel() @ expand
            return (
                (observed @ point - masses.sum()) / 2,
                gradient / 2,
                expand.T @ tensor_gram(basis, masses) @ expand / 2,
            )

        level = np.full(count, np.log((2 * pairs.near.nnz + 1) / (pairs.expected.sum() + 1)))
        return (expand @ maximize(objective, level, level, np.eye(count) / _ROUGHNESS**2)).reshape(size, size)


@dataclass(frozen=True)
class Temporal:
    """The spectrum at the chosen radius and number of splines, and how many of its components the AIC keeps."""

    spectrum: Spectrum
    radius: float
    splines: int
    pairs: int
    count: int


class Neighborhoods:
    """The pairs of events within each candidate radius. Those within `same_place` are left out."""

    def __init__(self, intensity: Intensity, radius: float | None, same_place: float) -> None:
        from scipy.spatial import KDTree

        self._intensity, self._same_place, setting = intensity, same_place, intensity.setting
        count, tree = len(setting.times), KDTree(setting.points)
        crowding = (intensity.maps.sum(axis=0) ** 2).sum() / intensity.maps.sum() ** 2 / setting.grid.step.prod()
        radii = np.sqrt(_NEIGHBORS / (np.pi * count * crowding)).clip(max=width(setting.window) / 8)
        radii = np.unique(np.hypot(radii, same_place)) if radius is None else np.array([radius])
        totals = tree.count_neighbors(tree, np.r_[same_place, radii]) / 2
        totals = totals[1:] - totals[0]
        # Of a tight cluster's pairs the nearest are plenty.
        usable = (totals >= min(_FEWEST_PAIRS, totals[-1])) & (totals <= max(100 * count, totals[0]))
        self.radii = radii[usable] if usable.any() else radii[-1:]
        require_memory(
            100.0 * totals[radii == self.radii[-1]][0], "The pairs of events within the radius", setting.max_memory
        )
        first, second = tree.query_pairs(self.radii[-1], output_type="ndarray").T
        distance = np.linalg.norm(setting.points[first] - setting.points[second], axis=1)
        self._first, self._second, self._distance = (x[distance > same_place] for x in (first, second, distance))
        if not len(self._first):
            raise ValueError(
                f"No two events at different places are within {self.radii[-1]:.3g}, as when addresses are rounded. "
                "Give a larger radius=."
            )

    def estimate(self, size: int | None) -> Temporal:
        """Choose the radius and, unless it is given, the `size` of the basis, and decompose the covariance."""
        intensity, period = self._intensity, self._intensity.setting.period
        most = max(len(np.unique(intensity.setting.times)) // 2, _SIZES[0])
        surfaces = [Surface(intensity, x) for x in ([size] if size else _SIZES) if size or x <= most]
        gains = self._held_out_gains(surfaces).sum(axis=0)
        at, best = np.unravel_index(gains.argmax(), gains.shape)
        pairs, surface = self._pairs(np.ones(intensity.setting.grid.size, dtype=bool))[at], surfaces[best]
        covariance = surface.fit(pairs)
        spectrum = Spectrum.of(covariance, surface.splines, period.grid)
        # After so many candidates, the AIC alone finds a component in many a Poisson pattern.
        chance = len(self.radii) * self._chance(pairs, surface, covariance)
        count = self._by_aic(pairs, surface, spectrum) if chance < _POISSON else 0
        if not count and len(spectrum.values) and self._patchiness() > _PATCHY:
            count = 1
        return Temporal(spectrum, float(self.radii[at]), len(surface.splines), pairs.near.nnz, count)

    def _held_out_gains(self, surfaces: list[Surface]) -> Array:
        """Return the gain in each part of the window from a fit to the rest: (parts, radii, surfaces).

        It is for each expected pair, so that radii compare. Unlike the likelihood itself it has no unit.
        """
        parts = [(self._pairs(self._folds != k), self._pairs(self._folds == k)) for k in range(_FOLDS)]
        gains = [
            [
                [test.gain(x.at_events, x.at_nodes, x.fit(train)) for x in surfaces]
                for train, test in zip(*part, strict=True)
            ]
            for part in parts
        ]
        totals = np.sum([[test.expected.sum() for test in tests] for _, tests in parts], axis=0)
        return np.nan_to_num(gains / totals[:, None], nan=-np.inf)

    @cached_property
    def _folds(self) -> Array:
        """The part of each pixel: strips along the longer side, each halved, that expect equally many events."""
        grid, mass = self._intensity.setting.grid, self._intensity.node_masses.sum(axis=0) @ self._intensity.maps
        places = np.unravel_index(np.arange(grid.size), grid.shape)
        along, across = places if grid.shape[0] * grid.step[0] >= grid.shape[1] * grid.step[1] else places[::-1]

        def split(line: Array, weights: Array, count: int) -> Array:
            sums = np.bincount(line, weights)
            return np.minimum((np.cumsum(sums) - sums / 2) / (sums.sum() or 1) * count, count - 1).astype(int)[line]

        strips = split(along, mass, _FOLDS // 2)
        return 2 * strips + sum((strips == k) * split(across, mass * (strips == k), 2) for k in range(_FOLDS // 2))

    def _pairs(self, pixels: Array) -> list[Pairs]:
        """Return the pairs within the marked pixels, for each radius."""
        intensity, setting = self._intensity, self._intensity.setting
        inside, shape = pixels[setting.grid.pixel(setting.points)], (len(setting.times),) * 2
        masses = setting.grid.pair_masses(
            intensity.maps * pixels, np.r_[self._same_place, self.radii], setting.max_memory
        )
        found, both = [], inside[self._first] & inside[self._second]
        for radius, mass in zip(self.radii, masses[1:] - masses[0], strict=True):
            chosen = both & (self._distance <= radius)
            near = sparse.csr_array((np.ones(chosen.sum()), (self._first[chosen], self._second[chosen])), shape=shape)
            found.append(Pairs(near, intensity.node_masses @ mass.clip(0) @ intensity.node_masses.T))
        return found

    def _chance(self, pairs: Pairs, surface: Surface, covariance: Array) -> float:
        """The p-value of the Poisson process, by the number of pairs or by the whole surface.

        Even its pairs are overdispersed where some events expect more neighbours than others.
        """
        crowding, size, expected = self._intensity.at_events, len(surface.splines), pairs.expected.sum() / 2
        dispersion = 1 + 4 * expected / len(crowding) * crowding.var() / crowding.mean() ** 2
        excess = (pairs.near.nnz - expected) / np.sqrt(expected * dispersion)
        deviance = max(2 * pairs.gain(surface.at_events, surface.at_nodes, covariance), 0)
        # Chance in the times of the events returns once for each neighbour, unless the trend has taken it up.
        scales = np.full(size * (size + 1) // 2, dispersion)
        scales[: max(size - len(self._intensity.splines), 1)] += 2 * expected / len(crowding)
        return float(min(special.ndtr(-excess), _weighted_chi2_tail(deviance, scales)))

    def _patchiness(self) -> float:
        """The score test for a field: the products of nearby residuals, in their sds under the Poisson process.

        It sees a weak field of long range, which hardly changes the number of very near pairs.
        """
        intensity, grid = self._intensity, self._intensity.setting.grid
        expected = intensity.node_masses.sum(axis=0) @ intensity.maps
        residuals = np.bincount(grid.pixel(intensity.setting.points), minlength=grid.size) - expected
        radii = self._same_place + grid.step.max() * np.r_[1.5, _PATCHES]
        # Weights between those of the counts and of the rates, so that neither towns nor empty land decide alone.
        weights = 1 / np.sqrt(expected + expected[expected > 0].mean())
        masses = grid.pair_masses(
            np.array([weights * residuals, weights**2 * expected]), radii, intensity.setting.max_memory
        )
        rings = masses[1:] - masses[0]
        return float((rings[:, 0, 0] / np.sqrt(2 * rings[:, 1, 1].clip(1e-300))).max())

    def _by_aic(self, pairs: Pairs, surface: Surface, spectrum: Spectrum) -> int:
        """(W.11), among the leading components that each hold a twentieth of the variance."""
        setting, size = self._intensity.setting, len(surface.splines)
        at_events, at_nodes = (interpolated(spectrum.scaled, t) for t in (setting.times, setting.period.rule[0]))
        most = min(int((spectrum.values >= _LEAST_SHARE * spectrum.values.sum()).sum()), _MOST_COMPONENTS)
        gains = [pairs.gain(at_events[:, :p], at_nodes[:, :p], np.eye(p)) for p in range(most + 1)]
        return int(np.argmin([p * (2 * size - p + 1) - 2 * gain for p, gain in enumerate(gains)]))


def _weighted_chi2_tail(value: float, scales: Array) -> float:
    """The chance that squared normals times `scales` sum to more than `value`, by matching three cumulants."""
    first, second, third = ((scales**k).sum() for k in (1, 2, 3))
    freedom = second**3 / third**2
    return float(special.chdtrc(freedom, max(freedom + (value - first) * second / third, 0)))
