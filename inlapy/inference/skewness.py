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

from gmrf._jit import kernel
from gmrf._threads import in_threads
from gmrf._types import Array
from gmrf.cholesky._blas import at
from inlapy.inference.approximation import Conditional
from inlapy.inference.sites import first_equal, key_field, site_keys
from inlapy.inference.third_cumulants import third_cumulants
from inlapy.model.design import Design
from inlapy.model.model import Model
from inlapy.model.pattern import PlacedDesign

if TYPE_CHECKING:
    from inlapy.inference.laplace import Laplace

_NEGLIGIBLE = 0.02  # a skewness that moves the 2.5% quantile by 0.01 sd
_WIDEST = 4.0  # the sd of a predictor beyond which the expansion is not extrapolated
_MAX_COEFFICIENTS = 200
_WORTH_A_THREAD = 10_000  # rows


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
        count, wanted = len(model.rows.design), site_keys(targets.design)
        sites = first_equal(np.concatenate([site_keys(model.rows.design), wanted]))
        self._site = np.where(wanted == 0, count, np.minimum(sites[count:], count))

        def nearby(point: Conditional) -> tuple[Array, Array]:
            rows = model.rows.at(model.scale_factors(point.theta))
            variances, with_node = rows.covariances(point.covariance)
            third = tempered(approximation.sites(point).third, variances, model.observations.unit_free)
            diagonal = point.covariance[model.pattern.diagonal]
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
                cumulants = third_cumulants(approximation.factor(center), design, third, rows.design, chosen, threads)
                found = self.at(0, 0, rows.design, sd, with_node)
                self._missed[chosen] = cumulants / np.where(sd > 0, sd, np.inf)[chosen] ** 3 - found[chosen]

    def at(self, k: int, start: int, rows: Design, sd: Array, with_node: Array) -> Array:
        """Return the skewness at point `k` of the targets `rows`, which begin at number `start`."""
        if not self._nearby:
            return np.zeros(len(rows))
        sites, missed = self._site[start:], self._missed[start:]
        return _to_targets(rows.starts, rows.nodes, with_node, sd, sites, missed, *self._nearby[k])


def _coefficients_among(targets: Design, model: Model) -> Array:
    """Return the targets that equal one of the model's first coefficients."""
    if model.coefficients is None:
        return np.zeros(0, int)
    probe = key_field(model.size)
    return np.flatnonzero(np.isin(targets.times(probe), model.coefficients.part(0, _MAX_COEFFICIENTS).times(probe)))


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
