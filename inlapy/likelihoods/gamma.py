"""The gamma family."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import gammainc

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import require_positive, spread
from inlapy.likelihoods.special import LOG_TWO_PI, stirling_remainder
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_inverse


class Gamma(Likelihood):
    """Positive values with mean m = exp(eta) and variance m^2 / shape.

    With k the shape, d = log y - eta and R the remainder of Stirling's formula, the log density is

        k (d - expm1(d)) + log(k / (2 pi)) / 2 - R(k) - log y.
    """

    links = ("log",)
    support = (0.0, np.inf)
    parameters: ClassVar = {"shape": Parameter(pc(0.1, 0.01), initial=2.0, pc=pc_inverse(0.5))}

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        y = y[np.isfinite(y)]
        initial = float(np.clip((y.mean() / spread(y)) ** 2, 0.5, 1e6)) if y.size else 1.0
        return self.parameters | {"shape": replace(self.parameters["shape"], initial=initial)}

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        log_y = np.log(y)
        return _value_and_score(log_y - eta, given["shape"])[0] - log_y

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        log_ratio = np.log(y) - eta
        with np.errstate(over="ignore"):
            third = given["shape"] * np.exp(log_ratio)
        return *_value_and_score(log_ratio, given["shape"]), -third, third

    def check(self, y: Array, name: str, **inputs: Any) -> None:
        require_positive(y, name, self.name)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return np.maximum(rng.gamma(given["shape"], self.link.inverse(eta) / given["shape"]), np.finfo(float).tiny)

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        with np.errstate(over="ignore"):
            return gammainc(given["shape"], given["shape"] * np.maximum(y, 0.0) * np.exp(-eta))

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        mean = self.link.inverse(eta)
        with np.errstate(over="ignore"):
            return mean, mean**2 / given["shape"]


def _value_and_score(log_ratio: Array, shape: float) -> tuple[Array, Array]:
    constant = (math.log(shape) - LOG_TWO_PI) / 2 - stirling_remainder(float(shape))[0]
    with np.errstate(over="ignore"):
        excess = np.expm1(log_ratio)
        return shape * (log_ratio - excess) + constant, shape * excess
