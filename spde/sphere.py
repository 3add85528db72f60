"""Longitude and latitude, and the subdivided icosahedron."""

from numbers import Integral

import numpy as np

from gmrf._types import Array
from spde.geometry import edge_keys

MOST_SUBDIVISIONS = 9


def to_directions(degrees: Array) -> Array:
    """Turn longitudes and latitudes into unit vectors."""
    longitude, latitude = np.radians(degrees.T)
    parallel = np.cos(latitude)
    return np.column_stack([parallel * np.cos(longitude), parallel * np.sin(longitude), np.sin(latitude)])


def to_degrees(vectors: Array) -> Array:
    """Turn vectors into longitudes from -180 to 180, and latitudes."""
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def check_degrees(points: Array) -> None:
    longitude, latitude = points.T
    if (wrong := np.abs(latitude) > 90 + 1e-9).any():
        raise ValueError(
            f"{wrong.sum():,} of {len(points):,} latitudes lie beyond 90 degrees, such as {latitude[wrong][0]:.10g}. "
            "Are longitude and latitude swapped? On a sphere give longitude first, and both in degrees."
        )
    if (wrong := np.abs(longitude) > 360 + 1e-9).any():
        raise ValueError(
            f"{wrong.sum():,} of {len(points):,} longitudes lie beyond 360 degrees, such as "
            f"{longitude[wrong][0]:.10g}. On a sphere give degrees, from 0 to 360 or from -180 to 180."
        )


def icosphere(subdivisions: int) -> tuple[Array, Array]:
    """Return the unit vertices and the triangles of an icosahedron whose edges are halved so many times."""
    if not isinstance(subdivisions, Integral) or subdivisions < 0:
        raise ValueError(f"subdivisions must be a whole number from 0 to {MOST_SUBDIVISIONS}; got {subdivisions!r}.")
    if subdivisions > MOST_SUBDIVISIONS:
        nodes = f"{10 * 4 ** int(subdivisions) + 2:,}" if subdivisions < 20 else f"10 x 4^{subdivisions}"
        raise ValueError(
            f"subdivisions={subdivisions} would make {nodes} nodes. It counts how often each edge is halved: "
            f"4 gives 2,562 nodes and 5 gives 10,242. Use at most {MOST_SUBDIVISIONS}."
        )
    vertices, triangles = _icosahedron()
    for _ in range(subdivisions):
        vertices, triangles = _halve(vertices, triangles)
    return vertices, triangles


def _icosahedron() -> tuple[Array, Array]:
    """Two poles, and between them a belt of ten vertices that zigzags round the equator."""
    step = np.arange(10)
    north = step % 2 == 0
    belt = to_directions(np.column_stack([36.0 * step, np.where(north, 1, -1) * np.degrees(np.arctan(0.5))]))
    sides = np.column_stack([step, (step + 1) % 10, (step + 2) % 10])
    caps = np.column_stack([step, (step + 2) % 10, np.where(north, 10, 11)])
    outward = np.where(np.tile(north, 2)[:, None], np.vstack([sides, caps]), np.vstack([sides, caps])[:, ::-1])
    return np.vstack([belt, [0, 0, 1], [0, 0, -1]]), outward


def _halve(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    keys, edges = np.unique(edge_keys(triangles, len(vertices)).ravel(), return_inverse=True)
    start, end = np.divmod(keys, len(vertices))
    middles = vertices[start] + vertices[end]
    middles /= np.linalg.norm(middles, axis=1, keepdims=True)
    a, b, c = triangles.T
    ab, bc, ca = len(vertices) + edges.reshape(-1, 3).T
    quarters = np.column_stack([a, ab, ca, b, bc, ab, c, ca, bc, ab, bc, ca])
    return np.vstack([vertices, middles]), quarters.reshape(-1, 3)
