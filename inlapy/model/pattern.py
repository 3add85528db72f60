"""The sparsity pattern of the posterior precision, and where each part of a model lands in it.

A symmetric matrix on the pattern is a flat array of its lower triangle, row by row. The rows of the dense nodes are
full, so the slot of their entries follows from the column alone. The slots of all other entries are found once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import at
from inlapy.model.design import Design, continued

_BLOCK = 256  # rows that each short loop of a kernel takes in turn, so that their misses of the cache overlap


class Pattern:
    """The diagonal, the given lower entries, and every pair of nodes that shares a row of one of `designs`."""

    def __init__(self, rows: Array, columns: Array, designs: Sequence[Design]) -> None:
        self.size = designs[0].size
        split = self.size - designs[0].dense.shape[1]
        inside = rows < split
        pairs = np.column_stack([columns[inside], rows[inside]])
        lengths = np.concatenate([[0], np.full(len(pairs), 2), *(np.diff(design.starts) for design in designs)])
        nodes = np.concatenate([pairs.ravel(), *(design.nodes for design in designs)], dtype=np.int32)
        self.starts, self.columns = _lower_union(lengths.cumsum(), nodes, split, self.size)
        self.rows = np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.starts))
        self.diagonal = self.starts[1:] - 1

    def __len__(self) -> int:
        return len(self.columns)

    def place(self, design: Design) -> PlacedDesign | None:
        """Find the slots of the pairs of nodes in each row; None if the pattern lacks one."""
        lengths = np.diff(design.starts)
        first_pair = np.concatenate([[0], np.cumsum(lengths * (lengths + 1) // 2)])
        slots = np.empty(first_pair[-1], dtype=np.int32)
        if not _find_pairs(self.starts, self.columns, design.starts, design.nodes, slots):
            return None
        return PlacedDesign(design, slots, first_pair, self.starts[self.size - design.dense.shape[1] : -1].copy())

    def slots(self, rows: Array, columns: Array) -> Array:
        """Find lower entries that are in the pattern."""
        return np.searchsorted(self.rows * np.int64(self.size) + self.columns, rows * self.size + columns)


@dataclass(frozen=True)
class PlacedDesign:
    """A design A with the slot of every pair of nodes in each of its rows."""

    design: Design
    slots: Array
    first_pair: Array
    dense_starts: Array

    @classmethod
    def stacked(cls, parts: Sequence[PlacedDesign]) -> PlacedDesign:
        """Return the rows of several designs in one pattern, one after another."""
        if len(parts) == 1:
            return parts[0]
        design = Design.stacked([part.design for part in parts])
        slots = np.concatenate([part.slots for part in parts])
        return cls(design, slots, continued([part.first_pair for part in parts]), parts[0].dense_starts)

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
        _add_gram(self._arguments(), weights, matrix)

    def covariances(self, covariance: Array) -> tuple[Array, Array]:
        """Return each row's variance and, for each sparse entry, the covariance of its node with its row."""
        return _covariances(self._arguments(), covariance)

    def _arguments(self) -> tuple[Array | int, ...]:
        """What both kernels take first. The last two are room for the pairs and the dense columns of a block."""
        a, room = self.design, (np.empty(self._most_pairs), np.empty((len(self.dense_starts), _BLOCK)))
        return a.starts, a.nodes, a.values, a.dense, self.slots, self.first_pair, self.dense_starts, a.size, *room

    @cached_property
    def _most_pairs(self) -> int:
        return int(np.diff(self.first_pair[::_BLOCK], append=self.first_pair[-1]).max())


@kernel
def _lower_union(group_starts: Array, nodes: Array, split: int, size: int) -> tuple[Array, Array]:
    """The compressed lower rows of the diagonal, all pairs within groups of increasing nodes, and the dense nodes.

    A first pass counts and a second fills. Both go by column, which leaves each row sorted.
    """
    # The places in `nodes` at which each node stands, and how many nodes follow each in its group.
    ends, places, following = np.zeros(split + 1, np.int64), np.empty(len(nodes), np.int64), np.empty_like(nodes)
    for node in nodes:
        ends[node + 1] += 1
    for node in range(split):
        ends[node + 1] += ends[node]
    for group in range(len(group_starts) - 1):
        for place in range(group_starts[group], group_starts[group + 1]):
            at_end = ends[nodes[place]]
            places[at_end], following[at_end] = place, group_starts[group + 1] - place - 1
            ends[nodes[place]] += 1

    starts, columns, seen = np.zeros(size + 1, np.int64), np.empty(0, np.int32), np.zeros(split, np.int64)
    for filling in range(2):
        visit = 0
        for column in range(split):
            stamp = 1 + column + filling * split
            while visit < ends[column]:
                for place in range(places[visit] + 1, places[visit] + 1 + following[visit]):
                    row = nodes[place]
                    if seen[row] != stamp and row != column:
                        seen[row] = stamp
                        if filling:
                            columns[starts[row + 1]] = column
                        starts[row + 1] += 1
                visit += 1
        if not filling:  # turn each count into where the row begins, which filling moves to where it ends
            total = 0
            for row in range(size):
                starts[row + 1], total = total, total + 1 + (starts[row + 1] if row < split else row)
            columns = np.empty(total, np.int32)
    for row in range(size):
        for column in range(row if row < split else 0, row + 1):
            columns[starts[row + 1]] = column
            starts[row + 1] += 1
    return starts, columns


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
def _add_gram(placed: tuple[Any, ...], weights: Array, matrix: Array) -> None:
    starts, nodes, values, dense, slots, first_pair, dense_starts, size, buffer, columns = placed
    count, width = dense.shape
    node, value, entry = at(nodes, 0), at(values, 0), at(matrix, 0)
    for first in range(0, count, _BLOCK):
        height, start, weight = min(_BLOCK, count - first), at(starts, first), at(weights, first)
        slot, pairs, pair = at(slots, first_pair[first]), first_pair[first + height] - first_pair[first], at(buffer, 0)
        for row in range(height):
            of_row = at(value, start[row])
            for a in range(start[row + 1] - start[row]):
                weighted = weight[row] * of_row[a]
                for b in range(a + 1):
                    pair[b] = weighted * of_row[b]
                pair = at(pair, a + 1)
        for k in range(pairs):
            entry[slot[k]] += buffer[k]
        for c in range(width):
            line, given, column = at(matrix, dense_starts[c]), at(dense, first * width + c), at(columns, c * _BLOCK)
            for row in range(height):
                column[row] = given[row * width]
                weighted = weight[row] * column[row]
                for a in range(start[row], start[row + 1]):
                    line[node[a]] += weighted * value[a]
            for d in range(c + 1):
                other, total = at(columns, d * _BLOCK), 0.0
                for row in range(height):
                    total += weight[row] * column[row] * other[row]
                line[size - width + d] += total


@kernel
def _covariances(placed: tuple[Any, ...], covariance: Array) -> tuple[Array, Array]:
    starts, nodes, values, dense, slots, first_pair, dense_starts, size, buffer, columns = placed
    count, width = dense.shape
    variances, with_node = np.empty(count), np.empty(len(nodes))
    node, value, entry = at(nodes, 0), at(values, 0), at(covariance, 0)
    with_row = at(with_node, 0)
    for first in range(0, count, _BLOCK):
        height, start, variance = min(_BLOCK, count - first), at(starts, first), at(variances, first)
        slot, pairs, pair = at(slots, first_pair[first]), first_pair[first + height] - first_pair[first], at(buffer, 0)
        for k in range(pairs):
            pair[k] = entry[slot[k]]
        for row in range(height):
            of_row, found, total = at(value, start[row]), at(with_row, start[row]), 0.0
            for a in range(start[row + 1] - start[row]):
                earlier = 0.0
                for b in range(a):
                    shared = pair[b]
                    earlier += shared * of_row[b]
                    found[b] += shared * of_row[a]
                found[a] = earlier + pair[a] * of_row[a]
                total += of_row[a] * (earlier + found[a])
                pair = at(pair, a + 1)
            variance[row] = total
        for c in range(width):
            line, given, column = at(entry, dense_starts[c]), at(dense, first * width + c), at(columns, c * _BLOCK)
            for row in range(height):
                column[row], total = given[row * width], 0.0
                for a in range(start[row], start[row + 1]):
                    part = line[node[a]] * column[row]
                    with_row[a] += part
                    total += value[a] * part
                variance[row] += 2 * total
            for d in range(c + 1):
                other, shared = at(columns, d * _BLOCK), line[size - width + d] * (2 if d < c else 1)
                for row in range(height):
                    variance[row] += shared * column[row] * other[row]
        for row in range(height):
            variance[row] = max(variance[row], 0.0)
    return variances, with_node
