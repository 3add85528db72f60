"""The log-normal family."""

from typing import Any, ClassVar

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.gaussian import Gaussian
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import require_positive
from inlapy.priors import Parameter

_OF_LOG = Gaussian()


class Lognormal(Likelihood):
    """log y ~ N(eta, sd^2), so exp(eta) is the median. By default P(sd > 3 sd(log y)) = 0.01."""

    links = ("log",)
    support = (0.0, np.inf)
    parameters: ClassVar = Gaussian.parameters

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        return _OF_LOG.parameters_for(np.log(y))

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        return _OF_LOG.location_scale(np.log(y), offset)

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        require_positive(y, name, self.name)

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        log_y = np.log(y)
        return _OF_LOG.log_density(log_y, eta, **given) - log_y

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        return _OF_LOG.derivatives(np.log(y), eta, **given)

    def mean(self, eta: Array, **parameters: float) -> Array:
        return self.link.inverse(eta + parameters["sd"] ** 2 / 2)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return self.link.inverse(_OF_LOG.sample(rng, eta, **given))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        with np.errstate(divide="ignore"):
            return _OF_LOG.cdf(np.log(np.maximum(y, 0.0)), eta, **given)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.mean(eta, **given)
        with np.errstate(over="ignore"):
            return mean, mean**2 * np.expm1(given["sd"] ** 2)
