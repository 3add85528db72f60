"""A log density at many predictors, on an axis without bounds, and the search for where its mass lies."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from gmrf._types import Array

_PROBES = np.array([[-20.0], [-4.1], [-1.3], [0.1], [1.7], [5.3], [20.0]])  # in widths from the centre


@dataclass(frozen=True)
class Line:
    """An increasing map from the real line onto an interval: the identity, an exponential or a logistic curve."""

    lower: float = -math.inf
    upper: float = math.inf

    def value(self, t: Array) -> Array:
        if math.isinf(self.upper):
            return t if math.isinf(self.lower) else self.lower + np.exp(t)
        if math.isinf(self.lower):
            return self.upper - np.exp(-t)
        return self.lower + (self.upper - self.lower) * expit(t)

    def log_slope(self, t: Array) -> Any:
        if math.isinf(self.upper):
            return 0.0 if math.isinf(self.lower) else t
        if math.isinf(self.lower):
            return -t
        return math.log(self.upper - self.lower) + log_expit(t) + log_expit(-t)

    def locate(self, y: Array) -> Array:
        """Invert `value`. What lies beyond a bound goes to infinity."""
        if math.isinf(self.lower) and math.isinf(self.upper):
            return y
        y = np.clip(y, self.lower, self.upper)
        above = np.log(y - self.lower) if math.isfinite(self.lower) else 0.0
        return np.asarray(above - (np.log(self.upper - y) if math.isfinite(self.upper) else 0.0))


@dataclass(frozen=True)
class Density:
    """One distribution, a case, for each element of the flat array `eta`. `typical` is a guess at its centre."""

    log_density: Callable[..., Array]
    support: tuple[float, float]
    discrete: bool
    eta: Array
    typical: Array
    given: Mapping[str, Any]

    @property
    def line(self) -> Line:
        return Line() if self.discrete else Line(*self.support)

    def log_at(self, t: Array, cases: Array) -> Array:
        """Return the log density of the positions `t`, of shape (k, cases). It is -inf wherever it is undefined."""
        y, (lower, upper) = self.line.value(t), self.support
        inside = (lower <= y) & (y <= upper) if self.discrete else (lower < y) & (y < upper)
        y = np.where(inside, y, self.line.value(self.start(cases)))
        # Each position becomes a row, since a log density may assume that the response has one axis.
        rows = np.tile(cases, len(t))
        given = {name: value[rows] if np.ndim(value) else value for name, value in self.given.items()}
        values = self.log_density(y.ravel(), self.eta[rows], **given).reshape(t.shape) + self.line.log_slope(t)
        return np.where(inside & np.isfinite(values), values, -np.inf)

    def start(self, cases: Array) -> Array:
        t = np.nan_to_num(self.line.locate(self.typical[cases]), nan=0.0, posinf=0.0, neginf=0.0)
        return np.clip(np.rint(t), *self.support) if self.discrete else t

    def bulk(self, cases: Array) -> tuple[Array, Array]:
        """Return a position near the mode, and a width, by a pattern search whose step adapts to any unit."""
        center = self.start(cases)
        height = self.log_at(center[None], cases)[0]
        width = np.clip(np.exp(-height), 1e-300, np.maximum(np.abs(center), 1.0))  # a peak's area is about one
        active = np.flatnonzero(np.isfinite(self.eta[cases]))
        for _ in range(500):
            step = np.ceil(width[active]) if self.discrete else width[active]
            trials = center[active] + np.array([[-1.0], [1.0]]) * step
            heights = self.log_at(trials, cases[active])
            best = heights.max(axis=0)
            gain = best - height[active]
            steep, flat = gain < -2, ~(gain < -0.05)
            found = (np.abs(gain) < 2) & (np.log(step) + height[active] > -2)
            found |= ~steep & ~flat | self.discrete & steep & (step == 1)
            moved = (gain > 0) & ~found
            center[active[moved]] = np.where(heights[0] > heights[1], *trials)[moved]
            height[active[moved]] = best[moved]
            width[active] = step * np.where(found, 1.0, np.where(steep, 0.25, 2.0))
            active = active[~found]
            if not len(active):
                break
        return center, width

    def shifts(self) -> Array:
        """Return how far each case is a translate of the first, as in location and scale families, or else NaN."""
        cases = np.arange(len(self.eta))
        center, width = self.bulk(cases[:1])
        shifts = self.start(cases) - self.start(cases[:1])
        heights = self.log_at(center + width * _PROBES + shifts, cases)
        same = np.isclose(heights, heights[:, :1], rtol=1e-9, atol=1e-8).all(axis=0)
        return np.where(same & np.isfinite(heights[:, 0]).any(), shifts, np.nan)
