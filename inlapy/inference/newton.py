"""The mode of the latent field at one theta, and the Gaussian approximation there."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import gmrf
from gmrf._types import Array
from inlapy.inference.approximation import ApproximationError
from inlapy.model.model import Model
from inlapy.model.observations import Derivatives

_MAX_FACTORIZATIONS = 100
_MAX_HALVINGS = 40
_POWER_STEPS = 8
_NEAR = 1000  # times the tolerance, which a last step may gain if it changes no row's curvature by more than:
_CURVATURE_CHANGE = 0.005


class Iterate(NamedTuple):
    """A value of the latent field with its predictor, likelihood, log density and gradient."""

    x: Array
    eta: Array
    likelihood: Derivatives
    log_density: float
    gradient: Array
    tilted: Any = None  # the distributions of nodes that are integrated out


@dataclass(frozen=True)
class Expansion:
    """The Gaussian approximation around `point`, with the Newton step from there."""

    point: Iterate
    factor: gmrf.ConstrainedFactor
    diagonal: Array  # of the matrix that was factorised
    step: Array
    is_exact: bool = True  # False where the curvature was indefinite, and another stands in

    @property
    def mode(self) -> Array:
        return self.point.x + self.step


class LatentDensity:
    """log p(y | x) + log p(x) as a function of x, without the prior's normalising constant."""

    def __init__(self, model: Model, theta: Array) -> None:
        self.model, self.theta = model, theta
        self.weights = model.prior.at(theta)
        self.rows = model.rows.at(model.scale_factors(theta))
        self._prior_precision = model.precision.assemble(self.weights.values)

    def at(self, x: Array) -> Iterate:
        """Evaluate the density and its gradient."""
        design = self.rows.design
        eta = design.times(x)
        eta += design.offset
        likelihood = self.model.observations.derivatives(eta, self.theta)
        pull = self.model.precision.times(self.weights.values, x)
        log_density = likelihood.value.sum() - x @ pull / 2
        return Iterate(x, eta, likelihood, log_density, design.transposed_times(likelihood.first) - pull)

    def expand(self, point: Iterate) -> Expansion:
        """Factorise the curvature at `point`. Where it is indefinite, the convex rows count as concave."""
        curvature = -point.likelihood.second
        try:
            factor, diagonal = self._factorize(point, curvature)
        except gmrf.NotPositiveDefiniteError:
            if not (curvature < 0).any():
                raise
            factor, diagonal = self._factorize(point, np.abs(curvature))
            return Expansion(point, factor, diagonal, factor.solve(point.gradient), is_exact=False)
        return Expansion(point, factor, diagonal, factor.solve(point.gradient))

    def maximize(self, start: Array, tolerance: float) -> Expansion:
        """Run Newton's method until a step would gain less than `tolerance` in log density.

        A last step that leaves the curvature as it is may be longer. Where a factorisation costs many solves, each is
        used for several steps. It ends only where the true curvature is definite, which the gradient in theta needs.
        """
        point = self.at(start)
        if not np.isfinite(point.log_density):
            point = self.at(np.zeros_like(start))
        reuses = min(max(int(self.model.factor_cost / self.model.step_cost / 2), 1), 12)
        for _ in range(_MAX_FACTORIZATIONS):
            expansion = self.expand(point)
            step, gain = expansion.step, expansion.step @ point.gradient / 2
            if not expansion.is_exact and gain < 1:
                point = self._leave_saddle(expansion)
                continue
            if gain < tolerance or (gain < _NEAR * tolerance and self._keeps_curvature(point, step)):
                return expansion
            for _ in range(1 + reuses):
                better = self._line_search(point, step, gain)
                if better is None:  # rounding hides what is left to gain
                    if gain > 1:
                        raise ApproximationError("the search for the mode of the latent field stalled")
                    expansion = expansion if point is expansion.point else self.expand(point)
                    if expansion.is_exact:
                        return expansion
                    break
                point, step, last_gain = better, expansion.factor.solve(better.gradient), gain
                gain = step @ point.gradient / 2
                settled = 2 * gain < max(tolerance, 1e-6 * last_gain)
                if settled and (point.likelihood.second == expansion.point.likelihood.second).all():
                    return replace(expansion, point=point, step=step)  # a quadratic likelihood
                if gain < tolerance or gain > last_gain / 2:
                    break
        raise ApproximationError("the search for the mode of the latent field did not converge")

    def precision(self, point: Iterate, curvature: Array) -> Array:
        """Return H on the model's pattern, for rows of this `curvature`."""
        precision = self._prior_precision.copy()
        self.rows.add_gram(curvature, precision)
        return precision

    def _factorize(self, point: Iterate, curvature: Array) -> tuple[gmrf.ConstrainedFactor, Array]:
        precision = self.precision(point, curvature)
        return self.model.solver.factorize(precision), precision[self.model.pattern.diagonal]

    def _keeps_curvature(self, point: Iterate, step: Array) -> bool:
        change = point.likelihood.third * self.rows.design.times(step)
        return bool((np.abs(change) <= _CURVATURE_CHANGE * np.abs(point.likelihood.second)).all())

    def _leave_saddle(self, expansion: Expansion) -> Iterate:
        """Go on along the most convex direction, found by power iteration, for as long as the density rises."""
        point, design = expansion.point, self.rows.design
        convex = np.maximum(point.likelihood.second, 0)
        direction = expansion.step + 1e-3 * expansion.factor.sample(1, seed=0)[:, 0]
        for _ in range(_POWER_STEPS):
            force = design.transposed_times(convex * design.times(direction))
            direction = expansion.factor.solve(force)
            direction /= np.sqrt(direction @ force)  # one sd long
        direction *= np.copysign(1.0, direction @ point.gradient)
        best = max(point, self.at(expansion.mode), key=lambda at: at.log_density)
        start = best.x
        for length in 2.0 ** np.arange(-4, 8):
            if not (trial := self.at(start + length * direction)).log_density > best.log_density:
                break
            best = trial
        if best is point:
            raise ApproximationError("the search for the mode of the latent field stalled at a saddle")
        return best

    def _line_search(self, point: Iterate, step: Array, gain: float) -> Iterate | None:
        length = 1.0
        for _ in range(_MAX_HALVINGS if gain > 1 else 4):
            trial = self.at(point.x + length * step)
            if trial.log_density - point.log_density > 0.2 * length * gain:
                return trial
            length /= 2
        return None
