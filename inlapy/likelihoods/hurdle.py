"""The hurdle count families."""

from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.truncated import TruncatedNegativeBinomial, TruncatedPoisson
from inlapy.likelihoods.zeros import AddedZeros


class Hurdle(AddedZeros):
    """P(0) = p_zero, and P(y) = (1 - p_zero) f(y) above, where the base family f has no zeros."""

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        counted = self._base.log_density(np.maximum(y, 1.0), eta, **given) + np.log1p(-given["p_zero"])
        return np.where(y == 0, np.log(given["p_zero"]), counted)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        positive, result = np.flatnonzero(y), np.zeros((4, len(y)))
        result[0] = np.log(given["p_zero"])
        result[:, positive] = self._from_base(y[positive], eta[positive], **given)
        return result[0], result[1], result[2], result[3]


class HurdlePoisson(Hurdle, base=TruncatedPoisson):
    """Zeros, and otherwise positive Poisson counts."""

    name = "hurdle_poisson"


class HurdleNegativeBinomial(Hurdle, base=TruncatedNegativeBinomial):
    """Zeros, and otherwise positive negative binomial counts."""

    name = "hurdle_nbinomial"
