"""A covariate or a factor as the left side of a product."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Sparse
from gmrf.blocks import identity
from inlapy.components.base import Component


class Copies(Component):
    """One independent copy of the rest of a product for each column of a coded covariate or factor.

    With it, varying coefficients, replicates and Kronecker products are one construction. Its design is the coding.
    """

    def __init__(self, labels: Sequence[Any], name: str, spread: float) -> None:
        self.nodes, self.spread = pd.Index(labels, name=name), spread

    def matrices(self) -> list[Sparse]:
        return [identity(len(self.nodes))]

    def log_determinant(self, **parameters: float) -> float:
        return 0.0

    def on_nodes(self, coded: Sparse) -> Sparse:
        """Return the design of rows of the coding."""
        return coded

    def describe(self) -> str:
        return f"{len(self.nodes):,} copies" if len(self.nodes) > 1 else ""


class ZeroSumCopies(Copies):
    """One copy for each of k levels, which sum to zero and are exchangeable.

    The nodes are k - 1 orthogonal contrasts, scaled so that each level has variance one. Any two levels then have
    correlation -1 / (k - 1), whatever their order. The coding must have one indicator for each level.
    """

    def __init__(self, levels: pd.Index, name: str) -> None:
        count = len(levels)
        super().__init__(range(count - 1), name, 1.0)
        self._levels = levels.rename(name)
        self._basis = sparse.csr_array(np.sqrt(count / (count - 1)) * linalg.helmert(count).T)

    def on_nodes(self, coded: Sparse) -> Sparse:
        return coded @ self._basis

    def table(self) -> tuple[pd.Index, Sparse]:
        return self._levels, self._basis

    def describe(self) -> str:
        return f"{len(self._levels):,} copies that sum to zero"
