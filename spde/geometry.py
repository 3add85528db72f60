"""Measures of cells, and the outline of a triangulation."""

import numpy as np

from gmrf._types import Array


def longest_edges(vertices: Array, cells: Array) -> Array:
    corners = vertices[cells.T]
    edges = corners - np.roll(corners, 1, axis=0)
    return np.sqrt(np.einsum("ijk,ijk->ij", edges, edges).max(axis=0))


def signed_areas(vertices: Array, triangles: Array) -> Array:
    """Return the areas of flat triangles: positive if they run anticlockwise, seen from outside on a sphere."""
    a, b, c = vertices[triangles.T]
    u, v = b - a, c - a
    if vertices.shape[1] == 2:
        return (u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) / 2
    normals = np.cross(u, v)
    return np.sign(np.vecdot(normals, a)) * np.linalg.norm(normals, axis=1) / 2


def anticlockwise(vertices: Array, triangles: Array) -> Array:
    return np.where(signed_areas(vertices, triangles)[:, None] > 0, triangles, triangles[:, ::-1])


def edge_keys(triangles: Array, size: int, *, directed: bool = False) -> Array:
    """Number the edge from each corner to the next as start * size + end; without a direction, start < end."""
    start, end = triangles, np.roll(triangles, -1, axis=1)
    if not directed:
        start, end = np.minimum(start, end), np.maximum(start, end)
    return start * size + end


def boundary_edges(triangles: Array, size: int) -> Array:
    """Return the pairs of vertices that only one triangle joins."""
    keys, counts = np.unique(edge_keys(triangles, size), return_counts=True)
    return np.column_stack(np.divmod(keys[counts == 1], size))


def outline_distance(vertices: Array, triangles: Array, points: Array) -> Array:
    """Return the distance from each point to the boundary of a planar mesh whose holes are filled."""
    import shapely

    faces = shapely.polygonize(shapely.linestrings(vertices[boundary_edges(triangles, len(vertices))]))
    rings = shapely.get_exterior_ring(shapely.get_parts(shapely.union_all(shapely.get_parts(faces))))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    segments = np.stack([corners[:-1], corners[1:]], axis=1)[ring[:-1] == ring[1:]]
    tree = shapely.STRtree(shapely.linestrings(segments))
    return tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]
