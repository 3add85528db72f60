"""Independent effects."""

import copy
from typing import Self

import pandas as pd
from scipy import sparse

from gmrf._types import Sparse
from inlapy.components.base import Component
from inlapy.components.labels import distinct, find, locate


class IID(Component):
    """``iid(g)``: an effect for each label of `g`, each N(0, sd^2). A new label gets a fresh draw."""

    def __init__(self, group: pd.Series) -> None:
        self.nodes = distinct(group)

    def matrices(self) -> list[Sparse]:
        return [sparse.eye_array(len(self.nodes))]

    def log_determinant(self, **parameters: float) -> float:
        return 0.0

    def extend(self, *columns: pd.Series) -> Self:
        [group] = columns
        new = distinct(group[find(group, self.nodes) < 0])
        if not len(new):
            return self
        if pd.api.types.is_numeric_dtype(new) != pd.api.types.is_numeric_dtype(self.nodes):
            known = pd.Index(self.nodes.astype(str))
            if pd.Index(new.astype(str)).isin(known).any():  # the same labels, read as another type
                locate(group, self.nodes)
        extended = copy.copy(self)
        extended.nodes = self.nodes.append(new)
        return extended

    def describe(self) -> str:
        return f"{len(self.nodes):,} levels"
