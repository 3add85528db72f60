"""Maps of a field over two coordinates: on a mesh, on a grid or at scattered points, flat or on a globe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import tri
from matplotlib.axes import Axes

from gmrf._types import Array
from inlapy.components.axis import common_step, grid_through
from inlapy.components.spatial import Spatial
from inlapy.plots.colors import WIDE, add_colorbar, with_color_scale
from inlapy.plots.style import NO_VALUE, literal
from inlapy.plots.values import Values
from spde import Mesh


@dataclass(frozen=True)
class Field:
    """Values at points of a plane.

    Attributes
    ----------
    cells : ndarray or None
        The triangles, if the points are the vertices of a mesh.
    visible : ndarray
        Marks the points in view, which alone set the colour scale. A mesh's outer extension is left out.
    """

    points: Array
    names: tuple[str, str]
    cells: Array | None
    visible: Array
    limits: Array | None

    @classmethod
    def of(cls, x: pd.Series, y: pd.Series, component: Spatial | None) -> Field | Globe:
        """Lay out the points (`x`, `y`) of a field, if one is known."""
        points = np.column_stack([x, y]).astype(float)
        names = literal(str(x.name)), literal(str(y.name))
        mesh = getattr(component, "mesh", None)
        if component is None or mesh is None or not np.array_equal(points, mesh.coordinates):
            return cls(points, names, None, np.ones(len(points), dtype=bool), None)
        if mesh.kind == "sphere":
            return Globe(mesh)
        low, high = component.points.min(axis=0), component.points.max(axis=0)
        margin = 0.04 * (high - low).max() or mesh.sizes.min()
        corners = points[mesh.cells]
        shown = ((corners.max(axis=1) >= low - margin) & (corners.min(axis=1) <= high + margin)).all(axis=1)
        shown[shown] = component.covers(corners[shown].mean(axis=1))  # leaves a barrier out
        visible = np.isin(np.arange(len(points)), mesh.cells[shown])
        return cls(points, names, mesh.cells[shown], visible, np.array([low - margin, high + margin]))

    @property
    def size(self) -> tuple[float, float]:
        if self._height is None:
            return 6.0, 4.5
        return (6.5, 5.8 * self._height + 1.4) if self._height < WIDE else (max(4.2 / self._height, 1.5) + 1.8, 4.8)

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        shown = replace(values, center=values.center[self.visible])
        style = with_color_scale(shown, {"rasterized": True} | style)
        x, y = self.points.T
        artist: Any
        if self.cells is not None and self.limits is not None:
            style.setdefault("shading", "gouraud")
            artist = ax.tripcolor(tri.Triangulation(x, y, self.cells), values.center, **style)
            ax.set(xlim=self.limits[:, 0], ylim=self.limits[:, 1], facecolor=NO_VALUE)
        elif (lattice := self._lattice()) is not None:
            xs, ys = lattice
            image = np.full((len(ys), len(xs)), np.nan)
            image[np.searchsorted(ys, y), np.searchsorted(xs, x)] = values.center
            artist = ax.pcolormesh(xs, ys, image, shading="nearest", **style)
        else:
            dots: dict[str, Any] = {
                "s": np.clip(12_000 / len(self.points), 1, 40),
                "edgecolors": "0.3",
                "linewidths": 0.2,
            }
            artist = ax.scatter(x, y, c=values.center, **dots | style)
        ax.set(xlabel=self.names[0], ylabel=self.names[1], aspect="auto" if self._height is None else "equal")
        add_colorbar(ax, artist, shown, below=self._height is not None and self._height < WIDE)

    @property
    def _height(self) -> float | None:
        """The height over the width, unless they are so unlike that the two axes must be in different units."""
        width, height = np.ptp(self.points if self.limits is None else self.limits, axis=0)
        return float(height / width) if width / 8 < height < 8 * width else None

    def _lattice(self) -> list[Array] | None:
        sides = []
        for values in map(np.unique, self.points.T):
            step = common_step(values, 4 * len(values))
            if step is None or len(values) < 2:
                return None
            sides.append(grid_through(values, step))
        return sides if len(sides[0]) * len(sides[1]) <= 20 * len(self.points) else None


@dataclass(frozen=True)
class Globe:
    """Values at the vertices of a sphere, in Mollweide's equal-area projection."""

    mesh: Mesh
    size = (7.0, 4.4)

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        lon, lat = np.meshgrid(np.linspace(-180, 180, 481), np.linspace(-90, 90, 241))
        centers = np.column_stack([(corner[1:, 1:] + corner[:-1, :-1]).ravel() / 2 for corner in (lon, lat)])
        image = (self.mesh.projector(centers) @ values.center).reshape(240, 480)
        artist = ax.pcolormesh(*mollweide(lon, lat), image, **with_color_scale(values, {"rasterized": True} | style))
        for k in range(0, 481, 80):
            ax.plot(*mollweide(lon[:, k], lat[:, k]), color="0.2", linewidth=0.8 if k % 480 == 0 else 0.25)
        for k in range(40, 240, 40):
            x, y = mollweide(lon[k], lat[k])
            ax.plot(x, y, color="0.2", linewidth=0.25)
            ax.annotate(f"{lat[k, 0]:.0f}°", (x[0], y[0]), (-8, 0), textcoords="offset points", ha="right", va="center")
        ax.set_aspect("equal")
        ax.set_axis_off()
        add_colorbar(ax, artist, values, below=True)


def mollweide(lon: Array, lat: Array) -> tuple[Array, Array]:
    """Project degrees: the angle a solves 2 a + sin(2 a) = pi sin(lat)."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    angle = np.interp(np.pi * np.sin(np.radians(lat)), 2 * angles + np.sin(2 * angles), angles)
    return lon / 90 * np.cos(angle), np.sin(angle)
