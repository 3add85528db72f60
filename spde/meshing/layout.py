"""Mesh a region and its extension, in normalised coordinates."""

from dataclasses import dataclass

import numpy as np
import shapely

from gmrf._types import Array
from spde.meshing import outline, seeds
from spde.meshing.inputs import Geometry
from spde.meshing.refinement import refine

# Of the seeds, as a share of the longest edge. Below sqrt(3) / 2 a lattice triangle's circumcircle is narrower than
# that edge, so a vertex inserted into the lattice makes no long edges, and splits do not spread.
SPACING = 0.86


@dataclass(frozen=True)
class Sizes:
    """The lengths that shape a mesh."""

    inner: float
    outer: float
    extension: float
    cutoff: float


def estimate_nodes(region: Geometry, sizes: Sizes) -> float:
    """Estimate the number of vertices from areas and perimeters, leaving out those at data points."""
    inner, outer = SPACING * sizes.inner, SPACING * sizes.outer
    hull = region.convex_hull
    band = hull.length * sizes.extension + np.pi * sizes.extension * sizes.extension
    return (region.area / inner / inner + band / outer / outer) / seeds.ROW_HEIGHT + hull.length / inner


def extend(region: Geometry, width: float) -> Geometry:
    """Return all that a mesh covers: the region and a band around it, without the region's holes."""
    if width == 0:
        return region
    return outline.widen(region, width).difference(outline.filled(region).difference(region))


def build(
    region: Geometry, points: Array, sizes: Sizes, min_angle: float, max_nodes: int, shore: Geometry = None
) -> tuple[Array, Array]:
    """Mesh a region and its extension, with vertices at the points, all of which lie in one or the other.

    Edges follow the lines of a barrier's `shore`, if there is one, and otherwise the region's outline.
    """
    inner = outline.simplify(region, sizes.cutoff)
    holes = outline.filled(inner).difference(inner)
    if sizes.extension == 0:
        domain = inner = outline.stretch_over(inner, points)
        interface = np.empty((0, 2, 2))
    else:
        inner = outline.stretch_over(inner, points[shapely.intersects_xy(holes, *points.T)])
        domain = outline.stretch_over(extend(inner, sizes.extension), points)
        interface = outline.sides(outline.filled(inner))
    shortest = sizes.cutoff / 256
    if shore is not None:
        detail = max(sizes.inner / 20, sizes.cutoff / 2)
        interface = outline.shore(shore, region.buffer(5 * sizes.inner), domain.buffer(-sizes.inner / 2), detail)
        shortest = detail / 8  # or a thin wall would be lined with ever smaller cells
    fine = shapely.union(inner, region)
    shapely.prepare(fine)

    segments = np.concatenate([interface, outline.sides(domain)])
    is_fine = shapely.dwithin(fine, shapely.linestrings(segments), 1e-9)
    stops, stop_segment, free = _place_points(points, segments, sizes.cutoff)
    pieces, owner = outline.subdivide(
        segments, SPACING * np.where(is_fine, sizes.inner, sizes.outer), stops, stop_segment
    )

    taken = np.vstack([free, pieces[:, 0]])
    nodes = [free, seeds.lattice(inner, SPACING * sizes.inner, taken)]
    if sizes.extension > 0:
        nodes.append(seeds.rings(outline.filled(inner), domain, SPACING * sizes.inner, SPACING * sizes.outer, taken))

    def longest(places: Array) -> Array:
        return np.where(shapely.intersects_xy(fine, *places.T), sizes.inner, sizes.outer)

    constraints = np.concatenate([pieces, pieces[owner < len(interface)]])
    return refine(constraints, np.vstack(nodes), longest, min_angle, shortest, max_nodes)


def _place_points(points: Array, segments: Array, cutoff: float) -> tuple[Array, Array, Array]:
    """Merge points within the cutoff, and move those next to a segment onto it, where they would force tiny triangles.

    Returns the vertices on segments, their segments, and the other vertices.
    """
    strip = shapely.line_merge(shapely.multilinestrings(segments)).buffer(cutoff / 2, quad_segs=2)
    is_near = shapely.contains_xy(strip, *points.T)
    near, far = points[is_near], points[~is_near]
    nearest, feet = outline.project(near, segments)
    chosen = seeds.thin(near, cutoff, segments[:, 0], feet)
    free = far[seeds.thin(far, cutoff, np.vstack([segments[:, 0], feet[chosen]]))]
    return feet[chosen], nearest[chosen], free
