"""The multivariate conditional autoregression (Mardia, 1988; Gelfand and Vounatsou, 2003)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf import structures
from gmrf._types import Sparse
from gmrf.blocks import block_diagonal
from inlapy.components.car import CAR
from inlapy.components.multivariate import Multivariate
from inlapy.components.settings import require_flags
from inlapy.priors import Parameter


class MCAR(Multivariate):
    """``mcar(area, outcome, graph=)``: a field for each outcome, with precision Omega (x) R.

    Omega is the inverse of the outcomes' covariance. R is the Besag structure or, if proper, D - rho W.

    Parameters
    ----------
    area, outcome : Series
    graph : Graph
    proper : bool
        Whether R has a spatial correlation rho. Giving `rho` implies it.
    scale : bool
        Whether the sds of an intrinsic model are typical marginal ones. If not, R is D - W.
    """

    correlated = True
    parameters: Mapping[str, Parameter] = CAR.parameters

    def __init__(
        self,
        area: pd.Series,
        outcome: pd.Series,
        /,
        *,
        graph: Any,
        proper: bool = False,
        scale: bool = True,
        rho: Any = None,
    ) -> None:
        require_flags(proper=proper, scale=scale)
        super().__init__(area, outcome, graph)
        self._set_fields(self.outcomes, np.eye(len(self.outcomes)))
        self._pairs = np.triu_indices(len(self.outcomes))
        self._proper = CAR(area, graph=self.graph) if proper or rho is not None else None
        if self._proper is None:
            self._structure = structures.scaled(structures.besag(self.graph.adjacency), scale)
            self.parameters, self.spread = {}, self._structure.variance**0.5
        else:
            self.spread = self._proper.spread

    def matrices(self) -> list[Sparse]:
        spatial = [self._structure.matrix] if self._proper is None else self._proper.matrices()
        return [
            self._between(row, column, matrix)
            for matrix in spatial
            for row, column in np.transpose(self._pairs).tolist()
        ]

    def weights(self, **parameters: Any) -> list[float]:
        spatial = [1.0] if self._proper is None else self._proper.weights(rho=parameters["rho"])
        entries = parameters["precision"][self._pairs].tolist()
        return [weight * entry for weight in spatial for entry in entries]

    def null_space(self) -> Sparse | None:
        if self._proper is not None:
            return None
        return block_diagonal([self._structure.null_space] * len(self.outcomes))

    def log_determinant(self, **parameters: Any) -> float | None:
        if self._proper is not None:
            return None
        size, flat = self._structure.null_space.shape
        of_outcomes = np.linalg.slogdet(parameters["precision"])[1]
        return (size - flat) * of_outcomes + len(self.outcomes) * self._structure.log_determinant
