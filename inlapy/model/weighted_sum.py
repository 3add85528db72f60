"""The prior precision Q = sum of w_k M_k on a model's pattern."""

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import at
from inlapy.model.pattern import Pattern


class WeightedSum:
    """The matrices M_k, from a list of their lower entries in which the `owners` k ascend.

    Products use the form (M x)_i = r_i x_i + sum of M_ij (x_j - x_i), with r the row sums. For an intrinsic prior r is
    zero and the differences are small, so a large level in x costs no digits.
    """

    def __init__(self, pattern: Pattern, count: int, owners: Array, rows: Array, columns: Array, values: Array) -> None:
        self._starts, self._values = np.searchsorted(owners, np.arange(count + 1)), values
        self._slots, self._length, off = pattern.slots(rows, columns), len(pattern), rows != columns
        self._both_sides = np.where(off, 2 * values, values)

        keys = np.concatenate([owners * pattern.size + rows, (owners * pattern.size + columns)[off]])
        order = keys.argsort(kind="stable")  # which is quick, since they come in long runs
        keys, mirrored = keys[order], np.concatenate([values, values[off]])[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        sums, sizes = np.add.reduceat(mirrored, firsts), np.add.reduceat(np.abs(mirrored), firsts)
        nonzero = np.abs(sums) > 1e-14 * sizes
        owner, node = np.divmod(keys[firsts[nonzero]], pattern.size)
        self._differences = (
            *(np.searchsorted(owners[off], np.arange(count + 1)), rows[off], columns[off], values[off]),
            *(np.searchsorted(owner, np.arange(count + 1)), node, sums[nonzero]),
        )

    def assemble(self, weights: Array) -> Array:
        """Return Q on the pattern."""
        return _assemble(self._starts, self._slots, self._values, weights, self._length)

    def times(self, weights: Array, x: Array) -> Array:
        """Return Q x."""
        return _times(*self._differences, weights, x)

    def traces(self, covariance: Array) -> Array:
        """Return each tr(M_k S), for S on the pattern."""
        return _traces(self._starts, self._slots, self._both_sides, covariance)


@kernel
def _assemble(starts: Array, slots: Array, values: Array, weights: Array, length: int) -> Array:
    matrix = np.zeros(length)
    target, slot, value = at(matrix, 0), at(slots, 0), at(values, 0)
    for owner, weight in enumerate(weights):
        for entry in range(starts[owner], starts[owner + 1]):
            target[slot[entry]] += weight * value[entry]
    return matrix


@kernel
def _traces(starts: Array, slots: Array, values: Array, covariance: Array) -> Array:
    traces = np.empty(len(starts) - 1)
    source, slot, value = at(covariance, 0), at(slots, 0), at(values, 0)
    for owner in range(len(traces)):
        total = 0.0
        for entry in range(starts[owner], starts[owner + 1]):
            total += value[entry] * source[slot[entry]]
        traces[owner] = total
    return traces


@kernel
def _times(
    starts: Array,
    rows: Array,
    columns: Array,
    values: Array,
    sum_starts: Array,
    nodes: Array,
    sums: Array,
    weights: Array,
    x: Array,
) -> Array:
    product = np.zeros(len(x))
    target, source = at(product, 0), at(x, 0)
    row, column, value, node, row_sum = at(rows, 0), at(columns, 0), at(values, 0), at(nodes, 0), at(sums, 0)
    for owner, weight in enumerate(weights):
        if weight == 0:
            continue
        for entry in range(starts[owner], starts[owner + 1]):
            flow = weight * value[entry] * (source[column[entry]] - source[row[entry]])
            target[row[entry]] += flow
            target[column[entry]] -= flow
        for entry in range(sum_starts[owner], sum_starts[owner + 1]):
            target[node[entry]] += weight * row_sum[entry] * source[node[entry]]
    return product
