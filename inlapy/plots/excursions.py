"""Plots of excursion functions and their sets."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from gmrf._types import Array
from inlapy.plots.curves import Curves
from inlapy.plots.intervals import Intervals
from inlapy.plots.style import BLUE, GUIDE, axes_or_new, literal
from inlapy.plots.values import Geometry, Values
from inlapy.results.linear import short


def plot_excursions(
    geometry: Geometry,
    compute: Callable[..., pd.DataFrame],
    name: str,
    event: str,
    level: float,
    ax: Axes | None,
    style: dict[str, Any],
    only_set: bool,
) -> Axes:
    """Draw the table of excursions that `compute` gives for an `event`, such as "> 0", of the effect `name`."""
    if isinstance(geometry, Curves) and geometry.group is not None:
        variable, example = geometry.group.name, geometry.group.tolist()[0]
        raise ValueError(f"An excursion plot shows one curve. Pick it first, as in select({variable}={example!r}).")
    table = compute(only_set=only_set and not isinstance(geometry, Curves | Intervals))
    return draw_excursions(geometry, table, name, event, level, ax, style, only_set)


def event_text(side: str, threshold: Any) -> str:
    """Return an event in words, such as "> 0"."""
    return f"{'≠' if side == '!=' else side} {short(threshold)}"


def draw_excursions(
    geometry: Geometry,
    table: pd.DataFrame,
    name: str,
    event: str,
    level: float,
    ax: Axes | None,
    style: dict[str, Any],
    only_set: bool = False,
) -> Axes:
    """Draw a table of excursions of the effect `name`."""
    ax = axes_or_new(ax, *geometry.size)
    function, inside = table["function"].to_numpy(), table["set"].to_numpy()
    label = f"Joint probability of {name} {event}"
    if isinstance(geometry, Curves):
        _on_a_line(ax, geometry, table, level, style)
        ax.set(ylabel=literal(f"Probability of {name} {event}"))
    elif isinstance(geometry, Intervals):
        geometry.draw(ax, Values(function, label), **style)
        ax.axvline(level, **GUIDE)
    elif only_set:
        colors = {"cmap": colormaps["Blues"].resampled(2), "vmin": 0, "vmax": 1}
        label = f"{100 * level:g}% set of {name} {event}"
        geometry.draw(ax, Values(inside.astype(float), label), **colors | style)
        ax.collections[-1].colorbar.set_ticks([0.25, 0.75], labels=["outside", "inside"])  # type: ignore[union-attr]
    else:
        geometry.draw(ax, Values(function, label), **{"cmap": "Blues", "vmin": 0, "vmax": 1} | style)
    return ax


def _on_a_line(ax: Axes, geometry: Curves, table: pd.DataFrame, level: float, style: dict[str, Any]) -> None:
    x = geometry.prepare_axis(ax)
    order = np.argsort(x, kind="stable")
    x, table = x[order], table.iloc[order]
    style = {"color": BLUE, "label": "Joint", **style}
    ax.plot(x, table["function"], **style)
    ax.plot(x, table["marginal"], color="0.2", linestyle="--", linewidth=1, label="Marginal")
    shade(ax, x, table["set"].to_numpy(), f"{100 * level:g}% set")
    ax.axhline(level, **GUIDE)
    ax.set(xlabel=literal(geometry.argument.name), ylim=(-0.02, 1.02), xmargin=0)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def shade(ax: Axes, x: Array, chosen: Array, label: str) -> None:
    """Shade each `chosen` point of an increasing `x` half way to its neighbours, so that a single one shows."""
    edges = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    shading: dict[str, Any] = {"color": "0.85", "linewidth": 0, "zorder": 0, "transform": ax.get_xaxis_transform()}
    ax.fill_between(np.repeat(edges, 2)[1:-1], 0, 1, np.repeat(chosen, 2), label=label, **shading)
