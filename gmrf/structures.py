"""Structure matrices: precisions at unit scale, with their null spaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gmrf._types import Array, Sparse
from gmrf.blocks import compressed_columns, diagonal, entry_rows
from gmrf.scaling import generalized_inverse_diagonal


@dataclass(frozen=True)
class Structure:
    """A positive semi-definite matrix and a basis of its null space.

    Attributes
    ----------
    matrix : sparse array, (n, n)
    null_space : sparse array, (n, r)
    """

    matrix: Sparse
    null_space: Sparse


@dataclass(frozen=True)
class ScaledStructure(Structure):
    """A structure whose size is known.

    Attributes
    ----------
    log_determinant : float
        The log of the product of the nonzero eigenvalues.
    variance : float
        The geometric mean of the diagonal of the Moore-Penrose inverse.
    """

    log_determinant: float
    variance: float


def scaled(structure: Structure, rescale: bool = True) -> ScaledStructure:
    """Scale each connected component to a geometric mean variance of one (Sørbye and Rue, 2014).

    With ``rescale=False`` the matrix is only measured. Each null vector must lie within one component.
    """
    matrix, null_space = structure.matrix.tocsr(), structure.null_space.tocsc()
    if null_space.shape[1] == matrix.shape[0]:
        return ScaledStructure(matrix, null_space, 0.0, 1.0)
    variances, log_determinant = generalized_inverse_diagonal(matrix, null_space)
    count, component = csgraph.connected_components(matrix, directed=False)
    sizes = np.bincount(component)
    rank = sizes - np.bincount(component[null_space.indices[null_space.indptr[:-1]]], minlength=count)
    log_variances = np.log(np.where(rank[component] > 0, variances, 1.0))
    if not rescale:
        return ScaledStructure(matrix, null_space, log_determinant, float(np.exp(log_variances.mean())))
    log_factor = np.bincount(component, log_variances) / sizes
    matrix = matrix.copy()
    matrix.data *= np.exp(log_factor)[component[matrix.indices]]
    return ScaledStructure(matrix, null_space, log_determinant + float(rank @ log_factor), 1.0)


def besag(adjacency: Sparse) -> Structure:
    """Return D - W, with a one on the diagonal for each island (Freni-Sterrantino, Ventrucci and Rue, 2018)."""
    adjacency = adjacency.tocsr()
    degree = np.bincount(entry_rows(adjacency), adjacency.data, adjacency.shape[0])
    joined = np.flatnonzero(degree > 0)
    component = csgraph.connected_components(adjacency, directed=False)[1][joined]
    starts = np.concatenate([[0], np.unique(component, return_counts=True)[1].cumsum()])
    entries = np.ones(len(joined)), joined[np.argsort(component, kind="stable")], starts
    levels = sparse.csc_array(entries, shape=(len(degree), len(starts) - 1))
    return Structure(diagonal(np.where(degree > 0, degree, 1.0)) - adjacency, levels)


def random_walk(positions: Array, order: int, period: float | None = None) -> Structure:
    """Return the structure of a random walk of order 1 or 2 at distinct `positions`, given in any order.

    Order 1 is Brownian motion. Order 2 penalises changes of slope, each weighted by the inverse of the length
    around its node (Lindgren and Rue, 2008). With unit spacing these are plain first and second differences.
    """
    size = len(positions)
    node = np.argsort(positions)
    if period is None:
        gaps = np.diff(positions[node])
        trends = [np.ones(size), positions - positions.mean()][: min(order, size)]
    else:
        gaps = np.diff(positions[node], append=positions[node[0]] + period)
        trends = [np.ones(size)]
    first = np.arange(size if period is not None else max(size - order, 0))
    if order == 1:
        stencil = np.array([-1.0, 1.0]) / np.sqrt(gaps)[:, None]
    else:
        before, after = gaps[first], gaps[(first + 1) % size]
        stencil = np.column_stack([1 / before, -1 / before - 1 / after, 1 / after])
        stencil *= np.sqrt(2 / (before + after))[:, None]
    columns = node[(first[:, None] + np.arange(order + 1)) % size]
    starts = np.arange(len(first) + 1) * (order + 1)
    increments = sparse.csr_array((stencil.ravel(), columns.ravel(), starts), shape=(len(first), size))
    return Structure((increments.T @ increments).tocsr(), compressed_columns(np.column_stack(trends)))


def thin_plate(rows: int, columns: int) -> Structure:
    """Return the second-order walk on a lattice whose cell (i, j) is node ``i * columns + j``.

    It penalises f_xx^2 + 2 f_xy^2 + f_yy^2 wherever those differences exist. Inside, that is the square of the
    five-point Laplacian, with the stencil (20, -8, 2, 1). At the boundary it leaves exactly the planes free.
    """
    down, across = ([random_walk(np.arange(float(n)), order).matrix for order in (1, 2)] for n in (rows, columns))
    matrix = sparse.kronsum(across[1], down[1]) + 2 * sparse.kron(down[0], across[0])
    i, j = np.indices((rows, columns)).reshape(2, -1)
    return Structure(matrix.tocsr(), sparse.csc_array(np.column_stack([np.ones(len(i)), i - i.mean(), j - j.mean()])))


def autoregression(steps: Array) -> list[Sparse]:
    """Return three matrices that `autoregression_weights` combine into the precision of a stationary AR(1).

    `steps` are consecutive integers in any order. The matrices hold the squared differences, the squared sums,
    and the two ends. Near rho = 1 or -1 one weight grows alone, so nothing large has to cancel.
    """
    node = np.argsort(steps)
    size = len(node)
    degree = np.bincount(np.concatenate([node[:-1], node[1:]]), minlength=size).astype(float)
    rows, cols = np.concatenate([node, node[:-1], node[1:]]), np.concatenate([node, node[1:], node[:-1]])
    differences, sums = (
        sparse.coo_array((np.concatenate([degree[node], np.full(2 * size - 2, sign)]), (rows, cols)), (size, size))
        for sign in (-1.0, 1.0)
    )
    ends = np.flatnonzero(degree < 2)
    return [differences, sums, sparse.coo_array((2 - degree[ends], (ends, ends)), (size, size))]


def autoregression_weights(rho: float) -> list[float]:
    """Return the weights of the `autoregression` matrices, for unit marginal variance."""
    odds = (1 + rho) / (1 - rho)
    return [odds / 4, 1 / (4 * odds), 0.5]


def lagged_products(steps: Array, order: int) -> list[Sparse]:
    """Return the matrices that `lagged_product_weights` combine into the precision of a stationary AR(`order`).

    `steps` are at least `order` consecutive integers, in any order. With a = (1, -phi), the quadratic form is the sum
    over j and k of a_j a_k sum_t x_(t + j) x_(t + k), for t from 1 to n - j - k, divided by the variance of the
    innovations (Box and Jenkins, 1970). There is a matrix for each j <= k.
    """
    node = np.argsort(steps)
    size, matrices = len(node), []
    for j, k in combinations_with_replacement(range(order + 1), 2):
        first = np.arange(max(size - (k - j), 0))
        counts = 1.0 - (first < j) - (first >= size - k)  # a sum that runs backwards counts negatively
        half = sparse.csr_array((counts, (node[first], node[first + k - j])), shape=(size, size))
        matrices.append(half if j == k else half + half.T)
    return matrices


def lagged_product_weights(partial_correlations: Sequence[float]) -> list[float]:
    """Return the weights of the `lagged_products` for unit marginal variance, by Durbin and Levinson's recursion."""
    polynomial, variance = [1.0], 1.0
    for partial in partial_correlations:
        padded = [*polynomial, 0.0]
        polynomial = [a - partial * b for a, b in zip(padded, reversed(padded), strict=True)]
        variance *= (1 - partial) * (1 + partial)
    return [a * b / variance for a, b in combinations_with_replacement(polynomial, 2)]


def seasonal(steps: Array, period: int) -> Sparse:
    """Return the precision under which sums over `period` consecutive steps are independent.

    `steps` are at least `period` consecutive integers, in any order. The patterns that repeat and sum to zero are free.
    """
    node = np.argsort(steps)
    size, lags = len(node), np.arange(1 - period, period)
    # An entry counts the sums that hold both of its nodes.
    starts = [np.arange(size - lag) for lag in np.abs(lags)]
    bands = [
        np.minimum(first, size - period) - np.maximum(first + lag - period + 1, 0) + 1.0
        for first, lag in zip(starts, np.abs(lags), strict=True)
    ]
    ordered = sparse.diags_array(bands, offsets=lags).tocoo()
    return sparse.csr_array((ordered.data, (node[ordered.row], node[ordered.col])), shape=(size, size))
