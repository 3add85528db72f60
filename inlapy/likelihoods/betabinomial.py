"""The beta-binomial family."""

import math
from typing import Any, ClassVar

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.likelihoods.beta import Beta, beta_shapes
from inlapy.likelihoods.binomial import Binomial, log_choices
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.special import flatten, stirling_remainder


class BetaBinomial(Binomial):
    """y ~ Binomial(trials, q) with q ~ Beta(p precision, (1 - p) precision), where the link gives p.

    With G(a, k) = log Gamma(a + k) - log Gamma(a), the log density is, up to the binomial coefficient,

        G(p precision, y) + G((1 - p) precision, trials - y) - G(precision, trials).
    """

    parameters: ClassVar = Beta.parameters
    log_concave = False

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        shape, (y, eta, trials) = flatten(y, eta, given.get("trials", 1.0))
        value = BetaBinomial.derivatives(self, np.minimum(y, trials), eta, **given | {"trials": trials})[0]
        return np.where(y > trials, -np.inf, value + log_choices(y, trials)).reshape(shape)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        _, (y, eta, trials) = flatten(y, eta, given.get("trials", 1.0))
        result = np.empty((4, eta.size))
        _fill(y, trials, *map(np.array, self.link.log_derivatives(eta)), float(given["precision"]), result)
        return result[0], result[1], result[2], result[3]

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        chance = rng.beta(*beta_shapes(self.link, eta, given["precision"]))
        return np.asarray(rng.binomial(np.asarray(given.get("trials", 1.0)).astype(np.int64), chance), dtype=float)

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        trials, none = given.get("trials", 1.0), self.log_density(np.zeros(()), eta, **given)
        shape, flat = flatten(y, trials, none, *beta_shapes(self.link, eta, given["precision"]))
        found: Array = _summed(*flat)
        return found.reshape(shape)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean, variance = super().moments(eta, **given)
        return mean, variance * (given["precision"] + given.get("trials", 1.0)) / (given["precision"] + 1)


@kernel
def _rising(log_share: float, precision: float, count: float) -> tuple[float, float, float, float]:
    """Return G(a, count) - count log(precision) at a = share precision, and its derivatives in the log of the share."""
    a = precision * math.exp(log_share)
    if count == 0:
        return 0.0, 0.0, 0.0, 0.0
    if a < 1e-30:  # Gamma(a) is 1 / a
        return log_share + math.lgamma(count) - (count - 1) * math.log(precision), 1.0, 0.0, 0.0
    w, growth = a / (a + count), math.log1p(count / a)
    (r0, r1, r2, r3), (s0, s1, s2, s3) = stirling_remainder(a), stirling_remainder(a + count)
    g1 = a * growth + (1 - w) / 2 + w * s1 - r1
    g2 = -count * w + (w * w - 1) / 2 + w * w * s2 - r2
    g3 = count * w * (1 + w) + 1 + w * w * w * (s3 - 1) - r3
    return (a + count - 0.5) * growth + count * (log_share - 1) + s0 - r0, g1, g1 + g2, g1 + 3 * g2 + g3


@kernel
def _fill(y: Array, trials: Array, log_p: Array, log_q: Array, precision: float, result: Array) -> None:
    for i in range(y.size):
        value, first, second, third = -_rising(0.0, precision, trials[i])[0], 0.0, 0.0, 0.0
        for t, count in ((log_p, y[i]), (log_q, trials[i] - y[i])):
            f0, f1, f2, f3 = _rising(t[0, i], precision, count)
            value += f0
            first += f1 * t[1, i]
            if f2 != 0:  # where it is zero, the square of the slope may overflow
                second += f2 * t[1, i] * t[1, i]
                third += (f3 * t[1, i] * t[1, i] + 3 * f2 * t[2, i]) * t[1, i]
            second += f1 * t[2, i]
            third += f1 * t[3, i]
        result[0, i], result[1, i], result[2, i], result[3, i] = value, first, second, third


@kernel
def _summed(y: Array, trials: Array, log_none: Array, a: Array, b: Array) -> Array:
    """Add up the probabilities from zero to y, each from the one before."""
    result = np.empty(y.size)
    for i in range(y.size):
        if not 0 <= y[i] < trials[i]:
            result[i] = 0.0 if y[i] < 0 else 1.0
            continue
        log_unit, term, total = log_none[i], 1.0, 1.0
        for k in range(int(y[i])):
            term *= (trials[i] - k) / (k + 1) * (k + a[i]) / (trials[i] - k - 1 + b[i])
            total += term
            if total > 1e100:
                log_unit, term, total = log_unit + math.log(total), term / total, 1.0
        result[i] = min(math.exp(log_unit + math.log(total)), 1.0)
    return result
