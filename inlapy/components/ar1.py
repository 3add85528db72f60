"""The stationary autoregression of first order."""

from collections.abc import Mapping

import numpy as np

from gmrf import structures
from gmrf._types import Sparse
from inlapy.components.stepped import Stepped
from inlapy.priors import Parameter, Uniform
from inlapy.priors.complexity import pc_correlation


class AR1(Stepped):
    """``ar1(t)``: values k steps apart have correlation rho^k, and sd is the marginal one."""

    parameters: Mapping[str, Parameter] = {
        "rho": Parameter(Uniform(-1, 1), lower=-1.0, upper=1.0, initial=0.6, pc=pc_correlation)
    }

    def matrices(self) -> list[Sparse]:
        return structures.autoregression(self.steps)

    def weights(self, **parameters: float) -> list[float]:
        return structures.autoregression_weights(parameters["rho"])

    def log_determinant(self, **parameters: float) -> float:
        return -(len(self.steps) - 1) * (np.log1p(parameters["rho"]) + np.log1p(-parameters["rho"]))
