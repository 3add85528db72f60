"""Choropleth maps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib import cbook
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from gmrf._types import Array
from inlapy.components.labels import as_index, locate
from inlapy.plots.colors import WIDE, add_colorbar, with_color_scale
from inlapy.plots.values import Values


@dataclass(frozen=True)
class Areas:
    """Polygons, each coloured by the value at one point.

    Attributes
    ----------
    rows : ndarray
        The point of each shape, or -1 for a shape that stays grey.
    stretch : float
        The length on paper of a unit northwards, over that of a unit eastwards.
    """

    shapes: Array
    rows: Array
    stretch: float

    @classmethod
    def match(cls, areas: pd.Series, shapes: Any, labels: Any, geographic: bool | None = None) -> Areas:
        """Pair the points' `areas` with `shapes` by their `labels`, which several shapes may share.

        Where it is not known whether the coordinates are `geographic`, they are if they could be degrees.
        """
        if areas.duplicated().any():
            raise ValueError(
                f"A map takes one value an area, but {areas[areas.duplicated()].tolist()[0]!r} has several. "
                "Narrow the effect with select, or name each area once in at=."
            )
        shapes = np.fromiter(shapes, dtype=object)
        drawable = ~shapely.is_missing(shapes) & (shapely.area(shapes) > 0)
        if not drawable.any():
            raise ValueError("The shapes hold no polygons, which a map of areas needs.")
        codes, known = as_index(labels, areas.name)[drawable].factorize()
        rows = np.full(len(known), -1)
        rows[locate(areas, known, "the map")] = np.arange(len(areas))
        west, south, east, north = shapely.total_bounds(shapes[drawable])
        if geographic is None:
            geographic = west >= -180 and east <= 360 and south >= -90 and north <= 90
        return cls(shapes[drawable], rows[codes], 1 / np.cos(np.radians((south + north) / 2)) if geographic else 1.0)

    @property
    def size(self) -> tuple[float, float]:
        if self._height < WIDE:
            return 6.5, 6.3 * self._height + 1.0
        return max(4.6 / self._height, 1.5) + 1.1, 4.8

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        borders = {"edgecolor": "0.35", "linewidth": min(0.4, 3 / np.sqrt(len(self.shapes)))}
        style = with_color_scale(values, borders | cbook.normalize_kwargs(style, PatchCollection))
        patches = PatchCollection([PathPatch(_outline(shape)) for shape in self.shapes], **style)
        patches.set_array(np.ma.masked_where(self.rows < 0, values.center[self.rows]))
        ax.add_collection(patches)
        ax.margins(0.01)
        ax.set_aspect(self.stretch)
        ax.set_axis_off()
        add_colorbar(ax, patches, values, below=self._height < WIDE)

    @property
    def _height(self) -> float:
        """The height of the map over its width."""
        west, south, east, north = shapely.total_bounds(self.shapes)
        return float(self.stretch * (north - south) / (east - west))


def _outline(shape: Any) -> Path:
    """Return all the rings as one path. A hole stays empty only if it runs against the ring around it."""
    rings = shapely.get_rings(shapely.get_parts(shapely.get_parts(shapely.normalize(shape))))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))
