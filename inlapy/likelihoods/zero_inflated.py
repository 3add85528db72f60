"""The zero-inflated count families."""

from typing import Any

import numpy as np

from gmrf._types import Array
from inlapy.likelihoods.chain import plus_constant
from inlapy.likelihoods.links import Derivatives
from inlapy.likelihoods.nbinomial import NegativeBinomial
from inlapy.likelihoods.poisson import Poisson
from inlapy.likelihoods.zeros import AddedZeros


class ZeroInflated(AddedZeros):
    """P(y) = p_zero [y = 0] + (1 - p_zero) f(y), where the base family f has zeros of its own."""

    log_concave = False

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        counted = self._base.log_density(y, eta, **given) + np.log1p(-given["p_zero"])
        return np.where(y == 0, np.logaddexp(counted, np.log(given["p_zero"])), counted)

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        found, zeros = self._from_base(y, eta, **given), np.flatnonzero(y == 0)
        value, first, second, third = (part[zeros] for part in found)
        mixed = plus_constant((value, first, second, third), np.log(given["p_zero"]))
        for part, at_zeros in zip(found, mixed, strict=True):
            part[zeros] = at_zeros
        return found


class ZeroInflatedPoisson(ZeroInflated, base=Poisson):
    """Poisson counts with further zeros."""

    name = "zero_inflated_poisson"


class ZeroInflatedNegativeBinomial(ZeroInflated, base=NegativeBinomial):
    """Negative binomial counts with further zeros."""

    name = "zero_inflated_nbinomial"
