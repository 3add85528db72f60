"""Which of the user's rows leave together in cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from gmrf._types import Array, Sparse
from inlapy._messages import suggest
from inlapy.components.areal import as_graph
from inlapy.components.axis import Axis
from inlapy.components.labels import as_index, distinct, find, incidence, locate
from inlapy.formula.table import aligned, as_numbers, column_names, unusable
from inlapy.model.memory import require_memory

_BYTES_PER_MEMBER = 60  # of a group, over all the sparse matrices that list it
_SLACK = 1e-9  # of a distance, so that rounding does not decide on rows that lie exactly that far apart


@dataclass(frozen=True)
class Groups:
    """The rows that are left out for the prediction of each row. Only rows with a response are counted.

    Attributes
    ----------
    members : sparse matrix, (groups, rows)
        One where a group holds a row. Groups may overlap.
    of_row : ndarray
        The group that is left out for each row. It holds that row.
    description : str
    """

    members: Sparse
    of_row: Array
    description: str

    @classmethod
    def joining(cls, links: Sparse, place: Array, description: str, max_memory: float | None) -> Groups:
        """Give the rows at each `place` one group, of the rows at all the places that it `links` to."""
        require_room((links @ np.bincount(place, minlength=links.shape[1])).sum(), max_memory)
        return cls(sparse.csr_array(links @ incidence(place, links.shape[1]).T), place, description)

    @property
    def sizes(self) -> Array:
        """The number of rows that are left out for each row."""
        return np.diff(self.members.indptr)[self.of_row]

    def reordered(self, order: Array) -> Groups:
        """Return the same groups for the rows in another `order`."""
        return Groups(self.members[:, order], self.of_row[order], self.description)

    def sums(self, values: Array) -> Array:
        """Add up `values` over the group of each row."""
        return (self.members @ values)[self.of_row]


def require_room(members: float, max_memory: float | None) -> None:
    """Raise if groups with this many members in all cannot be listed."""
    what = f"Listing groups with {members:,.0f} rows in all (take smaller neighbourhoods, or a partition)"
    require_memory(_BYTES_PER_MEMBER * members, what, max_memory)


def read_columns(by: Any, table: pd.DataFrame, index: pd.Index, scored: Array) -> list[pd.Series]:
    """Return what ``by=`` names in the fit's `table`, or holds itself, at the rows `scored`."""
    if _lists_columns(by, len(index)):
        given = [(f"by[{k}]", entry) for k, entry in enumerate(by)]
    elif isinstance(by, dict) or hasattr(by, "columns"):
        given = [(name, by[name]) for name in column_names(by)]
    elif isinstance(by, np.ndarray) and by.ndim == 2:
        given = [(f"by[:, {k}]", column) for k, column in enumerate(by.T)]
    elif _is_name_or_column(by):
        given = [("by", by)]
    else:
        given = []
    if not given:
        raise ValueError(f"by must be a column's name, a list of names, or values for each row, not {by!r:.80}.")
    columns = [_column(name, entry, table, index).iloc[scored].reset_index(drop=True) for name, entry in given]
    for column in columns:
        if count := unusable(column).sum():
            raise ValueError(
                f"{column.name!r} is missing or infinite in {count} row(s) that have a response. "
                "Fill them, so that every row has a group."
            )
    return columns


def _lists_columns(by: Any, rows: int) -> bool:
    """Tell a list of names or columns from a list of labels, which has one for each row, and usually repeats them."""
    if not isinstance(by, list | tuple) or len(by) == rows or not all(map(_is_name_or_column, by)):
        return False
    names = [entry for entry in by if isinstance(entry, str)]
    return len(names) == len(set(names))


def _is_name_or_column(entry: Any) -> bool:
    return isinstance(entry, str) or (hasattr(entry, "__len__") and np.ndim(entry) == 1)


def _column(name: str, entry: Any, table: pd.DataFrame, index: pd.Index) -> pd.Series:
    if isinstance(entry, str):
        if entry not in table:
            raise ValueError(
                f"The fit has no column {entry!r}, since it keeps only those that it uses. "
                f"Pass the values themselves, as in data[{entry!r}].{suggest(entry, table.columns)}"
            )
        return table[entry]
    name = getattr(entry, "name", None) or name
    if len(entry) > len(index):  # the fit may have dropped rows
        if not (isinstance(entry, pd.Series) and entry.index.is_unique and index.isin(entry.index).all()):
            raise ValueError(
                f"{name} has {len(entry)} values, but the fit has {len(index)} rows. If the fit dropped rows, "
                "pass a pandas Series with a unique index like that of the data."
            )
        entry = entry.loc[index]
    return aligned(entry, name, index)


def partition(columns: list[pd.Series]) -> Groups:
    """Group the rows that agree in all `columns`."""
    place = _distinct_rows(np.column_stack([find(column, distinct(column)) for column in columns]))[1]
    members = sparse.csr_array(incidence(place, place.max() + 1).T)
    return Groups(members, place, f"rows with the same {_names(columns)}")


def within_distance(columns: list[pd.Series], within: Any, max_memory: float | None) -> Groups:
    """Give each row the rows that are at most a Euclidean distance away."""
    if len(columns) == 1:
        axis = Axis.of(columns[0])
        radius = 0.0 if isinstance(within, Real) and within == 0 else axis.length(within, "within")
        points, words = axis.positions(columns[0])[:, None], axis.words(radius)
    elif isinstance(within, Real) and 0 <= float(within) < np.inf:
        radius, words = float(within), f"{within:g}"
        points = np.column_stack([as_numbers(column, "coordinate") for column in columns])
    else:
        raise ValueError(f"within= must be a distance in the units of {_names(columns)}, not {within!r}.")
    places, place = _distinct_rows(points)
    tree, reach = KDTree(places), radius * (1 + _SLACK) + 4 * np.finfo(float).eps * np.abs(places).max()
    require_room(tree.count_neighbors(tree, reach), max_memory)
    pairs = tree.sparse_distance_matrix(tree, reach, output_type="ndarray")
    links = sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(places), len(places)))
    return Groups.joining(links, place, f"rows within {words} in {_names(columns)}", max_memory)


def on_graph(columns: list[pd.Series], graph: Any, steps: Any, max_memory: float | None) -> Groups:
    """Give each row the rows that are at most some `steps` away on a graph, also by way of areas without data."""
    if len(columns) != 1:
        raise ValueError(f"With graph=, by is the one column that holds the areas, not {_names(columns)}.")
    if not isinstance(steps, Integral) or steps < 0:
        raise ValueError(f"With graph=, within= is a whole number of steps, not {steps!r}.")
    graph = as_graph(graph)
    node = locate(columns[0], as_index(graph.nodes, columns[0].name), "the graph")
    occupied, place = np.unique(node, return_inverse=True)
    links = incidence(occupied, len(graph))
    for _ in range(min(int(steps), len(graph))):
        require_room(links.nnz, max_memory)
        links = (links + links @ graph.adjacency).sign()
    words = f"rows within {steps} step{'s' * (int(steps) != 1)} of {_names(columns)} on the graph"
    return Groups.joining(links[:, occupied], place, words, max_memory)


def _distinct_rows(values: Array) -> tuple[Array, Array]:
    """Like ``numpy.unique`` along the first axis with its inverse, but far quicker."""
    place = np.zeros(len(values), np.int64)
    for column in values.T:
        _, first, place = np.unique(
            place * len(values) + np.unique(column, return_inverse=True)[1], return_index=True, return_inverse=True
        )
    return values[first], place


def _names(columns: list[pd.Series]) -> str:
    return ", ".join("label" if column.name == "by" else str(column.name) for column in columns)
