"""A coefficient function, or a contrast of them, in the data space."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.components.labels import distinct, find, incidence
from inlapy.functional.car.streaming import Functions, Histograms
from inlapy.model.memory import require_memory
from inlapy.results.linear import LinearEffect, grouped, short
from inlapy.results.points import aligned
from inlapy.results.tables import PROBABILITIES, as_table

Found = TypeVar("Found")

_CONSTANT = 1e-9  # an sd, relative to the largest, that is only rounding


@dataclass(frozen=True, eq=False, repr=False)
class CurveEffect(LinearEffect):
    """A linear combination of the coefficient functions of `fcar`. `FCARFit.effect` returns it.

    Effects of one fit at the same positions add and subtract, scale by a number, and shift by numbers. Means and sds
    are computed; quantiles, bands and sets come from streamed draws.

    Attributes
    ----------
    name : str
    """

    name: str
    _index: pd.Index
    _functions: Functions
    _weights: Array
    _shift: Array | float = 0.0
    _readout: Sparse | None = None  # from all positions to the points

    @property
    def points(self) -> pd.DataFrame:
        """The positions, indexed like `table`."""
        return self._index.to_frame()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, sd and quantiles at each point."""
        return as_table(summarize([self], [self._moments])[0], self._index)

    def sample(self, n: int, seed: Any = None) -> Array:
        """Return `n` joint draws, as an array of shape (draws, points). `seed` is a seed or a NumPy generator."""
        n = self._functions.draw_count(n)
        require_memory(16.0 * n * len(self), f"{n:,} draws at {len(self):,} points", None)
        return np.concatenate(self._stream(n, seed, lambda draws: draws)) + self._shift

    def band(self, level: float = 0.95, *, seed: Any = 0, n: int | None = None) -> pd.DataFrame:
        """Return a simultaneous credible band: the whole effect lies inside it with probability `level`.

        Parameters
        ----------
        level : float
        seed : int
        n : int, optional
            The number of draws; by default from 10,000 for short curves to 2,000 for long ones.

        Returns
        -------
        DataFrame
            With the columns lower and upper, which are the same multiple of the sd from the mean at every point. Its
            ``attrs`` hold the ``method`` and the standard ``error`` of the joint probability.
        """
        n, (mean, sd) = self._functions.draw_count(n), self._moments
        error, scale = _error(level, n), 1 / np.where(sd > _CONSTANT * sd.max(), sd, np.inf)
        farthest = self._stream(n, seed, lambda draws: np.abs((draws - mean) * scale).max(axis=1))
        reach = np.quantile(np.concatenate(farthest), level, method="higher") * sd
        return self._labeled(error, lower=mean + self._shift - reach, upper=mean + self._shift + reach)

    def excursions(
        self, threshold: Any = 0.0, side: str = "!=", level: float = 0.95, *, seed: Any = 0, n: int | None = None
    ) -> pd.DataFrame:
        """Find the largest set of points at all of which the effect is on a given side of a threshold.

        Parameters
        ----------
        threshold : float or array_like
            One number, or one for each point.
        side : {"!=", ">", "<"}
            With "!=" each point is on its own more likely side.
        level : float
            The joint probability of the set.
        seed, n
            As for `band`.

        Returns
        -------
        DataFrame
            With the columns function (the highest level at which the point is in the set), marginal (the point's own
            probability) and set. Its ``attrs`` are as for `band`.
        """
        if side not in ("!=", ">", "<"):
            raise ValueError(f"side must be '!=', '>' or '<', not {side!r}.")
        n, (mean, sd) = self._functions.draw_count(n), self._moments
        error, limits = _error(level, n), self._numbers(threshold, "The threshold must be") - self._shift
        ordering, checking = np.random.default_rng(seed).spawn(2)  # the draws that chose an order would flatter it
        above, below = self._count(n, ordering, lambda x: np.stack([(x > limits).sum(0), (x < limits).sum(0)])) / n
        sign = np.where(above >= below if side == "!=" else np.full(len(self), side == ">"), 1.0, -1.0)
        marginal = np.where(sign > 0, above, below)
        with np.errstate(divide="ignore", invalid="ignore"):
            order = np.lexsort([-sign * (mean - limits) / sd, -marginal])

        def streaks(draws: Array) -> Array:
            return np.logical_and.accumulate((sign * (draws - limits) > 0)[:, order], axis=1).sum(axis=0)

        function = np.empty(len(self))
        function[order] = np.minimum(self._count(n, checking, streaks) / n, marginal[order])
        return self._labeled(error, function=function, marginal=marginal, set=function >= level)

    def at(self, points: Any) -> CurveEffect:
        """Return the effect at some of its points, so that a band or a set is over those alone.

        `points` are labels, a slice of labels, a mask, or a table with a column for each axis.
        """
        numbers = pd.Series(np.arange(len(self)), self._index)
        try:
            if isinstance(points, pd.DataFrame):
                points = points.set_index(list(self._index.names)).index
            rows = numbers.loc[[points] if np.isscalar(points) else points].to_numpy().reshape(-1)
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
            raise ValueError(
                f"{self.name} lacks some of those points ({str(error)[:200]}). Its {' and '.join(self._index.names)} "
                f"run from {self._index[0]} to {self._index[-1]}."
            ) from None
        if not len(rows):
            raise ValueError(f"That leaves no point of {self.name}.")
        return self._read_through(incidence(rows, len(self)), self._index[rows], self.name)

    def average(self, regions: Any = None) -> CurveEffect:
        """Return the mean of the effect over its points, or over each of some regions.

        `regions` has a label for each point, such as a gene. Points whose label is missing are left out.
        """
        regions = aligned(regions, self._index) if isinstance(regions, pd.Series) else regions
        labels = pd.Series(["all"] * len(self) if regions is None else regions)
        if len(labels) != len(self) or labels.isna().all():
            raise ValueError(f"regions needs a label for each of the {len(self):,} points, and not all missing.")
        names = distinct(labels.dropna().rename(labels.name or "region"))
        points = np.flatnonzero(labels.notna())
        rows = find(labels.iloc[points], names)
        matrix = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, points)), shape=(len(names), len(self)))
        return self._read_through(matrix, names, f"average of {grouped(self.name)}")

    def plot(self, ax: Any = None, *, column: str = "mean", band: float | None = None, **style: Any) -> Any:
        """Draw a curve with its pointwise 95% ribbon, or an image. Returns the matplotlib axes.

        `column` is the column of `table` to draw, `band` the level of a simultaneous band to add as thin lines, and
        `style` goes to the line or the image.
        """
        from inlapy.plots.functions import plot_function

        return plot_function(self, ax, column, band, **style)

    def plot_excursions(
        self, ax: Any = None, *, threshold: float = 0.0, side: str = "!=", level: float = 0.95, **style: Any
    ) -> Any:
        """Draw the excursion function of `excursions`, with its set on a line. Returns the matplotlib axes."""
        from inlapy.plots.excursions import draw_excursions, event_text
        from inlapy.plots.functions import geometry_of

        table = self.excursions(threshold, side, level)
        return draw_excursions(
            geometry_of(self._index), table, self.name, event_text(side, threshold), level, ax, style
        )

    def __len__(self) -> int:
        return len(self._index)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean, without the shift, and the sd."""
        [mean], [sd] = self._functions.moments(self._weights[None], self._readout)
        return mean, sd

    def _at_points(self, coefficients: Array) -> Array:
        draws = self._functions.transform.synthesize(coefficients)
        return draws if self._readout is None else draws @ self._readout.T

    def _stream(self, n: int, seed: Any, read: Callable[[Array], Found]) -> list[Found]:
        return self._functions.stream(self._weights[None], n, seed, lambda batch: read(self._at_points(batch[0])))

    def _count(self, n: int, seed: Any, read: Callable[[Array], Array]) -> Array:
        return self._functions.count(self._weights[None], n, seed, lambda batch: read(self._at_points(batch[0])))

    def _labeled(self, error: float, **columns: Array) -> pd.DataFrame:
        table = pd.DataFrame(columns, self._index)
        table.attrs.update(method="sampling", error=error)
        return table

    def _read_through(self, matrix: Sparse, index: pd.Index, name: str) -> CurveEffect:
        readout = matrix if self._readout is None else matrix @ self._readout
        return replace(
            self, name=name, _index=index, _readout=readout, _shift=matrix @ (np.zeros(len(self)) + self._shift)
        )

    def _shifted(self, amount: Array, name: str) -> CurveEffect:
        return replace(self, name=name, _shift=self._shift + amount)

    def _scaled(self, factor: Array | float, name: str) -> CurveEffect:
        if np.ndim(factor):
            raise ValueError(f"{self.name} scales by one number only, not by {short(factor)}. Scale its draws instead.")
        return replace(self, name=name, _weights=factor * self._weights, _shift=factor * self._shift)

    def _plus(self, other: LinearEffect, sign: float, name: str) -> CurveEffect:
        if not isinstance(other, CurveEffect) or other._functions is not self._functions:
            raise ValueError("Only effects of the same fit can be combined.")
        if not _same(self._readout, other._readout):
            raise ValueError(f"{self.name} and {other.name} are at different points. Combine them first, then pick.")
        weights = self._weights + sign * other._weights
        weights[np.abs(weights) < 1e-12 * np.abs(self._weights)] = 0  # or rounding would pass for a certain effect
        return replace(self, name=name, _weights=weights, _shift=self._shift + sign * other._shift)


def summarize(effects: Sequence[CurveEffect], moments: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Return the columns of each effect's table, from one pass over the draws."""
    functions, histograms = effects[0]._functions, [Histograms(*pair) for pair in moments]

    def add(batch: Array) -> None:
        for effect, histogram, coefficients in zip(effects, histograms, batch, strict=True):
            histogram.add(effect._at_points(coefficients))

    functions.stream(np.array([effect._weights for effect in effects]), functions.draw_count(None), 0, add)
    return [
        np.c_[mean + effect._shift, sd, histogram.quantiles(PROBABILITIES) + np.reshape(effect._shift, (-1, 1))]
        for effect, histogram, (mean, sd) in zip(effects, histograms, moments, strict=True)
    ]


def _error(level: float, n: int) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level is a probability strictly between 0 and 1, such as 0.95, not {level!r}.")
    if n * (1 - level) < 5:
        raise ValueError(f"{n:,} draws are too few for the level {level:g}. Pass n={round(50 / (1 - level)):d}.")
    return float(np.sqrt(level * (1 - level) / n))


def _same(a: Sparse | None, b: Sparse | None) -> bool:
    return a is b or (a is not None and b is not None and a.shape == b.shape and not (a != b).nnz)
