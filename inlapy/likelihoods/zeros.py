"""What the families that change the zeros of a count family share."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.base import Likelihood
from inlapy.likelihoods.counts import Counts
from inlapy.likelihoods.links import Derivatives
from inlapy.priors import Parameter, Uniform


class ModifiedCounts(Counts):
    """A family built on another, the class keyword `base`, whose `derivatives` must omit no term at y = 0.

    It has the parameters of that one, before its own.
    """

    _base: ClassVar[Likelihood]

    def __init_subclass__(cls, base: type[Likelihood] | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if base is not None:
            cls._base, cls.parameters = base(), base.parameters | cls.parameters
            cls.log_concave &= base.log_concave


class AddedZeros(ModifiedCounts):
    """Zero with probability `p_zero`, and otherwise a draw from the base family."""

    parameters: ClassVar = {"p_zero": Parameter(Uniform(0, 1), upper=1.0)}

    def parameters_for(self, y: Array, **inputs: Any) -> dict[str, Parameter]:
        share = (np.sum(y == 0) + 0.5) / (np.sum(y >= 0) + 1)
        initial = share / 2 if self._base.support[0] == 0 else share
        return self.parameters | {"p_zero": replace(self.parameters["p_zero"], initial=float(initial))}

    def location_scale(self, y: Array, offset: Array, **inputs: Any) -> tuple[float, float]:
        """Go by the positive counts, since the zeros may say nothing of the predictor."""
        return super().location_scale(np.where(y > 0, y, np.nan), offset)

    def mean(self, eta: Array, **parameters: float) -> Array:
        return (1 - parameters["p_zero"]) * self._base.mean(eta, **parameters)

    def sample(self, rng: np.random.Generator, eta: Array, **given: Any) -> Array:
        return np.where(rng.random(np.shape(eta)) < given["p_zero"], 0.0, self._base.sample(rng, eta, **given))

    def cdf(self, y: Array, eta: Array, **given: Any) -> Array:
        return given["p_zero"] * (y >= 0) + (1 - given["p_zero"]) * self._base.cdf(y, eta, **given)

    def moments(self, eta: Array, **given: Any) -> tuple[Array, Array]:
        (mean, variance), p_zero = self._base.moments(eta, **given), given["p_zero"]
        with np.errstate(over="ignore"):
            return (1 - p_zero) * mean, (1 - p_zero) * (variance + p_zero * mean**2)

    def _from_base(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        """Return the derivatives of the probability that the base family is drawn from, and gives `y`."""
        value, first, second, third = self._base.derivatives(y, eta, **given)
        return value + np.log1p(-given["p_zero"]), first, second, third
