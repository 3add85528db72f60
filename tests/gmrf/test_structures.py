import dense
import numpy as np
import pytest
from scipy import sparse

from gmrf import structures


@pytest.mark.parametrize("order", [1, 2])
def test_unit_spacing_gives_plain_differences(order):
    differences = np.diff(np.eye(9), order, axis=0)
    found = structures.random_walk(np.arange(9.0), order).matrix.toarray()
    np.testing.assert_allclose(found, differences.T @ differences)


@pytest.mark.parametrize("period", [None, 7.0])
@pytest.mark.parametrize("order", [1, 2])
def test_walks_at_unsorted_positions(order, period):
    positions = dense.UNEQUAL[[3, 0, 5, 1, 4, 2]]
    walk, expected = structures.random_walk(positions, order, period), dense.walk_structure(positions, order, period)
    np.testing.assert_allclose(walk.matrix.toarray(), expected, atol=1e-12)
    np.testing.assert_allclose(expected @ walk.null_space, 0, atol=1e-12)
    assert np.linalg.matrix_rank(walk.null_space.toarray()) == 6 - np.linalg.matrix_rank(expected)


@pytest.mark.parametrize("rescale", [True, False])
def test_besag_is_scaled_by_connected_component(rescale):
    found = structures.scaled(structures.besag(sparse.csr_array(dense.PARTED)), rescale)
    expected = dense.besag([0], dense.PARTED, scale=rescale).precision
    np.testing.assert_allclose(found.matrix.toarray(), expected)
    np.testing.assert_array_equal(found.null_space.toarray(), dense.PARTS)
    assert found.log_determinant == pytest.approx(np.log(np.linalg.eigvalsh(expected)[2:]).sum())
    assert found.variance == pytest.approx(dense.typical_variance(expected))


@pytest.mark.parametrize("steps", [[0], [0, 1], [0, 1, 2, -1, 3, -2]])
@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.5, 0.999])
def test_autoregression_has_geometric_correlations(steps, rho):
    steps = np.array(steps)
    parts = zip(structures.autoregression_weights(rho), structures.autoregression(steps), strict=True)
    precision = sum(weight * matrix.toarray() for weight, matrix in parts)
    np.testing.assert_allclose(np.linalg.inv(precision), rho ** np.abs(steps[:, None] - steps), atol=1e-10)
