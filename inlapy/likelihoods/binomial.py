"""The binomial family."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import betainc, betaln

from gmrf._jit import kernel
from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives, ProbabilityLink
from inlapy.likelihoods.responses import reject, require_counts
from inlapy.likelihoods.special import flatten


class Binomial(Likelihood):
    """y ~ Binomial(trials, p), where the link gives p."""

    links = ("logit", "probit", "cloglog")
    inputs: ClassVar = {"trials": 1.0}
    discrete = True
    support = (0.0, np.inf)
    link: ProbabilityLink

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        trials = given.get("trials", 1.0)
        log_p, log_q = self.link.logs(eta)
        with np.errstate(over="ignore"):
            return y * log_p + (trials - y) * log_q + log_choices(y, trials)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        _, (y, eta, trials) = flatten(y, eta, given.get("trials", 1.0))
        if self.link.name == "logit":
            odds = np.exp(-np.abs(eta))  # NumPy's vectorised exp and log1p outrun scalar calls in the kernel
            result = np.log1p(odds), odds, np.empty_like(eta), np.empty_like(eta)
            _finish_logit(y, trials, eta, *result)
            return result
        failures = trials - y
        with np.errstate(over="ignore"):
            value, first, second, third = (
                y * p + failures * q for p, q in zip(*self.link.log_derivatives(eta), strict=True)
            )
        return value, first, second, third

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        trials = np.broadcast_to(inputs.get("trials", 1.0), np.shape(y))
        whole = np.isfinite(trials) & (trials >= 0) & (trials == np.floor(trials))
        reject(~whole, trials, "trials", "missing, negative or not whole", "Give the number of attempts in each row.")
        require_counts(y, name, self.name, "For a proportion, give the successes and trials=, or use family='beta'.")
        reject(y > trials, y, name, "above the number of trials", "Give each row's total as trials=; the default is 1.")

    def informative(self, y: Array, **inputs: Any) -> Array:
        return np.broadcast_to(inputs.get("trials", 1.0), np.shape(y)) > 0

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        y, offset, trials = np.broadcast_arrays(y, offset, inputs.get("trials", 1.0))
        known = np.isfinite(y) & np.isfinite(offset) & (trials > 0)
        if not known.any():
            return 0.0, 1.0
        pooled = (y[known].sum() + 0.5) / (trials[known].sum() + 1)
        return float(self.link.forward(pooled) - np.average(offset[known], weights=trials[known])), 1.0

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        trials = np.asarray(given.get("trials", 1.0)).astype(np.int64)
        return np.asarray(rng.binomial(trials, self.link.inverse(eta)), dtype=float)

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        trials, count = given.get("trials", 1.0), np.floor(y)
        inside = betainc(np.maximum(trials - count, 1), np.maximum(count + 1, 1), np.exp(self.link.logs(eta)[1]))
        return np.where(count < 0, 0.0, np.where(count >= trials, 1.0, inside))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        log_p, log_q = self.link.logs(eta)
        mean = given.get("trials", 1.0) * np.exp(log_p)
        return mean, mean * np.exp(log_q)


def log_choices(y: Array, trials: Array) -> Array:
    """Return the log of the binomial coefficient."""
    return np.where((y == 0) | (y == trials), 0.0, -np.log1p(trials) - betaln(y + 1, trials - y + 1))


@kernel
def _finish_logit(y: Array, trials: Array, eta: Array, value: Array, first: Array, second: Array, third: Array) -> None:
    """Fill the four results. On entry `first` holds exp(-abs(eta)), and `value` the log of one plus that."""
    for i in range(eta.size):
        likelier = 1 / (1 + first[i])
        rarer = first[i] * likelier
        sign = 1.0 if eta[i] < 0 else -1.0
        surprises = y[i] if eta[i] < 0 else trials[i] - y[i]
        value[i] = -surprises * abs(eta[i]) - trials[i] * value[i]
        first[i] = sign * (surprises - trials[i] * rarer)
        second[i] = -trials[i] * likelier * rarer
        third[i] = sign * second[i] * (likelier - rarer)
