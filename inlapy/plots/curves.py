"""Curves with ribbons, over numbers or dates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cbook, dates, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from gmrf._types import Array
from inlapy.components.labels import distinct, find
from inlapy.plots.style import BLUE, COLORS, DASHES, GUIDE, literal, ratio_ticks
from inlapy.plots.values import Values


@dataclass(frozen=True)
class Curves:
    """One curve over `argument`, or one for each level of `group`."""

    argument: pd.Series
    group: pd.Series | None = None

    @property
    def size(self) -> tuple[float, float]:
        return 6.0, 3.6

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        x, style = self.prepare_axis(ax), cbook.normalize_kwargs(style, Line2D)
        order = np.argsort(x, kind="stable")
        if self.group is None:
            _curve(ax, x, values, order, {"color": COLORS[len(_data_lines(ax)) % len(COLORS)]} | style)
        else:
            self._draw_groups(ax, x, values, order, self.group, style)
        if values.straddles_reference():
            ax.axhline(values.reference or 0.0, gid="reference", **GUIDE)
        if values.ratio:
            ax.set_yscale("log")
            ratio_ticks(ax.yaxis, *ax.get_ylim())
        ax.set(xlabel=literal(self.argument.name), ylabel=literal(values.label), xmargin=0)

    def prepare_axis(self, ax: Axes) -> Array:
        """Choose the ticks of the horizontal axis, and return each point's place on it."""
        argument = self.argument
        if isinstance(argument.dtype, pd.PeriodDtype):
            argument = argument.dt.to_timestamp()
        if argument.dtype.kind == "M":
            locator = dates.AutoDateLocator()
            ax.xaxis_date()
            ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
            return dates.date2num(argument.dt.tz_localize(None).to_numpy())
        if argument.dtype.kind == "m":
            return (argument / pd.Timedelta(days=1)).to_numpy()
        if argument.dtype.kind not in "iuf":
            levels = distinct(argument)
            ax.set_xticks(range(len(levels)), [literal(level) for level in levels])
            return find(argument, levels)
        x = argument.to_numpy(dtype=float)
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=not np.any(x % 1)))
        return x

    @staticmethod
    def _draw_groups(ax: Axes, x: Array, values: Values, order: Array, group: pd.Series, style: dict[str, Any]) -> None:
        levels = distinct(group)
        codes = find(group, levels)[order]
        members = np.split(order[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
        if len(levels) > len(COLORS):
            thin: dict[str, Any] = {
                "color": BLUE,
                "linewidth": 0.6,
                "alpha": float(np.clip(3 / np.sqrt(len(levels)), 0.05, 0.7)),
            }
            paths = [np.column_stack([x[rows], values.center[rows]]) for rows in members]
            ax.add_collection(LineCollection(paths, **thin | style))
            ax.autoscale_view()
            return
        lines = [
            _curve(ax, x, values, rows, {"color": COLORS[k], "linestyle": DASHES[k % len(DASHES)]} | style)
            for k, rows in enumerate(members)
        ]
        ax.legend(lines, [literal(level) for level in levels], title=literal(group.name), frameon=False)


def _data_lines(ax: Axes) -> list[Line2D]:
    return [line for line in ax.lines if line.get_gid() not in ("reference", "band")]


def _curve(ax: Axes, x: Array, values: Values, rows: Array, style: dict[str, Any]) -> Line2D:
    style = {"marker": "o" if len(rows) == 1 else ""} | style
    [line] = ax.plot(x[rows], values.center[rows], **style)
    if values.bounds is not None:
        lower, upper = values.bounds
        ax.fill_between(x[rows], lower[rows], upper[rows], color=line.get_color(), alpha=0.2, linewidth=0)
    for end in values.band or ():
        ax.plot(x[rows], end[rows], color=line.get_color(), linewidth=0.7, gid="band")
    return line
