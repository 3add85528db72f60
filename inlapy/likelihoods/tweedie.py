"""The Tweedie family."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.counts import draw_counts
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import reject, require_finite
from inlapy.likelihoods.special import flatten, stirling_remainder
from inlapy.priors import Beta, LogNormal, Parameter

_NEGLIGIBLE = -37.0  # the log of a term beside the largest


class Tweedie(Likelihood):
    """Zero or positive values with mean m = exp(eta) and variance dispersion m^power, for a power between 1 and 2.

    y is the sum of a Poisson number of gamma amounts. With r(m) = m^(2 - power) / (dispersion (2 - power)) the mean
    of that number, k = (2 - power) / (power - 1) the shape of an amount, and d = eta - log y, the log density is
    -r(m) at zero, and elsewhere

        -r(y) (expm1((2 - power) d) + k expm1((1 - power) d)) + log S - log y.

    S does not depend on eta. It is the series of Dunn and Smyth (2005) at m = y.
    """

    links = ("log",)
    support = (0.0, np.inf)
    parameters: ClassVar = {
        "dispersion": Parameter(LogNormal(0, 3)),
        "power": Parameter(Beta(2, 2), lower=1.0, upper=2.0, initial=1.5),
    }

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        """The dispersion has the unit of y^(2 - power), so its prior spans what any power makes of the mean."""
        log_mean = self.location_scale(y, np.zeros(1))[0]
        prior = LogNormal(round(log_mean / 2, 2), round(3 + abs(log_mean), 2))
        return self.parameters | {"dispersion": replace(self.parameters["dispersion"], default=prior)}

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        require_finite(y, name)
        reject(y < 0, y, name, "negative", "The tweedie family needs amounts; if that is a code for missing, use NaN.")

    def has_mass(self, y: Array) -> Array:
        return np.equal(y, 0)

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return Tweedie.derivatives(self, y, eta, **given)[0] - np.log(np.where(y > 0, y, 1.0))

    @np.errstate(over="ignore")
    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        up, down = 2 - given["power"], given["power"] - 1
        positive, unit = y > 0, np.where(y > 0, y, 1.0)
        rate, d = unit**up / (given["dispersion"] * up), eta - np.log(unit)
        size, (flat,) = flatten(rate * positive)
        series = _log_series(flat, up / down).reshape(size)
        rising, falling = np.expm1(up * d), np.expm1(-down * d * positive)
        value = series - rate * (rising + up / down * falling + ~positive)
        gain, loss = rate * up * np.exp(up * d), rate * up * positive * np.exp(-down * d * positive)
        return value, loss - gain, -down * loss - up * gain, down * down * loss - up * up * gain

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        rate, shape, scale = _compound(eta, given["dispersion"], given["power"])
        return rng.gamma(draw_counts(rng, rate) * shape, scale)

    @np.errstate(over="ignore")
    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        """Sum over the number of amounts. Where the terms are smooth in it, every few stand for their neighbours."""
        size, (y, eta) = flatten(y, eta)
        rate, shape, scale = _compound(eta, given["dispersion"], given["power"])
        rate, sums = np.minimum(rate, 1e12), np.zeros((2, y.size))
        stride, reach = np.maximum(np.floor(0.8 * np.sqrt(rate / (1 + 1 / shape))), 1), 7 * np.sqrt(rate)
        count, rows = np.floor(np.maximum(rate - reach, 0)), np.flatnonzero(y >= 0)
        while len(rows):
            n, mean = count[rows], rate[rows]
            weight = np.exp(xlogy(n, mean) - mean - gammaln(n + 1))
            below = np.where(n > 0, gammainc(np.maximum(n, 1) * shape, y[rows] / scale[rows]), 1.0)
            sums[:, rows] += weight * below, weight
            count[rows] += stride[rows]
            rows = rows[(n < mean) | (weight > 1e-14 * sums[1, rows])]
        return np.where(y < 0, 0.0, sums[0] / np.maximum(sums[1], 1e-300)).reshape(size)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        return self.link.inverse(eta), given["dispersion"] * self.link.inverse(given["power"] * eta)


def _compound(eta: Array, dispersion: float, power: float) -> tuple[Array, float, Array]:
    """Return the mean number of amounts, and the shape and the scale of each."""
    up, down = 2 - power, power - 1
    return np.exp(up * eta) / (dispersion * up), up / down, dispersion * down * np.exp(down * eta)


@kernel
def _log_term(count: float, rate: float, shape: float) -> float:
    """Return the log of Poisson(count; rate) x^(count shape) exp(-x) / Gamma(count shape), at x = rate shape."""
    excess = (rate - count) / count
    log_ratio = math.log1p(excess) if abs(excess) < 0.5 else math.log(rate / count)
    remainders = stirling_remainder(count)[0] + stirling_remainder(count * shape)[0]
    return float((1 + shape) * count * (log_ratio - excess) + math.log(math.sqrt(shape) / (2 * math.pi)) - remainders)


@kernel
def _log_series(rates: Array, shape: float) -> Array:
    """Return log S, summed outwards from its largest term in strides of under one sd. It is zero where the rate is."""
    result = np.zeros(rates.size)
    for i, rate in enumerate(rates):
        if i and rate == rates[i - 1]:  # quadrature repeats each row
            result[i] = result[i - 1]
        elif rate > 1e12:  # the saddlepoint approximation is exact to rounding
            result[i] = math.log(rate * shape / (2 * math.pi * (1 + shape))) / 2
        elif rate > 0:
            stride, peak = max(np.floor(0.7 * math.sqrt(rate / (1 + shape))), 1.0), max(np.floor(rate), 1.0)
            if _log_term(peak + 1, rate, shape) > _log_term(peak, rate, shape):
                peak += 1
            top, total = _log_term(peak, rate, shape), 1.0
            for step in (stride, -stride):
                count, term = peak + step, 0.0
                while count >= 1 and term > _NEGLIGIBLE:
                    term = _log_term(count, rate, shape) - top
                    total += math.exp(term)
                    count += step
            result[i] = top + math.log(total * stride)
    return result
