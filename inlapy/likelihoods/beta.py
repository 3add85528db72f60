"""The beta family."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives, ProbabilityLink
from inlapy.likelihoods.responses import reject, spread
from inlapy.likelihoods.special import LOG_TWO_PI, flatten, stirling_remainder
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_inverse

_TINY = np.finfo(float).tiny


class Beta(Likelihood):
    """y ~ Beta(p precision, (1 - p) precision), where the link gives the mean p.

    With R the remainder of Stirling's formula, the log density is

        f(log p, y) + f(log(1 - p), 1 - y) + R(precision) + log(precision / (2 pi)) / 2 - log(y (1 - y)),

    where f(t, y) = a (log y - t) + t / 2 - R(a) and a = precision exp(t).
    """

    links = ("logit", "probit", "cloglog")
    support = (0.0, 1.0)
    parameters: ClassVar = {"precision": Parameter(pc(0.1, 0.01), initial=10.0, pc=pc_inverse(0.5))}
    link: ProbabilityLink

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        y = y[np.isfinite(y)]
        by_moments = y.mean() * (1 - y.mean()) / spread(y) / spread(y) - 1 if y.size else 1.0
        initial = float(np.clip(by_moments, 1, 1e6))
        return self.parameters | {"precision": replace(self.parameters["precision"], initial=initial)}

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        shape, flat = flatten(y, eta)
        return Beta.derivatives(self, *flat, **given)[0].reshape(shape)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        _, (y, eta) = flatten(y, eta)
        precision = float(given["precision"])
        log_y, log_rest = np.log(y), np.log1p(-y)
        result = np.zeros((4, eta.size))
        result[0] = stirling_remainder(precision)[0] + (math.log(precision) - LOG_TWO_PI) / 2 - (log_y + log_rest)
        for log_observed, log_mean in zip((log_y, log_rest), self.link.log_derivatives(eta), strict=True):
            _add_side(log_observed, np.exp(log_mean[0]), log_mean, precision, result)
        return result[0], result[1], result[2], result[3]

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        need = "The beta family needs proportions strictly between 0 and 1"
        reject((y < 0) | (y > 1), y, name, "outside 0 to 1", f"{need}; divide percentages by 100.")
        remedy = f"{need}. Move them inwards, as by (y * (n - 1) + 0.5) / n for n rows, or fit counts as 'binomial'."
        reject((y == 0) | (y == 1), y, name, "exactly 0 or 1", remedy)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return np.clip(rng.beta(*beta_shapes(self.link, eta, given["precision"])), _TINY, np.nextafter(1.0, 0.0))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return betainc(*beta_shapes(self.link, eta, given["precision"]), np.clip(y, 0.0, 1.0))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        p, q = np.exp(self.link.logs(eta))
        return p, p * q / (1 + given["precision"])


def beta_shapes(link: ProbabilityLink, eta: Array, precision: float) -> list[Array]:
    """Return the two shapes of the beta distribution with this `precision`, whose mean the link gives."""
    return [np.maximum(precision * np.exp(log_mean), _TINY) for log_mean in link.logs(eta)]


@kernel
def _add_side(log_y: Array, mean: Array, log_mean: Derivatives, precision: float, result: Array) -> None:
    """Add f(log mean, y) and, by the chain rule, its derivatives in eta."""
    t0, t1, t2, t3 = log_mean
    for i in range(mean.size):
        a = precision * mean[i]
        if a < 1e-30:  # Gamma(a) is 1 / a, so f is linear in t, even where the mean has underflowed
            result[0, i] += t0[i] + (math.log(precision) + LOG_TWO_PI) / 2
            result[1, i] += t1[i]
            result[2, i] += t2[i]
            result[3, i] += t3[i]
            continue
        r0, r1, r2, r3 = stirling_remainder(a)
        misfit = a * (log_y[i] - t0[i])
        # These differentiate f + a, which is simpler; the two sides' values of a add up to a constant.
        f1 = misfit + 0.5 - r1
        f2 = misfit - a - r1 - r2
        f3 = misfit - 2 * a - r1 - 3 * r2 - r3
        result[0, i] += misfit + t0[i] / 2 - r0
        result[1, i] += f1 * t1[i]
        result[2, i] += f2 * t1[i] * t1[i] + f1 * t2[i]
        result[3, i] += (f3 * t1[i] * t1[i] + 3 * f2 * t2[i]) * t1[i] + f1 * t3[i]
