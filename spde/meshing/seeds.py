"""Vertices placed before refinement, which set the size of the triangles in each region."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from gmrf._types import Array
from spde.meshing.inputs import Geometry
from spde.meshing.outline import enumerate_runs

ROW_HEIGHT = 3**0.5 / 2  # of a triangular lattice with unit spacing
GROWTH = 1.3  # of the spacing from one ring to the next


def thin(points: Array, radius: float, taken: Array, places: Array | None = None) -> Array:
    """Choose points, in order, until each is within `radius` of a chosen one or of a vertex already `taken`.

    A chosen point counts as standing at its row of `places`, if given. Returns the indices of the chosen points.
    """
    places = points if places is None else places
    index = np.flatnonzero(clear_of(points, taken, radius))
    tree = KDTree(points[index], balanced_tree=False)
    covered = np.zeros(len(index), dtype=bool)
    chosen = []
    for candidate in range(len(index)):
        if not covered[candidate]:
            chosen.append(candidate)
            covered[tree.query_ball_point(places[index[candidate]], radius)] = True
    return index[chosen]


def clear_of(points: Array, others: Array, radius: float) -> Array:
    """Mark the points that have none of the others within `radius`."""
    return np.isinf(KDTree(others).query(points, distance_upper_bound=radius)[0])


def lattice(region: Geometry, spacing: float, taken: Array) -> Array:
    """Fill a region with a triangular lattice that keeps away from its outline and from the vertices `taken`."""
    nodes = [np.empty((0, 2))]
    for part in shapely.get_parts(region.buffer(-0.45 * spacing, quad_segs=2)):
        if not part.is_empty:
            nodes.append(_scan(part, spacing))
    points = np.vstack(nodes)
    return points[clear_of(points, taken, 0.5 * spacing)]


def rings(region: Geometry, domain: Geometry, spacing: float, widest: float, taken: Array) -> Array:
    """Fill the domain around a region with rings whose spacing grows up to `widest`, and with a lattice beyond."""
    nodes = [np.empty((0, 2))]
    distance, reached = 0.0, region
    while spacing < widest and not reached.covers(domain):
        spacing = min(GROWTH * spacing, widest)
        distance += ROW_HEIGHT * spacing
        reached = shapely.simplify(region, spacing / 10).buffer(distance)
        points = np.vstack([_along(ring, spacing) for ring in shapely.get_rings(shapely.get_parts(reached))])
        points = points[shapely.contains_xy(domain.buffer(-0.45 * spacing, quad_segs=2), *points.T)]
        nodes.append(points[thin(points, 0.5 * spacing, taken)])
    return np.vstack([*nodes, lattice(domain.difference(reached), widest, taken)])


def _along(ring: Geometry, spacing: float) -> Array:
    corners = shapely.get_coordinates(ring)
    traveled = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(corners, axis=0).T))])
    stops = np.linspace(0, traveled[-1], int(np.ceil(traveled[-1] / spacing)), endpoint=False)
    return np.column_stack([np.interp(stops, traveled, column) for column in corners.T])


def _scan(polygon: Geometry, spacing: float) -> Array:
    """Lay the lattice along the polygon's chords, so that the cost follows its area and not its bounding box."""
    left, bottom, right, top = polygon.bounds
    height = ROW_HEIGHT * spacing
    levels = np.arange(bottom + 0.4 * height, top, height)
    lines = shapely.MultiLineString([[(left - spacing, y), (right + spacing, y)] for y in levels])
    chords = shapely.get_parts(polygon.intersection(lines))
    start, level, end, _ = shapely.bounds(chords[shapely.length(chords) > 0]).T
    shift = np.floor((level - bottom) / height) % 2 / 2
    first, last = np.ceil(start / spacing - shift), np.floor(end / spacing - shift)
    chord, position = enumerate_runs((last - first + 1).astype(int))
    return np.column_stack([((first + shift)[chord] + position) * spacing, level[chord]])
