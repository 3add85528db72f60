import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg, sparse

from gmrf import blocks


def matrix(rows, columns):
    rng = np.random.default_rng([rows, columns])
    return rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.4)


SHAPES = [(4, 3), (1, 5), (6, 1), (0, 2), (3, 0)]


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("first", SHAPES)
@pytest.mark.parametrize("second", SHAPES)
def test_pairs_match_their_dense_counterparts(kind, first, second):
    a, b, beside = matrix(*first), matrix(*second), matrix(first[0], second[1])
    assert_array_equal(blocks.kronecker(kind(a), kind(b)).toarray(), np.kron(a, b))
    assert_array_equal(blocks.block_diagonal([kind(a), kind(b), kind(a)]).toarray(), linalg.block_diag(a, b, a))
    assert_array_equal(blocks.side_by_side([kind(a), kind(beside)]).toarray(), np.hstack([a, beside]))


@pytest.mark.parametrize("shape", SHAPES)
def test_compressed_columns_hold_only_the_nonzeros(shape):
    dense = matrix(*shape)
    found = blocks.compressed_columns(dense)
    assert_array_equal(found.toarray(), dense)
    assert_array_equal(blocks.entry_rows(found), np.nonzero(dense.T)[0])
