"""Sparse matrices put together from the arrays of others.

SciPy's builders pass through several formats and check each, which on a small model costs more than its factorisation.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse


def diagonal(values: Array) -> Sparse:
    """Return the CSR array with `values` on its diagonal."""
    size = len(values)
    return sparse.csr_array((values, np.arange(size), np.arange(size + 1)), shape=(size, size))


def identity(size: int) -> Sparse:
    """Return the identity as a CSR array."""
    return diagonal(np.ones(size))


def entry_rows(matrix: Sparse) -> Array:
    """Return the row of each stored entry of a CSR array, or the column of each in a CSC array."""
    starts = matrix.indptr
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def block_diagonal(blocks: Sequence[Sparse]) -> Sparse:
    """Return the CSR array with one or more `blocks` along its diagonal. They need not be square."""
    values, columns, starts = [], [], [np.zeros(1, np.int64)]
    height, width, count = 0, np.int64(0), np.int64(0)
    for block in blocks:
        rows = block.tocsr()
        values.append(rows.data)
        columns.append(rows.indices + width)
        starts.append(rows.indptr[1:] + count)
        height, width, count = height + rows.shape[0], width + rows.shape[1], count + len(rows.data)
    entries = np.concatenate(values, dtype=float), np.concatenate(columns), np.concatenate(starts)
    return sparse.csr_array(entries, shape=(height, int(width)))


def side_by_side(blocks: Sequence[Sparse]) -> Sparse:
    """Return the CSR array with the columns of one or more equally high `blocks` in turn."""
    blocks = [block.tocsr() for block in blocks]
    starts = sum((block.indptr for block in blocks), np.zeros(blocks[0].shape[0] + 1, np.int64))
    values, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int64)
    free, width = starts[:-1].copy(), np.int64(0)  # the next place in each row
    for block in blocks:
        if block.nnz:
            counts = np.diff(block.indptr)
            places = (free - block.indptr[:-1]).repeat(counts) + np.arange(block.nnz)
            values[places], columns[places] = block.data, block.indices + width
            free += counts
        width += block.shape[1]
    return sparse.csr_array((values, columns, starts), shape=(len(free), int(width)))


def kronecker(left: Sparse, right: Sparse) -> Sparse:
    """Return the Kronecker product as a CSR array."""
    left, right = left.tocsr(), right.tocsr()
    right_counts = np.diff(right.indptr)
    counts = np.outer(np.diff(left.indptr).astype(np.int64), right_counts).ravel()
    starts = np.concatenate([[0], counts.cumsum()])
    row = np.arange(len(counts)).repeat(counts)
    left_row, right_row = np.divmod(row, right.shape[0])
    a, b = np.divmod(np.arange(starts[-1]) - starts[row], right_counts[right_row])
    a, b = a + left.indptr[left_row], b + right.indptr[right_row]
    entries = left.data[a] * right.data[b], left.indices[a].astype(np.int64) * right.shape[1] + right.indices[b], starts
    return sparse.csr_array(entries, shape=(len(counts), left.shape[1] * right.shape[1]))


def compressed_columns(dense: Array) -> Sparse:
    """Return the nonzero entries of a dense matrix as a CSC array."""
    stored = dense.T != 0
    starts = np.concatenate([[0], stored.sum(axis=1).cumsum()])
    rows = np.broadcast_to(np.arange(len(dense)), stored.shape)[stored]
    return sparse.csc_array((dense.T[stored], rows, starts), shape=dense.shape)
