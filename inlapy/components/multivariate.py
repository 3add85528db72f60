"""What the components for several outcomes on one map share."""

from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array, Sparse
from gmrf.blocks import compressed_columns, kronecker
from inlapy._messages import warn
from inlapy.components.areal import Areal
from inlapy.components.labels import distinct, incidence, locate
from inlapy.model.design import row_kronecker


class Multivariate(Areal):
    """Several fields on one map, one after another, from which each outcome takes a fixed linear combination.

    Attributes
    ----------
    outcomes : pandas.Index
    loadings : ndarray, (outcomes, fields)
    """

    centered = True
    loadings: Array

    def __init__(self, area: pd.Series, outcome: pd.Series, graph: Any) -> None:
        super().__init__(area, graph)
        self.outcomes = distinct(outcome)

    def _set_fields(self, labels: pd.Index, loadings: Array) -> None:
        self.variables, self.loadings = labels, loadings
        self.nodes = pd.RangeIndex(len(labels) * len(self.areas))

    def design(self, *columns: pd.Series) -> Sparse:
        area, outcome = columns
        outcomes = locate(outcome, self.outcomes, "the fit")
        return self._rows(super().design(area), outcomes)

    def table(self) -> tuple[pd.Index, Sparse]:
        labels = pd.MultiIndex.from_product([self.areas, self.outcomes])
        areas, outcomes = np.divmod(np.arange(len(labels)), len(self.outcomes))
        return labels, self._rows(incidence(areas, len(self.areas)), outcomes)

    def parts(self) -> dict[Any, tuple[pd.Index, Sparse]]:
        count = len(self.areas)
        return {
            label: (self.areas, incidence(k * count + np.arange(count), len(self.nodes)))
            for k, label in enumerate(self.variables)
        }

    def describe(self) -> str:
        return f"{len(self.outcomes)} outcomes on {super().describe()}"

    def warn_of_slope(self, name: str, coefficients: list[str]) -> None:
        """Warn if numbered outcomes are a slope among the fixed effects: the centred fields cannot make up for it."""
        column = self.outcomes.name
        if len(self.outcomes) > 2 and column in coefficients:
            warn(
                f"The outcomes of {name} are numbers, so the fixed effect {column} puts their levels on a straight "
                f"line. Write C({column}) to give each outcome its own level."
            )

    def _rows(self, areas: Sparse, outcomes: Array) -> Sparse:
        """Return the design of rows, given that of their areas and the positions of their outcomes."""
        return row_kronecker(compressed_columns(self.loadings).tocsr()[outcomes], areas)

    def _between(self, row: int, column: int, matrix: Sparse) -> Sparse:
        """Return `matrix` in the block of two fields, and in its mirror image."""
        return kronecker(mirrored_pair(row, column, len(self.variables)), matrix)


def mirrored_pair(row: int, column: int, size: int) -> Sparse:
    """Return the symmetric matrix with a one for this pair of fields."""
    pair = np.zeros((size, size))
    pair[row, column] = pair[column, row] = 1
    return compressed_columns(pair)
