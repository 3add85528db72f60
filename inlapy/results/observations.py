"""The predictive distribution of new observations: the likelihood averaged over the posterior."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from gmrf._types import Array
from inlapy.formula.response import read_extras
from inlapy.formula.specification import Specification
from inlapy.formula.table import unusable
from inlapy.inference.mixture import Mixture, normal_rule
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods import Likelihood
from inlapy.results.combination import read_points
from inlapy.results.tables import PROBABILITIES


def _trapezoid(step: float) -> tuple[Array, Array]:
    scores = step * np.arange(-round(5 / step), round(5 / step) + 1)
    return scores, special.softmax(-(scores**2) / 2)


# The narrower the noise beside the predictor's own spread, the finer the rule. Each is used from the given ratio up.
_RULES = [(2.0, normal_rule(7)), (0.5, _trapezoid(0.5)), (0.15, _trapezoid(0.17)), (0.0, _trapezoid(0.04))]
_BATCH = 2_000_000  # values of the predictor that are held at once


def family_parameters(specification: Specification, posterior: Posterior) -> list[dict[str, float]]:
    """Return the parameters of the likelihood at each integration point."""
    return [specification.block.parameters.at(theta) for theta in posterior.integral.theta]


@dataclass(frozen=True)
class Predictive:
    """New observations at some rows, given their inputs, their exposures, and the parameters at each point.

    An observation is zero where the exposure is zero, and NaN where it is NaN.
    """

    likelihood: Likelihood
    parameters: Sequence[Mapping[str, float]]
    inputs: Mapping[str, Array]
    exposure: Array

    @classmethod
    def of(cls, specification: Specification, posterior: Posterior, data: Any) -> Predictive:
        """Read new `data`, which must be complete, or else the fit's rows, where one without a response need not be."""
        request, likelihood = specification.request, specification.response.likelihood
        columns = request.inputs_in(request.table if data is None else data)
        table = request.table if data is None else read_points(data, columns)[0]
        known = ~np.any([np.zeros(len(table), bool), *(unusable(table[name]) for name in columns)], axis=0)
        inputs, exposure = read_extras(likelihood, request.extra_columns(table), len(table))
        given = {name: values[known] for name, values in inputs.items()}
        likelihood.check(np.full(known.sum(), np.nan), specification.response.name, **given)
        exposure = np.where(known, 1.0 if exposure is None else exposure, np.nan)
        return cls(likelihood, family_parameters(specification, posterior), inputs, exposure)

    def summarize(self, mixture: Mixture, span: slice) -> Array:
        """Return the mean, the sd and the quantiles for the rows `span`, whose predictors are `mixture`."""
        rows = np.arange(span.start, span.stop)
        result = np.zeros(2 + len(PROBABILITIES)) * self.exposure[rows, None]
        pending = self.exposure[rows] > 0
        with np.errstate(all="ignore"):
            ratio = self._noise_ratio(mixture, rows)
            for least, rule in _RULES:
                chosen = np.flatnonzero(pending & ~(ratio < least))
                pending[chosen] = False
                batch = max(1, _BATCH // (len(rule[0]) * len(mixture.weights)))
                for first in range(0, len(chosen), batch):
                    part = chosen[first : first + batch]
                    result[part] = self._summaries(mixture.take(part), rows[part], *rule)
        return result

    def simulate(self, rng: np.random.Generator, eta: Array, point: int) -> Array:
        """Draw an observation for each predictor in `eta`, of shape (draws, rows), at one integration point."""
        rows = np.flatnonzero(self.exposure > 0)
        values = np.zeros(eta.shape) * self.exposure
        values[:, rows] = self.likelihood.sample(
            rng, eta[:, rows] + np.log(self.exposure[rows]), **self._given(point, rows)
        )
        return values

    def _noise_ratio(self, mixture: Mixture, rows: Array) -> Array:
        """The sd of the noise over the change in the mean across one sd of the predictor, at worst."""
        eta = mixture.values_at(0, np.array([[-2.0], [-1.0], [1.0], [2.0]])) + np.log(self.exposure[rows])
        mean, variance = self.likelihood.moments(eta, **self._given(0, rows))
        ratio = np.fmin.reduce(np.sqrt(variance[1:3]) / np.abs(mean[1::2] - mean[::2]))
        return np.where(np.isinf(variance[1]), 0.15, ratio)  # heavy tails hide how narrow the bulk is

    def _summaries(self, mixture: Mixture, rows: Array, scores: Array, weights: Array) -> Array:
        points = range(len(mixture.weights))
        etas = [mixture.values_at(k, scores[:, None]) + np.log(self.exposure[rows]) for k in points]
        moments = [self.likelihood.moments(etas[k], **self._given(k, rows)) for k in points]
        mean = mixture.weights @ [weights @ means for means, _ in moments]
        sd = np.sqrt(mixture.weights @ [weights @ (variances + (means - mean) ** 2) for means, variances in moments])

        def cdf(y: Array, at: Array) -> Array:
            parts = [weights @ self.likelihood.cdf(y, etas[k][:, at], **self._given(k, rows[at])) for k in points]
            return mixture.weights @ parts

        # A wide predictor or heavy tails can make the moments infinite, so the search starts from central values.
        center, noise = self.likelihood.moments(etas[0][len(scores) // 2], **self._given(0, rows))
        step = np.fmin(sd, 10 * (np.sqrt(noise) + np.abs(center))) + 1e-300
        center = np.where(np.isfinite(center), center, self.likelihood.link.inverse(etas[0][len(scores) // 2]))
        step = np.where(np.isfinite(step), step, np.abs(center) + 1)
        discrete, bound = self.likelihood.discrete, self.likelihood.support[0]
        lower = bound if not discrete and self.likelihood.has_mass(np.array(bound)) else -np.inf
        quantiles = [invert_cdf(cdf, level, center, step, discrete, lower) for level in PROBABILITIES]
        return np.column_stack([mean, sd, *quantiles])

    def _given(self, point: int, rows: Array) -> dict[str, Array | float]:
        return {**{name: values[rows] for name, values in self.inputs.items()}, **self.parameters[point]}


def invert_cdf(
    cdf: Callable[[Array, Array], Array],
    level: float,
    center: Array,
    step: Array,
    discrete: bool,
    lower: float = -np.inf,
) -> Array:
    """Return the least y with cdf(y) >= level for each row: step outwards until it is bracketed, then bisect.

    A `lower` bound may hold mass.
    """
    count = len(center)
    low, high, at_low, at_high = np.full(count, -np.inf), np.full(count, np.inf), np.zeros(count), np.ones(count)
    trial, step = center + special.ndtri(level) * step, np.maximum(step / 4, discrete)
    active = np.arange(count)
    if np.isfinite(lower):
        low[:] = lower
        at_low = cdf(low, active)
        high[at_low >= level], active = lower, np.flatnonzero(at_low < level)
        trial = np.where(trial > lower, trial, (lower + center) / 2)
    for _ in range(400):
        y = np.floor(trial[active]) if discrete else trial[active]
        found = cdf(y, active)
        below = found < level
        low[active[below]], at_low[active[below]] = y[below], found[below]
        high[active[~below]], at_high[active[~below]] = y[~below], found[~below]
        trial = np.where(np.isinf(low), high - step, np.where(np.isinf(high), low + step, (low + high) / 2))
        step *= 2
        narrow = (high - low <= discrete) | (at_high - at_low < (1e-9 if discrete else 1e-3))
        active = np.flatnonzero(~(narrow & np.isfinite(high - low)))
        if not len(active):
            break
    return high if discrete else low + (high - low) * (level - at_low) / np.maximum(at_high - at_low, 1e-300)
