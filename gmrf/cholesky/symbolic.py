"""The elimination tree and column counts of an ordering, in time almost linear in the entries of the matrix."""

from typing import NamedTuple

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array


class Adjacency(NamedTuple):
    """The neighbours of node i are `neighbors[starts[i]:starts[i + 1]]`, in increasing order."""

    starts: Array
    neighbors: Array


class Elimination(NamedTuple):
    """An ordering, and the shape of the factor L that it leads to."""

    graph: Adjacency
    order: Array  # the node of each column of L
    rank: Array  # the column of each node
    parent: Array  # of each column in the elimination tree; -1 for a root
    counts: Array  # the nonzeros of each column

    @property
    def entries(self) -> int:
        return int(self.counts.sum())

    @property
    def flops(self) -> float:
        return float(np.square(self.counts, dtype=np.float64).sum())


def adjacency(rows: Array, cols: Array, size: int) -> Adjacency:
    """Return the graph of a triangle that lists each diagonal entry once."""
    starts = np.zeros(size + 1, np.int64)
    np.cumsum(np.bincount(rows, minlength=size) + np.bincount(cols, minlength=size) - 2, out=starts[1:])
    unsorted, neighbors = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int64)
    _list_neighbors(rows, cols, starts, starts.copy(), unsorted)
    if (node := _transpose(starts, unsorted, starts.copy(), neighbors)) >= 0:
        raise ValueError(f"An entry in row or column {node} is listed twice. List one triangle, and each entry once.")
    return Adjacency(starts, neighbors)


def eliminate(graph: Adjacency, order: Array) -> Elimination:
    """Analyse `order`, rearranged without changing its fill so that columns that can share a block are adjacent."""
    size = len(order)
    parent, counts = np.full(size, -1, np.int64), np.zeros(size, np.int64)
    result = Elimination(graph, order, _invert(order), parent, counts)
    _grow_tree(*graph, order, result.rank, parent, np.full(size, -1, np.int64))
    result = _postordered(result)
    _count_columns(*graph, *result[1:], np.arange(size), np.full(size, -1, np.int64))
    return _postordered(result)


def _invert(permutation: Array) -> Array:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _postordered(elimination: Elimination) -> Elimination:
    graph, order, rank, parent, counts = elimination
    # The extra last element stands for a common parent of the roots, which are marked -1.
    new = np.full(len(order) + 1, -1, np.int64)
    _postorder(parent, counts, new, np.ones_like(new), new.copy(), np.empty_like(new))
    old = _invert(new[:-1])
    return Elimination(graph, order[old], new[rank], new[parent[old]], counts[old])


@kernel
def _list_neighbors(rows: Array, cols: Array, starts: Array, cursor: Array, neighbors: Array) -> None:
    for entry in range(len(rows)):
        row, col = rows[entry], cols[entry]
        if row != col:
            neighbors[cursor[row]] = col
            neighbors[cursor[col]] = row
            cursor[row] += 1
            cursor[col] += 1


@kernel
def _transpose(starts: Array, unsorted: Array, cursor: Array, neighbors: Array) -> int:
    """Sort a symmetric graph by transposing it. Return a node with a repeated neighbour, or -1."""
    for node in range(len(starts) - 1):
        for edge in range(starts[node], starts[node + 1]):
            other = unsorted[edge]
            if cursor[other] > starts[other] and neighbors[cursor[other] - 1] == node:
                return node
            neighbors[cursor[other]] = node
            cursor[other] += 1
    return -1


@kernel
def _grow_tree(starts: Array, neighbors: Array, order: Array, rank: Array, parent: Array, shortcut: Array) -> None:
    """Make each column the parent of the roots of the subtrees that its row touches."""
    for row in range(len(order)):
        for edge in range(starts[order[row]], starts[order[row] + 1]):
            column = rank[neighbors[edge]]
            while 0 <= column < row:
                above = shortcut[column]
                shortcut[column] = row
                if above < 0:
                    parent[column] = row
                column = above


@kernel
def _postorder(parent: Array, counts: Array, position: Array, subtree: Array, heir: Array, free: Array) -> None:
    """Place each subtree contiguously, with a column's longest child, its heir, directly before it."""
    size = len(parent)
    for column in range(size):
        above = parent[column]
        subtree[above] += subtree[column]
        if above >= 0 and (heir[above] < 0 or counts[column] >= counts[heir[above]]):
            heir[above] = column
    free[size] = size - 1
    for column in range(size - 1, -1, -1):
        above = parent[column]
        if heir[above] == column:
            position[column] = position[above] - 1
        else:
            position[column] = free[above]
            free[above] -= subtree[column]
        free[column] = position[column] - 1 - (subtree[heir[column]] if heir[column] >= 0 else 0)


@kernel
def _count_columns(
    starts: Array, neighbors: Array, order: Array, rank: Array, parent: Array, counts: Array, link: Array, seen: Array
) -> None:
    """Count the nonzeros of each column of a postordered factor.

    A row of L is the union of the tree paths from its entries in the matrix up to its diagonal. Add one where a
    path starts, and take one away where it joins the previous path and above the diagonal. Sums over subtrees then
    count each row once in each of its columns.
    """
    for column in range(len(order)):
        for edge in range(starts[order[column]], starts[order[column] + 1]):
            row = rank[neighbors[edge]]
            if row > column:
                counts[column] += 1
                junction = seen[row]
                seen[row] = column
                if junction >= 0:
                    while link[junction] != junction:
                        link[junction] = link[link[junction]]
                        junction = link[junction]
                    counts[junction] -= 1
        if seen[column] < 0:
            counts[column] += 1
        if parent[column] >= 0:
            counts[parent[column]] += counts[column] - 1
            link[column] = parent[column]
