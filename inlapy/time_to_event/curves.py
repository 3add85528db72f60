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
from inlapy.model.memory import require_memory
from inlapy.results.tables import as_table
from inlapy.time_to_event.hazards import DRAWS, Hazards, summarized

_BEYOND = 200  # draws that should fall outside a band
_MOST_DRAWS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A function of time for each of some rows. Its summaries come from seeded joint draws, so they repeat.

    Attributes
    ----------
    name : {"survival", "hazard", "cumulative hazard"}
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

        Returns
        -------
        DataFrame
            With the columns lower and upper, which are the same two quantiles at every point (Besag, Green, Higdon
            and Mengersen, 1995). Its ``attrs`` hold the ``method`` and the standard ``error`` of the probability.
        """
        if not (isinstance(level, Real) and 0 < level < 1):
            raise ValueError(f"level must be a probability strictly between 0 and 1, not {level!r}.")
        count = int(np.clip(round(_BEYOND / (1 - level)), DRAWS, _MOST_DRAWS))
        draws = self.sample(count, seed)
        ordered = np.sort(draws, axis=0)
        # Bisect for the most draws that can be cut from each end of every point. Ties count as inside.
        cut, too_many = 0, count // 2
        while too_many - cut > 1:
            trial = (cut + too_many) // 2
            inside = ((ordered[trial] <= draws) & (draws <= ordered[-1 - trial])).all(axis=1).mean()
            cut, too_many = (trial, too_many) if inside >= level else (cut, trial)
        cut = max(cut - 1, 0)  # a draw that is an end of the band counted as inside, and a new one would not
        table = pd.DataFrame({"lower": ordered[cut], "upper": ordered[-1 - cut]}, self.points.index)
        table.attrs.update(method="sampling", error=float(np.sqrt(level * (1 - level) / count)))
        return table

    def plot(self, ax: Any = None, *, column: str = "q0.5", band: float | None = None, **style: Any) -> Any:
        """Draw a curve for each row, with a pointwise 95% ribbon. Returns the matplotlib axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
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
        return f"The {self.name} at {len(self):,} points\n{self.table!r}"


def crossed(labels: pd.Index | None, times: Array) -> pd.DataFrame:
    """Return the points of curves for the rows `labels`, with the time running fastest."""
    if labels is None:
        return pd.DataFrame({"time": times}, pd.Index(times, name="time"))
    name = "row" if labels.name in (None, "time") else labels.name
    index = pd.MultiIndex.from_product([labels.to_flat_index(), times], names=[name, "time"])
    return index.to_frame()
