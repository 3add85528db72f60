"""The Besag-York-Mollié model in the parameters of Riebler, Sørbye, Simpson and Rue (2016)."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

import gmrf
from gmrf import structures
from gmrf._types import Array, Sparse
from gmrf.blocks import block_diagonal, identity
from gmrf.scaling import generalized_inverse_diagonal
from inlapy.components.areal import Areal
from inlapy.priors import Parameter, Uniform
from inlapy.priors.complexity import pc_proportion
from inlapy.priors.coordinates import Coordinate


class BYM2(Areal):
    """``bym2(area, graph=)``: sd (sqrt(phi) u + sqrt(1 - phi) v), with u a scaled Besag field and v white noise.

    The nodes are the spatial part of every area, and then its independent part.
    """

    parameters: Mapping[str, Parameter] = {"phi": Parameter(Uniform(0, 1), upper=1.0, initial=0.5)}

    def __init__(self, area: pd.Series, /, *, graph: Any) -> None:
        super().__init__(area, graph)
        self._spatial = structures.scaled(structures.besag(self.graph.adjacency))
        self.nodes = pd.RangeIndex(2 * len(self.areas))
        self.parameters = {"phi": replace(self.parameters["phi"], pc=partial(_pc_phi, self._spatial))}

    def matrices(self) -> list[Sparse]:
        size = len(self.areas)
        empty = sparse.csr_array((size, size))
        return [block_diagonal([self._spatial.matrix, empty]), block_diagonal([empty, identity(size)])]

    def weights(self, **parameters: float) -> list[float]:
        return [1 / parameters["phi"], 1 / (1 - parameters["phi"])]

    def null_space(self) -> Sparse:
        levels = self._spatial.null_space
        return sparse.csc_array((levels.data, levels.indices, levels.indptr), shape=(len(self.nodes), levels.shape[1]))

    def log_determinant(self, **parameters: float) -> float:
        size, flat = self._spatial.null_space.shape
        phi = parameters["phi"]
        return self._spatial.log_determinant - (size - flat) * np.log(phi) - size * np.log1p(-phi)

    def design(self, *columns: pd.Series) -> Sparse:
        return self._both_parts(super().design(*columns).indices)

    def table(self) -> tuple[pd.Index, Sparse]:
        return self.areas, self._both_parts(np.arange(len(self.areas)))

    def _both_parts(self, areas: Array) -> Sparse:
        nodes = np.column_stack([areas, areas + len(self.areas)]).ravel()
        starts = np.arange(0, len(nodes) + 1, 2)
        return sparse.csr_array((np.ones(len(nodes)), nodes, starts), shape=(len(areas), len(self.nodes)))


def _pc_phi(spatial: structures.ScaledStructure, u: float, a: float) -> Coordinate:
    return pc_proportion(_Distance(spatial))(u, a)


class _Distance:
    """sqrt(2 KL) from white noise to the mixture with share phi, over the directions that are not flat.

    With g the nonzero eigenvalues of the Besag covariance, 2 KL = sum of phi (g - 1) - log(1 + phi (g - 1)). The sum
    of logs is a sparse determinant. It is interpolated between a few values of phi.
    """

    def __init__(self, spatial: structures.ScaledStructure) -> None:
        from scipy.interpolate import CubicSpline

        size, flat = spatial.null_space.shape
        trace = generalized_inverse_diagonal(spatial.matrix, spatial.null_space)[0].sum() - (size - flat)
        lower = sparse.tril(spatial.matrix, format="coo")
        solver = gmrf.analyze(lower.row, lower.col, size)
        shares = special.expit(np.linspace(-7, 7, 29))
        ratios = []
        for phi in shares:
            factor = solver.factorize((1 - phi) * lower.data + phi * (lower.row == lower.col))
            logs = factor.log_determinant - flat * np.log(phi) - spatial.log_determinant
            ratios.append(np.sqrt(max(phi * trace - logs, 1e-12 * phi**2)) / phi)
        # distance / phi is smooth in this variable, and levels off at both ends.
        self._ratio = CubicSpline(self._stretch(shares), ratios)

    def __call__(self, phi: Array) -> Array:
        return phi * self._ratio(self._stretch(phi))

    @staticmethod
    def _stretch(phi: Array) -> Array:
        return np.log((phi + 2e-3) / (1 + 2e-3 - phi))
