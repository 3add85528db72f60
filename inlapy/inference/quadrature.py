"""The Laplace approximation after the leaves have been integrated out by quadrature.

With a few binary rows or small counts for each random effect, its conditional distribution is far from Gaussian, and
the Laplace approximation of the hyperparameters is biased. So each leaf u is integrated numerically given the other
nodes z, and only z is approximated.

All the sparse algebra stays that of `Laplace`. A leaf sits at its conditional mean, and each row has the derivatives
that give the leaf its conditional variance v and third cumulant. With r the variance that z gives to a row's predictor,
the determinant over z then changes by the change of

    G = sum over leaves of Cov(psi, u) / (2 v),    psi = sum over the leaf's rows of r l'

Tilting a leaf's log density by dL changes G by E(phi dL), where phi is `_Influence.phi`. That keeps the gradient exact,
up to the difference between this Hessian and the true one in contrasts within a leaf. For the dense fixed effects,
whose intervals it would widen, that difference is added to the Hessian.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from gmrf._types import Array
from inlapy.inference.approximation import Conditional
from inlapy.inference.laplace import Laplace, Slope, precision_slopes
from inlapy.inference.leaves import Leaves
from inlapy.inference.newton import Expansion, Iterate, LatentDensity
from inlapy.inference.tilted import Tilted
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives

_KEPT_SITES = 100_000  # rows, up to which each point keeps its sites, so that no table repeats the quadrature


class IntegratedDensity(LatentDensity):
    """The density of the other nodes. `at` moves the leaves to their conditional means."""

    def __init__(self, model: Model, theta: Array, leaves: Leaves) -> None:
        super().__init__(model, theta)
        self.leaves = leaves
        self.leaf_precision = self._prior_precision[model.pattern.diagonal[leaves.nodes]]

    def at(self, x: Array) -> Iterate:
        model, design, leaves = self.model, self.rows.design, self.leaves
        start, x = x[leaves.nodes], x.copy()
        x[leaves.nodes] = 0
        rest, pull = design.times(x) + design.offset, model.precision.times(self.weights.values, x)
        tilted = leaves.integrate(model.observations, self.theta, rest, self.leaf_precision, pull[leaves.nodes], start)
        log_density = tilted.log_integrals.sum() - x @ pull / 2
        x[leaves.nodes] = tilted.mean
        likelihood = Derivatives(np.zeros(0), *tilted.sites)
        gradient = design.transposed_times(likelihood.first) - model.precision.times(self.weights.values, x)
        gradient[leaves.nodes] = 0  # but for the error of the quadrature
        return Iterate(x, rest + tilted.mean[leaves.of_row], likelihood, log_density, gradient, tilted)

    def precision(self, point: Iterate, curvature: Array) -> Array:
        precision, nodes = super().precision(point, curvature), self.leaves.varying
        if len(nodes):
            lower = np.tri(len(nodes), dtype=bool)
            slots = self.model.pattern.starts[nodes, None] + nodes
            precision[slots[lower]] += point.tilted.missed_curvature(self.leaves.contrasts)[lower]
        return precision


@dataclass(frozen=True, kw_only=True)
class Quadrature(Laplace):
    """Simplified Laplace marginals, with `leaves` integrated out."""

    leaves: Leaves
    tolerance: float = 3e-3  # smaller gains are lost in the error of the quadrature

    @property
    def integrated_block(self) -> int:
        return self.leaves.block

    @property
    def has_own_sites(self) -> bool:
        return True

    def density(self, theta: Array) -> IntegratedDensity:
        return IntegratedDensity(self.model, theta, self.leaves)

    def for_model(self, model: Model) -> Quadrature:
        leaves = Leaves.of(model, self.leaves.block)
        assert leaves is not None  # further nodes stand in no row
        return replace(self, model=model, in_full=self._in_full, leaves=leaves)

    def sites(self, point: Conditional) -> Derivatives:
        if point.sites is not None:
            return point.sites
        return self._sites(self.density(point.theta).at(point.center))

    def expansion_terms(self, point: Conditional) -> tuple[Array, Array, Array]:
        density = self.density(point.theta)
        at, variances = density.at(point.center), density.rows.covariances(point.covariance)[0]
        tilted = at.tilted
        fourth = tilted.of_rows(tilted.likelihood.third, tilted.regressor)
        return np.maximum(variances - tilted.variance[self.leaves.of_row], 0), at.likelihood.third, fourth

    def unexplained_kurtosis(self, point: Conditional) -> Array:
        """Take that of each row's leaf, less what a shifted log-normal of its skewness has."""
        tilted = self.density(point.theta).at(point.center).tilted
        skewness, kurtosis = (tilted.expect(tilted.deviation**k) / tilted.variance ** (k / 2) for k in (3, 4))
        return (kurtosis - 3 - 16 / 9 * skewness**2)[self.leaves.of_row]

    def _conditional(self, density: LatentDensity, expansion: Expansion) -> Conditional:
        assert isinstance(density, IntegratedDensity)
        point, factor = expansion.point, expansion.factor
        covariance, tilted = factor.selected_inverse(), point.tilted
        variances = density.rows.covariances(covariance)[0] - tilted.variance[self.leaves.of_row]
        influence = _Influence(density, tilted, variances)
        pull = density.rows.design.transposed_times(influence.row_pull())
        slopes = chain(precision_slopes(density, expansion, covariance), influence.slopes(expansion.step))
        value = point.log_density - np.log(tilted.variance).sum() / 2
        found = self._assemble(density, expansion, covariance, value, pull, slopes)
        return replace(found, sites=self._sites(point)) if len(point.eta) <= _KEPT_SITES else found

    def _sites(self, at: Iterate) -> Derivatives:
        value, first, second, third = at.likelihood
        return Derivatives(value, first - third * at.tilted.variance[self.leaves.of_row] / 2, second, third)


@dataclass(frozen=True)
class _Influence:
    """How G moves with the predictor and with theta. `variances` is r."""

    density: IntegratedDensity
    tilted: Tilted
    variances: Array

    @cached_property
    def phi(self) -> Array:
        tilted = self.tilted
        psi = tilted.leaves.totals(self.variances[:, None] * tilted.likelihood.first)
        return tilted.residual(psi) * tilted.regressor / 2

    def row_pull(self) -> Array:
        """Return what stands for v l''' / 2: the gradient of G in each predictor, with its leaf's mean held."""
        tilted = self.tilted
        direct = self.variances * tilted.of_rows(tilted.likelihood.second, tilted.regressor) / 2
        through_mean = tilted.sites[1] * tilted.expect(self.phi * tilted.deviation)[tilted.leaves.of_row]
        return direct + tilted.of_rows(tilted.likelihood.first, self.phi) - through_mean

    def slopes(self, step: Array) -> Iterator[Slope]:
        """Yield what theta does through the leaves' prior precisions, beyond moving their means, and the likelihood."""
        density, tilted, leaves = self.density, self.tilted, self.tilted.leaves
        model = density.model
        for k, change in enumerate(density.weights.jacobian):
            rates = model.precision.assemble(change)[model.pattern.diagonal[leaves.nodes]]
            if rates.any():
                yield self._tilt(k, -rates[:, None] / 2 * tilted.deviation**2, 0.0, 0.0, step)
        for k, rows, *found in tilted.observations.sensitivities(tilted.eta, density.theta):
            value, first = np.zeros((2, *tilted.likelihood.value.shape))
            value.reshape(-1)[rows], first.reshape(-1)[rows] = found[:2]
            tilt = leaves.totals(value)
            direct = self.variances @ tilted.of_rows(first, tilted.regressor) / 2
            yield self._tilt(k, tilt, tilted.expect(tilt).sum() + direct, tilted.of_rows(first), step)

    def _tilt(self, k: int, tilt: Array, slope: float, scores: Array | float, step: Array) -> Slope:
        """Add what a `tilt` of each leaf's log density does to a direct `slope` and change of the rows' `scores`."""
        density, tilted, nodes = self.density, self.tilted, self.tilted.leaves.nodes
        tilt, moved = tilt - tilted.expect(tilt)[:, None], np.zeros(len(step))
        moved[nodes] = tilted.expect(tilt * tilted.deviation)
        force = density.rows.design.transposed_times(scores + tilted.of_rows(tilted.likelihood.first, tilt))
        force -= density.model.precision.times(density.weights.values, moved)
        force[nodes] = 0
        return k, slope + tilted.expect(self.phi * tilt).sum() + step @ force, force
