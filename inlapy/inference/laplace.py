"""The Laplace approximation at one theta, with its exact gradient.

Let x be the mode, l the log likelihood of each row (primes are derivatives in the predictor), S the constrained
inverse of H = Q - A' diag(l'') A, v = diag(A S A') and u = S A' (v l''') / 2. With subscript k for the derivative
in theta_k,

    d log p(theta | y) / d theta_k = (log prior)_k + (log det Q)_k / 2 - x' Q_k x / 2 - tr(S Q_k) / 2 - u' Q_k x
                                     + sum(l_k) + v . l''_k / 2 + (A u) . l'_k

so one selected inverse gives the whole gradient, however long theta is. The vector u is also the first-order shift
from the mode to the mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

import gmrf
from gmrf._types import Array
from inlapy.inference.approximation import ApproximationError, Conditional, Moments
from inlapy.inference.newton import Expansion, LatentDensity
from inlapy.inference.sites import sites_of
from inlapy.inference.skewness import Skewness, tempered
from inlapy.inference.third_cumulants import full_skewness_is_affordable
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives
from inlapy.model.parameters import slope
from inlapy.model.pattern import PlacedDesign

Slope = tuple[int, float, Array]
"""k, a part of the derivative of the objective in theta_k, and a force: how the gradient in x moves with theta_k.

Solving with H turns the force into the motion of the mode. The rest of the derivative is the force times u.
"""

_EPSILON = np.finfo(float).eps
_KEPT_SITES = 10_000  # rows, up to which each point keeps its derivatives
_STEP = 0.01  # for the fourth derivative: in the predictor, or in its sd where it has a unit


@dataclass(frozen=True)
class Laplace:
    """Gaussian marginals or, if `skewed`, simplified Laplace ones: corrected in mean and skewness.

    `tolerance` is the gain in log density at which Newton's method stops. The objective is corrected for the last
    step, so its error is far smaller than that step's gain.
    """

    model: Model
    skewed: bool = True
    tolerance: float = 1e-5
    in_full: bool | None = None  # whether third cumulants sum over all rows; None decides by their cost

    @property
    def integrated_block(self) -> int | None:
        return None

    @property
    def has_own_sites(self) -> bool:
        return False

    def density(self, theta: Array) -> LatentDensity:
        """Return what Newton's method maximises."""
        return LatentDensity(self.model, theta)

    def evaluate(self, theta: Array, start: Array) -> Conditional:
        try:
            with np.errstate(all="ignore"):
                density = self.density(theta)
                expansion = density.maximize(start, self.tolerance)
                point = self._conditional(density, expansion)
        except (gmrf.NotPositiveDefiniteError, ZeroDivisionError, OverflowError) as error:
            raise ApproximationError("the posterior precision is not positive definite") from error
        if not math.isfinite(point.log_posterior + point.gradient.sum()):
            raise ApproximationError("the posterior density is not finite")
        # Rounding each diagonal entry of H moves its log determinant by about this much.
        if _EPSILON * expansion.diagonal @ np.abs(point.covariance[self.model.pattern.diagonal]) > 0.3:
            raise ApproximationError("the posterior precision is too ill-conditioned")
        return point

    def restore(self, theta: Array, center: Array) -> Conditional:
        density = self.density(theta)
        return self._conditional(density, density.expand(density.at(center)))

    def for_model(self, model: Model) -> Laplace:
        return replace(self, model=model, in_full=self._in_full)

    def constant(self, point: Conditional) -> float:
        observations, at = self.model.observations, (self._predictor(point)[0], point.theta)
        return float((observations.log_density(*at) - observations.derivatives(*at).value).sum())

    def moments(self, points: Sequence[Conditional], targets: PlacedDesign, threads: int = 1) -> Moments:
        skewness = Skewness(self, points, targets, self._in_full, threads) if self.skewed else None

        def of_rows(start: int, stop: int) -> tuple[Array, Array, Array]:
            part = targets.part(start, stop)
            mean, sd, skew = np.zeros((3, len(points), len(part.design)))
            for k, point in enumerate(points):
                rows = part.at(self.model.scale_factors(point.theta))
                variances, with_node = rows.covariances(point.covariance)
                np.add(rows.design.times(point.mean), rows.design.offset, out=mean[k])
                np.sqrt(variances, out=sd[k])
                if skewness is not None:
                    skew[k] = skewness.at(k, start, rows.design, sd[k], with_node)
            return mean, sd, skew

        return of_rows

    def sites(self, point: Conditional) -> Derivatives:
        return point.sites or self.model.observations.derivatives(self._predictor(point)[0], point.theta)

    def expansion_terms(self, point: Conditional) -> tuple[Array, Array, Array]:
        eta, rows = self._predictor(point)
        variances = rows.covariances(point.covariance)[0]
        sd = np.sqrt(variances) + 1e-300
        step = np.where(self.model.observations.unit_free, np.minimum(0.1 * sd, _STEP), _STEP * sd)
        third, beside = self.sites(point).third, self.model.observations.derivatives(eta + step, point.theta).third
        return variances, third, (beside - third) / step

    def unexplained_kurtosis(self, point: Conditional) -> Array:
        """Take what each site gives to itself."""
        (variances, _, fourth), site = self.expansion_terms(point), sites_of(self.model.rows.design)
        return np.bincount(site, fourth * variances**2)[site]

    def factor(self, point: Conditional) -> gmrf.ConstrainedFactor:
        density = self.density(point.theta)
        return density.expand(density.at(point.center)).factor

    def sample(self, point: Conditional, rng: np.random.Generator, count: int) -> Array:
        """Bend Gaussian draws z by S A' (l''' ((A z)^2 - v)) / 6.

        That gives every linear combination its third cumulant at once, and keeps the constraints.
        """
        density = self.density(point.theta)
        expansion = density.expand(density.at(point.center))
        draws = expansion.factor.sample(count, rng)
        if self.skewed and expansion.point.likelihood.third.any():
            design, variances = density.rows.design, density.rows.covariances(point.covariance)[0]
            third = tempered(expansion.point.likelihood.third, variances, self.model.observations.unit_free)[:, None]
            batch = max(1, 4_000_000 // len(design))
            for first in range(0, count, batch):
                part = draws[:, first : first + batch]
                bend = design.transposed_times(third * (design.times(part) ** 2 - variances[:, None]))
                part += expansion.factor.solve(bend) / 6
        return draws + point.mean[:, None]

    @property
    def _in_full(self) -> bool:
        return full_skewness_is_affordable(self.model) if self.in_full is None else self.in_full

    def _predictor(self, point: Conditional) -> tuple[Array, PlacedDesign]:
        rows = self.model.rows.at(self.model.scale_factors(point.theta))
        return rows.design.times(point.center) + rows.design.offset, rows

    def _conditional(self, density: LatentDensity, expansion: Expansion) -> Conditional:
        design, third = density.rows.design, expansion.point.likelihood.third
        covariance = expansion.factor.selected_inverse()
        variances, with_node = density.rows.covariances(covariance)
        pull = design.transposed_times(variances * third / 2) if third.any() else np.zeros(design.size)
        slopes = chain(
            precision_slopes(density, expansion, covariance),
            _likelihood_slopes(density, expansion, variances),
            _scale_slopes(density, expansion, variances, with_node),
        )
        found = self._assemble(density, expansion, covariance, expansion.point.log_density, pull, slopes)
        if self.skewed and (milder := tempered(third, variances, self.model.observations.unit_free)) is not third:
            excess = expansion.factor.solve(design.transposed_times(variances * (third - milder) / 2))
            found = replace(found, mean=found.mean - excess)
        return replace(found, sites=expansion.point.likelihood) if len(third) <= _KEPT_SITES else found

    def _assemble(
        self,
        density: LatentDensity,
        expansion: Expansion,
        covariance: Array,
        value: float,
        pull: Array,
        slopes: Iterable[Slope],
    ) -> Conditional:
        """Add the prior of theta, the determinants and the last Newton step to the log density `value`.

        `pull` is H u.
        """
        theta, point, factor, step = density.theta, expansion.point, expansion.factor, expansion.step
        log_posterior, gradient = self.model.hyperparameters.log_prior(theta)
        log_posterior += value + (density.weights.log_determinant - factor.log_determinant) / 2
        log_posterior += step @ point.gradient / 2 + step @ pull
        forces = np.zeros((len(theta) + 1, self.model.size))
        forces[-1] = pull
        for k, rate, force in slopes:
            gradient[k] += rate
            forces[k] += force
        solved = np.ascontiguousarray(factor.solve(forces.T).T)
        tangent, shift = solved[:-1], solved[-1]
        gradient += forces[:-1] @ shift
        mean = expansion.mode + shift if self.skewed else expansion.mode
        return Conditional(theta, float(log_posterior), gradient, point.x, tangent, mean, covariance)


def precision_slopes(density: LatentDensity, expansion: Expansion, covariance: Array) -> Iterator[Slope]:
    """Yield what theta does through the prior precision."""
    precision, weights, mode = density.model.precision, density.weights, expansion.mode
    rates = (weights.gradient - weights.jacobian @ precision.traces(covariance)) / 2
    for k, change in enumerate(weights.jacobian):
        if rates[k] or change.any():
            force = precision.times(-change, mode)
            yield k, rates[k] + force @ mode / 2, force


def _likelihood_slopes(density: LatentDensity, expansion: Expansion, variances: Array) -> Iterator[Slope]:
    """Yield what theta does through the likelihood, whose derivatives have not seen the last Newton step."""
    observations, design = density.model.observations, density.rows.design
    for k, rows, value, first, second in observations.sensitivities(expansion.point.eta, density.theta):
        force = design.part(rows.start, rows.stop).transposed_times(first)
        yield k, value.sum() + variances[rows] @ second / 2 + force @ expansion.step, force


def _scale_slopes(density: LatentDensity, expansion: Expansion, variances: Array, with_node: Array) -> Iterator[Slope]:
    """Yield what theta does through the design. With A_k its derivative, the part that needs no u is

    (l' + v l''' / 2) . A_k x + tr(S A' diag(l'') A_k).
    """
    design, likelihood, unscaled = density.rows.design, expansion.point.likelihood, density.model.rows.design
    for number, scale in enumerate(density.model.scales):
        for k, above, below in scale.around(density.theta):
            values = slope(above["scale"], below["scale"]) * unscaled.values * (unscaled.scaled_by == number)
            moved = replace(design, values=values, dense=np.zeros_like(design.dense))
            eta_moved = moved.times(expansion.point.x)
            force = moved.transposed_times(likelihood.first) + design.transposed_times(likelihood.second * eta_moved)
            trace = np.repeat(likelihood.second, np.diff(design.starts)) @ (values * with_node)
            direct = (likelihood.first + variances * likelihood.third / 2) @ eta_moved
            yield k, direct + trace + force @ expansion.step, force
