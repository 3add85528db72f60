"""The third cumulants of linear combinations, summed over all rows at the cost of a solve for each."""

from collections.abc import Callable, Iterator

import numpy as np

import gmrf
from gmrf._jit import inner_kernel, kernel
from gmrf._threads import in_threads
from gmrf._types import Array
from gmrf.cholesky._blas import at
from inlapy.inference.sites import first_equal, key_field
from inlapy.model.design import Design
from inlapy.model.model import Model

_FULL_COST = 4e8  # operations
_BATCH = 96  # columns of covariances that are solved for at once: few, so that they stay in the cache
_MAX_ENTRIES = 2_000_000  # of such a block
_HELD = 8  # results of each thread that wait to be summed
_WORTH_A_THREAD = 1_000_000  # covariances


def full_skewness_is_affordable(model: Model) -> bool:
    """Tell whether the covariances of all rows with all nodes cost little enough."""
    rows = len(model.rows.design)
    return 4 * (min(model.size, rows) * model.solver.entries + (model.size + rows) * rows) <= _FULL_COST


def third_cumulants(
    factor: gmrf.ConstrainedFactor, design: Design, third: Array, targets: Design, chosen: Array, threads: int
) -> Array:
    """Sum l'''_j cov(t, eta_j)^3 over all rows j, taking equal rows and equal targets once."""
    probe = key_field(design.size)
    third = np.bincount(first_equal(design.times(probe)), third)
    first = first_equal(targets.times(probe)[chosen])
    rows, distinct = np.flatnonzero(third), np.flatnonzero(first == np.arange(len(first)))
    third, wanted, cumulants = third[rows], chosen[distinct], np.zeros(len(chosen))

    def of_some_targets(span: slice, with_targets: Array) -> Array:
        return _sum_cubes(*_arrays(design), rows, with_targets, third, True)

    def from_some_rows(span: slice, with_rows: Array) -> Array:
        return _sum_cubes(*_arrays(targets), wanted, with_rows, third[span], False)

    if len(wanted) < len(rows):
        cumulants[distinct] = np.concatenate(list(_by_span(of_some_targets, factor, targets, wanted, threads)))
    else:
        cumulants[distinct] = sum(_by_span(from_some_rows, factor, design, rows, threads))
    return cumulants[first]


def _by_span(
    read: Callable[[slice, Array], Array], factor: gmrf.ConstrainedFactor, design: Design, rows: Array, threads: int
) -> Iterator[Array]:
    """`read` the covariances of all nodes with a span of `rows` at a time, with as few solves as the sizes allow."""
    size, batch = design.size, int(np.clip(_MAX_ENTRIES // design.size, 1, _BATCH))
    inverse = factor.solve(np.eye(size)) if size < len(rows) else None

    def of_span(first: int) -> Array:
        span = slice(first, first + batch)
        if inverse is None:
            return read(span, factor.solve(_as_columns(*_arrays(design), rows[span], size)))
        return read(span, _transposed_product(*_arrays(design), rows[span], inverse))

    firsts, threads = range(0, len(rows), batch), threads if size * len(rows) > _WORTH_A_THREAD else 1
    for wave in range(0, len(firsts), _HELD * threads):
        yield from in_threads(of_span, firsts[wave : wave + _HELD * threads], threads)


def _arrays(design: Design) -> tuple[Array, Array, Array, Array]:
    return design.starts, design.nodes, design.values, design.dense


@kernel
def _as_columns(starts: Array, nodes: Array, values: Array, dense: Array, rows: Array, size: int) -> Array:
    """Some `rows` of a design, as the columns of a dense matrix."""
    columns, width = np.zeros((size, len(rows))), dense.shape[1]
    for column, row in enumerate(rows):
        for entry in range(starts[row], starts[row + 1]):
            columns[nodes[entry], column] = values[entry]
        for c in range(width):
            columns[size - width + c, column] = dense[row, c]
    return columns


@kernel
def _transposed_product(starts: Array, nodes: Array, values: Array, dense: Array, rows: Array, matrix: Array) -> Array:
    """The products of some `rows` of a design with `matrix`, as columns."""
    columns, product = np.empty((len(matrix), len(rows))), np.empty(len(matrix))
    for column, row in enumerate(rows):
        _multiply(starts, nodes, values, dense, row, matrix, product)
        for node in range(len(matrix)):
            columns[node, column] = product[node]
    return columns


@kernel
def _sum_cubes(
    starts: Array, nodes: Array, values: Array, dense: Array, rows: Array, matrix: Array, weights: Array, down: bool
) -> Array:
    """Cube the product of some `rows` of a design with `matrix`, and take weighted sums `down` or across it."""
    count = matrix.shape[1]
    sums, product = np.zeros(count if down else len(rows)), np.empty(count)
    for k, row in enumerate(rows):
        _multiply(starts, nodes, values, dense, row, matrix, product)
        if down:
            weight = weights[k]
            for column in range(count):
                sums[column] += weight * product[column] ** 3
        else:
            total = 0.0
            for column in range(count):
                total += weights[column] * product[column] ** 3
            sums[k] = total
    return sums


@inner_kernel
def _multiply(starts: Array, nodes: Array, values: Array, dense: Array, row: int, matrix: Array, out: Array) -> None:
    """Multiply one row of a design with `matrix`."""
    (size, count), width, product = matrix.shape, dense.shape[1], at(out, 0)
    for column in range(count):
        product[column] = 0.0
    for entry in range(starts[row], starts[row + 1]):
        value, of_node = values[entry], at(matrix, nodes[entry] * count)
        for column in range(count):
            product[column] += value * of_node[column]
    for c in range(width):
        value, of_node = dense[row, c], at(matrix, (size - width + c) * count)
        for column in range(count if value else 0):
            product[column] += value * of_node[column]
