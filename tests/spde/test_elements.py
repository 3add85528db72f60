import numpy as np
import pytest
import skfem
from skfem.models.poisson import laplace, unit_load

from spde import Mesh
from spde.elements import assemble

POINTS = np.random.default_rng(0).random((30, 2))


@pytest.mark.parametrize(
    ("mesh", "kind", "element"),
    [
        (Mesh.interval(POINTS[:, 0]), skfem.MeshLine1, skfem.ElementLineP1),
        (Mesh.from_points(POINTS, max_edge=0.3), skfem.MeshTri1, skfem.ElementTriP1),
    ],
)
def test_mass_and_stiffness_match_scikit_fem(mesh, kind, element):
    basis = skfem.Basis(kind(mesh.vertices.T.copy(), mesh.cells.T.copy()), element())
    mass, stiffness = assemble(mesh.vertices, mesh.cells)
    np.testing.assert_allclose(mass.toarray(), np.diag(unit_load.assemble(basis)), rtol=1e-12)
    np.testing.assert_allclose(stiffness.toarray(), laplace.assemble(basis).toarray(), rtol=1e-12, atol=1e-12)
    assert not (stiffness != stiffness.T).nnz
