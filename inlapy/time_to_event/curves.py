"""Survival, hazard and cumulative hazard over time, at some covariates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import require_choice
from inlapy.model.memory import require_memory
from inlapy.results.tables import as_table
from inlapy.time_to_event.hazards import DRAWS, Hazards, summarized

_BEYOND = 200  # draws that should fall outside a band
_MOST_DRAWS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalCurve:
    """A function of time for each of some rows. `SurvivalFit.survival`, `hazard` and `cumulative_hazard` return it.

    Its summaries come from seeded joint draws, so they repeat. Its length is the number of points.

    Attributes
    ----------
    name : {"survival", "hazard", "cumulative hazard"}
        Which function it is.
    points : DataFrame
        The time of each point and, unless the curve is the baseline's, the label of its row. Indexed like `table`.
    """

    name: str
    points: pd.DataFrame
    _times: Array
    _start: float
    _draw: Callable[[int, Any], Hazards]
    _max_memory: float | None
    _in_days: bool
    _stepped: bool = False  # whether each value holds since the time before

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean, sd and quantiles at each point."""
        return as_table(summarized(self.sample(DRAWS, 0)), self.points.index)

    def sample(self, n: int, seed: Any = None) -> Array:
        """Return `n` joint draws, as an array of shape (draws, points). `seed` is a seed or a NumPy generator."""
        hazards = self._draw(n, seed)
        require_memory(
            32.0 * n * len(self), f"{n:,} draws of the {self.name} at {len(self):,} points", self._max_memory
        )
        if self.name == "hazard":
            baseline = np.exp(hazards.baseline.log_hazard(self._times))
        else:
            baseline = hazards.baseline.cumulative(np.full(len(self._times), self._start), self._times)
        ratios = np.exp(np.hstack([eta for _, eta in hazards.predictors()]))
        values = (ratios[:, :, None] * baseline[:, None, :]).reshape(n, len(self))
        return np.exp(-values) if self.name == "survival" else values

    def band(self, level: float = 0.95, *, seed: Any = 0) -> pd.DataFrame:
        """Return a simultaneous credible band: all the curves lie inside it at all times with probability `level`.

        Parameters
        ----------
        level : float
            The joint probability.
        seed : int or numpy.random.Generator
            Of the draws.

        Returns
        -------
        DataFrame
            With the columns lower and upper, which are the same two quantiles at every point (Besag, Green, Higdon
            and Mengersen, 1995). Its ``attrs`` hold the ``method`` and the standard ``error`` of the probability.
        """
        count = _draws_for(level)
        draws = self.sample(count, seed)
        ordered = np.sort(draws, axis=0)
        # Bisect for the most draws that can be cut from each end of every point. Ties count as inside.
        cut, too_many = 0, count // 2
        while too_many - cut > 1:
            trial = (cut + too_many) // 2
            inside = ((ordered[trial] <= draws) & (draws <= ordered[-1 - trial])).all(axis=1).mean()
            cut, too_many = (trial, too_many) if inside >= level else (cut, trial)
        cut = max(cut - 1, 0)  # a draw that is an end of the band counted as inside, and a new one would not
        return self._labeled(level, lower=ordered[cut], upper=ordered[-1 - cut])

    def excursions(self, threshold: Any, side: str = "!=", level: float = 0.95, *, seed: Any = 0) -> pd.DataFrame:
        """Find the largest set of points at all of which the curves are on a given side of a threshold.

        Parameters
        ----------
        threshold : float or array_like
            One number, or one for each point.
        side : {"!=", ">", "<"}
            With "!=" each point is on its own more likely side.
        level, seed
            As for `band`.

        Returns
        -------
        DataFrame
            With the columns function (the highest level at which the point is in the set), marginal (the point's own
            probability) and set. Its ``attrs`` are as for `band`.
        """
        require_choice("side", side, ("!=", ">", "<"))
        limits = np.asarray(threshold)
        if limits.dtype.kind not in "iuf" or limits.shape not in ((), (len(self),)) or np.isnan(limits).any():
            raise ValueError(f"The threshold must be one number, or one for each of the {len(self):,} points.")
        draws = self.sample(_draws_for(level), seed)
        above, below = draws > limits, draws < limits
        inside = np.where(above.sum(axis=0) >= below.sum(axis=0) if side == "!=" else side == ">", above, below)
        marginal, function = inside.mean(axis=0), np.empty(len(self))
        order = np.argsort(-marginal, kind="stable")
        function[order] = np.logical_and.accumulate(inside[:, order], axis=1).mean(axis=0)
        return self._labeled(level, function=function, marginal=marginal, set=function >= level)

    def plot(self, ax: Any = None, *, column: str = "q0.5", band: float | None = None, **style: Any) -> Any:
        """Draw a curve for each row, with a pointwise 95% ribbon. Returns the matplotlib Axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        column : {"q0.5", "mean", "sd", "q0.025", "q0.975"}
            The summary to draw. Only the mean and the median get a ribbon.
        band : float, optional
            The level of a simultaneous band, drawn as thin lines.
        **style
            For the lines, such as `color` and `label`.
        """
        from inlapy.plots.survival import plot_curve

        return plot_curve(self, ax, column, band, **style)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"SurvivalCurve {self.name} at {len(self):,} points\n{self.table!r}"

    def _labeled(self, level: float, **columns: Array) -> pd.DataFrame:
        table = pd.DataFrame(columns, self.points.index)
        table.attrs.update(method="sampling", error=float(np.sqrt(level * (1 - level) / _draws_for(level))))
        return table


def _draws_for(level: float) -> int:
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"level must be a probability strictly between 0 and 1, not {level!r}.")
    return int(np.clip(round(_BEYOND / (1 - level)), DRAWS, _MOST_DRAWS))


def crossed(labels: pd.Index | None, times: Array) -> pd.DataFrame:
    """Return the points of curves for the rows `labels`, with the time running fastest."""
    if labels is None:
        return pd.DataFrame({"time": times}, pd.Index(times, name="time"))
    name = "row" if labels.name in (None, "time") else labels.name
    index = pd.MultiIndex.from_product([labels.to_flat_index(), times], names=[name, "time"])
    return index.to_frame()
