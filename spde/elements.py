"""Mass and stiffness of the piecewise linear functions on a mesh."""

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from spde.geometry import signed_areas


def assemble(vertices: Array, cells: Array) -> tuple[Sparse, Sparse]:
    """Return the lumped mass C, with the integral of each basis function on its diagonal, and the stiffness G."""
    mass, stiffness = _on_sphere(vertices, cells) if vertices.shape[1] == 3 else _flat(vertices, cells)
    stiffness = sparse.csr_array(stiffness + stiffness.T) / 2
    return sparse.diags_array(mass, format="csr"), stiffness


def _flat(vertices: Array, cells: Array) -> tuple[Array, Sparse]:
    import skfem
    from skfem.models.poisson import laplace, unit_load

    arrays = np.ascontiguousarray(vertices.T), np.ascontiguousarray(cells.T)
    if vertices.shape[1] == 1:
        basis = skfem.Basis(skfem.MeshLine1(*arrays), skfem.ElementLineP1(), intorder=1)
    else:
        basis = skfem.Basis(skfem.MeshTri1(*arrays), skfem.ElementTriP1(), intorder=1)
    return unit_load.assemble(basis), laplace.assemble(basis)


def _on_sphere(vertices: Array, triangles: Array) -> tuple[Array, Sparse]:
    """On a flat triangle, G_ij = e_i . e_j / (4 area), where e_i is the edge opposite corner i."""
    areas = np.abs(signed_areas(vertices, triangles))
    edges = vertices[np.roll(triangles, 1, axis=1)] - vertices[np.roll(triangles, -1, axis=1)]
    local = np.einsum("tik,tjk,t->tij", edges, edges, 1 / (4 * areas))
    rows, cols = np.repeat(triangles, 3), np.tile(triangles, 3).ravel()
    return np.bincount(triangles.ravel(), np.repeat(areas / 3, 3)), sparse.csr_array((local.ravel(), (rows, cols)))
