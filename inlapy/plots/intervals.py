"""Sorted intervals, for groups and levels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from inlapy.plots.style import BLUE, GUIDE, literal, ratio_ticks
from inlapy.plots.values import Values

MAX_LABELS = 50


@dataclass(frozen=True)
class Intervals:
    """One row for each of the `labels`, which are values of the variable `name`."""

    labels: list[str]
    name: str

    @property
    def size(self) -> tuple[float, float]:
        return 5.0, (1.1 + 0.18 * len(self.labels) if len(self.labels) <= MAX_LABELS else 4.5)

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        order = np.argsort(values.center, kind="stable")
        ranks, labeled = np.arange(1, len(order) + 1), len(order) <= MAX_LABELS
        dots: dict[str, Any] = {"color": BLUE, "marker": "o", "markersize": 4 if labeled else 1.5, "linestyle": ""}
        [line] = ax.plot(values.center[order], ranks, **dots | cbook.normalize_kwargs(style, Line2D))
        if values.bounds is not None:
            lower, upper = values.bounds
            width, alpha = (1.3, 1.0) if labeled else (0.8, 0.35)
            ax.hlines(ranks, lower[order], upper[order], color=line.get_color(), linewidth=width, alpha=alpha)
        if values.band is not None:
            ax.hlines(ranks, values.band[0][order], values.band[1][order], color=line.get_color(), linewidth=0.5)
        if values.straddles_reference():
            ax.axvline(values.reference or 0.0, **GUIDE)
        if values.ratio:
            ax.set_xscale("log")
            ratio_ticks(ax.xaxis, *ax.get_xlim())
        if labeled:
            ax.set_yticks(ranks, [literal(self.labels[row]) for row in order], fontsize="small")
            ax.set_ylim(0.3, len(order) + 0.7)
        ax.set(xlabel=literal(values.label), ylabel=literal(self.name if labeled else f"{self.name}, by rank"))
