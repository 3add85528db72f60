"""Posterior covariances of linear combinations that the selected inverse does not hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

import gmrf
from gmrf._threads import in_threads
from gmrf._types import Array, Sparse

Reading = TypeVar("Reading")

_COLUMNS = (8, 128)  # that are solved for at once: fewer than eight save nothing, and many leave the cache
_ENTRIES = 1_000_000  # of such a block
_INVERTED = 1500  # nodes, up to which the whole inverse may be held


class Covariances:
    """The covariances under one factorised precision."""

    def __init__(self, factor: gmrf.ConstrainedFactor, size: int, threads: int = 1) -> None:
        self._factor, self._size, self._threads = factor, size, threads

    def map(self, left: Sparse, right: Sparse, read: Callable[[Array, slice], Reading]) -> list[Reading]:
        """Apply `read` to the covariances of a span of the rows of `left` at a time with all the rows of `right`."""
        count, batch = left.shape[0], int(np.clip(_ENTRIES // max(right.shape), *_COLUMNS))
        inverse = self._inverse if self._size < min(count, _INVERTED) else None

        def of_span(first: int) -> Reading:
            span = slice(first, min(first + batch, count))
            solved = self._factor.solve(left[span].T.toarray("C")) if inverse is None else (left[span] @ inverse).T
            return read((right @ solved).T, span)

        return in_threads(of_span, range(0, count, batch), self._threads)

    def blocks(self, matrix: Sparse, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        """Return stacks of blocks of the covariance of the rows of `matrix`, solving for each row once at most.

        A pair of indexes of the shapes (stack, a) and (stack, b) gives the shape (stack, a, b). Rows numbered -1 are
        zero. The solves are for the first of each pair.
        """
        matrix = sparse.vstack([matrix, sparse.csr_array((1, self._size))], format="csr")
        (left, lefts), (right, rights) = (_renumbered(side, matrix.shape[0]) for side in zip(*pairs, strict=True))
        found = [np.empty((*a.shape, b.shape[1])) for a, b in pairs]

        def fill(values: Array, span: slice) -> None:
            for a, b, blocks in zip(lefts, rights, found, strict=True):
                block, row = np.nonzero((a >= span.start) & (a < span.stop))
                blocks[block, row] = values.T.take(b[block] * len(values) + (a[block, row, None] - span.start))

        self.map(matrix[left], matrix[right], fill)
        return found

    @cached_property
    def _inverse(self) -> Array:
        return self._factor.solve(np.eye(self._size))


def _renumbered(indexes: Sequence[Array], count: int) -> tuple[Array, list[Array]]:
    """Return the rows that occur in `indexes`, and the same indexes among those."""
    used = np.zeros(count, bool)
    for index in indexes:
        used[index] = True
    place = np.cumsum(used) - 1
    return np.flatnonzero(used), [place[index] for index in indexes]
