"""The count families without zeros."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.special import betainc, pdtrc

from gmrf._types import Array
from inlapy.likelihoods.chain import complement, log_complement
from inlapy.likelihoods.counts import draw_counts
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.nbinomial import NegativeBinomial
from inlapy.likelihoods.poisson import Poisson
from inlapy.likelihoods.responses import reject
from inlapy.likelihoods.zeros import ModifiedCounts

_LEAST = -100.0  # below this predictor the count is 1, to within rounding


class Truncated(ModifiedCounts):
    """P(y) = f(y) / (1 - f(0)) for y = 1, 2, ..., where the base family f has the mean exp(eta)."""

    support = (1.0, np.inf)

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        super().check(y, name)
        hurdle = self.name.replace("truncated", "hurdle")
        reject(y == 0, y, name, "zero", f"The {self.name} family needs positive counts: drop them, or use {hurdle!r}.")

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return self._base.log_density(y, eta, **given) - self._log_positive(eta, **given)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        positive = complement(self._base.derivatives(np.zeros_like(eta), eta, **given))
        value, first, second, third = map(np.subtract, self._base.derivatives(y, eta, **given), positive)
        return value, first, second, third

    def mean(self, eta: Array, **parameters: float) -> Array:
        eta = np.maximum(eta, _LEAST)
        return self.link.inverse(eta - self._log_positive(eta, **parameters))

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        """Take the count as that of a process over a unit of time: draw its first event, and then the rest."""
        eta = np.maximum(eta, _LEAST)
        log_waited = np.log1p(-rng.random(np.shape(eta)) * np.exp(self._log_positive(eta, **given)))
        return 1 + draw_counts(rng, self._rate_after_first(rng, self.link.inverse(eta), log_waited, **given))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        eta = np.maximum(eta, _LEAST)
        above = self._above(np.floor(np.maximum(y, 0.0)), self.link.inverse(eta), **given)
        return np.where(y < 1, 0.0, np.maximum(1 - above / np.exp(self._log_positive(eta, **given)), 0.0))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        eta = np.clip(eta, _LEAST, 300.0)
        mean, (plain, variance) = self.mean(eta, **given), self._base.moments(eta, **given)
        zero = np.exp(self._base.log_density(np.zeros(()), eta, **given))
        return mean, np.maximum(mean * (variance / plain - mean * zero), 0.0)

    def _log_positive(self, eta: Array, **given: Any) -> Array:
        return log_complement(self._base.log_density(np.zeros(()), eta, **given))

    @abstractmethod
    def _above(self, count: Array, mean: Array, **given: Any) -> Array:
        """Return the base family's P(Y > count), accurately also where it is tiny."""

    @abstractmethod
    def _rate_after_first(self, rng: np.random.Generator, mean: Array, log_waited: Array, **given: Any) -> Array:
        """Draw the Poisson mean of the events after the first, given the log probability of none before that."""


class TruncatedPoisson(Truncated, base=Poisson):
    """Poisson counts, given that they are positive."""

    name = "truncated_poisson"

    def _above(self, count: Array, mean: Array, **given: Any) -> Array:
        return pdtrc(count, mean)

    def _rate_after_first(self, rng: np.random.Generator, mean: Array, log_waited: Array, **given: Any) -> Array:
        return np.maximum(mean + log_waited, 0.0)


class TruncatedNegativeBinomial(Truncated, base=NegativeBinomial):
    """Negative binomial counts, given that they are positive."""

    name = "truncated_nbinomial"
    log_concave = False

    def _above(self, count: Array, mean: Array, **given: Any) -> Array:
        return betainc(count + 1, given["size"], 1 / (1 + given["size"] / mean))

    def _rate_after_first(self, rng: np.random.Generator, mean: Array, log_waited: Array, **given: Any) -> Array:
        size = given["size"]
        spent = size * np.expm1(-log_waited / size)  # the mean times the time of the first event
        return rng.gamma(size + 1, np.maximum(mean - spent, 0.0) / (size + spent))
