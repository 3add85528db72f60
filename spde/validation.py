"""Checks of what users give as vertices, cells, points and lengths."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmrf._types import Array
from spde.geometry import anticlockwise, edge_keys, longest_edges, signed_areas

_ROUNDNESS = 1e-4  # relative; wide enough for a sphere that was saved with six decimals
_FLATNESS = 1e-12  # of a triangle's area over its longest edge squared


def as_positive(value: Any, name: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive, finite number; got {value!r}.")
    return number


def as_coordinates(values: ArrayLike, name: str) -> Array:
    """Return a finite copy in C order. A vector stays a vector."""
    try:
        array = np.array(values, np.float64, order="C", ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The {name} must be an array of numbers, one row each ({error}).") from None
    if not np.isfinite(array).all():
        rows = np.flatnonzero(~np.isfinite(array).reshape(len(array), -1).all(axis=1))
        raise ValueError(
            f"{len(rows):,} of {len(array):,} {name} have a missing or infinite coordinate, "
            f"first in row {rows[0]}. Fill them in or drop them."
        )
    return array


def as_points(values: ArrayLike, dimension: int) -> Array:
    points = as_coordinates(values, "points")
    if points.ndim == 1 and (dimension == 1 or len(points) in (0, dimension)):
        points = points.reshape(-1, dimension)
    if points.ndim != 2 or points.shape[1] != dimension:
        raise ValueError(f"Points on this mesh must have shape (n, {dimension}), one row each; got {points.shape}.")
    return points


def as_vertices(values: ArrayLike) -> Array:
    vertices = as_coordinates(values, "vertices")
    if vertices.ndim == 1:
        vertices = vertices[:, None]
    if vertices.ndim != 2 or not 1 <= vertices.shape[1] <= 3 or len(vertices) < 2:
        raise ValueError(
            "The vertices must have shape (n, 1) on a line, (n, 2) in the plane or (n, 3) on a sphere, "
            f"with n at least 2; got {vertices.shape}."
        )
    if np.abs(vertices).max() > 1e30:
        raise ValueError(f"The vertices reach {np.abs(vertices).max():.3g}. Remove fill values, or use a larger unit.")
    return vertices


def on_sphere(vertices: Array, radius: float | None) -> tuple[Array, float]:
    """Return the vertices, scaled to `radius` if they have another, and their radius."""
    lengths = np.linalg.norm(vertices, axis=1)
    if np.ptp(lengths) >= _ROUNDNESS * lengths.max():
        raise ValueError(
            "Vertices with three coordinates must lie on a sphere about the origin, but their distances from it run "
            f"from {lengths.min():.6g} to {lengths.max():.6g}. For a planar mesh give x and y only."
        )
    found = float(f"{np.median(lengths):.12g}")
    radius = found if radius is None else as_positive(radius, "radius")
    return (vertices if math.isclose(found, radius, rel_tol=1e-11) else vertices * (radius / found)), radius


def as_cells(values: ArrayLike, vertices: Array) -> Array:
    """Return a copy of the cells, which must join all the vertices into a sound mesh."""
    size, corners = len(vertices), 2 if vertices.shape[1] == 1 else 3
    cells = as_coordinates(values, "cells")
    if cells.ndim != 2 or cells.shape[1] != corners or not len(cells):
        raise ValueError(
            f"The cells must have shape (m, {corners}), with the vertex indices of at least one "
            f"{'segment' if corners == 2 else 'triangle'}; got {cells.shape}."
        )
    if (wrong := (cells < 0) | (cells >= size) | (cells != np.floor(cells))).any():
        hint = " They seem to count from 1: subtract 1." if (cells.min(), cells.max()) == (1, size) else ""
        raise ValueError(
            f"Cell {wrong.any(axis=1).argmax()} names vertex {cells[wrong][0]:.15g}, "
            f"but indices must be whole numbers from 0 to {size - 1}.{hint}"
        )
    cells = cells.astype(np.int64)
    if (unused := np.flatnonzero(np.bincount(cells.ravel(), minlength=size) == 0)).size:
        raise ValueError(
            f"{len(unused):,} of {size:,} vertices belong to no cell, such as vertex {unused[0]}. "
            "Remove them and renumber the cells."
        )
    _check_sizes(vertices, cells)
    _check_distinct(vertices)
    _check_overlap(vertices, cells)
    return cells


def show(point: Array) -> str:
    text = ", ".join(f"{value:.12g}" for value in point)
    return text if len(point) == 1 else f"({text})"


def _check_sizes(vertices: Array, cells: Array) -> None:
    sizes = longest_edges(vertices, cells)
    flat = sizes == 0 if cells.shape[1] == 2 else np.abs(signed_areas(vertices, cells)) <= _FLATNESS * sizes**2
    if flat.any():
        raise ValueError(
            f"{flat.sum():,} of {len(cells):,} cells are degenerate, with no "
            f"{'length' if cells.shape[1] == 2 else 'area'}, such as cell {flat.argmax()} "
            f"at {show(vertices[cells[flat.argmax(), 0]])}. Remove them, or merge vertices that coincide."
        )


def _check_distinct(vertices: Array) -> None:
    order = np.lexsort(vertices.T)
    if (repeats := np.flatnonzero((vertices[order[1:]] == vertices[order[:-1]]).all(axis=1))).size:
        first, second = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"Vertices {first} and {second} coincide at {show(vertices[first])}, which cuts the mesh there. Merge them."
        )


def _check_overlap(vertices: Array, cells: Array) -> None:
    """Refuse segments that span a vertex, and triangles that lie on the same side of a common edge."""
    if cells.shape[1] == 2:
        ranks = vertices[:, 0].argsort().argsort()[cells]
        start = ranks.min(axis=1)
        overlaps = (np.ptp(ranks, axis=1) > 1) | (np.bincount(start)[start] > 1)
    else:
        keys = edge_keys(anticlockwise(vertices, cells), len(vertices), directed=True)
        ordered = np.sort(keys, axis=None)
        overlaps = np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]]).any(axis=1)
    if overlaps.any():
        cell = overlaps.argmax()
        raise ValueError(
            f"Cell {cell}, at {show(vertices[cells[cell, 0]])}, overlaps another. Remove repeated or folded cells."
        )
