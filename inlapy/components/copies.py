"""A covariate or a factor as the left side of a product."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from scipy import sparse

from gmrf._types import Sparse
from inlapy.components.base import Component


class Copies(Component):
    """One independent copy of the rest of a product for each column of a coded covariate or factor.

    With it, varying coefficients, replicates and Kronecker products are one construction. Its design is the coding.
    """

    def __init__(self, labels: Sequence[Any], name: str, spread: float) -> None:
        self.nodes, self.spread = pd.Index(labels, name=name), spread

    def matrices(self) -> list[Sparse]:
        return [sparse.eye_array(len(self.nodes))]

    def log_determinant(self, **parameters: float) -> float:
        return 0.0

    def describe(self) -> str:
        return f"{len(self.nodes):,} copies" if len(self.nodes) > 1 else ""
