"""Independent effects."""

import copy
from collections.abc import Sequence
from typing import Self

import pandas as pd

from gmrf._types import Sparse
from gmrf.blocks import identity
from inlapy._messages import warn
from inlapy.components.base import Component
from inlapy.components.labels import distinct, find, incidence, locate, lookalike


class IID(Component):
    """``iid(g)``: an effect for each label of `g`, each N(0, sd^2). A new label gets a fresh draw.

    ``iid(a, b)`` has an effect for each combination of labels that occurs.
    """

    def __init__(self, group: pd.Series, /, *subgroups: pd.Series) -> None:
        self._levels = [distinct(column) for column in (group, *subgroups)]
        self._cells = self._cells_of([group, *subgroups]).unique().sort_values() if subgroups else None
        self._set_nodes()

    def matrices(self) -> list[Sparse]:
        return [identity(len(self.nodes))]

    def log_determinant(self, **parameters: float) -> float:
        return 0.0

    def design(self, *columns: pd.Series) -> Sparse:
        if self._cells is None:
            return super().design(*columns)
        positions = self._cells.get_indexer(self._cells_of(columns))
        if count := (positions < 0).sum():
            raise ValueError(f"{count} rows have a combination of {list(self.nodes.names)} that the term lacks.")
        return incidence(positions, len(self.nodes))

    def extend(self, *columns: pd.Series) -> Self:
        extended = copy.copy(self)
        extended._levels = [_with_new(levels, column) for levels, column in zip(self._levels, columns, strict=True)]
        if self._cells is not None:
            extended._cells = self._cells.append(extended._cells_of(columns).difference(self._cells))
        extended._set_nodes()
        return extended if len(extended.nodes) > len(self.nodes) else self

    def describe(self) -> str:
        return f"{len(self.nodes):,} levels"

    def _cells_of(self, columns: Sequence[pd.Series]) -> pd.MultiIndex:
        """Return the position of each row among the levels of each column."""
        return pd.MultiIndex.from_arrays([locate(*pair) for pair in zip(columns, self._levels, strict=True)])

    def _set_nodes(self) -> None:
        if self._cells is None:
            self.nodes = self._levels[0]
        else:
            labels = [levels[self._cells.get_level_values(k)] for k, levels in enumerate(self._levels)]
            self.nodes = pd.MultiIndex.from_arrays(labels)


def _with_new(levels: pd.Index, group: pd.Series) -> pd.Index:
    """Return `levels` followed by the other labels of `group`."""
    new = distinct(group[find(group, levels) < 0])
    if not len(new):
        return levels
    if hint := lookalike(new.tolist(), levels):
        if not new.inferred_type == levels.inferred_type == "string":  # the same labels, read as another type
            locate(group, levels)
        warn(f"Column {group.name!r} has {len(new)} label(s) that count as new groups. {hint}")
    return levels.append(new)
