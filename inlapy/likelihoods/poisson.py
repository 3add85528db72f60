"""The Poisson family."""

from typing import Any

import numpy as np
from scipy.special import gammaln, pdtr

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import require_counts, require_finite

RATE_REMEDY = "For a rate, give the count as the response and the denominator as exposure=."
_LARGEST_MEAN = 1e18  # NumPy draws counts as 64-bit integers


def draw_counts(rng: np.random.Generator, mean: Array) -> Array:
    """Draw Poisson counts as floats. Where the mean is so large that the noise is negligible, return the mean."""
    return np.where(mean < _LARGEST_MEAN, rng.poisson(np.minimum(mean, _LARGEST_MEAN)), mean)


class Poisson(Likelihood):
    """y ~ Poisson(exp(eta))."""

    links = ("log",)
    discrete = True
    support = (0.0, np.inf)

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return y * np.where(y == 0, 0.0, eta) - self.link.inverse(eta) - gammaln(y + 1)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        curvature = -self.link.inverse(eta)
        score = y + curvature
        # Measured from the saturated model, the sum over rows stays small even when the counts are huge.
        value = y * (eta - np.log(np.maximum(y, 1.0))) + score
        return value, score, curvature, curvature.copy()

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        require_finite(y, name)
        require_counts(y, name, self.name, RATE_REMEDY)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return draw_counts(rng, self.link.inverse(eta))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return np.where(y < 0, 0.0, pdtr(np.floor(np.maximum(y, 0.0)), self.link.inverse(eta)))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.link.inverse(eta)
        return mean, mean.copy()
