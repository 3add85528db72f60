"""Groups of about one shape, padded into arrays so that their dense algebra runs in a few calls."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse

_GROWTH = 1.3  # the ratio of sizes that may share a stack
_SMALL = 4  # sizes up to this share one
_STACK = 400_000  # numbers in a stack of several groups
_PASS = 16_000_000  # numbers in the stacks that share their solves


@dataclass(frozen=True)
class Stack:
    """Each array has a row for each of `groups`, padded with -1.

    Attributes
    ----------
    groups : ndarray
    rows : ndarray
        The model's rows that are left out.
    targets : ndarray
        Those of them that are predicted.
    basis : ndarray
        Quantities that determine the predictors of `rows`: those predictors, or the nodes in them if they are fewer.
        Nodes are numbered after the model's rows.
    near : ndarray
        Rows outside the group whose skewness bears most on it.
    """

    groups: Array
    rows: Array
    targets: Array
    basis: Array
    near: Array

    def loadings(self, matrix: Sparse, rows: Array) -> Array:
        """Write some `rows` of each group in its basis, for the design `matrix`: the shape (groups, rows, basis)."""
        count, (groups, width) = matrix.shape[0], self.basis.shape
        group, place = np.nonzero(rows >= 0)
        values, wanted = np.ones(len(group)), rows[group, place]
        if self.basis[0, 0] >= count:
            entries = matrix[wanted].tocoo()
            group, place, values, wanted = group[entries.row], place[entries.row], entries.data, count + entries.col
        end = sum(matrix.shape)
        keys = np.where(self.basis < 0, end - 1, self.basis) + end * np.arange(groups)[:, None]
        loadings = np.zeros((*rows.shape, width))
        loadings[group, place, np.searchsorted(keys.ravel(), wanted + end * group) % width] = values
        return loadings


def bases_of(left_out: Sparse, matrix: Sparse) -> Sparse:
    """Return the `Stack.basis` of each group in a sparse row, given the rows that it leaves out of a design."""
    nodes = left_out @ abs(matrix.sign())
    counts = np.diff(nodes.indptr)
    by_nodes = (counts > 0) & (counts < np.diff(left_out.indptr))
    parts = [sparse.diags_array(1.0 * chosen) @ part for chosen, part in ((~by_nodes, left_out), (by_nodes, nodes))]
    return sparse.hstack(parts, format="csr")


def numbers_held(rows: Array, targets: Array, basis: Array, near: Array) -> Array:
    """Return about how many numbers a group with these sizes holds while it is removed."""
    return basis * (2.0 * rows + 2 * targets + 5 * basis + 3 * near) + 4.0 * targets * near


def passes(groups: Array, *lists: Sparse) -> Iterator[list[Stack]]:
    """Stack `groups`, given the four lists of a `Stack` as sparse rows, and yield as many as may be held at once."""
    sizes = np.array([np.diff(entries.indptr)[groups] for entries in lists])
    by_nodes = lists[2].indices[lists[2].indptr[groups]] >= lists[0].shape[1]
    classes = np.vstack([np.log(np.maximum(sizes[:3], _SMALL)) // np.log(_GROWTH), by_nodes])
    kind = np.unique(classes, axis=1, return_inverse=True)[1].ravel()
    held, total = [], 0.0
    for chosen in np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1]):
        largest = sizes[:, chosen].max(axis=1)
        for part in np.array_split(chosen, min(len(chosen), 1 + int(len(chosen) * numbers_held(*largest) / _STACK))):
            stack = Stack(groups[part], *(padded(entries[groups[part]]) for entries in lists))
            held.append(stack)
            total += stack.basis.size * (stack.basis.shape[1] + stack.near.shape[1])
            if total > _PASS:
                yield held
                held, total = [], 0.0
    if held:
        yield held


def padded(lists: Sparse) -> Array:
    """Return the columns of the entries of each sparse row, in increasing order and then -1."""
    counts = np.diff(lists.indptr)
    found = np.full((len(counts), counts.max(initial=0)), -1, np.int64)
    found[np.arange(found.shape[1]) < counts[:, None]] = lists.sorted_indices().indices
    return found
