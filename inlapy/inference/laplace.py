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

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

import gmrf
from gmrf._types import Array
from inlapy.inference.approximation import ApproximationError, Conditional, Moments
from inlapy.inference.newton import Expansion, LatentDensity
from inlapy.inference.skewness import Skewness, full_skewness_is_affordable, tempered
from inlapy.model import parameters
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives
from inlapy.model.pattern import PlacedDesign

Slope = tuple[int, float, Array]
"""k, a part of the derivative of the objective in theta_k, and a force: how the gradient in x moves with theta_k.

Solving with H turns the force into the motion of the mode.
"""

_STEP = 0.01  # in the predictor, for the fourth derivative


@dataclass(frozen=True)
class Laplace:
    """Gaussian marginals or, if `skewed`, simplified Laplace ones: corrected in mean and skewness.

    `tolerance` is the gain in log density at which Newton's method stops. The objective is corrected for the last
    step, so its error is of the order of the tolerance.
    """

    model: Model
    skewed: bool = True
    tolerance: float = 1e-5
    in_full: bool | None = None  # whether third cumulants sum over all rows; None decides by their cost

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
        if not np.isfinite(point.log_posterior + point.gradient.sum()):
            raise ApproximationError("the posterior density is not finite")
        # Rounding each diagonal entry of H moves its log determinant by about this much.
        if np.finfo(float).eps * expansion.diagonal @ np.abs(point.covariance[self.model.pattern.diagonal]) > 0.3:
            raise ApproximationError("the posterior precision is too ill-conditioned")
        return point

    def restore(self, theta: Array, center: Array) -> Conditional:
        density = self.density(theta)
        return self._conditional(density, density.expand(density.at(center)))

    def for_model(self, model: Model) -> Laplace:
        return replace(self, model=model, in_full=self._in_full)

    def constant(self, point: Conditional) -> float:
        at = LatentDensity(self.model, point.theta).at(point.center)
        return float((self.model.observations.log_density(at.eta, point.theta) - at.likelihood.value).sum())

    def moments(self, points: Sequence[Conditional], targets: PlacedDesign) -> Moments:
        skewness = Skewness(self, points, targets, self._in_full) if self.skewed else None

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
        return self.model.observations.derivatives(self._predictor(point)[0], point.theta)

    def expansion_terms(self, point: Conditional) -> tuple[Array, Array, Array]:
        eta, rows = self._predictor(point)
        third, beside = (self.model.observations.derivatives(at, point.theta).third for at in (eta, eta + _STEP))
        return rows.covariances(point.covariance)[0], third, (beside - third) / _STEP

    def factor(self, point: Conditional) -> gmrf.ConstrainedFactor:
        density = self.density(point.theta)
        return density.expand(density.at(point.center)).factor

    def sample(self, point: Conditional, rng: np.random.Generator, count: int) -> Array:
        """Bend Gaussian draws z by S A' (l''' ((A z)^2 - v)) / 6.

        That gives every linear combination its third cumulant at once, and keeps the constraints.
        """
        density = self.density(point.theta)
        expansion = density.expand(density.at(point.center))
        draws = expansion.factor.sample(rng, count)
        if self.skewed and expansion.point.likelihood.third.any():
            design, variances = density.rows.design, density.rows.covariances(point.covariance)[0]
            third = tempered(expansion.point.likelihood.third, variances)[:, None]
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
        model, design, factor, likelihood = (
            self.model,
            density.rows.design,
            expansion.factor,
            expansion.point.likelihood,
        )
        covariance = factor.selected_inverse()
        variances, with_node = density.rows.covariances(covariance)

        pull = shift = mean_shift = np.zeros(model.size)
        if likelihood.third.any():
            pull = design.transposed_times(variances * likelihood.third / 2)
            shift = mean_shift = factor.solve(pull)
            third = tempered(likelihood.third, variances)
            if third is not likelihood.third:
                mean_shift = factor.solve(design.transposed_times(variances * third / 2))

        others = _Slopes(density, expansion, variances, with_node, shift)
        slopes = chain(
            precision_slopes(density, expansion, covariance, shift), others.of_likelihood(), others.of_scales()
        )
        return self._assemble(density, expansion, covariance, expansion.point.log_density, pull, mean_shift, slopes)

    def _assemble(
        self,
        density: LatentDensity,
        expansion: Expansion,
        covariance: Array,
        value: float,
        pull: Array,
        mean_shift: Array,
        slopes: Iterable[Slope],
    ) -> Conditional:
        """Add the prior of theta, the determinants and the last Newton step to the log density `value`."""
        theta, point, factor, step = density.theta, expansion.point, expansion.factor, expansion.step
        log_posterior, gradient = self.model.hyperparameters.log_prior(theta)
        log_posterior += value + (density.weights.log_determinant - factor.log_determinant) / 2
        log_posterior += float(step @ (point.gradient / 2 + pull))
        forces = np.zeros((len(theta), self.model.size))
        for k, slope, force in slopes:
            gradient[k] += slope
            forces[k] += force
        tangent = factor.solve(forces.T).T if len(theta) else forces
        mean = point.x + step + mean_shift if self.skewed else point.x + step
        return Conditional(theta, float(log_posterior), gradient, point.x, tangent, mean, covariance)


def precision_slopes(density: LatentDensity, expansion: Expansion, covariance: Array, shift: Array) -> Iterator[Slope]:
    """Yield what theta does through the prior precision. `shift` is u."""
    precision, weights, mode = density.model.precision, density.weights, expansion.point.x + expansion.step
    traces = precision.traces(covariance, mode, mode + 2 * shift, len(weights.values))
    for k, change in enumerate(weights.jacobian):
        if change.any() or weights.gradient[k]:
            yield k, (weights.gradient[k] - change @ traces) / 2, -precision.times(change.copy(), mode)


@dataclass(frozen=True)
class _Slopes:
    """What theta does through the likelihood and the design. `shift` is u, and `variances` is v."""

    density: LatentDensity
    expansion: Expansion
    variances: Array
    with_node: Array
    shift: Array

    def of_likelihood(self) -> Iterator[Slope]:
        density = self.density
        observations, design = density.model.observations, density.rows.design
        for k, rows, value, first, second in observations.sensitivities(self.expansion.point.eta, density.theta):
            rate = value.sum() + self.variances[rows] @ second / 2 + self._eta_shift[rows] @ first
            yield k, rate, design.part(rows.start, rows.stop).transposed_times(first)

    def of_scales(self) -> Iterator[Slope]:
        """With A_k the derivative of the design, the slope is

        (l' + v l''' / 2 + l'' A u) . A_k x + l' . A_k u + tr(S A' diag(l'') A_k).
        """
        model, design, likelihood = self.density.model, self.density.rows.design, self.expansion.point.likelihood
        unscaled = model.rows.design
        for number, scale in enumerate(model.scales):
            for k, above, below in scale.around(self.density.theta):
                values = (
                    parameters.slope(above["scale"], below["scale"]) * unscaled.values * (unscaled.scaled_by == number)
                )
                moved = replace(design, values=values, dense=np.zeros_like(design.dense))
                eta_moved = moved.times(self._mode)
                score = likelihood.first + self.variances * likelihood.third / 2 + self._eta_shift * likelihood.second
                trace = np.repeat(likelihood.second, np.diff(design.starts)) @ (values * self.with_node)
                slope = score @ eta_moved + likelihood.first @ moved.times(self.shift) + trace
                force = moved.transposed_times(likelihood.first)
                yield k, slope, force + design.transposed_times(likelihood.second * eta_moved)

    @cached_property
    def _mode(self) -> Array:
        return self.expansion.point.x + self.expansion.step

    @cached_property
    def _eta_shift(self) -> Array:
        """A u, plus the last Newton step, which the likelihood's derivatives have not seen."""
        return self.density.rows.design.times(self.shift + self.expansion.step)
