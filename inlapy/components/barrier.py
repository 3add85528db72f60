"""The land in a sea, or the water in a land, that a Matérn field must go round."""

from numbers import Real
from typing import Any

import numpy as np
import shapely

from gmrf._types import Array
from inlapy._messages import warn
from spde import Mesh
from spde.meshing import as_polygon
from spde.validation import show

_FRACTION = 0.1
_SMALLEST_FRACTION = 1e-3  # the precision spans its inverse square, and less changes nothing
_MISSED = 0.25  # the share of the barrier's area that a mesh may leave open


class Barrier:
    """Polygons within which the range is a `fraction` of that outside. A cell belongs where its centre lies."""

    def __init__(self, polygons: Any, fraction: Any) -> None:
        fraction = _FRACTION if fraction is None else fraction
        if not (isinstance(fraction, Real) and _SMALLEST_FRACTION <= float(fraction) <= 1):
            raise ValueError(f"range_fraction= must be a number from {_SMALLEST_FRACTION:g} to 1, not {fraction!r}.")
        self.polygon, self.fraction = as_polygon(polygons, "barrier"), float(fraction)

    def holds(self, points: Array) -> Array:
        """Mark the points inside. Those on the shore are not."""
        return shapely.contains_xy(self.polygon, *points.T)

    def shares(self, mesh: Mesh) -> Array:
        """Return the range in each cell, as a share of that outside."""
        return np.where(self._cells(mesh), self.fraction, 1.0)

    def check_points(self, points: Array, *, fitted: bool) -> None:
        """Warn of points inside, and raise if most of the `fitted` ones are."""
        inside = points[self.holds(points)]
        if not len(inside) or self.fraction == 1:
            return
        found = f"{len(inside):,} of {len(points):,} points lie inside the barrier, such as {show(inside[0])}."
        if fitted and len(inside) > len(points) / 2:
            raise ValueError(
                f"{found} barrier= takes what blocks the field, such as the land for data at sea. "
                "If you have the study area, give box.difference(area) for a wide box."
            )
        warn(f"{found} The field there is nearly independent of the rest. Move them to the shore, or drop them.")

    def doubts(self, mesh: Mesh, points: Array) -> list[str]:
        """Return a warning if the mesh misses the barrier, or much of it among the `points`."""
        cells = self._cells(mesh)
        box = shapely.box(*points.min(axis=0), *points.max(axis=0))
        near = self.polygon.intersection(box)
        if near.area > 0:
            triangles = shapely.polygons(mesh.vertices[mesh.cells[~cells]])
            shapely.prepare(near)
            missed = shapely.area(shapely.intersection(triangles[shapely.intersects(near, triangles)], near)).sum()
            if missed > _MISSED * near.area:
                return [
                    f"The mesh does not follow the barrier: among the data, {missed / near.area:.0%} of it lies in "
                    "open cells, through which the field leaks. Give a finer mesh, from Mesh.from_points with barrier=."
                ]
        elif not cells.any():
            return ["The barrier covers no cell of the mesh. Check that it has the coordinate system of the points."]
        return []

    def _cells(self, mesh: Mesh) -> Array:
        return self.holds(mesh.vertices[mesh.cells].mean(axis=1))
