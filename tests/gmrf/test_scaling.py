import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from sparse_patterns import lattice, walk

from gmrf import NotPositiveDefiniteError
from gmrf.scaling import generalized_inverse_diagonal, pivot_nodes


def polynomials(size, count):
    return np.vander(np.arange(size, dtype=float), count, increasing=True)


SECOND_DIFFERENCES = np.diff(np.eye(10), 2, axis=0)
PARTS = sparse.block_diag([lattice(3), np.zeros((1, 1)), walk(7, 2), np.eye(2), walk(4)])
PARTS_NULL = linalg.block_diag(np.ones((9, 1)), 3.0, polynomials(7, 2), np.ones((2, 0)), -np.ones((4, 1)))
MODELS = {
    "proper": (walk(9) + sparse.eye_array(9), np.empty((9, 0))),
    "besag": (lattice(7), np.ones((49, 1))),
    "second-order walk": (walk(25, 2), polynomials(25, 2)),
    "third-order walk": (0.3 * walk(12, 3), polynomials(12, 3)),
    "uneven walk": (SECOND_DIFFERENCES.T * np.arange(1, 9) @ SECOND_DIFFERENCES, polynomials(10, 2)),
    "components and an island": (PARTS, PARTS_NULL[:, [2, 0, 4, 3, 1]]),
    "a basis that mixes components": (PARTS, PARTS_NULL @ np.random.default_rng(0).normal(size=(5, 5))),
    "disjoint vectors in one component": (np.kron([[1, -1], [-1, 1]], [[2, 1], [1, 2]]), np.tile(np.eye(2), (2, 1))),
    "interaction": (sparse.kron(walk(4), walk(5)), linalg.null_space(sparse.kron(walk(4), walk(5)).toarray())),
}


@pytest.mark.parametrize("name", MODELS)
def test_diagonal_and_determinant_match_the_eigendecomposition(name):
    structure, null_space = map(sparse.csr_array, MODELS[name])
    values, vectors = np.linalg.eigh(structure.toarray())
    rank = null_space.shape[1]
    diagonal, log_determinant = generalized_inverse_diagonal(structure, null_space)
    assert_allclose(diagonal, vectors[:, rank:] ** 2 @ (1 / values[rank:]), rtol=1e-9, atol=1e-12)
    assert_allclose(log_determinant, np.log(values[rank:]).sum(), atol=1e-9)


@pytest.mark.parametrize("scale", [1, 0.1])
def test_a_long_second_order_walk_matches_its_closed_form(scale):
    size = 3000
    null_space = polynomials(size, 2)
    # The walk is a double sum of its innovations, less its projection on the straight lines.
    sums = np.maximum(np.subtract.outer(np.arange(size), np.arange(1.0, size - 1)), 0)
    lines = np.linalg.qr(null_space)[0]
    sums -= lines @ (lines.T @ sums)
    diagonal, log_determinant = generalized_inverse_diagonal(scale * walk(size, 2), sparse.csr_array(null_space))
    assert_allclose(scale * diagonal, np.einsum("ij,ij->i", sums, sums), rtol=1e-8)
    assert_allclose(
        log_determinant, np.log(size**2 * (size**2 - 1) / 12) + (size - 2) * np.log(scale), atol=1e-8, rtol=0
    )


def test_thousands_of_components_match_one():
    copies = sparse.eye_array(5000)
    structure, null_space = sparse.kron(copies, lattice(3)), sparse.kron(copies, np.ones((9, 1)))
    diagonal, _ = generalized_inverse_diagonal(structure, null_space)
    assert_allclose(diagonal, np.tile(np.linalg.pinv(lattice(3).toarray(), 1e-10).diagonal(), 5000))


@pytest.mark.parametrize("name", [name for name in MODELS if name != "proper"])
def test_pivots_are_well_conditioned(name):
    basis = MODELS[name][1]
    nodes = pivot_nodes(sparse.csr_array(basis))
    assert len(set(nodes)) == len(nodes) == basis.shape[1]
    assert np.linalg.cond(linalg.orth(basis)[nodes]) < 10


@pytest.mark.parametrize("basis", [np.ones((4, 2)), np.zeros((4, 1)), np.ones((1, 2))])
def test_dependent_columns_are_refused(basis):
    with pytest.raises(ValueError, match="linearly independent"):
        pivot_nodes(sparse.csr_array(basis))


def test_an_incomplete_null_space_is_refused():
    with pytest.raises(NotPositiveDefiniteError, match="whole null space"):
        generalized_inverse_diagonal(walk(4), sparse.csr_array((4, 0)))
