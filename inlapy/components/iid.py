"""Independent effects."""

import copy
from typing import Self

import pandas as pd

from gmrf._types import Sparse
from gmrf.blocks import identity
from inlapy._messages import warn
from inlapy.components.base import Component
from inlapy.components.labels import distinct, find, locate, lookalike


class IID(Component):
    """``iid(g)``: an effect for each label of `g`, each N(0, sd^2). A new label gets a fresh draw."""

    def __init__(self, group: pd.Series) -> None:
        self.nodes = distinct(group)

    def matrices(self) -> list[Sparse]:
        return [identity(len(self.nodes))]

    def log_determinant(self, **parameters: float) -> float:
        return 0.0

    def extend(self, *columns: pd.Series) -> Self:
        [group] = columns
        new = distinct(group[find(group, self.nodes) < 0])
        if not len(new):
            return self
        if hint := lookalike(new.tolist(), self.nodes):
            if not new.inferred_type == self.nodes.inferred_type == "string":  # the same labels, read as another type
                locate(group, self.nodes)
            warn(f"Column {group.name!r} has {len(new)} label(s) that count as new groups. {hint}")
        extended = copy.copy(self)
        extended.nodes = self.nodes.append(new)
        return extended

    def describe(self) -> str:
        return f"{len(self.nodes):,} levels"
