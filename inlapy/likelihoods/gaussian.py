"""The Gaussian family."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import reject, spread
from inlapy.likelihoods.special import LOG_TWO_PI
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_sd


class Gaussian(Likelihood):
    """y ~ N(mean, sd^2 + se^2). By default P(sd > 3 sd(y)) = 0.01, or sd = 0 where the standard errors are known."""

    links = ("identity", "log")
    inputs: ClassVar = {"se": None}
    parameters: ClassVar = {"sd": Parameter(pc(3, 0.01), pc=pc_sd)}

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        if "se" in inputs and not self.priors:
            return {}
        unit = spread(y)
        return self.parameters | {"sd": replace(self.parameters["sd"], default=pc(3 * unit, 0.01), initial=unit / 2)}

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        super().check(y, name)
        if (se := inputs.get("se")) is not None:
            reject(~(se >= 0), se, "se", "missing or negative", "Give the standard error of each row.")
            exact = (se == 0) & ~np.isnan(y) & (not self.priors)
            reject(exact, se, "se", "zero", "Correct them, or allow further noise by giving the family an sd.")

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        sd = _noise(given)
        with np.errstate(over="ignore"):
            return -0.5 * ((y - self.link.inverse(eta)) / sd) ** 2 - (np.log(sd) + LOG_TWO_PI / 2)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        sd = _noise(given)
        with np.errstate(over="ignore"):
            mean = self.link.inverse(eta)
            residual = y - mean
            score = residual * sd**-2.0
            value = -0.5 * score * residual - np.log(sd)
            if self.link.name == "identity":
                return value, score, np.full(score.shape, -(sd**-2.0)), np.zeros(score.shape)
            weight = mean * sd**-2.0
            return value, weight * residual, weight * (residual - mean), weight * (residual - 3 * mean)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return rng.normal(self.link.inverse(eta), _noise(given))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return ndtr((y - self.link.inverse(eta)) / _noise(given))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        return self.link.inverse(eta), np.zeros(np.shape(eta)) + _noise(given) ** 2


def _noise(given: dict[str, Any]) -> Any:
    return np.hypot(given["se"], given.get("sd", 0.0)) if "se" in given else given["sd"]
