"""The outlines that a mesh follows: simplified, extended and cut into edges."""

import numpy as np
import shapely

from gmrf._types import Array
from spde.meshing.inputs import Geometry

ROUNDING = 1e-8  # how far normalising can move a point off a side that it lies on


def simplify(region: Geometry, cutoff: float) -> Geometry:
    """Drop the corners that are closer together than `cutoff`, unless the shape depends on them."""
    coarse = shapely.simplify(region, cutoff / 2)
    essential = set(map(tuple, shapely.get_coordinates(coarse).tolist()))
    parts = [[_thin_ring(ring, essential, cutoff) for ring in shapely.get_rings(p)] for p in shapely.get_parts(region)]
    thinned = shapely.MultiPolygon([(shell, holes) for shell, *holes in parts])
    return next(shape for shape in (thinned, coarse, region) if shape.is_valid)


def stretch_over(region: Geometry, points: Array) -> Geometry:
    """Enlarge a region to cover points just outside it, by bending the nearest side around them."""
    lost = points[~shapely.intersects_xy(region, *points.T)]
    if not len(lost):
        return region
    segments = sides(region)
    nearest, feet = project(lost, segments)
    beyond = np.hypot(*(lost - feet).T) > ROUNDING
    patches = [
        shapely.MultiPoint(np.vstack([segments[side], lost[beyond & (nearest == side)]])).convex_hull
        for side in np.unique(nearest[beyond])
    ]
    return shapely.union_all([region, *(patch for patch in patches if patch.area > 0)])


def filled(region: Geometry) -> Geometry:
    """Return a region without its holes."""
    return shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(region))))


def widen(region: Geometry, width: float) -> Geometry:
    """Return a plain shape without holes that reaches at least `width` beyond a region, and up to a tenth more."""
    rough = shapely.simplify(region, 0.01 * width).buffer(1.07 * width, quad_segs=4)
    return shapely.simplify(filled(rough), 0.015 * width)


def hull(points: Array) -> Geometry:
    """Return the convex hull, through one line rather than a geometry for each point."""
    return shapely.linestrings(np.vstack([points, points[:1]])).convex_hull


def within(lines: Geometry, points: Array, distance: float) -> Array:
    """Mark the points that are within a distance of some lines."""
    shapely.prepare(lines)
    return shapely.dwithin(lines, shapely.points(points), distance)


def sides(region: Geometry) -> Array:
    """Return the segments of all rings of a region, with the shape (segments, 2 ends, 2 coordinates)."""
    return _segments(shapely.get_rings(shapely.get_parts(region)))


def shore(lines: Geometry, near: Geometry, domain: Geometry, tolerance: float) -> Array:
    """Return as segments the part of some lines in a domain, simplified within `tolerance` where they are `near`.

    Elsewhere they are five times coarser. Islets a few tolerances across are left out.
    """
    parts = shapely.get_parts(lines)
    lines = shapely.multilinestrings(parts[shapely.length(parts) > 20 * tolerance]).intersection(domain)
    zones = (lines.intersection(near), tolerance), (lines.difference(near), 5 * tolerance)
    noded = shapely.union_all([shapely.simplify(zone, detail) for zone, detail in zones])
    return _segments(shapely.get_parts(noded))


def project(points: Array, segments: Array) -> tuple[Array, Array]:
    """Return the segment that is nearest to each point, and the nearest place on it."""
    nearest = shapely.STRtree(shapely.linestrings(segments)).nearest(shapely.points(points))
    start, along = segments[nearest, 0], segments[nearest, 1] - segments[nearest, 0]
    fraction = np.clip(((points - start) * along).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
    return nearest, start + fraction[:, None] * along


def subdivide(segments: Array, longest: Array, stops: Array, stop_segment: Array) -> tuple[Array, Array]:
    """Cut segments at the stops on them, and then into equal pieces no longer than each segment's `longest`.

    Returns the pieces, and the segment that each came from.
    """
    index = np.arange(len(segments))
    nodes = np.vstack([segments[:, 0], stops, segments[:, 1]])
    owner = np.concatenate([index, stop_segment, index])
    order = np.lexsort((np.hypot(*(nodes - segments[owner, 0]).T), owner))
    nodes, owner = nodes[order], owner[order]
    joined = owner[:-1] == owner[1:]
    start, end, owner = nodes[:-1][joined], nodes[1:][joined], owner[1:][joined]

    counts = np.ceil(np.hypot(*(end - start).T) / longest[owner]).astype(int)
    stretch, position = enumerate_runs(counts)
    fraction = ((position[:, None] + [0, 1]) / counts[stretch, None])[..., None]
    start, end = start[stretch, None], end[stretch, None]
    return np.where(fraction == 1, end, start + fraction * (end - start)), owner[stretch]


def enumerate_runs(counts: Array) -> tuple[Array, Array]:
    """For runs of the given lengths laid end to end, return each item's run and its position in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def _segments(lines: Array) -> Array:
    corners, line = shapely.get_coordinates(lines, return_index=True)
    segments = np.stack([corners[:-1], corners[1:]], axis=1)
    return segments[(line[:-1] == line[1:]) & (corners[:-1] != corners[1:]).any(axis=1)]


def _thin_ring(ring: Geometry, essential: set[tuple[float, ...]], cutoff: float) -> Array:
    corners = shapely.get_coordinates(ring)[:-1]
    anchors = [index for index, corner in enumerate(corners.tolist()) if tuple(corner) in essential]
    if len(anchors) < 3:
        return corners
    places = (corners @ [1, 1j]).tolist() * 2
    kept = []
    for first, last in zip(anchors, [*anchors[1:], anchors[0] + len(corners)], strict=True):
        kept.append(first)
        for index in range(first + 1, last):
            if min(abs(places[index] - places[kept[-1]]), abs(places[index] - places[last])) >= cutoff:
                kept.append(index)
    return corners[np.array(kept) % len(corners)]
