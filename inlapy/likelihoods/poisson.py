"""The Poisson family."""

from typing import Any

import numpy as np
from scipy.special import gammaln, pdtr

from gmrf._types import Array
from inlapy.likelihoods.counts import Counts, draw_counts
from inlapy.likelihoods.links import Derivatives


class Poisson(Counts):
    """y ~ Poisson(exp(eta))."""

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return y * np.where(y == 0, 0.0, eta) - self.link.inverse(eta) - gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        curvature = -self.link.inverse(eta)
        score = y + curvature
        # Measured from the saturated model, the sum over rows stays small even when the counts are huge.
        value = y * (eta - np.log(np.maximum(y, 1.0))) + score
        return value, score, curvature, curvature.copy()

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return draw_counts(rng, self.link.inverse(eta))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return np.where(y < 0, 0.0, pdtr(np.floor(np.maximum(y, 0.0)), self.link.inverse(eta)))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.link.inverse(eta)
        return mean, mean.copy()
