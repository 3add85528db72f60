"""Integration cells: the pieces of a window on which the covariates are constant."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.model.memory import require_memory
from inlapy.point_patterns.covariates import Covariates
from inlapy.point_patterns.locations import ROUNDING, width

_BYTES = 1500  # that a cell takes, with its row of the model


@dataclass(frozen=True)
class Cells:
    """Polygons that tile a window.

    Attributes
    ----------
    spacing : float
        The longest side of the rectangles from which they were cut.
    """

    shapes: Array
    spacing: float

    @classmethod
    def cut(
        cls,
        window: shapely.Geometry,
        covariates: Covariates,
        resolution: float,
        max_memory: float | None = None,
        lines: Sequence[Array] = (np.zeros(0), np.zeros(0)),
    ) -> "Cells":
        """Cut `window` along the borders of all pixels and polygons, and further to sides of at most `resolution`.

        `lines` are further places to cut along each axis.
        """
        splits = [_split(window, covariates, axis, resolution, lines[axis]) for axis in (0, 1)]
        count = splits[0][1].sum() * splits[1][1].sum()
        require_memory(_BYTES * count, f"A grid of {count:,.0f} integration cells (see resolution=)", max_memory)
        x, y = (_subdivided(*split) for split in splits)
        boxes = shapely.box(x[:-1, None], y[:-1], x[1:, None], y[1:]).ravel()
        faces = _faces(window, covariates)
        face, box = shapely.STRtree(boxes).query(faces, predicate="intersects")
        order = np.lexsort((face, box))
        pieces = _polygons(_clipped(boxes[box[order]], faces[face[order]]))
        pieces = pieces[shapely.area(pieces) > 1e-6 * ROUNDING * window.area]
        return cls(pieces, float(max(np.diff(x).max(), np.diff(y).max())))

    @cached_property
    def areas(self) -> Array:
        return shapely.area(self.shapes)

    @cached_property
    def points(self) -> Array:
        """A point inside each cell: where possible the centroid, which integrates linear functions exactly."""
        points = shapely.centroid(self.shapes)
        outside = ~shapely.contains(self.shapes, points)
        points[outside] = shapely.point_on_surface(self.shapes[outside])
        return shapely.get_coordinates(points)

    def overlaps(self, regions: Array) -> Sparse:
        """Return the area that each of `regions` shares with each cell."""
        region, cell = shapely.STRtree(self.shapes).query(regions, predicate="intersects")
        areas = shapely.area(_clipped(self.shapes[cell], regions[region]))
        return sparse.csr_array((areas, (region, cell)), shape=(len(regions), len(self.shapes)))


def _split(
    window: shapely.Geometry, covariates: Covariates, axis: int, resolution: float, lines: Array
) -> tuple[Array, Array]:
    """Return the edges of the pixels across the window, and into how many parts each interval goes."""
    low, high, slack = window.bounds[axis], window.bounds[axis + 2], ROUNDING * width(window)
    edges = np.unique(np.concatenate([[low], lines, *(raster.edges(axis) for raster in covariates.rasters)]))
    edges = edges[(np.diff(edges, prepend=-np.inf) > slack) & (edges > low + slack) & (edges < high - slack)]
    edges = np.r_[low, edges, high]
    return edges, np.maximum(np.ceil(np.diff(edges) / resolution - 1e-6), 1)


def _subdivided(edges: Array, parts: Array) -> Array:
    return np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], edges)


def _faces(window: shapely.Geometry, covariates: Covariates) -> Array:
    """Return the parts into which all borders divide the window, so that gaps and overlaps each count once."""
    if not covariates.regions:
        return shapely.get_parts(window)
    shapely.prepare(window)
    shapes = np.concatenate([[window], *(layer.shapes for layer in covariates.regions)])
    borders = shapely.union_all(shapely.boundary(shapes[shapely.intersects(window, shapes)]))
    faces = shapely.get_parts(shapely.polygonize([borders]))
    return faces[shapely.contains(window, shapely.point_on_surface(faces))]


def _clipped(shapes: Array, outlines: Array) -> Array:
    """Intersect each shape with its outline, which takes work only where it crosses the boundary."""
    shapely.prepare(outlines)
    clipped, crossing = shapes.copy(), ~shapely.contains_properly(outlines, shapes)
    clipped[crossing] = shapely.intersection(shapes[crossing], outlines[crossing])
    return clipped


def _polygons(shapes: Array) -> Array:
    """Take collections apart. Lines and points among the parts have no area."""
    several = shapely.get_type_id(shapes) != shapely.GeometryType.POLYGON
    return np.concatenate([shapes[~several], shapely.get_parts(shapely.get_parts(shapes[several]))])
