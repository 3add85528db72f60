"""The skewness of linear combinations of the latent field.

To first order, the third cumulant of a target t is the sum over rows j of l'''_j cov(t, eta_j)^3. In full that costs
a solve for each target. So at every integration point it is taken from nearby rows, whose covariances the selected
inverse already holds. What that misses is found in full at the central point and added at all of them: for every
target in small models, and for the fixed effects in large ones.

A target's skewness depends on the model and on its own row alone, so predictions do not depend on each other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import gmrf
from gmrf._jit import kernel
from gmrf._types import Array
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
_BATCH = 2_000_000  # entries of a dense block of covariances


def full_skewness_is_affordable(model: Model) -> bool:
    """Tell whether the covariances of all rows with all nodes cost little enough."""
    rows = len(model.rows.design)
    return 4 * (min(model.size, rows) * model.solver.entries + (model.size + rows) * rows) <= _FULL_COST


def tempered(third: Array, variances: Array) -> Array:
    """Scale l''' down in rows whose predictor is so uncertain that the expansion would overshoot.

    A cell of zero counts under a vague prior is such a case. Its mean then moves by two sds at most.
    """
    if variances.max(initial=0) <= _WIDEST**2:
        return third
    return third * _WIDEST / np.sqrt(np.maximum(variances, _WIDEST**2))


class Skewness:
    """The skewness of `targets` at each of `points`, of which the first is the central one."""

    def __init__(
        self, approximation: Laplace, points: Sequence[Conditional], targets: PlacedDesign, in_full: bool
    ) -> None:
        density = approximation.density(points[0].theta)
        model = density.model
        self._model, self._points = model, points
        self._of_sites: list[Array] = []
        self._of_nodes: list[Array] = []
        center = density.at(points[0].center)
        if not center.likelihood.third.any():
            return

        keys, site = sites_of(model.rows.design)
        wanted = _site_keys(targets.design)
        nearest = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        self._site = np.where((keys[nearest] == wanted) & (wanted != 0), nearest, len(keys))
        for point in points:
            self._add_nearby(point, approximation.sites(point).third, site, len(keys))

        self._missed = np.zeros(len(targets.design))
        variances = density.rows.covariances(points[0].covariance)[0]
        third = tempered(center.likelihood.third, variances)
        # |l'''| / |l''| times a row's sd bounds the skewness that it can give to anything.
        if (np.abs(third) * np.sqrt(variances) > _NEGLIGIBLE * np.abs(center.likelihood.second)).any():
            rows = targets.at(model.scale_factors(points[0].theta))
            chosen = np.flatnonzero(_are_coefficients(model, rows.design) | in_full)
            if len(chosen):
                variances, with_node = rows.covariances(points[0].covariance)
                sd = np.sqrt(variances)
                cumulants = _in_full(density.expand(center).factor, density.rows.design, third, rows.design, chosen)
                nearby = self.at(0, 0, rows.design, sd, with_node)
                self._missed[chosen] = cumulants / np.where(sd > 0, sd, np.inf)[chosen] ** 3 - nearby[chosen]

    def at(self, k: int, start: int, rows: Design, sd: Array, with_node: Array) -> Array:
        """Return the skewness at point `k` of the targets `rows`, which begin at number `start`."""
        if not self._of_sites:
            return np.zeros(len(rows))
        span = slice(start, start + len(rows))
        own = self._of_sites[k][self._site[span]].astype(float)
        node_variances = self._points[k].covariance[self._model.pattern.diagonal]
        nearby = _through_nodes(rows.starts, rows.nodes, with_node, sd, node_variances, self._of_nodes[k], own)
        return nearby + self._missed[span]

    def _add_nearby(self, point: Conditional, third: Array, site: Array, site_count: int) -> None:
        model = self._model
        rows = model.rows.at(model.scale_factors(point.theta))
        design = rows.design
        variances, with_node = rows.covariances(point.covariance)
        third = tempered(third, variances)
        self._of_sites.append(np.bincount(site, third * variances * np.sqrt(variances), site_count + 1).astype("f4"))
        node_variances = point.covariance[model.pattern.diagonal]
        self._of_nodes.append(_node_skewness(design.starts, design.nodes, with_node, third, node_variances))


def sites_of(design: Design) -> tuple[Array, Array]:
    """Group the rows that have the same sparse part, and count as perfectly correlated: the keys, and each row's."""
    return np.unique(_site_keys(design), return_inverse=True)


def _site_keys(design: Design) -> Array:
    """A number for each row that is equal for rows with equal sparse parts, and zero where that part is empty."""
    probe = np.random.default_rng(0).uniform(1, 2, design.size)
    probe[design.size - design.dense.shape[1] :] = 0
    scales = 0 if design.scaled_by is None else design.scaled_by.max(initial=-1) + 1
    return design.at(np.pi + np.arange(scales)).times(probe)


def _are_coefficients(model: Model, targets: Design) -> Array:
    """Mark the targets that are among the model's first coefficients, unless they repeat too often to afford."""
    marked = np.zeros(len(targets), dtype=bool)
    if model.coefficients is not None:
        probe = np.random.default_rng(0).uniform(1, 2, model.size)
        keys = model.coefficients.part(0, _MAX_COEFFICIENTS).times(probe)
        marked = np.isin(targets.times(probe), keys)
    return marked if marked.sum() <= 2 * _MAX_COEFFICIENTS else np.zeros_like(marked)


def _in_full(factor: gmrf.ConstrainedFactor, design: Design, third: Array, targets: Design, chosen: Array) -> Array:
    """Sum l'''_j cov(t, eta_j)^3 over all rows j, with as few solves as the sizes allow."""
    wanted, rows = targets.matrix[chosen], design.matrix
    cumulants = np.zeros(len(chosen))
    if len(chosen) <= min(design.size, len(design)):
        batch = max(1, _BATCH // max(design.size, len(design)))
        for first in range(0, len(chosen), batch):
            covariances = rows @ factor.solve(wanted[first : first + batch].toarray().T)
            cumulants[first : first + batch] = third @ (covariances * covariances * covariances)
        return cumulants
    inverse = factor.solve(np.eye(design.size)) if design.size < len(design) else None
    starts, nodes = wanted.indptr.astype(np.int64), wanted.indices.astype(np.int32)
    batch = max(1, min(512, _BATCH // design.size))
    for first in range(0, len(design), batch):
        part = rows[first : first + batch]
        with_rows = factor.solve(part.toarray().T) if inverse is None else (part @ inverse).T
        _add_cubes(starts, nodes, wanted.data, np.ascontiguousarray(with_rows), third[first : first + batch], cumulants)
    return cumulants


@kernel
def _add_cubes(starts: Array, nodes: Array, values: Array, with_rows: Array, third: Array, cumulants: Array) -> None:
    covariances = np.zeros(len(third))
    for target in range(len(cumulants)):
        for entry in range(starts[target], starts[target + 1]):
            value, of_node = values[entry], with_rows[nodes[entry]]
            for row in range(len(third)):
                covariances[row] += value * of_node[row]
        total = 0.0
        for row in range(len(third)):
            total += third[row] * covariances[row] * covariances[row] * covariances[row]
            covariances[row] = 0.0
        cumulants[target] += total


@kernel
def _node_skewness(starts: Array, nodes: Array, with_node: Array, third: Array, node_variances: Array) -> Array:
    """The skewness that each node gets from the rows in which it stands."""
    skewness = np.zeros(len(node_variances))
    for row in range(len(third)):
        for entry in range(starts[row], starts[row + 1]):
            skewness[nodes[entry]] += third[row] * with_node[entry] * with_node[entry] * with_node[entry]
    for node in range(len(skewness)):
        variance = node_variances[node]
        skewness[node] = skewness[node] / (variance * np.sqrt(variance)) if variance > 0 else 0.0
    return skewness


@kernel
def _through_nodes(
    starts: Array, nodes: Array, with_node: Array, sd: Array, node_variances: Array, of_nodes: Array, own: Array
) -> Array:
    """Add to the skewness from a target's own site what other rows give to its most correlated node."""
    skewness = np.empty(len(sd))
    for target in range(len(sd)):
        closest, of_node = 0.0, 0.0
        for entry in range(starts[target], starts[target + 1]):
            scale = sd[target] * np.sqrt(node_variances[nodes[entry]])
            if scale > 0 and abs(with_node[entry]) > abs(closest) * scale:
                closest, of_node = with_node[entry] / scale, of_nodes[nodes[entry]]
        share = closest * closest * closest
        skewness[target] = own[target] + share * (of_node - share * own[target])
    return skewness
