"""Plots of coefficient functions over the positions of curves or images."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gmrf._types import Array
from inlapy.plots.colors import add_colorbar, with_color_scale
from inlapy.plots.curves import Curves
from inlapy.plots.excursions import shade
from inlapy.plots.intervals import Intervals
from inlapy.plots.style import COLORS, GUIDE, axes_or_new, literal, new_axes, new_figure
from inlapy.plots.values import Geometry, Values, values_in

if TYPE_CHECKING:
    from inlapy.functional.car.effect import CurveEffect
    from inlapy.functional.car.events import CurveEvent

_MAX_TICKS = 12
_MAX_ELONGATION = 3  # of an image whose pixels are drawn square


@dataclass(frozen=True)
class Image:
    """Pixels, labelled by an index with two levels. The first row is on top."""

    index: pd.MultiIndex

    @property
    def size(self) -> tuple[float, float]:
        return 5.2, 4.2

    def grid(self, values: Array) -> tuple[Array, Array, Array]:
        """Return the places of the columns and of the rows, and `values` between them."""
        (y, rows), (x, columns) = (_places(self.index.get_level_values(k)) for k in range(2))
        table = np.full((len(y), len(x)), np.nan)
        table[rows, columns] = values
        return x, y, table

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        known = replace(values, center=values.center[np.isfinite(values.center)])
        x, y, table = self.grid(values.center)
        mesh = ax.pcolormesh(x, y, table, rasterized=True, **with_color_scale(known, style))
        counted = all(np.array_equal(axis, np.arange(len(axis))) for axis in (x, y))
        if counted and max(table.shape) <= _MAX_ELONGATION * min(table.shape):
            ax.set_aspect("equal")
        ax.set(xlabel=literal(self.index.names[1]), ylabel=literal(self.index.names[0]))
        ax.yaxis.set_inverted(True)
        add_colorbar(ax, mesh, known, below=False)

    def outline(self, ax: Axes, chosen: Array, label: str) -> None:
        """Trace the edges of the `chosen` pixels of the image that was drawn last."""
        corners = np.asarray(ax.collections[-1].get_coordinates())  # type: ignore[attr-defined]
        inside = np.pad(self.grid(chosen)[2] == 1, 1)
        across = np.stack([corners[:, :-1], corners[:, 1:]], axis=2)[np.diff(inside[:, 1:-1], axis=0)]
        down = np.stack([corners[:-1], corners[1:]], axis=2)[np.diff(inside[1:-1], axis=1)]
        lines = LineCollection([*across, *down], colors=COLORS[1], linewidths=1.2, capstyle="projecting", label=label)
        ax.add_collection(lines, autolim=False)


def _places(labels: pd.Index) -> tuple[Array, Array]:
    """Return increasing places along an axis, and which of them each label has."""
    ordered = labels.dtype.kind in "iufM"
    codes, distinct = labels.factorize(sort=ordered)
    return distinct.to_numpy() if ordered else np.arange(len(distinct)), codes


def geometry_of(index: pd.Index) -> Geometry:
    """Return the layout of positions, or of a few named regions."""
    if index.nlevels > 2:
        raise ValueError("A plot shows at most two axes. Pick one layer of an effect first, as in select(layer=0).")
    if isinstance(index, pd.MultiIndex):
        return Image(index)
    if len(index) == 1 or (index.dtype.kind not in "iufmM" and len(index) <= _MAX_TICKS):
        return Intervals([str(label) for label in index], str(index.name))
    if index.dtype.kind in "iufmM" or isinstance(index, pd.PeriodIndex):
        return Curves(index.to_series())
    return Curves(pd.Series(np.arange(len(index)), name=f"{index.name}, counted from 0"))


def reject_transform(style: Mapping[str, Any]) -> None:
    """Raise for the `transform` that `Effect.plot` takes, which Matplotlib would mistake for one of its own."""
    if callable(style.get("transform")):
        raise ValueError("This plot takes no transform=. Apply it to the quantiles in .table, or to .sample(n).")


def plot_function(effect: CurveEffect, ax: Axes | None, column: str, band: float | None, style: dict[str, Any]) -> Axes:
    """See `CurveEffect.plot`."""
    reject_transform(style)
    geometry, values = geometry_of(effect.table.index), values_in(effect.table, column, effect.name)
    if band is not None and values.bounds is not None and not isinstance(geometry, Image):
        lower, upper = effect.band(band).to_numpy().T
        values = replace(values, band=(lower, upper))
    ax = axes_or_new(ax, *geometry.size)
    geometry.draw(ax, values, **style)
    return ax


def plot_functions(tables: Mapping[str, pd.DataFrame], rho: pd.Series | None) -> Figure:
    """Draw each function in a panel of its own, and then `rho`."""
    panels = [(table.index, values_in(table, "mean", name)) for name, table in tables.items()]
    if rho is not None:
        panels.append((rho.index, Values(rho.to_numpy(), "induced rho")))
    if not panels:
        raise ValueError("There is nothing to draw. Name an effect.")
    geometry = geometry_of(panels[0][0])
    columns = min(len(panels), 3 if isinstance(geometry, Image) else 1 + len(panels) // 6)
    rows = -(-len(panels) // columns)
    width, height = (3.8, 3.0) if isinstance(geometry, Image) else (8 / columns**0.5, 1.7)
    figure = new_figure(width * columns, height * rows + 0.3)
    lowest = 0.0 if rho is None else rho.to_numpy().min(initial=0.0, where=rho.notna().to_numpy())
    for k, (_, values) in enumerate(panels):
        ax = new_axes(figure, rows, columns, k + 1)
        if isinstance(geometry, Image):
            scale = {"vmin": lowest, "vmax": 1} if k == len(tables) else {}
            geometry.draw(ax, replace(values, label=""), **scale)
            ax.set_title(literal(values.label))
        else:
            geometry.draw(ax, values, **({"linewidth": 0.9} if isinstance(geometry, Curves) else {}))
        if isinstance(geometry, Curves) and k < len(panels) - columns:
            ax.set_xlabel("")
    if rho is not None and isinstance(geometry, Curves):
        ax.set_ylim(lowest, 1.02)
    if isinstance(geometry, Curves):
        figure.align_ylabels()
    return figure


def plot_event(event: CurveEvent, ax: Axes | None, fdr: float, style: dict[str, Any]) -> Axes:
    """See `CurveEvent.plot`."""
    geometry, flags = geometry_of(event.probability.index), event.flags(fdr).to_numpy()
    values = Values(event.probability.to_numpy(), f"Probability of {event.name}")
    label = f"Flagged at a false discovery rate of {100 * fdr:g}%"
    ax = axes_or_new(ax, *geometry.size)
    if isinstance(geometry, Image):
        geometry.draw(ax, values, **{"cmap": "Blues", "vmin": 0, "vmax": 1} | style)
        geometry.outline(ax, flags, label)
    elif isinstance(geometry, Curves):
        geometry.draw(ax, values, **{"linewidth": 0.9} | style)
        x = geometry.prepare_axis(ax)
        shade(ax, np.sort(x), flags[np.argsort(x)], label)
        if flags.any():
            ax.axhline(event.threshold(fdr), **GUIDE)
        ax.set_ylim(-0.02, 1.02)
    else:
        geometry.draw(ax, values, **style)
        return ax
    ax.legend(fontsize="small", frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
    return ax
