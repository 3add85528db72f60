"""Triangulate a planar region: the defaults, the checks, and the passage to and from normalised coordinates."""

from numbers import Real
from typing import Any

import numpy as np

from gmrf._types import Array
from spde.meshing.frame import Frame, distinct
from spde.meshing.inputs import Geometry, as_points, as_polygon, check_length

_STEP = 2.0**-28  # coordinates are rounded to this share of the extent
_SMALLEST = 64 * _STEP  # a lesser cutoff would keep apart what differs by rounding alone
_LARGEST_ANGLE = 30.0  # beyond it, Delaunay refinement often goes on for ever


def triangulate(
    points: Any = None,
    boundary: Any = None,
    max_edge: float | tuple[float | None, float | None] | None = None,
    *,
    extension: float | None = None,
    min_angle: float = 21.0,
    cutoff: float | None = None,
    max_nodes: int = 2_000_000,
    barrier: Any = None,
) -> tuple[Array, Array]:
    """Triangulate a region finely, and a band around it ever more coarsely.

    Defaults follow from the diameter, which is the diagonal of the bounding box of the boundary, or else of the points.

    Parameters
    ----------
    points
        Coordinates of the shape (n, 2), which become vertices, or None.
    boundary
        The inner region, as anything that `as_polygon` takes. Its holes are cut out of the mesh. By default, the
        convex hull of the points, widened by one edge.
    max_edge
        The longest edge in the inner region (by default 1/50 of the diameter), or a pair with that and the longest
        edge in the extension (by default a third of its width).
    extension
        The width of the outer band, by default a third of the diameter. With 0 the mesh ends at the boundary.
    min_angle
        The smallest angle in degrees, at most 30. It holds except at sharper corners and slivers of the boundary.
    cutoff
        Points closer than this are merged, and the boundary loses detail finer than this. By default a fifth of the
        inner `max_edge`, or of its default if that is less.
    max_nodes
        A mesh with more vertices is refused.
    barrier
        Polygons, as for `boundary`, that are meshed too and whose outline the edges follow.

    Returns
    -------
    vertices : array of the shape (nodes, 2)
    cells : array of the shape (triangles, 3)
        The vertices of each triangle, anticlockwise.
    """
    import shapely

    from spde.meshing import layout, outline

    inner, outer = _check_settings(max_edge, extension, min_angle, cutoff, max_nodes)
    if points is None and boundary is None:
        raise ValueError("A mesh needs points, a boundary or both.")
    points = np.empty((0, 2)) if points is None else as_points(points)
    polygon = None if boundary is None else as_polygon(boundary)
    barrier = None if barrier is None else as_polygon(barrier, "barrier")
    corners = points if polygon is None else shapely.get_coordinates(polygon)
    extent = np.ptp(corners, axis=0)
    frame = Frame(corners.min(axis=0), float(extent.max()) or inner or extension or 1.0, _STEP)
    diameter = frame.length(np.hypot(*extent)) or 1.0

    edge = diameter / 50 if inner is None else frame.length(inner)
    width = diameter / 3 if extension is None else frame.length(extension)
    gap = max(min(edge, diameter / 50) / 5 if cutoff is None else frame.length(cutoff), _SMALLEST)
    sizes = layout.Sizes(edge, max(edge, width / 3 if outer is None else frame.length(outer)), width, gap)

    locations = frame.normalize(points)
    if polygon is None:
        region = outline.widen(outline.hull(locations), min(edge, diameter / 10))
    else:
        region = shapely.make_valid(
            shapely.transform(polygon, frame.normalize), method="structure", keep_collapsed=False
        )
        if region.is_empty:
            raise ValueError("The boundary is too thin to mesh: it is a line up to rounding. Give one with an area.")
        region = shapely.normalize(region)
    if (estimate := layout.estimate_nodes(region, sizes)) > max_nodes:
        raise ValueError(
            f"The mesh would have about {estimate:,.0f} nodes, more than max_nodes={max_nodes:,}: the region measures "
            f"{extent[0]:.6g} by {extent[1]:.6g} and max_edge is {edge * frame.unit:.6g}. Check that max_edge and "
            "extension are in the units of the coordinates, or raise max_nodes=."
        )
    if polygon is not None and len(points):
        _check_covered(points, locations, layout.extend(region, width))

    vertices, cells = layout.build(region, distinct(locations), sizes, min_angle, max_nodes, frame.outline(barrier))
    return _undo_rounding(frame, vertices, points, polygon), cells


def _check_settings(
    max_edge: Any, extension: Any, min_angle: Any, cutoff: Any, max_nodes: Any
) -> tuple[float | None, float | None]:
    """Check the settings, and return the inner and the outer `max_edge`."""
    edges = [max_edge, None] if np.ndim(max_edge) == 0 else list(max_edge)
    if len(edges) != 2:
        raise ValueError(f"max_edge must be a number or a pair (inner, outer), not {max_edge!r}.")
    inner, outer = edges
    check_length(inner, "max_edge")
    check_length(outer, "max_edge")
    check_length(extension, "extension", allow_zero=True)
    check_length(cutoff, "cutoff", allow_zero=True)
    if inner and outer and outer < inner:
        raise ValueError(f"max_edge is (inner, outer), and the outer edge cannot be the shorter: {max_edge!r}.")
    if not (isinstance(min_angle, Real) and 0 <= float(min_angle) <= _LARGEST_ANGLE):
        raise ValueError(
            f"min_angle must be between 0 and {_LARGEST_ANGLE:g} degrees, not {min_angle!r}: the refinement may not "
            "end for larger angles."
        )
    if not (isinstance(max_nodes, Real) and float(max_nodes) >= 3):
        raise ValueError(f"max_nodes must be a number of at least 3, not {max_nodes!r}.")
    return inner, outer


def _check_covered(points: Array, locations: Array, domain: Geometry) -> None:
    import shapely

    outside = np.flatnonzero(~shapely.intersects_xy(domain.buffer(4 * _STEP, quad_segs=1), *locations.T))
    if len(outside):
        x, y = points[outside[0]]
        raise ValueError(
            f"{len(outside):,} of the {len(points):,} points lie outside the mesh or in a hole of the boundary; the "
            f"first is row {outside[0]}, at ({x:.10g}, {y:.10g}). Check that points and boundary have the same "
            "coordinate system, enlarge the boundary or the extension, or remove these points."
        )


def _undo_rounding(frame: Frame, vertices: Array, points: Array, polygon: Geometry) -> Array:
    """Return the vertices in the user's coordinates, with those at the given points and boundary exactly there."""
    from scipy.spatial import KDTree

    from spde.meshing import outline

    vertices = frame.restore(vertices)
    tolerance = 2 * _STEP * frame.unit
    if polygon is not None:
        sides = outline.sides(polygon)
        near = np.flatnonzero(outline.within(polygon.boundary, vertices, tolerance))
        vertices[near] = outline.project(vertices[near], sides)[1]
        points = np.vstack([points, sides[:, 0]])
    distance, nearest = KDTree(points, balanced_tree=False).query(vertices, distance_upper_bound=tolerance)
    found = np.isfinite(distance)
    vertices[found] = points[nearest[found]]
    return vertices
