"""The map of an intensity."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from gmrf._types import Array
from inlapy.plots.style import SEQUENTIAL, literal, new_axes, new_figure, ratio_ticks
from inlapy.point_patterns.pattern import Pattern

_LOGARITHMIC = 10  # the ratio of the highest value to the lowest, above which colours follow the logarithm


def plot_intensity(pattern: Pattern, events: Array, values: pd.Series, ax: Axes | None, **style: Any) -> Axes:
    """Fill each cell with its value, and draw the window and the events on top."""
    west, south, east, north = pattern.window.bounds
    if ax is None:
        shape = float(np.clip((north - south) / (east - west), 0.35, 1.4))
        ax = new_axes(new_figure(6.6, 4.9 * shape + 0.6))
        ax.set(xlabel=literal(pattern.covariates.coordinates[0]), ylabel=literal(pattern.covariates.coordinates[1]))
    scale = colors.LogNorm if values.max() > _LOGARITHMIC * values.min() > 0 else colors.Normalize
    norm = scale(style.pop("vmin", values.min()), style.pop("vmax", values.max()))
    defaults: dict[str, Any] = {
        "cmap": SEQUENTIAL,
        "norm": norm,
        "linewidths": 0,
        "antialiaseds": False,
        "rasterized": True,
    }
    polygons, cell = _without_holes(pattern.cells.shapes)
    cells = PolyCollection(_vertices(polygons), array=values.to_numpy()[cell], **defaults | style)
    ax.add_collection(cells)
    rings = shapely.get_rings(shapely.get_parts(pattern.window))
    ax.add_collection(LineCollection(_vertices(rings), colors="0.15", linewidths=0.8))
    size = float(np.clip(6000 / max(len(events), 1), 1.5, 12))
    ax.scatter(events[:, 0], events[:, 1], s=size, c="white", edgecolors="black", linewidths=size**0.5 / 7)
    ax.margins(0.02)
    ax.set_aspect("equal")
    bar = ax.figure.colorbar(cells, ax=ax, label=f"events per unit area ({values.name})", shrink=0.7, aspect=28)
    if isinstance(cells.norm, colors.LogNorm):
        ratio_ticks(bar.ax.yaxis, *cells.get_clim())
    return ax


def _without_holes(shapes: Array) -> tuple[Array, Array]:
    """Replace the shapes that have holes by triangles. Also returns the shape that each polygon comes from."""
    holed = shapely.get_num_interior_rings(shapes) > 0
    triangles, owner = shapely.get_parts(shapely.constrained_delaunay_triangles(shapes[holed]), return_index=True)
    return np.r_[shapes[~holed], triangles], np.r_[np.flatnonzero(~holed), np.flatnonzero(holed)[owner]]


def _vertices(shapes: Array) -> list[Array]:
    return np.split(shapely.get_coordinates(shapes), np.cumsum(shapely.get_num_coordinates(shapes))[:-1])
