"""Random curves with known principal components."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.components.base import Component
from inlapy.components.iid import IID
from inlapy.components.labels import as_index
from inlapy.components.settings import numbers
from inlapy.model.design import row_kronecker


class FPC(Component):
    """``fpc(g, t, functions=)``: for each label of `g` a curve, the sum over k of score_k function_k(t).

    The scores are independent, N(0, variance_k sd^2). A new label gets fresh ones.

    Parameters
    ----------
    group, argument : Series
    functions : DataFrame
        A column for each function, indexed by increasing values of the argument. It is linear between them.
    variances : array_like, optional
        One for each function; ones by default.
    """

    def __init__(self, group: pd.Series, argument: pd.Series, /, *, functions: Any, variances: Any = None) -> None:
        if not isinstance(functions, pd.DataFrame) or functions.empty or functions.index.dtype.kind not in "iuf":
            raise ValueError("functions= must be a DataFrame with a column a function, indexed by the argument.")
        if not (np.diff(functions.index) > 0).all() or not numbers("functions", functions).any():
            raise ValueError("functions= must not be all zero, and its index must increase.")
        self._functions, self._groups = functions, IID(group)
        self._variances = np.ones(functions.shape[1]) if variances is None else numbers("variances", variances)
        if self._variances.shape != functions.shape[1:] or not (self._variances > 0).all():
            raise ValueError(f"variances= must be a positive number for each of the {functions.shape[1]} functions.")
        self.spread = float(np.sqrt((functions.to_numpy(float) ** 2).mean(axis=0) @ self._variances))
        self._set_nodes()

    def matrices(self) -> list[Sparse]:
        return [sparse.diags_array(np.tile(1 / self._variances, len(self._groups.nodes)))]

    def log_determinant(self, **parameters: float) -> float:
        return -len(self._groups.nodes) * float(np.log(self._variances).sum())

    def design(self, *columns: pd.Series) -> Sparse:
        group, argument = columns
        low, high = self._functions.index[[0, -1]]
        if argument.dtype.kind not in "iuf" or not argument.between(low, high).all():
            raise ValueError(f"The functions of {argument.name!r} are known for numbers from {low:g} to {high:g} only.")
        values = interpolated(self._functions, argument.to_numpy(float))
        return row_kronecker(self._groups.design(group), sparse.csr_array(values))

    def extend(self, *columns: pd.Series) -> Self:
        extended = copy.copy(self)
        extended._groups = self._groups.extend(columns[0])
        extended._set_nodes()
        return extended

    def describe(self) -> str:
        return f"{len(self._groups.nodes):,} curves of {len(self._variances)} component(s)"

    def _set_nodes(self) -> None:
        self.nodes = pd.MultiIndex.from_product([self._groups.nodes, as_index(self._functions.columns, "component")])


def interpolated(functions: pd.DataFrame, at: Array) -> Array:
    """Return the columns of `functions`, linear between the values of its index, with a row for each of `at`."""
    values, grid = np.empty((len(at), functions.shape[1])), functions.index.to_numpy(float)
    for k, column in enumerate(functions.to_numpy(float).T):
        values[:, k] = np.interp(at, grid, column)
    return values
