"""Matrices for the tests of the sparse algebra."""

from importlib.util import find_spec

import numpy as np
import pytest
from scipy import sparse

needs_cholmod = pytest.mark.skipif(not find_spec("sksparse"), reason="scikit-sparse is not installed")
both_solvers = pytest.mark.parametrize("solver", ["supernodal", pytest.param("cholmod", marks=needs_cholmod)])


def walk(size, order=1):
    differences = sparse.eye_array(size, format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    return (differences.T @ differences).tocsr()


def lattice(side):
    return sparse.kronsum(walk(side), walk(side), format="csr")


def definite(mask, rng):
    """A dense definite matrix with random values where the mask or its transpose is set."""
    lower = np.tril((mask | mask.T) * rng.normal(size=mask.shape), -1)
    matrix = lower + lower.T
    return matrix + np.diag(np.abs(matrix).sum(axis=1) + rng.uniform(0.1, 1, len(mask)))


def triangle(matrix, rng):
    """Rows, columns and values of a dense matrix, shuffled, each entry from either triangle."""
    rows, cols = rng.permuted(
        rng.permutation(np.argwhere(np.tril(matrix != 0) | np.eye(len(matrix), dtype=bool))), axis=1
    ).T
    return rows, cols, matrix[rows, cols]
