"""The sparsity pattern of the posterior precision, and where each part of a model lands in it.

A symmetric matrix on the pattern is a flat array of its lower triangle, row by row. The rows of the dense nodes are
full, so the slot of their entries follows from the column alone. The slots of all other entries are found once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.model.design import Design


class Pattern:
    """The diagonal, the given lower entries, and every pair of nodes that shares a row of one of `designs`."""

    def __init__(self, rows: Array, columns: Array, designs: Sequence[Design]) -> None:
        self.size = designs[0].size
        split = self.size - designs[0].dense.shape[1]
        inside = rows < split
        rows, columns = np.r_[rows[inside], np.arange(split)], np.r_[columns[inside], np.arange(split)]
        union = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(split, split))
        for design in designs:
            touched = replace(design, values=np.ones(len(design.nodes))).sparse
            union = union + sparse.tril(touched.T @ touched, format="csr")
        union.sort_indices()
        lengths = np.arange(split, self.size) + 1
        self.starts = np.r_[union.indptr, union.nnz + np.cumsum(lengths)].astype(np.int64)
        self.columns = np.concatenate([union.indices, *map(np.arange, lengths)]).astype(np.int32)
        self.rows = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))
        self.diagonal = self.starts[1:] - 1

    def __len__(self) -> int:
        return len(self.columns)

    def place(self, design: Design) -> PlacedDesign | None:
        """Find the slots of the pairs of nodes in each row; None if the pattern lacks one."""
        lengths = np.diff(design.starts)
        first_pair = np.r_[0, np.cumsum(lengths * (lengths + 1) // 2)]
        slots = np.empty(first_pair[-1], dtype=np.int32)
        if not _find_pairs(self.starts, self.columns, design.starts, design.nodes, slots):
            return None
        return PlacedDesign(design, slots, first_pair, self.starts[self.size - design.dense.shape[1] : -1].copy())

    def place_sum(self, owners: Array, rows: Array, columns: Array, values: Array) -> PlacedSum:
        """Find the slots of the lower entries of the matrices M_k."""
        keys = self.rows * np.int64(self.size) + self.columns
        return PlacedSum(owners, rows, columns, values, np.searchsorted(keys, rows * self.size + columns), len(self))


class PlacedSum:
    """The matrices M_k of Q = sum of w_k M_k, as one list of lower entries with their slots.

    Products use the form (M x)_i = r_i x_i + sum of M_ij (x_j - x_i), with r the row sums. For an intrinsic prior r is
    zero and the differences are small, so a large level in x costs no digits.
    """

    def __init__(self, owners: Array, rows: Array, columns: Array, values: Array, slots: Array, length: int) -> None:
        self._owners, self._values, self._slots, self._length = owners, values, slots, length
        self._both_sides = np.where(rows == columns, values, 2 * values)
        off = rows != columns
        size = rows.max(initial=0) + 1
        keys, at = np.unique(np.r_[owners * size + rows, (owners * size + columns)[off]], return_inverse=True)
        sums, sizes = (np.bincount(at, np.r_[part, part[off]]) for part in (values, np.abs(values)))
        nonzero = np.abs(sums) > 1e-14 * sizes
        owner, node = np.divmod(keys[nonzero], size)
        parts = (owners, owner), (rows, node), (columns, node), (values, sums[nonzero])
        self._differences = tuple(np.r_[entries[off], of_sums] for entries, of_sums in parts)

    def assemble(self, weights: Array) -> Array:
        """Return Q on the pattern."""
        return np.bincount(self._slots, self._values * weights[self._owners], self._length).astype(float, copy=False)

    def times(self, weights: Array, x: Array) -> Array:
        """Return Q x."""
        return _sum_times(*self._differences, weights, x)

    def traces(self, covariance: Array, left: Array, right: Array, count: int) -> Array:
        """Return tr(M_k S) + left' M_k right for each of the `count` matrices."""
        traces = np.bincount(self._owners, self._both_sides * covariance[self._slots], count)
        return traces + _bilinear(*self._differences, left, right, count)


@dataclass(frozen=True)
class PlacedDesign:
    """A design A with the slot of every pair of nodes in each of its rows."""

    design: Design
    slots: Array
    first_pair: Array
    dense_starts: Array

    def part(self, start: int, stop: int) -> PlacedDesign:
        """Return the rows from `start` to `stop`."""
        pairs = self.first_pair[start : stop + 1]
        slots = self.slots[pairs[0] : pairs[-1]]
        return PlacedDesign(self.design.part(start, stop), slots, pairs - pairs[0], self.dense_starts)

    def at(self, factors: Array) -> PlacedDesign:
        """Return the design for given values of the scale factors."""
        return self if self.design.scaled_by is None else replace(self, design=self.design.at(factors))

    def add_gram(self, weights: Array, matrix: Array) -> None:
        """Add A' diag(weights) A to `matrix`."""
        a = self.design
        _add_gram(a.starts, a.nodes, a.values, a.dense, self.slots, self.dense_starts, a.size, weights, matrix)

    def covariances(self, covariance: Array) -> tuple[Array, Array]:
        """Return each row's variance and, for each sparse entry, the covariance of its node with its row."""
        a = self.design
        return _covariances(a.starts, a.nodes, a.values, a.dense, self.slots, self.dense_starts, a.size, covariance)


@kernel
def _find_pairs(starts: Array, columns: Array, row_starts: Array, nodes: Array, slots: Array) -> bool:
    pair = 0
    for row in range(len(row_starts) - 1):
        for a in range(row_starts[row], row_starts[row + 1]):
            low = starts[nodes[a]]
            for b in range(row_starts[row], a + 1):
                high = starts[nodes[a] + 1] - 1
                while low < high:
                    middle = (low + high) // 2
                    if columns[middle] < nodes[b]:
                        low = middle + 1
                    else:
                        high = middle
                if columns[low] != nodes[b]:
                    return False
                slots[pair] = low
                pair += 1
    return True


@kernel
def _sum_times(owners: Array, rows: Array, columns: Array, values: Array, weights: Array, x: Array) -> Array:
    result = np.zeros(len(x))
    for entry in range(len(values)):
        row, column, value = rows[entry], columns[entry], values[entry] * weights[owners[entry]]
        if row == column:
            result[row] += value * x[row]
        elif value != 0:
            flow = value * (x[column] - x[row])
            result[row] += flow
            result[column] -= flow
    return result


@kernel
def _bilinear(
    owners: Array, rows: Array, columns: Array, values: Array, left: Array, right: Array, count: int
) -> Array:
    result = np.zeros(count)
    for entry in range(len(values)):
        row, column = rows[entry], columns[entry]
        product = left[row] * right[row] if row == column else (left[row] - left[column]) * (right[column] - right[row])
        result[owners[entry]] += values[entry] * product
    return result


@kernel
def _add_gram(
    starts: Array,
    nodes: Array,
    values: Array,
    dense: Array,
    slots: Array,
    dense_starts: Array,
    size: int,
    weights: Array,
    matrix: Array,
) -> None:
    count, width = dense.shape
    pair = 0
    for row in range(count):
        for a in range(starts[row], starts[row + 1]):
            weighted = weights[row] * values[a]
            for b in range(starts[row], a + 1):
                matrix[slots[pair]] += weighted * values[b]
                pair += 1
            for c in range(width):
                matrix[dense_starts[c] + nodes[a]] += weighted * dense[row, c]
        for c in range(width):
            weighted, corner = weights[row] * dense[row, c], dense_starts[c] + size - width
            for d in range(c + 1):
                matrix[corner + d] += weighted * dense[row, d]


@kernel
def _covariances(
    starts: Array,
    nodes: Array,
    values: Array,
    dense: Array,
    slots: Array,
    dense_starts: Array,
    size: int,
    covariance: Array,
) -> tuple[Array, Array]:
    count, width = dense.shape
    variances, with_node = np.empty(count), np.empty(len(nodes))
    pair = 0
    for row in range(count):
        variance = 0.0
        for a in range(starts[row], starts[row + 1]):
            earlier = 0.0
            for b in range(starts[row], a):
                earlier += covariance[slots[pair]] * values[b]
                with_node[b] += covariance[slots[pair]] * values[a]
                pair += 1
            for c in range(width):
                earlier += covariance[dense_starts[c] + nodes[a]] * dense[row, c]
            own = covariance[slots[pair]] * values[a]
            pair += 1
            with_node[a] = earlier + own
            variance += values[a] * (2 * earlier + own)
        for c in range(width):
            earlier, corner = 0.0, dense_starts[c] + size - width
            for d in range(c):
                earlier += covariance[corner + d] * dense[row, d]
            variance += dense[row, c] * (2 * earlier + covariance[corner + c] * dense[row, c])
        variances[row] = max(variance, 0.0)
    return variances, with_node
