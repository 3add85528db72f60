"""The skewness of linear combinations of the latent field.

To first order, the third cumulant of a target t is the sum over rows j of l'''_j cov(t, eta_j)^3. In full that costs
a solve for each target. So at every integration point it is taken from nearby rows, whose covariances the selected
inverse already holds. What that misses is found in full at the central point and added at all of them: for every
target in small models, and for the fixed effects in large ones.

A target's skewness depends on the model and on its own row alone, so predictions do not depend on each other.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

import gmrf
from gmrf._jit import inner_kernel, kernel
from gmrf._threads import in_threads
from gmrf._types import Array
from gmrf.cholesky._blas import at
from inlapy.inference.approximation import Conditional
from inlapy.model.design import Design
from inlapy.model.model import Model
from inlapy.model.pattern import PlacedDesign

if TYPE_CHECKING:
    from inlapy.inference.laplace import Laplace

_FULL_COST = 4e8  # operations
_NEGLIGIBLE = 0.02  # a skewness that moves the 2.5% quantile by 0.01 sd
_WIDEST = 4.0  # the sd of a predictor beyond which the expansion is not extrapolated
_MAX_COEFFICIENTS = 200
_WORTH_A_THREAD = 10_000  # rows
_BATCH = 96  # columns of covariances that are solved for at once: few, so that they stay in the cache
_MAX_ENTRIES = 2_000_000  # of such a block


def full_skewness_is_affordable(model: Model) -> bool:
    """Tell whether the covariances of all rows with all nodes cost little enough."""
    rows = len(model.rows.design)
    return 4 * (min(model.size, rows) * model.solver.entries + (model.size + rows) * rows) <= _FULL_COST


def tempered(third: Array, variances: Array, unit_free: Array | bool) -> Array:
    """Scale l''' down in rows whose predictor is so uncertain that the expansion would overshoot.

    A cell of zero counts under a vague prior is such a case. Its mean then moves by two sds at most.
    Only predictors that are `unit_free` can be judged by their variance, so the others are left alone.
    """
    if variances.max(initial=0) <= _WIDEST**2:
        return third
    return third * _WIDEST / np.sqrt(np.maximum(variances * unit_free, _WIDEST**2))


def can_skew(second: Array, third: Array, variances: Array) -> bool:
    """Tell whether any row can give a skewness that matters. |l'''| / |l''| times its sd bounds what it gives."""
    return bool((np.abs(third) * np.sqrt(variances) > _NEGLIGIBLE * np.abs(second)).any())


class Skewness:
    """The skewness of `targets` at each of `points`, of which the first is the central one."""

    def __init__(
        self, approximation: Laplace, points: Sequence[Conditional], targets: PlacedDesign, in_full: bool, threads: int
    ) -> None:
        model, center = approximation.model, points[0]
        self._nearby: list[tuple[Array, Array]] = []
        likelihood = approximation.sites(center)
        if not likelihood.third.any():
            return

        # A site goes by its first row. Targets that are in none get the number after the last row.
        count, wanted = len(model.rows.design), _site_keys(targets.design)
        sites = _first_equal(np.concatenate([_site_keys(model.rows.design), wanted]))
        self._site = np.where(wanted == 0, count, np.minimum(sites[count:], count))

        def nearby(point: Conditional) -> tuple[Array, Array]:
            rows = model.rows.at(model.scale_factors(point.theta))
            variances, with_node = rows.covariances(point.covariance)
            third, diagonal = (
                tempered(approximation.sites(point).third, variances, model.observations.unit_free),
                point.covariance[model.pattern.diagonal],
            )
            return _from_rows(rows.design.starts, rows.design.nodes, with_node, variances, third, sites, diagonal)

        self._nearby = in_threads(nearby, points, threads if count > _WORTH_A_THREAD else 1)
        central = model.rows.at(model.scale_factors(center.theta))
        design, variances = central.design, central.covariances(center.covariance)[0]
        third = tempered(likelihood.third, variances, model.observations.unit_free)

        self._missed = np.zeros(len(targets.design))
        if can_skew(likelihood.second, third, variances):
            rows = targets.at(model.scale_factors(center.theta))
            chosen = np.arange(len(wanted)) if in_full else _coefficients_among(rows.design, model)
            if len(chosen):
                variances, with_node = rows.covariances(center.covariance)
                sd = np.sqrt(variances)
                cumulants = _in_full(approximation.factor(center), design, third, rows.design, chosen)
                found = self.at(0, 0, rows.design, sd, with_node)
                self._missed[chosen] = cumulants / np.where(sd > 0, sd, np.inf)[chosen] ** 3 - found[chosen]

    def at(self, k: int, start: int, rows: Design, sd: Array, with_node: Array) -> Array:
        """Return the skewness at point `k` of the targets `rows`, which begin at number `start`."""
        if not self._nearby:
            return np.zeros(len(rows))
        sites, missed = self._site[start:], self._missed[start:]
        return _to_targets(rows.starts, rows.nodes, with_node, sd, sites, missed, *self._nearby[k])


def sites_of(design: Design) -> Array:
    """Return for each row the first that has the same sparse part. Such rows count as perfectly correlated."""
    return _first_equal(_site_keys(design))


def _probe(size: int) -> Array:
    """A field at which different rows have different values, which serve as their keys."""
    return np.random.default_rng(0).uniform(1, 2, size)


def _site_keys(design: Design) -> Array:
    """A number for each row that is equal for rows with equal sparse parts, and zero where that part is empty."""
    probe = _probe(design.size)
    probe[design.size - design.dense.shape[1] :] = 0
    scales = 0 if design.scaled_by is None else design.scaled_by.max(initial=-1) + 1
    return design.at(np.pi + np.arange(scales)).times(probe)


def _first_equal(keys: Array) -> Array:
    """Return for each key the first place at which it stands."""
    order = keys.argsort()
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf))
    first = np.empty_like(order)
    first[order] = np.minimum.reduceat(order, starts).repeat(np.diff(starts, append=len(keys)))
    return first


def _coefficients_among(targets: Design, model: Model) -> Array:
    """Return the targets that equal one of the model's first coefficients."""
    if model.coefficients is None:
        return np.zeros(0, int)
    probe = _probe(model.size)
    return np.flatnonzero(np.isin(targets.times(probe), model.coefficients.part(0, _MAX_COEFFICIENTS).times(probe)))


def _in_full(factor: gmrf.ConstrainedFactor, design: Design, third: Array, targets: Design, chosen: Array) -> Array:
    """Sum l'''_j cov(t, eta_j)^3 over all rows j, taking equal rows and equal targets once."""
    probe = _probe(design.size)
    third = np.bincount(_first_equal(design.times(probe)), third)
    first = _first_equal(targets.times(probe)[chosen])
    rows, distinct = np.flatnonzero(third), np.flatnonzero(first == np.arange(len(first)))
    third, wanted, cumulants = third[rows], chosen[distinct], np.zeros(len(chosen))
    if len(wanted) < len(rows):
        for span, with_targets in _with_nodes(factor, targets, wanted):
            cumulants[distinct[span]] = _sum_cubes(*_arrays(design), rows, with_targets, third, True)
    else:
        for span, with_rows in _with_nodes(factor, design, rows):
            cumulants[distinct] += _sum_cubes(*_arrays(targets), wanted, with_rows, third[span], False)
    return cumulants[first]


def _with_nodes(factor: gmrf.ConstrainedFactor, design: Design, rows: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the covariances of all nodes with a span of `rows` at a time, with as few solves as the sizes allow."""
    size, batch = design.size, int(np.clip(_MAX_ENTRIES // design.size, 1, _BATCH))
    inverse = factor.solve(np.eye(size)) if size < len(rows) else None
    for first in range(0, len(rows), batch):
        span = slice(first, first + batch)
        if inverse is None:
            yield span, factor.solve(_as_columns(*_arrays(design), rows[span], size))
        else:
            yield span, _transposed_product(*_arrays(design), rows[span], inverse)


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


@kernel
def _from_rows(
    starts: Array, nodes: Array, with_node: Array, variances: Array, third: Array, sites: Array, node_variances: Array
) -> tuple[Array, Array]:
    """The skewness that each site gets from its rows, and for each node 1 / sd and what it gets from its rows."""
    of_sites, of_nodes = np.zeros(len(third) + 1), np.zeros((len(node_variances), 2))
    of_site, of_node, node, covariance = at(of_sites, 0), at(of_nodes, 0), at(nodes, 0), at(with_node, 0)
    for row in range(len(third)):
        of_site[sites[row]] += third[row] * variances[row] * np.sqrt(variances[row])
        for entry in range(starts[row], starts[row + 1]):
            of_node[2 * node[entry] + 1] += third[row] * covariance[entry] ** 3
    for k, variance in enumerate(node_variances):
        unit = 1 / np.sqrt(variance) if variance > 0 else 0.0
        of_nodes[k, 0], of_nodes[k, 1] = unit, of_nodes[k, 1] * unit**3
    return of_sites.astype(np.float32), of_nodes


@kernel
def _to_targets(
    starts: Array,
    nodes: Array,
    with_node: Array,
    sd: Array,
    sites: Array,
    missed: Array,
    of_sites: Array,
    of_nodes: Array,
) -> Array:
    """Add to the skewness from a target's own site what other rows give to its most correlated node."""
    skewness = np.empty(len(sd))
    of_site, of_node, node, covariance = at(of_sites, 0), at(of_nodes, 0), at(nodes, 0), at(with_node, 0)
    for target in range(len(sd)):
        closest, through = 0.0, 0.0
        for entry in range(starts[target], starts[target + 1]):
            link, given = covariance[entry] * of_node[2 * node[entry]], of_node[2 * node[entry] + 1]
            closest, through = (link, given) if abs(link) > abs(closest) else (closest, through)
        share, own = (closest / sd[target]) ** 3 if sd[target] > 0 else 0.0, of_site[sites[target]]
        skewness[target] = own + share * (through - share * own) + missed[target]
    return skewness
