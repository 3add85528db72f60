"""Mass and stiffness of the piecewise linear functions on a mesh."""

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal
from spde.geometry import longest_edges, signed_areas


def assemble(vertices: Array, cells: Array, weights: Array | None = None) -> tuple[Sparse, Sparse]:
    """Return the lumped mass C, with the integral of each basis function on its diagonal, and the stiffness G.

    Each cell's part in both is multiplied by its entry of `weights`, if they are given.
    """
    size, corners = len(vertices), cells.shape[1]
    measures, local = _segments(vertices, cells) if corners == 2 else _triangles(vertices, cells)
    if weights is not None:
        measures, local = measures * weights, local * weights[:, None, None]
    rows, cols = np.repeat(cells, corners), np.tile(cells, corners).ravel()
    stiffness = sparse.csr_array((local.ravel(), (rows, cols)), shape=(size, size))
    stiffness.eliminate_zeros()  # the edges that face right angles
    return diagonal(np.bincount(cells.ravel(), np.repeat(measures / corners, corners))), stiffness


def _segments(vertices: Array, segments: Array) -> tuple[Array, Array]:
    """Return the length and the stiffness of each segment."""
    lengths = longest_edges(vertices, segments)
    return lengths, np.array([[1, -1], [-1, 1]]) / lengths[:, None, None]


def _triangles(vertices: Array, triangles: Array) -> tuple[Array, Array]:
    """Return the area and the stiffness of each triangle: e_i . e_j / (4 area), with e_i the edge opposite corner i."""
    areas = np.abs(signed_areas(vertices, triangles))
    edges = vertices[triangles[:, [2, 0, 1]]] - vertices[triangles[:, [1, 2, 0]]]
    return areas, np.einsum("tik,tjk->tij", edges, edges) / (4 * areas)[:, None, None]
