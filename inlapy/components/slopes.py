"""Coefficients that vary between groups (Laird and Ware, 1982)."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import compressed_columns, identity, kronecker
from inlapy._messages import warn
from inlapy.components.base import Component
from inlapy.components.iid import IID
from inlapy.components.multivariate import mirrored_pair
from inlapy.model.design import row_kronecker

_COLLINEAR = 1e-11  # the share of a column's size that the earlier ones leave
_FAR = 10.0  # the distance of a covariate's zero from its mean, in sds


class Slopes(Component):
    """``(1 + x | g)``: a vector of coefficients for each group, each N(0, Sigma). A new group gets a fresh draw.

    Parameters
    ----------
    *columns : Series
        The groups, and then the covariates as numbers.
    groups : int
        How many of the columns name the groups. Each combination that occurs is one.
    intercept : bool
        Whether the first coefficient is an intercept.
    correlated : bool
        If not, Sigma is diagonal.
    orthogonal : bool
        Whether the fields of a correlated term, which carry the priors, are the coefficients of each covariate less its
        regression on the earlier ones. The origins of the covariates then change nothing but what is reported.
    weights : ndarray, optional
        How often each row counts in that regression and in the covariates' sizes.
    """

    correlated = True

    def __init__(
        self,
        *columns: pd.Series,
        groups: int = 1,
        intercept: bool = True,
        correlated: bool = True,
        orthogonal: bool = True,
        weights: Array | None = None,
    ) -> None:
        self.groups, self._group_columns, self._intercept = IID(*columns[:groups]), groups, intercept
        self.variables = pd.Index(["Intercept"] * intercept + [x.name for x in columns[groups:]], name="coefficient")
        size = len(self.variables)
        self.nodes = pd.RangeIndex(len(self.groups.nodes) * size)
        self.correlated = correlated and size > 1
        self._pairs = np.triu_indices(size) if self.correlated else np.diag_indices(size)

        covariates = self._covariates(columns)
        counted = covariates if weights is None else covariates * np.sqrt(weights / weights.mean())[:, None]
        self._spreads = np.sqrt((counted**2).mean(axis=0))
        self._spreads[self._spreads == 0] = 1.0
        root = self._root(counted)
        if self.correlated and root is not None:
            inverse = linalg.solve_triangular(root, np.eye(size))
            if orthogonal:
                self.reported, self._spreads = inverse * np.diag(root), np.abs(np.diag(root))
                np.fill_diagonal(self.reported, 1.0)
            else:  # each coefficient gets the size that orthogonal fields would give it
                self._spreads = 1 / np.linalg.norm(inverse, axis=1)
        far = np.abs(covariates.mean(axis=0)) > _FAR * covariates.std(axis=0)
        self._far = self.variables[far & (np.ptp(covariates, axis=0) > 0)]

    def matrices(self) -> list[Sparse]:
        each, size = identity(len(self.groups.nodes)), len(self.variables)
        return [kronecker(each, mirrored_pair(row, column, size)) for row, column in zip(*self._pairs, strict=True)]

    def weights(self, **parameters: Any) -> list[float]:
        return parameters["precision"][self._pairs].tolist()

    def log_determinant(self, **parameters: Any) -> float:
        return len(self.groups.nodes) * np.linalg.slogdet(parameters["precision"])[1]

    def design(self, *columns: pd.Series) -> Sparse:
        covariates = self._covariates(columns)
        on_fields = covariates if self.reported is None else covariates @ self.reported
        return row_kronecker(self.groups.design(*columns[: self._group_columns]), sparse.csr_array(on_fields))

    def extend(self, *columns: pd.Series) -> Self:
        extended = copy.copy(self)
        extended.groups = self.groups.extend(*columns[: self._group_columns])
        extended.nodes = pd.RangeIndex(len(extended.groups.nodes) * len(self.variables))
        return extended

    def table(self) -> tuple[pd.Index, Sparse]:
        groups, size = self.groups.nodes, len(self.variables)
        levels = [groups.get_level_values(k).repeat(size) for k in range(groups.nlevels)]
        labels = pd.MultiIndex.from_arrays([*levels, self.variables[self.fields()]])
        coefficients = np.eye(size) if self.reported is None else self.reported
        return labels, kronecker(identity(len(groups)), compressed_columns(coefficients))

    def fields(self) -> Array:
        return np.arange(len(self.nodes)) % len(self.variables)

    def spreads(self) -> Array:
        return self._spreads

    def describe(self) -> str:
        return f"{self.groups.describe()} with {len(self.variables)} coefficient(s) each"

    def doubts(self, posterior: Mapping[str, float], prior: Mapping[str, float]) -> list[str]:
        if self.reported is not None or not self._intercept:
            return []
        assumed = "the priors describe" if self.correlated else "slopes are taken to be independent of"
        return [
            f"{name} lies far from zero, and {assumed} the intercepts at {name} = 0. Write center({name}) instead."
            for name in self._far
        ]

    def _covariates(self, columns: Sequence[pd.Series]) -> Array:
        given = [column.to_numpy(dtype=float) for column in columns[self._group_columns :]]
        return np.column_stack([np.ones(len(columns[0]))] * self._intercept + given)

    def _root(self, covariates: Array) -> Array | None:
        """Return the triangular R for which R'R holds the covariates' mean products, unless they are collinear."""
        count, size = covariates.shape
        root = np.linalg.qr(np.vstack([covariates / self._spreads, np.zeros((size, size))]), mode="r") / np.sqrt(count)
        if (dependent := np.abs(np.diag(root)) < _COLLINEAR).any():
            warn(
                f"Among the varying coefficients {', '.join(self.variables)}, the covariate of "
                f"{self.variables[dependent][0]} is empty or collinear with those before it. Drop it."
            )
            return None
        return root * self._spreads
