"""Variances and determinants of singular structure matrices, by which intrinsic fields are scaled."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from gmrf._types import Array, Sparse
from gmrf.blocks import entry_rows
from gmrf.cholesky.analysis import analyze
from gmrf.cholesky.interface import NotPositiveDefiniteError

_HIGHEST_ORDER = 4
_DEPENDENT = "The columns of the null space must be linearly independent. Remove those that others imply."


def pivot_nodes(basis: Sparse) -> Array:
    """Choose nodes whose values determine a vector in the span of `basis`.

    Parameters
    ----------
    basis : sparse matrix
        Of shape (n, r), with independent columns.

    Returns
    -------
    array of int
        r nodes such that `basis[nodes]` is well conditioned.
    """
    basis = _as_basis(basis)
    size = basis.shape[0]
    if np.bincount(basis.indices).max(initial=0) <= 1:  # the columns share no nodes
        return _last_largest(basis, np.abs(basis.data))[0]
    groups = _groups(np.zeros(size + 1, np.int64), np.empty(0, np.int64), basis)
    return _orthonormalize(basis, groups)[1]


def generalized_inverse_diagonal(structure: Sparse, null_space: Sparse) -> tuple[Array, float]:
    """Return the marginal variances of an intrinsic field, and the log determinant of its structure.

    Parameters
    ----------
    structure : sparse matrix
        Symmetric and positive semidefinite, of shape (n, n).
    null_space : sparse matrix
        Any basis of its null space, of shape (n, r); r may be 0.

    Returns
    -------
    diagonal : array
        The diagonal of the Moore-Penrose inverse.
    log_determinant : float
        The logarithm of the product of the nonzero eigenvalues.

    Notes
    -----
    Holding r pivot nodes at zero leaves a definite matrix. Its inverse G, padded with zeros, is a generalised inverse,
    and the Moore-Penrose inverse is (I - N N') G (I - N N') for an orthonormal basis N of the null space.
    """
    structure, basis = _canonical(structure, sparse.csr_array), _as_basis(null_space)
    size = basis.shape[0]
    if structure.shape != (size, size):
        raise ValueError(f"The structure has shape {structure.shape}, but its null space has {size} rows.")
    groups = _groups(structure.indptr, structure.indices, basis)
    packed, pivots, log_minor = _orthonormalize(basis, groups)
    rank, scale = len(pivots), 1.0
    if (walk := _integer_walk(structure, rank)) is not None:
        # A long walk is ill conditioned, but with its last nodes held, its factor is exact in floating point.
        structure, scale, pivots = walk, structure.data[0], np.arange(size - rank, size)
        log_minor = np.linalg.slogdet(packed[pivots])[1]

    free = np.ones(size, np.bool_)
    free[pivots] = False
    nodes = np.arange(size)
    rows, cols = entry_rows(structure), structure.indices
    kept = (rows > cols) & free[rows] & free[cols]
    solver = analyze(np.concatenate([nodes, rows[kept]]), np.concatenate([nodes, cols[kept]]), size)
    try:
        factor = solver.factorize(np.concatenate([np.where(free, structure.diagonal(), 1.0), structure.data[kept]]))
    except NotPositiveDefiniteError:
        raise NotPositiveDefiniteError(
            "The structure matrix must be positive semidefinite, and its whole null space must be given."
        ) from None

    diagonal = factor.selected_inverse()[:size] * free
    solved = factor.solve(packed * free[:, None])
    diagonal -= 2 * np.einsum("ij,ij->i", packed, solved)
    for members in _members(groups[:size], np.flatnonzero(np.bincount(groups[size:]) > 1)):
        block = packed[members]
        diagonal[members] += np.einsum("ij,ij->i", block @ (block.T @ solved[members]), block)
        packed[members] = 0.0
    if packed.size:  # what remains are the groups of one null vector, which may be thousands
        diagonal += packed[:, 0] ** 2 * np.bincount(groups[:size], packed[:, 0] * solved[:, 0])[groups[:size]]
    return diagonal / scale, float(factor.log_determinant - 2 * log_minor + (size - rank) * math.log(scale))


def _integer_walk(structure: Sparse, order: int) -> Sparse | None:
    """Return D'D, where D takes differences of this order, if `structure` is a positive multiple of it."""
    size = structure.shape[0]
    banded = 2 <= order <= _HIGHEST_ORDER and structure.indptr[1] == order + 1 and structure.indices[order] == order
    if not banded or structure.data[0] <= 0:
        return None
    stencil = np.array([(-1.0) ** lag * math.comb(order, lag) for lag in range(order + 1)])
    bands = np.zeros((size, 2 * order + 1))  # row i holds the columns from i - order to i + order
    for lag, weight in enumerate(stencil):
        bands[lag : size - order + lag, order - lag : 2 * order + 1 - lag] += weight * stencil
    rows, offsets = np.nonzero(bands)
    values = bands[rows, offsets]
    if not (np.array_equal(rows, entry_rows(structure)) and np.array_equal(rows + offsets - order, structure.indices)):
        return None
    if np.abs(structure.data / structure.data[0] - values).max() > 1e-15 * values.max():
        return None
    return sparse.csr_array((values, structure.indices, structure.indptr), shape=structure.shape)


def _canonical(matrix: Sparse, kind: type[Sparse]) -> Sparse:
    """Return `matrix` as that kind of array of floats, sorted and without zeros. It is copied only if it changes."""
    if not (isinstance(matrix, kind) and matrix.dtype == float and matrix.has_canonical_format and matrix.data.all()):
        matrix = kind(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def _as_basis(basis: Sparse) -> Sparse:
    basis = _canonical(basis, sparse.csc_array)
    if not np.diff(basis.indptr).all():
        raise ValueError(_DEPENDENT)
    return basis


def _last_largest(basis: Sparse, sizes: Array) -> tuple[Array, Array]:
    """Return for each column the last node at which the `sizes` of its entries are largest, and that size."""
    starts = basis.indptr[:-1]
    largest = np.maximum.reduceat(sizes, starts)
    nodes = np.maximum.reduceat(np.where(sizes == largest[entry_rows(basis)], basis.indices, 0), starts)
    return nodes.astype(np.int64), largest


def _groups(starts: Array, neighbors: Array, basis: Sparse) -> Array:
    """Label the nodes, then the columns of `basis`, by the groups that a graph and the columns' supports connect."""
    if np.diff(basis.indptr).max(initial=0) == basis.shape[0]:  # one column joins all
        return np.zeros(sum(basis.shape), np.intc)
    indptr = np.concatenate([starts, starts[-1] + basis.indptr[1:]]).astype(np.intc)
    indices = np.concatenate([neighbors, basis.indices]).astype(np.intc)
    graph = sparse.csr_array((np.ones(len(indices)), indices, indptr), shape=(sum(basis.shape),) * 2)
    return connected_components(graph, directed=False)[1]


def _members(labels: Array, chosen: Array) -> Iterator[Array]:
    """Yield the indices that bear each chosen label."""
    if len(chosen):
        order = np.argsort(labels, kind="stable")
        for start, stop in np.searchsorted(labels[order], np.column_stack([chosen, chosen + 1])):
            yield order[start:stop]


def _orthonormalize(basis: Sparse, groups: Array) -> tuple[Array, Array, float]:
    """Return an orthonormal basis N, its pivot nodes, and log |det N[pivots]|.

    Groups share no nodes, so N is packed: its column j holds the j-th vector of every group.
    """
    size, rank = basis.shape
    widths = np.bincount(groups[size:])
    packed = np.zeros((size, widths.max(initial=0)))
    if not rank:
        return packed, np.empty(0, np.int64), 0.0
    starts, columns = basis.indptr[:-1], entry_rows(basis)
    unit = basis.data / np.sqrt(np.add.reduceat(basis.data**2, starts))[columns]
    by_group = np.argsort(groups[size:], kind="stable")
    slots = np.empty(rank, np.int64)
    slots[by_group] = np.arange(rank) - (np.cumsum(widths) - widths)[groups[size:][by_group]]
    packed[basis.indices, slots[columns]] = unit

    pivots, minors = _last_largest(basis, np.abs(unit))  # for each column that is alone in its group
    shared = np.flatnonzero(widths > 1)
    for nodes, members in zip(_members(groups[:size], shared), _members(groups[size:], shared), strict=True):
        width = len(members)
        block, triangle = linalg.qr(packed[nodes, :width], mode="economic")
        if len(nodes) < width or np.abs(triangle.diagonal()).min() < 1e-13:
            raise ValueError(_DEPENDENT)
        triangle, order = linalg.qr(block.T, mode="r", pivoting=True)
        packed[nodes, :width] = block
        pivots[members], minors[members] = nodes[order[:width]], np.abs(triangle.diagonal())
    return packed, pivots, float(np.log(minors).sum())
