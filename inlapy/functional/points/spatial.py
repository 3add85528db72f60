"""The correlation of the scores in space, and the K function (3.3, W.7).

Both weigh each pair by one over its intensities, so the covariates drop out of their integrals.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special

from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.components import Spectrum
from inlapy.functional.points.first_order import Intensity
from inlapy.point_patterns.locations import width

_RINGS = 24
_FADED = 0.1  # of the log of the pair correlation at the radius


@dataclass(frozen=True)
class Correlation:
    """exp(-d / range) or, with a `smoothness`, the Matérn correlation that is about 0.14 at the range."""

    smoothness: float | None = None

    def __call__(self, distance: Array, ranges: Array) -> Array:
        """Return an array of shape (*distance.shape, ranges)."""
        x, nu = np.multiply.outer(distance, 1 / ranges), self.smoothness
        if nu is None:
            return np.exp(-x)
        x = np.maximum(np.sqrt(8 * nu) * x, 1e-9)
        return np.exp((1 - nu) * np.log(2) - special.gammaln(nu) + nu * np.log(x) - x) * special.kve(nu, x)

    @property
    def stretch(self) -> float:
        """The distance at which the correlation is about 0.14, in ranges."""
        return 2.0 if self.smoothness is None else 1.0


@dataclass(frozen=True)
class Fields:
    """The latent process: eigenfunctions in time, whose scores are stationary fields."""

    spectrum: Spectrum
    ranges: Array
    correlation: Correlation

    @property
    def parameters(self) -> pd.Series:
        """The sd and the range of each component's scores, named as hyperparameters."""
        names = [f"score.{name}[{k}]" for k in self.spectrum.values.index for name in ("sd", "range")]
        return pd.Series(np.c_[np.sqrt(self.spectrum.values), self.ranges].ravel(), pd.Index(names, str))

    def log_pair_correlation(self, distance: Array, t: Array) -> Array:
        """Return the log of (7) at each distance and each two of the times `t`, short of overflowing."""
        functions = interpolated(self.spectrum.scaled, t)
        return np.minimum((functions * self.correlation(distance, self.ranges)[:, None]) @ functions.T, 300)

    def pair_correlation(self, distance: Array, t: Array, weights: Array) -> Array:
        """Return the mean of (7) at each distance, over pairs of the times `t` with `weights`."""
        weights = weights / weights.sum()
        return np.exp(self.log_pair_correlation(distance, t)) @ weights @ weights


class WeightedPairs:
    """Sums over the ordered pairs of events between `same_place` and given distances, each over its intensities."""

    def __init__(self, intensity: Intensity, same_place: float) -> None:
        from scipy.spatial import KDTree

        self._intensity, self._setting, self._same_place = intensity, intensity.setting, same_place
        self._tree = KDTree(self._setting.points)

    def observed(self, radii: Array, marks: Array | float = 1.0) -> Array:
        """Return the sum of the products of `marks` within each radius."""
        weights = self._intensity.event_weights * marks
        rings = self._tree.count_neighbors(
            self._tree, np.r_[self._same_place, radii], weights=weights, cumulative=False
        )
        return np.cumsum(rings[1:])

    def independent(self, radii: Array) -> Array:
        """Return what `observed` would be on average in a Poisson process."""
        masses = self._setting.grid.pair_masses(
            self._at_risk, np.r_[self._same_place, radii], self._setting.max_memory
        )[:, 0, 0]
        return masses[1:] - masses[0]

    def modelled(self, radii: Array, fields: Fields) -> Array:
        """Return (W.13): what `observed` is on average under the model."""
        fine = np.union1d(radii, self._rings(radii.max()))
        rings = np.diff(self.independent(fine), prepend=0) * fields.pair_correlation(
            self._middles(fine), *self._setting.period.rule
        )
        return np.cumsum(rings)[np.searchsorted(fine, radii)]

    def reach(self, radius: float) -> float:
        """Return the distance at which the pair correlation has faded, at most a quarter of the window's width."""
        first, limit = np.array([radius]), max(width(self._setting.window) / 4, 2 * radius)
        faded = _FADED * np.log(max(self.observed(first)[0] / self.independent(first)[0], 1.0))
        while (radius := 2 * radius) < limit:
            radii = radius * np.array([0.7, 1.0, 1.4])
            correlation = np.diff(self.observed(radii)) / np.diff(self.independent(radii))
            if (done := correlation <= np.exp(faded)).any():
                return float(min(radii[1 + done.argmax()], limit))
        return limit

    def ranges(self, spectrum: Spectrum, correlation: Correlation, reach: float) -> tuple[Array, Array]:
        """Maximise (19) over the pairs within `reach`. Also marks the ranges that ended at a limit."""
        radii, count = self._rings(reach), len(spectrum.values)
        marks, middles = interpolated(spectrum.scaled, self._setting.times), self._middles(radii)
        sums = np.diff([self.observed(radii, column) for column in marks.T], prepend=0).T
        masses = np.diff(self.independent(radii), prepend=0)

        def cost(logs: Array) -> float:
            ranges = reach * np.exp(logs)
            expected = masses @ Fields(spectrum, ranges, correlation).pair_correlation(
                middles, *self._setting.period.rule
            )
            return float((expected - (sums * correlation(middles, ranges)).sum()) / masses.sum())

        low, high = np.log(middles[0] / reach), np.log(10)
        start = min((np.full(count, x) for x in np.linspace(low, high, 12)), key=cost)
        found = optimize.minimize(
            cost, start, method="L-BFGS-B", bounds=[(low, high)] * count, options={"ftol": 1e-12}
        ).x
        return reach * np.exp(found), (found < low + 0.01) | (found > high - 0.01)

    @cached_property
    def _at_risk(self) -> Array:
        """The area times the time in which events can occur, as a map."""
        setting = self._setting
        volumes = np.diff(setting.period.breaks) @ (self._intensity.on_cells > 0) * setting.cells.areas
        return setting.grid.maps(setting.cells.points, volumes[:, None])

    def _rings(self, reach: float) -> Array:
        return self._same_place + (reach - self._same_place) * (np.arange(1, _RINGS + 1) / _RINGS) ** 2

    def _middles(self, radii: Array) -> Array:
        return ring_middles(np.r_[self._same_place, radii])


def ring_middles(edges: Array) -> Array:
    """Return the mean distance in the ring between each two `edges`."""
    inner, outer = edges[:-1], edges[1:]
    return 2 / 3 * (outer**2 + outer * inner + inner**2) / (outer + inner)
