import numpy as np
import pytest
from scipy import sparse

from inlapy.model.design import Design
from inlapy.model.pattern import Pattern, PlacedDesign


def random_design(rng, rows, width):
    matrix = sparse.csr_array(rng.normal(size=(rows, 200)) * (rng.random((rows, 200)) < 0.015))
    return Design.of(matrix, rng.normal(size=(rows, width)), rng.normal(size=rows))


@pytest.mark.parametrize("width", [0, 3])
def test_stacked_designs_agree_with_dense_algebra(width):
    rng = np.random.default_rng(0)
    designs = [random_design(rng, rows, width) for rows in (300, 0, 270)]
    columns, rows = np.sort(rng.integers(200 + width, size=(2, 400)), axis=0)
    pattern = Pattern(rows, columns, designs)
    matrix = np.vstack([design.matrix.toarray() for design in designs])

    expected = (np.abs(matrix).T @ np.abs(matrix) + np.eye(pattern.size)) > 0
    expected[rows, columns] = expected[200:] = True
    np.testing.assert_array_equal([pattern.rows, pattern.columns], np.nonzero(np.tril(expected)))

    placed, entries = PlacedDesign.stacked(list(map(pattern.place, designs))), (pattern.rows, pattern.columns)
    weights, gram = rng.normal(size=len(matrix)), np.ones(len(pattern))
    placed.add_gram(weights, gram)
    np.testing.assert_allclose(gram, 1 + (matrix.T * weights @ matrix)[entries], atol=1e-12)

    covariance = np.cov(rng.normal(size=(pattern.size, 50)))
    variances, with_node = placed.part(10, 570).covariances(covariance[entries])
    np.testing.assert_allclose(variances, np.diag(matrix @ covariance @ matrix.T)[10:], atol=1e-12)
    np.testing.assert_allclose(with_node, (matrix @ covariance)[10:][matrix[10:, :200].nonzero()], atol=1e-12)
