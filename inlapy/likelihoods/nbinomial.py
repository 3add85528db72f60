"""The negative binomial family."""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc, gammaln, xlogy

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.likelihoods.counts import Counts, draw_counts
from inlapy.likelihoods.links import LARGEST_EXPONENT, Derivatives
from inlapy.likelihoods.special import flatten, stirling_remainder
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_inverse

_TABULATED_COUNTS = 64


class NegativeBinomial(Counts):
    """Counts with mean m = exp(eta) and variance m + m^2 / size.

    With r the size and R the remainder of Stirling's formula, the log density is, up to a function of y,

        r log((r + y) / (r + m)) + y log(m (r + y) / (y (r + m))) + R(r + y) - R(r) - log(1 + y / r) / 2,

    in which no term grows with r.
    """

    name = "nbinomial"
    parameters: ClassVar = {"size": Parameter(pc(0.1, 0.01), initial=3.0, pc=pc_inverse(0.5))}

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return _evaluate(y, eta, given["size"])[0] + (xlogy(y, y) - y - gammaln(y + 1))

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        value, first, second, third = _evaluate(y, eta, given["size"])
        return value, first, second, third

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return draw_counts(rng, rng.gamma(given["size"], self.link.inverse(eta) / given["size"]))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        size = given["size"]
        inside = betainc(size, np.floor(np.maximum(y, 0.0)) + 1, size / (size + self.link.inverse(eta)))
        return np.where(y < 0, 0.0, inside)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.link.inverse(eta)
        with np.errstate(over="ignore"):
            return mean, mean * (1 + mean / given["size"])


def _evaluate(y: Array, eta: Array, size: float) -> Array:
    shape, (y, eta) = flatten(y, eta)
    result = np.empty((4, eta.size))
    _fill(y, np.exp(np.clip(eta, -LARGEST_EXPONENT, LARGEST_EXPONENT)), float(size), result)
    return result.reshape(4, *shape)


@kernel
def _log_ratio(above: float, below: float, difference: float) -> float:
    """Return log(above / below), given also their difference without cancellation."""
    if abs(difference) < 0.1 * below:
        return math.log1p(difference / below)
    ratio = above / below
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(above) - math.log(below)


@kernel
def _count_term(y: float, size: float) -> float:
    return stirling_remainder(size + y)[0] - 0.5 * math.log1p(y / size)


@kernel
def _fill(y: Array, mean: Array, size: float, result: Array) -> None:
    table = np.empty(_TABULATED_COUNTS)
    for count in range(_TABULATED_COUNTS):
        table[count] = _count_term(float(count), size)
    for i in range(y.size):
        total, residual = size + y[i], y[i] - mean[i]
        p, q = mean[i] / (size + mean[i]), size / (size + mean[i])
        tabulated = 0 <= y[i] < _TABULATED_COUNTS and y[i] == int(y[i])
        value = (table[int(y[i])] if tabulated else _count_term(y[i], size)) - table[0]
        value += size * _log_ratio(total, size + mean[i], residual)
        if y[i] > 0:
            value += y[i] * _log_ratio(p * total, y[i], -q * residual)
        result[0, i] = value
        result[1, i] = q * residual
        result[2, i] = -total * p * q
        result[3, i] = -total * p * q * (q - p)
