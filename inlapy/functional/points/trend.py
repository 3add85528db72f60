"""The trend of a point process as an effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from excursions import general
from gmrf._types import Array
from inlapy.functional.bases.base import require_count
from inlapy.results.linear import LinearEffect
from inlapy.results.tables import normal_table

_CONSTANT = 1e-9  # an sd, relative to the largest, that is only rounding


@dataclass(frozen=True, eq=False, repr=False)
class TrendEffect(LinearEffect):
    """The trend of a point process with its joint uncertainty. `PointFPCAFit.trend_effect` returns it.

    It is normal around the estimate, with the sandwich variance, so its bands and sets are confidence statements.
    Trends of one fit add and subtract, and they scale and shift by numbers or by one number a time.

    Attributes
    ----------
    name : str
    points : DataFrame
        The times, indexed like `table`.
    """

    name: str
    points: pd.DataFrame
    _mean: Array
    _readout: Array  # of the estimates
    _root: Array  # of their variance

    @property
    def table(self) -> pd.DataFrame:
        """The mean, sd and quantiles at each time."""
        return normal_table(self._mean, self._normal.sd, self.points.index)

    def sample(self, n: int, seed: Any = None) -> Array:
        """Return `n` joint draws, as an array of shape (draws, times). `seed` is a seed or a NumPy generator."""
        require_count(n, "n", 1)
        return self._mean + np.random.default_rng(seed).standard_normal((n, len(self._root))) @ self._normal.root.T

    def band(self, level: float = 0.95, *, seed: Any = 0) -> pd.DataFrame:
        """Return a simultaneous band, with the columns lower and upper. The arguments are as for `Effect.band`."""
        return self._labeled(general.band(self._normal, level, seed=seed), "lower", "upper")

    def excursions(self, threshold: Any = 0.0, side: str = "!=", level: float = 0.95, *, seed: Any = 0) -> pd.DataFrame:
        """Find the times at all of which the trend is on a given side of a threshold, as `Effect.excursions` does."""
        limits = np.zeros(len(self)) + self._numbers(threshold, "The threshold must be")
        found = general.excursion(self._normal, limits, side, level, seed=seed)
        return self._labeled(found, "function", "marginal", "set")

    def plot(self, ax: Any = None, *, band: float | None = None, **style: Any) -> Any:
        """Draw the trend with its pointwise 95% ribbon.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        band : float, optional
            The level of a simultaneous band, drawn as thin lines.
        **style
            For the line.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.point_fpca import plot_trend

        return plot_trend(self, ax, band, **style)

    @property
    def _normal(self) -> _Normal:
        return _Normal(self._mean, self._readout @ self._root)

    def _shifted(self, amount: Array, name: str) -> TrendEffect:
        return replace(self, name=name, _mean=self._mean + amount)

    def _scaled(self, factor: Array | float, name: str) -> TrendEffect:
        return replace(self, name=name, _mean=factor * self._mean, _readout=np.reshape(factor, (-1, 1)) * self._readout)

    def _plus(self, other: LinearEffect, sign: float, name: str) -> TrendEffect:
        if not isinstance(other, TrendEffect) or other._root is not self._root:
            raise ValueError("Only effects of the same fit can be combined.")
        mean, readout = self._mean + sign * other._mean, self._readout + sign * other._readout
        return replace(self, name=name, _mean=mean, _readout=readout)


class _Normal:
    """``mean + root @ z`` for standard normal z, as an `excursions.general.Distribution` and its one component."""

    def __init__(self, mean: Array, root: Array) -> None:
        self.mean, self.root, self.sd = mean, root, np.linalg.norm(root, axis=1)
        self.weights, self.size, self.cost = np.ones(1), len(mean), 4.0 * root.size
        self.constant = self.sd <= _CONSTANT * self.sd.max()
        self._scale = np.where(self.constant, 1.0, self.sd)

    def scores(self, values: Array) -> Array:
        certain = np.where(self.mean <= values, np.inf, -np.inf)
        return np.where(self.constant, certain, (values - self.mean) / self._scale)[None]

    def quantiles(self, probability: float) -> Array:
        return self.mean + self.sd * special.ndtri(probability)

    def component(self, k: int) -> _Normal:
        return self

    def dense(self, nodes: Array) -> Array:
        rows = self.root[nodes] / self._scale[nodes, None]
        return rows @ rows.T

    def sample(self, rng: np.random.Generator, count: int, nodes: Array) -> Array:
        return self.root[nodes] / self._scale[nodes, None] @ rng.standard_normal((self.root.shape[1], count))
