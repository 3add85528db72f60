"""The likelihood of a Poisson process, with its integral replaced by a weighted sum."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp

from gmrf._types import Array
from inlapy.likelihoods import Likelihood
from inlapy.likelihoods.links import Derivatives


class PointProcess(Likelihood):
    """y eta - weight exp(eta). An event has y = 1 and no weight; an integration point has y = 0 and its cell's area."""

    name = "point process"
    links = ("log",)
    inputs: ClassVar[dict[str, float]] = {"weight": 0.0}

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return y * eta - self._expected(eta, given["weight"])

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        expected = self._expected(eta, given["weight"])
        return y * eta - expected, y - expected, -expected, -expected

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        """Centre the default priors on the events per unit of area, so that they follow the unit of length."""
        return float(np.log(y.sum() or 0.5) - logsumexp(offset, b=inputs["weight"])), 1.0

    def _expected(self, eta: Array, weight: Array) -> Array:
        return weight * self.link.inverse(np.where(weight > 0, eta, 0.0))
