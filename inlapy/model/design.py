"""Linear combinations of the latent field, one a row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gmrf._jit import kernel
from gmrf._types import Array, Sparse


@dataclass(frozen=True)
class Design:
    """The rows ``offset + [Z X] x``, with Z sparse and X dense.

    The dense columns, usually fixed effects, belong to the last nodes. Keeping them apart spares an index for every
    pair of them in every row.

    Attributes
    ----------
    starts, nodes, values : ndarray
        Z in compressed rows, with the nodes of each row in increasing order. A node repeats only under different
        scale factors.
    dense : ndarray
        X, in C order.
    offset : ndarray
    size : int
        The number of nodes, dense ones included.
    scaled_by : ndarray or None
        For each entry of Z, which of the model's scale factors multiplies it, or -1.
    """

    starts: Array
    nodes: Array
    values: Array
    dense: Array
    offset: Array
    size: int
    scaled_by: Array | None = None

    @classmethod
    def of(cls, matrix: Sparse, dense: Array | None = None, offset: Array | float = 0.0) -> Design:
        """Build a design from its sparse and its dense columns."""
        matrix = matrix.tocsr()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        count = matrix.shape[0]
        dense = np.zeros((count, 0)) if dense is None else np.require(dense, float, ["C", "W"])
        starts, nodes, values = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data
        size = matrix.shape[1] + dense.shape[1]
        return cls(starts, nodes, values.astype(float), dense, np.zeros(count) + offset, size)

    @classmethod
    def of_scaled(cls, matrices: Mapping[int, Sparse], dense: Array, offset: Array) -> Design:
        """Build a design whose Z is the sum of `matrices`, each times the scale factor of its number; -1 is none."""
        parts = {factor: cls.of(matrix, dense, offset) for factor, matrix in matrices.items()}
        if parts.keys() == {-1}:
            return parts[-1]
        designs = list(parts.values())
        rows = np.concatenate([design._entry_rows for design in designs])
        nodes = np.concatenate([design.nodes for design in designs])
        order = np.lexsort((nodes, rows))
        return replace(
            designs[0],
            starts=np.sum([design.starts for design in designs], axis=0),
            nodes=nodes[order],
            values=np.concatenate([design.values for design in designs])[order],
            scaled_by=np.repeat(list(parts), [len(design.nodes) for design in designs])[order],
        )

    @classmethod
    def stacked(cls, designs: Sequence[Design]) -> Design:
        """Return the rows of several designs on one field, one after another."""
        scaled_by = None
        if any(design.scaled_by is not None for design in designs):
            scaled_by = np.concatenate(
                [np.full(len(a.nodes), -1) if a.scaled_by is None else a.scaled_by for a in designs]
            )
        return cls(
            continued([design.starts for design in designs]),
            np.concatenate([design.nodes for design in designs]),
            np.concatenate([design.values for design in designs]),
            np.concatenate([design.dense for design in designs]),
            np.concatenate([design.offset for design in designs]),
            designs[0].size,
            scaled_by,
        )

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def sparse(self) -> Sparse:
        """Z as a SciPy array."""
        shape = (len(self), self.size - self.dense.shape[1])
        return sparse.csr_array((self.values, self.nodes, self.starts), shape=shape)

    @property
    def matrix(self) -> Sparse:
        """[Z X] as a SciPy array."""
        return sparse.hstack([self.sparse, sparse.csr_array(self.dense)], format="csr")

    def by_scale(self) -> dict[int, Sparse]:
        """Split Z into the matrices that `of_scaled` takes."""
        if self.scaled_by is None:
            return {-1: self.sparse}
        factors = {-1, *np.unique(self.scaled_by).tolist()}
        return {k: replace(self, values=self.values * (self.scaled_by == k)).sparse.copy() for k in sorted(factors)}

    def part(self, start: int, stop: int) -> Design:
        """Return the rows from `start` to `stop`."""
        stop = min(stop, len(self))
        entries = slice(self.starts[start], self.starts[stop])
        return Design(
            self.starts[start : stop + 1] - self.starts[start],
            self.nodes[entries],
            self.values[entries],
            self.dense[start:stop],
            self.offset[start:stop],
            self.size,
            None if self.scaled_by is None else self.scaled_by[entries],
        )

    def moved(self, positions: Array, size: int) -> Design:
        """Return the same rows in a field of `size` nodes, in which ours are at the increasing `positions`."""
        return self if size == self.size else replace(self, nodes=positions[self.nodes].astype(np.int32), size=size)

    def at(self, factors: Array) -> Design:
        """Return the design for given values of the scale factors. The last entry of a repeated node takes its sum."""
        if self.scaled_by is None:
            return self
        values = self.values * np.append(factors, 1.0)[self.scaled_by]
        if self._last_repeats is not None:
            values = np.bincount(self._last_repeats, values, len(values))
        return replace(self, values=values, scaled_by=None)

    def times(self, x: Array) -> Array:
        """Return ``[Z X] x``, without the offset, for a vector or for the columns of a matrix."""
        if x.ndim == 2:
            split = self.size - self.dense.shape[1]
            return self.sparse @ x[:split] + self.dense @ x[split:]
        return _times(self.starts, self.nodes, self.values, self.dense, x)

    def transposed_times(self, weights: Array) -> Array:
        """Return ``[Z X]' weights``, for a vector or for the columns of a matrix."""
        if weights.ndim == 2:
            return np.vstack([self.sparse.T @ weights, self.dense.T @ weights])
        return _transposed_times(self.starts, self.nodes, self.values, self.dense, weights, self.size)

    @property
    def _entry_rows(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def _last_repeats(self) -> Array | None:
        """For each entry of Z the last one of its row and node, or None if no node repeats."""
        keys = self._entry_rows * self.size + self.nodes
        return None if np.diff(keys).all() else np.searchsorted(keys, keys, "right") - 1


def continued(starts: Sequence[Array]) -> Array:
    """Join the starts of several sets of compressed rows."""
    return np.concatenate([[0], *map(np.diff, starts)]).cumsum()


def row_kronecker(left: Sparse, right: Sparse) -> Sparse:
    """Return the matrix whose every row is the Kronecker product of that row of `left` and of `right`."""
    left_counts, right_counts = np.diff(left.indptr), np.diff(right.indptr)
    starts = np.r_[0, np.cumsum(left_counts * right_counts)]
    row = np.repeat(np.arange(left.shape[0]), np.diff(starts))
    a, b = np.divmod(np.arange(starts[-1]) - starts[row], right_counts[row])
    a, b = a + left.indptr[row], b + right.indptr[row]
    entries = left.data[a] * right.data[b], left.indices[a].astype(np.int64) * right.shape[1] + right.indices[b], starts
    return sparse.csr_array(entries, shape=(left.shape[0], left.shape[1] * right.shape[1]))


@kernel
def _times(starts: Array, nodes: Array, values: Array, dense: Array, x: Array) -> Array:
    count, width = dense.shape
    first_dense = len(x) - width
    result = np.empty(count)
    for row in range(count):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[nodes[entry]]
        for column in range(width):
            total += dense[row, column] * x[first_dense + column]
        result[row] = total
    return result


@kernel
def _transposed_times(starts: Array, nodes: Array, values: Array, dense: Array, weights: Array, size: int) -> Array:
    count, width = dense.shape
    result = np.zeros(size)
    for row in range(count):
        weight = weights[row]
        for entry in range(starts[row], starts[row + 1]):
            result[nodes[entry]] += values[entry] * weight
        for column in range(width):
            result[size - width + column] += dense[row, column] * weight
    return result
