"""Smoothed analysis of variance with a spatial factor (Zhang, Hodges and Banerjee, 2009)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from gmrf import structures
from gmrf._types import Array, Sparse
from gmrf.blocks import block_diagonal
from inlapy.components.labels import as_index, locate
from inlapy.components.multivariate import Multivariate
from inlapy.components.settings import require_flags

_ROUNDING = 0.03  # how far from orthonormal a matrix may be, as when it was printed to two decimals


class SANOVA(Multivariate):
    """``sanova(area, outcome, graph=)``: outcome o has the effect sum over j of H[o, j] f_j(area).

    The f_j are independent Besag fields, each with its own sd. The paper writes them in the eigenvectors of the map,
    which is the same prior and is dense.

    Parameters
    ----------
    area, outcome : Series
    graph : Graph
    contrasts : matrix or DataFrame, optional
        H, with orthonormal columns and a row for each outcome: matched by label for a DataFrame, else in the order of
        the categories. By default the first column is the mean and the others are Helmert contrasts.
    interactions : bool
        Whether to keep the columns after the first.
    scale : bool
        Whether each sd is its field's typical marginal sd. If not, the precision is (D - W) / sd^2, as in the paper.
    """

    def __init__(
        self,
        area: pd.Series,
        outcome: pd.Series,
        /,
        *,
        graph: Any,
        contrasts: Any = None,
        interactions: bool = True,
        scale: bool = True,
    ) -> None:
        require_flags(interactions=interactions, scale=scale)
        super().__init__(area, outcome, graph)
        default = linalg.helmert(len(self.outcomes), full=True).T
        loadings = default if contrasts is None else _orthonormal(contrasts, self.outcomes)
        loadings = loadings if interactions else loadings[:, :1]
        self._set_fields(pd.RangeIndex(loadings.shape[1]), loadings)
        self._structure = structures.scaled(structures.besag(self.graph.adjacency), scale)
        self.spread = float(np.sqrt(self._structure.variance * loadings.shape[1] / len(loadings)))

    def matrices(self) -> list[Sparse]:
        return [self._between(k, k, self._structure.matrix) for k in range(len(self.variables))]

    def weights(self, **parameters: Any) -> list[float]:
        return list(np.diag(parameters["precision"]))

    def null_space(self) -> Sparse:
        return block_diagonal([self._structure.null_space] * len(self.variables))

    def log_determinant(self, **parameters: Any) -> float:
        size, flat = self._structure.null_space.shape
        of_fields = np.log(np.diag(parameters["precision"])).sum()
        return (size - flat) * of_fields + len(self.variables) * self._structure.log_determinant


def _orthonormal(contrasts: Any, outcomes: pd.Index) -> Array:
    """Return the nearest matrix with orthonormal columns, in the order of `outcomes`."""
    if isinstance(contrasts, pd.DataFrame | pd.Series) and not (
        isinstance(contrasts.index, pd.RangeIndex) and not outcomes.isin(contrasts.index).all()
    ):
        for label in contrasts.index[contrasts.index.duplicated()].tolist():
            raise ValueError(f"contrasts= has several rows labelled {label!r}. Keep one for each outcome.")
        rows = locate(outcomes.to_series(), as_index(contrasts.index, None), "the index of contrasts=")
        contrasts = contrasts.iloc[rows] if len(contrasts) == len(outcomes) else contrasts
    try:
        matrix = np.array(contrasts, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            "contrasts= must be a matrix of numbers. For those of an mcar fit, pass fit.contrasts()."
        ) from None
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != len(outcomes) or not 0 < matrix.shape[1] <= len(matrix):
        raise ValueError(
            f"contrasts= needs a row for each of the {len(outcomes)} outcomes {outcomes.tolist()}, and at most as many "
            f"columns, but its shape is {matrix.shape}."
        )
    gram = matrix.T @ matrix
    if not np.abs(gram - np.eye(len(gram))).max() <= _ROUNDING:
        raise ValueError(
            f"The columns of contrasts= must be orthonormal, but their inner products are {gram.round(2).tolist()}. "
            "Make them orthogonal, and divide each by its length."
        )
    return matrix if np.allclose(gram, np.eye(len(gram)), rtol=0, atol=1e-12) else linalg.polar(matrix)[0]
