"""A coefficient function, or a contrast of them, in the data space."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.labels import incidence
from inlapy.functional.car.combination import Combination, summarize
from inlapy.functional.car.picking import averaging, rows_at, rows_with
from inlapy.model.memory import require_memory
from inlapy.results.linear import LinearEffect, grouped, short
from inlapy.results.tables import as_table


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
    _combination: Combination

    @property
    def points(self) -> pd.DataFrame:
        """The positions, indexed like `table`."""
        return self._index.to_frame()

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, sd and quantiles at each point."""
        return as_table(summarize([self._combination], [self._combination.moments])[0], self._index)

    def sample(self, n: int, seed: Any = None) -> Array:
        """Return `n` joint draws, as an array of shape (draws, points). `seed` is a seed or a NumPy generator."""
        n = self._combination.functions.draw_count(n)
        require_memory(16.0 * n * len(self), f"{n:,} draws at {len(self):,} points", None)
        return np.concatenate(self._combination.stream(n, seed, lambda draws: draws)) + self._combination.shift

    def band(self, level: float = 0.95, *, seed: Any = 0, n: int | None = None) -> pd.DataFrame:
        """Return a simultaneous credible band: the whole effect lies inside it with probability `level`.

        Parameters
        ----------
        level : float
        seed : int or numpy.random.Generator
        n : int, optional
            The number of draws; by default from 10,000 for short curves to 2,000 for long ones.

        Returns
        -------
        DataFrame
            With the columns lower and upper, which are the same multiple of the sd from the mean at every point. Its
            ``attrs`` hold the ``method`` and the standard ``error`` of the joint probability.
        """
        n = self._draws_for(level, n)
        return self._sampled(self._combination.band(level, n, seed), level, n)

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
        n, limits = self._draws_for(level, n), self._numbers(threshold, "The threshold must be")
        function, marginal = self._combination.excursion(limits, side, n, seed)
        return self._sampled({"function": function, "marginal": marginal, "set": function >= level}, level, n)

    def select(self, points: Any = None, /, **labels: Any) -> CurveEffect:
        """Return the effect at some of its points, so that a band or a set is over those alone.

        Parameters
        ----------
        points : optional
            Labels, a slice of labels, a mask, or a table with a column for each axis.
        **labels
            For an axis, a value, a list of them or a slice, as in ``select(position=slice(100, 200))``. An axis of an
            image that is held at one value leaves the index, so ``select(row=3)`` is a curve.

        Returns
        -------
        CurveEffect
        """
        rows = np.arange(len(self)) if points is None else rows_at(self._index, points, self.name)
        rows = rows[rows_with(self._index[rows], labels, self.name)] if len(rows) else rows
        if not len(rows):
            raise ValueError(f"That leaves no point of {self.name}.")
        index, held = self._index[rows], [axis for axis, wanted in labels.items() if pd.api.types.is_scalar(wanted)]
        suffix = ", ".join(f"{axis}={labels[axis]}" for axis in held)
        return CurveEffect(
            f"{grouped(self.name)}[{suffix}]" if held else self.name,
            index.droplevel(held) if len(held) < index.nlevels else index,
            self._combination.through(incidence(rows, len(self))),
        )

    def average(self, regions: Any = None) -> CurveEffect:
        """Return the mean of the effect over its points, or over each of some regions.

        Parameters
        ----------
        regions : array_like, optional
            A label for each point, such as a gene. Points whose label is missing are left out.

        Returns
        -------
        CurveEffect
            With a point for each region.
        """
        matrix, names = averaging(self._index, regions)
        return CurveEffect(f"average of {grouped(self.name)}", names, self._combination.through(matrix))

    def plot(self, ax: Any = None, *, column: str = "mean", band: float | None = None, **style: Any) -> Any:
        """Draw a curve with its pointwise 95% ribbon, an image, or intervals for a few regions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        column : {"mean", "sd", "q0.025", "q0.5", "q0.975"}
            The summary to draw. Only the mean and the median get intervals.
        band : float, optional
            The level of a simultaneous band, drawn as thin lines. Images leave it out.
        **style
            For the line or the image, such as `color` and `label`, or `cmap`, `vmin` and `vmax`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.functions import plot_function

        return plot_function(self, ax, column, band, style)

    def plot_excursions(
        self,
        ax: Any = None,
        *,
        threshold: Any = 0.0,
        side: str = "!=",
        level: float = 0.95,
        only_set: bool = False,
        seed: Any = 0,
        n: int | None = None,
        **style: Any,
    ) -> Any:
        """Draw the excursion function on a line or an image. A line also shows the marginals and the set.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        threshold, side, level, seed, n
            As for `excursions`.
        only_set : bool
            Whether an image shows the set in place of the function.
        **style
            As for `plot`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.excursions import draw_excursions, event_text
        from inlapy.plots.functions import geometry_of

        geometry, table = geometry_of(self._index), self.excursions(threshold, side, level, seed=seed, n=n)
        return draw_excursions(geometry, table, self.name, event_text(side, threshold), level, ax, style, only_set)

    def __len__(self) -> int:
        return len(self._index)

    def _draws_for(self, level: float, n: int | None) -> int:
        """Return the number of draws, if they can show a probability of `level`."""
        n = self._combination.functions.draw_count(n)
        if not 0 < level < 1:
            raise ValueError(f"level is a probability strictly between 0 and 1, such as 0.95, not {level!r}.")
        if n * (1 - level) < 5:
            raise ValueError(f"{n:,} draws are too few for the level {level:g}. Pass n={round(50 / (1 - level)):d}.")
        return n

    def _sampled(self, columns: dict[str, Array], level: float, n: int) -> pd.DataFrame:
        table = pd.DataFrame(columns, self._index)
        table.attrs.update(method="sampling", error=float(np.sqrt(level * (1 - level) / n)))
        return table

    def _shifted(self, amount: Array, name: str) -> CurveEffect:
        return CurveEffect(name, self._index, replace(self._combination, shift=self._combination.shift + amount))

    def _scaled(self, factor: Array | float, name: str) -> CurveEffect:
        if np.ndim(factor):
            raise ValueError(f"{self.name} scales by one number only, not by {short(factor)}. Scale its draws instead.")
        own = self._combination
        return CurveEffect(name, self._index, replace(own, weights=factor * own.weights, shift=factor * own.shift))

    def _plus(self, other: LinearEffect, sign: float, name: str) -> CurveEffect:
        if not isinstance(other, CurveEffect) or other._combination.functions is not self._combination.functions:
            raise ValueError("Only effects of the same fit can be combined.")
        if not self._combination.has_points_of(other._combination):
            raise ValueError(f"{self.name} and {other.name} are at different points. Combine them first, then pick.")
        return CurveEffect(name, self._index, self._combination.plus(other._combination, sign))
