"""The proper conditional autoregression on a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Sparse
from inlapy.components.areal import Areal
from inlapy.priors import Parameter, Uniform
from inlapy.priors.complexity import pc_correlation


class CAR(Areal):
    """``car(area, graph=)``: precision (D - rho W) / sd^2. An island is N(0, sd^2)."""

    parameters: Mapping[str, Parameter] = {
        "rho": Parameter(Uniform(0, 1), lower=-1.0, upper=1.0, initial=0.7, pc=pc_correlation)
    }

    def __init__(self, area: pd.Series, graph: Any) -> None:
        super().__init__(area, graph)
        degree = self.graph.adjacency.sum(axis=1)
        self._diagonal = np.where(degree > 0, degree, 1.0)
        self.spread = float(np.exp(-np.log(self._diagonal).mean() / 2))

    def matrices(self) -> list[Sparse]:
        return [sparse.diags_array(self._diagonal), self.graph.adjacency]

    def weights(self, **parameters: float) -> list[float]:
        return [1.0, -parameters["rho"]]
