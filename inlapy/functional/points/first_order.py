"""The intensity exp(Z(s, t) beta + gamma(t)) by Poisson likelihood (3.1, W.5.1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.components.labels import incidence
from inlapy.functional.components import Splines
from inlapy.functional.points.newton import maximize
from inlapy.functional.points.setting import Columns, Setting

_SIZES = (4, 5, 6, 7, 8, 9, 10, 12, 14, 17, 20, 24)
_WIDE = 10.0  # the prior sd of a coefficient, for a covariate's range: it keeps a level without events finite


@dataclass(frozen=True)
class Intensity:
    """A fitted first-order intensity.

    Attributes
    ----------
    trend : ndarray
        The coefficients of gamma in `splines`, where the covariates and the offset are at a typical value.
    on_cells, at_events : ndarray
        The other factor: for each epoch and cell, and for each event.
    """

    setting: Setting
    splines: Splines
    trend: Array
    on_cells: Array
    at_events: Array

    def in_time(self, t: Array) -> Array:
        """Return exp(gamma)."""
        return np.exp(self.splines(t) @ self.trend)

    @cached_property
    def node_masses(self) -> Array:
        """exp(gamma) times the weight of each node of the period, in the column of its epoch."""
        period = self.setting.period
        nodes, weights = period.rule
        return incidence(period.epoch(nodes), len(self.on_cells)).toarray() * (weights * self.in_time(nodes))[:, None]

    @cached_property
    def cell_masses(self) -> Array:
        """The other factor times the area: (epochs, cells)."""
        return self.on_cells * self.setting.cells.areas

    @property
    def expected(self) -> Array:
        """The number of events in each cell."""
        return self.node_masses.sum(axis=0) @ self.cell_masses

    @cached_property
    def maps(self) -> Array:
        """`cell_masses` by pixel."""
        return self.setting.grid.maps(self.setting.cells.points, self.cell_masses.T)

    @cached_property
    def event_weights(self) -> Array:
        """One over the intensity at each event."""
        return 1 / (self.at_events * self.in_time(self.setting.times))


class PoissonFit:
    """The estimate with a given number of splines. Its parameters are beta, standardised, and then the trend.

    Attributes
    ----------
    on_cells, basis : ndarray
        The standardised covariates for each epoch and cell, and the splines at the nodes of the period.
    at_events : ndarray
        Both at the events.
    curvature : ndarray
        Of the log likelihood and the prior, at the estimate.
    """

    def __init__(self, setting: Setting, columns: Columns, size: int, start: "PoissonFit | None" = None) -> None:
        self._setting, period, areas = setting, setting.period, setting.cells.areas
        self.splines, self._count = Splines.over(period.breaks[[0, -1]], size), len(columns.names)
        self._center = columns.at_events.mean(axis=0)
        ranges = np.ptp(columns.on_cells, axis=(0, 1))
        self._scale = np.where(ranges > 0, ranges, 1.0)
        self._events, self.on_cells = ((x - self._center) / self._scale for x in (columns.at_events, columns.on_cells))
        self._level = special.logsumexp(columns.cell_offset, b=areas) + np.log(period.length / len(self.on_cells))
        self._offsets = columns.event_offset - self._level, columns.cell_offset - self._level
        nodes, self._weights = period.rule
        self.basis, self._epochs = self.splines(nodes).toarray(), incidence(period.epoch(nodes), len(self.on_cells)).T
        self.at_events = np.c_[self._events, self.splines(setting.times).toarray()]

        center = np.r_[np.zeros(self._count), np.full(size, np.log(len(setting.times)))]
        first = (
            center
            if start is None
            else np.r_[start.estimate[: self._count], np.linalg.lstsq(self.basis, start._gamma)[0]]
        )
        prior = np.eye(len(center)) / _WIDE**2
        self.estimate: Array = maximize(self._objective, first, center, prior)
        value, _, information = self._objective(self.estimate)
        self.curvature = information + prior
        self._gamma: Array = self.basis @ self.estimate[self._count :]
        self.aic = 2 * (size - value)

    @classmethod
    def best(cls, setting: Setting, columns: Columns, size: int | None) -> "PoissonFit":
        """Return the fit with `size` splines, or with the number that has the lowest AIC."""
        most = min(len(setting.times) // 10, len(np.unique(setting.times)) // 2)
        best = last = cls(setting, columns, size or _SIZES[0])
        for candidate in (x for x in _SIZES[1:] if x <= most and size is None):
            last = cls(setting, columns, candidate, last)
            best = min(best, last, key=lambda fit: fit.aic)
        return best

    @cached_property
    def intensity(self) -> Intensity:
        beta, trend = np.split(self.estimate, [self._count])
        at_events, on_cells = (
            np.exp(x @ beta + o) for x, o in zip((self._events, self.on_cells), self._offsets, strict=True)
        )
        return Intensity(self._setting, self.splines, trend, on_cells, at_events)

    def as_written(self, variance: Array) -> tuple[Array, Array]:
        """Return beta and the trend's coefficients at covariates of zero, and the estimate's `variance` for those."""
        change = np.eye(len(self.estimate))
        change[: self._count] /= self._scale[:, None]
        change[self._count :, : self._count] = -self._center / self._scale
        level = np.r_[np.zeros(self._count), np.full(len(self.splines), self._level)]
        return change @ self.estimate - level, change @ variance @ change.T

    def _objective(self, point: Array) -> tuple[float, Array, Array]:
        """Within an epoch the integral is a product of one over space and one over time."""
        beta, trend = np.split(point, [self._count])
        space = np.exp(self.on_cells @ beta + self._offsets[1]) * self._setting.cells.areas
        time = np.exp(self.basis @ trend) * self._weights
        in_time, weighted = self._epochs @ time, space[..., None] * self.on_cells
        in_space, moments = self._epochs.T @ space.sum(axis=1) * time, weighted.sum(axis=1)
        cross = moments.T @ (self._epochs @ (time[:, None] * self.basis))
        own = np.tensordot(in_time, weighted.mT @ self.on_cells, 1)
        curvature = np.block([[own, cross], [cross.T, (self.basis.T * in_space) @ self.basis]])
        total = self.at_events.sum(axis=0)
        return total @ point - in_space.sum(), total - np.r_[in_time @ moments, in_space @ self.basis], curvature
