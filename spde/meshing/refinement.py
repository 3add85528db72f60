"""Constrained Delaunay triangulation, refined for angles and for the length of edges."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pythoncdt as cdt

from gmrf._types import Array

_SCAFFOLDING = 7  # vertices outside the mesh: the fence, and pythoncdt's enclosing triangle
_MAX_ROUNDS = 50  # a round halves every edge that is too long, so a handful are needed


def refine(
    segments: Array,
    seeds: Array,
    longest: Callable[[Array], Array],
    min_angle: float,
    shortest: float,
    max_nodes: int,
) -> tuple[Array, Array]:
    """Triangulate the area that the segments enclose.

    Parameters
    ----------
    segments
        Edges that the mesh must have. Crossing one leads into or out of the mesh, so an inner one is listed twice.
    seeds
        Further vertices.
    longest
        Gives the longest edge allowed at each of an array of places. The segments must already obey it.
    min_angle
        In degrees.
    shortest
        Edges shorter than this are not refined, which ends the refinement at slivers.
    max_nodes
        More vertices than this are an error.
    """
    corners, ends = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    # The annotations of pythoncdt do not admit arrays before Python 3.12.
    mesh: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-13)
    # Without a fence, rounding leaves flat triangles along the convex hull, and the edges there cannot be split.
    fence = corners.mean(axis=0) + 2 * np.ptp(corners, axis=0).max() * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    mesh.insert_vertices(np.vstack([corners, seeds, fence]))
    mesh.insert_edges(ends.reshape(-1, 2).astype(np.uint32))

    for _ in range(_MAX_ROUNDS):
        room = int(np.clip(max_nodes + _SCAFFOLDING + 1 - mesh.vertices_count(), 0, 2**31))
        outside = mesh.collect_outer_triangles_and_holes()
        if min_angle > 0:
            mesh.refine_triangles(
                room, cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(min_angle), outside, shortest
            )
        if mesh.vertices_count() - _SCAFFOLDING > max_nodes:
            raise ValueError(
                f"The mesh grew beyond max_nodes={max_nodes:,} nodes as it was refined. Raise max_edge or cutoff, "
                "lower min_angle, or raise max_nodes=."
            )
        vertices = mesh.vertices_array().view(float).reshape(-1, 2)
        cells = np.delete(mesh.triangles_array()["vertices"], list(outside), axis=0).astype(np.int64)
        midpoints = _split_long_edges(vertices[cells], longest)
        if not len(midpoints):
            used, cells = np.unique(cells, return_inverse=True)
            return vertices[used], cells.reshape(-1, 3)
        mesh.insert_vertices(midpoints)
    raise ValueError("The refinement of the mesh did not settle. Lower min_angle or raise cutoff.")


def _split_long_edges(triangles: Array, longest: Callable[[Array], Array]) -> Array:
    """Return the midpoint of each triangle's longest edge, where that is too long."""
    following = np.roll(triangles, -1, axis=1)
    lengths = np.linalg.norm(following - triangles, axis=2)
    edge = np.arange(len(triangles)), lengths.argmax(axis=1)
    midpoints = (triangles[edge] + following[edge]) / 2
    allowed = np.minimum(longest(midpoints), longest(triangles.mean(axis=1)))
    return np.unique(midpoints[lengths[edge] > allowed], axis=0)
