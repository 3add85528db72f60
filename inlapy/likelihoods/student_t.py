"""The Student t family."""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import stdtr

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.responses import spread
from inlapy.likelihoods.special import LOG_TWO_PI, stirling_remainder
from inlapy.priors import Parameter, pc
from inlapy.priors.complexity import pc_inverse, pc_sd

_FENCE = 10.0  # how far beyond the central 80% of the responses, in widths of it, a value counts for default priors


class StudentT(Likelihood):
    """y = eta + scale t, with `df` degrees of freedom. By default 1 / df is exponential, with P(df < 2) = 0.05."""

    name = "student_t"
    parameters: ClassVar = {
        "scale": Parameter(pc(3, 0.01), pc=pc_sd),
        "df": Parameter(pc(2, 0.05), initial=4.0, pc=pc_inverse(1)),
    }
    log_concave = False

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        unit = spread(_fenced(y))
        scale = replace(self.parameters["scale"], default=pc(3 * unit, 0.01), initial=unit / 2)
        return self.parameters | {"scale": scale}

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        return super().location_scale(_fenced(y - offset), np.zeros(1))

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        scale, df = given["scale"], float(given["df"])
        # The ratio of gamma functions, in a form that does not cancel as df grows.
        remainders = stirling_remainder((df + 1) / 2)[0] - stirling_remainder(df / 2)[0]
        constant = (df * math.log1p(1 / df) - 1 - LOG_TWO_PI) / 2 + remainders - math.log(scale)
        with np.errstate(over="ignore"):
            return constant - (df + 1) / 2 * np.log1p(((y - eta) / scale) ** 2 / df)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        residual, df = y - eta, given["df"]
        square, core = residual * residual, df * given["scale"] ** 2
        inverse = 1 / (core + square)
        first, second = (df + 1) * residual * inverse, (df + 1) * (square - core) * inverse * inverse
        third = 2 * first * (square - 3 * core) * inverse * inverse
        return StudentT.log_density(self, y, eta, **given), first, second, third

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return eta + given["scale"] * rng.standard_t(given["df"], np.shape(eta))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return stdtr(given["df"], (y - eta) / given["scale"])

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        df = given["df"]
        variance = given["scale"] ** 2 * df / (df - 2) if df > 2 else np.inf
        return eta + (0.0 if df > 1 else np.nan), np.full(np.shape(eta), variance)


def _fenced(y: Array) -> Array:
    """Return the finite values with gross outliers pulled in, so that these do not set the unit of the priors."""
    y = y[np.isfinite(y)]
    low, high = np.quantile(y, [0.1, 0.9]) if y.size else (0.0, 0.0)
    return np.clip(y, low - _FENCE * (high - low), high + _FENCE * (high - low)) if high > low else y
