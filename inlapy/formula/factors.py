"""One factor of a latent term."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.components import Component
from inlapy.components.copies import Copies
from inlapy.formula.coding import CodedColumn, Coding
from inlapy.formula.columns import Column
from inlapy.model.parameters import Parameters
from inlapy.model.prior import ParametricPrecision


@dataclass(frozen=True)
class Factor:
    """One side of a product: a component, how it reads the data, and its hyperparameters.

    Attributes
    ----------
    source
        The component's arguments or, for a covariate, its coding.
    null_space, centering : sparse array, (nodes, k)
        The component's flat directions, and the directions that centring removes.
    fitted_size : int, optional
        Once it is extended, the number of nodes that it had in the fit.
    part : tuple, optional
        A table to show in place of the component's own.
    """

    name: str
    component: Component
    source: Sequence[Column | CodedColumn] | Coding
    null_space: Sparse
    centering: Sparse
    parameters: Parameters = field(default_factory=Parameters)
    fitted_size: int | None = None
    part: tuple[pd.Index, Sparse] | None = None

    @property
    def size(self) -> int:
        return len(self.component.nodes)

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it reads."""
        if isinstance(self.source, Coding):
            return self.source.columns
        return [name for argument in self.source for name in argument.columns]

    @cached_property
    def matrices(self) -> list[Sparse]:
        """The component's, as COO arrays."""
        given = self.component.matrices()
        return [matrix.tocoo() if isinstance(matrix, sparse.sparray) else sparse.coo_array(matrix) for matrix in given]

    def design(self, table: pd.DataFrame) -> Sparse:
        if isinstance(self.source, Coding):
            assert isinstance(self.component, Copies)
            coded, reduced = self.source.matrix(table), len(self.source.term_columns) > 1
            return self.component.on_nodes((coded[:, 1:] if reduced else coded).tocsr())  # without the intercept
        design = self.component.design(*(argument.values(table) for argument in self.source))
        return design if isinstance(design, sparse.csr_array) else sparse.csr_array(design)

    def table(self) -> tuple[pd.Index, Sparse]:
        return self.part or self.component.table()

    def extended(self, table: pd.DataFrame) -> Factor:
        """Return the factor with the nodes that `table` needs. Centring stays on the fitted nodes."""
        if isinstance(self.source, Coding):
            return self
        component = self.component.extend(*(argument.values(table) for argument in self.source))
        if len(component.nodes) == self.size:
            return self
        if not isinstance(component.nodes, pd.Index):
            raise ValueError(f"In {self.name}, {type(component).__name__}.extend must set nodes to a pandas Index.")
        centering = self.centering.copy()
        centering.resize(len(component.nodes), centering.shape[1])
        flat, fitted_size = null_space_of(component), self.fitted_size or self.size
        return replace(self, component=component, null_space=flat, centering=centering, fitted_size=fitted_size)

    def is_finite(self, theta: Array) -> bool:
        """Tell whether the matrices and their weights at `theta` are finite."""
        weights = self.component.weights(**self.parameters.at(theta))
        return all(np.isfinite(values).all() for values in (weights, *(matrix.data for matrix in self.matrices)))

    def mean_diagonal(self, theta: Array) -> float:
        """Return the mean diagonal of the precision at unit sd."""
        traces = [matrix.data[matrix.row == matrix.col].sum() for matrix in self.matrices]
        return float(np.dot(traces, self.component.weights(**self.parameters.at(theta)))) / self.size

    def precision(self, theta: Array) -> ParametricPrecision:
        """Return the precision at unit sd; `theta` is any valid point at which to try the closed-form determinant."""
        component, intrinsic = self.component, self.null_space.shape[1] > 0
        closed_form = component.log_determinant(**self.parameters.at(theta)) is not None
        return ParametricPrecision(
            self.matrices,
            component.weights,
            component.log_determinant if closed_form and (intrinsic or not self.centering.shape[1]) else None,
            self.parameters,
            self.null_space if intrinsic else self.centering,
        )


def null_space_of(component: Component) -> Sparse:
    """Return a component's null space as sparse columns, of which there may be none."""
    basis = component.null_space()
    if basis is None:
        return sparse.csc_array((len(component.nodes), 0))
    return sparse.csc_array(basis if sparse.issparse(basis) else np.c_[basis], dtype=float)
