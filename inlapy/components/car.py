"""The proper conditional autoregression on a map."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array, Sparse
from gmrf.blocks import block_diagonal, diagonal
from inlapy.components.areal import Areal, as_graph
from inlapy.components.labels import as_index, distinct, find, incidence, locate, lookalike
from inlapy.priors import Parameter, Uniform
from inlapy.priors.complexity import pc_correlation


class CAR(Areal):
    """``car(area, graph=)``: precision (D - rho W) / sd^2. An island is N(0, sd^2).

    ``car(area, subject, graph=)`` has an independent field for each subject, with its own sd and a common rho. The
    graph may then be a dict that gives each subject its own map.
    """

    parameters: Mapping[str, Parameter] = {
        "rho": Parameter(Uniform(0, 1), lower=-1.0, upper=1.0, initial=0.7, pc=pc_correlation)
    }

    def __init__(self, area: pd.Series, /, *subject: pd.Series, graph: Any) -> None:
        if len(subject) > 1:
            raise ValueError("It takes the area and at most one more column, the subject.")
        if subject:
            self.variables = distinct(subject[0])
        elif isinstance(graph, Mapping):
            raise ValueError("A dict of graphs needs the column of its keys, as in car(area, subject, graph=).")
        own = isinstance(graph, Mapping)
        graphs = _by_subject(graph, self.variables) if own else [as_graph(graph)] * max(len(self.variables), 1)
        super().__init__(area, graphs[0])
        self._maps = [as_index(entry.nodes, area.name) for entry in graphs]
        self._starts = np.cumsum([0, *map(len, graphs)])
        self.neighbors = block_diagonal([entry.adjacency for entry in graphs])
        degree = self.neighbors.sum(axis=1)
        self.degrees = np.where(degree > 0, degree, 1.0)
        self.spread = float(np.exp(-np.log(self.degrees).mean() / 2))
        if subject:
            areas = self._maps[0].append(self._maps[1:])
            self.nodes = pd.MultiIndex.from_arrays([self.variables[self.fields()], areas])

    def fields(self) -> Array:
        return np.repeat(np.arange(len(self._maps)), np.diff(self._starts))

    def matrices(self) -> list[Sparse]:
        fields = self.fields()
        blocks = (diagonal(1.0 * (fields == k)) for k in range(len(self._maps)))
        whole = diagonal(self.degrees), self.neighbors
        return [block @ matrix for block in blocks for matrix in whole]

    def weights(self, **parameters: Any) -> list[float]:
        precisions = np.diag(parameters["precision"]).tolist() if len(self.variables) else [1.0]
        return [precision * weight for precision in precisions for weight in (1.0, -parameters["rho"])]

    def design(self, *columns: pd.Series) -> Sparse:
        if len(columns) == 1:
            return super().design(*columns)
        area, subject = columns
        fields, nodes = locate(subject, self.variables, "the fit"), np.zeros(len(area), dtype=np.int64)
        for k in np.unique(fields):
            owner = f"the graph of {self.variables.tolist()[k]!r}"
            nodes[fields == k] = self._starts[k] + locate(area[fields == k], self._maps[k], owner)
        return incidence(nodes, len(self.nodes))

    def describe(self) -> str:
        if not len(self.variables):
            return super().describe()
        return f"{len(self.variables):,} subjects with {len(self.nodes):,} areas in all"


def _by_subject(graphs: Mapping[Any, Any], subjects: pd.Index) -> list[Any]:
    keys = pd.Index(list(graphs), tupleize_cols=False)
    positions = find(subjects.to_series(), keys)
    if lacking := subjects[positions < 0].tolist():
        raise ValueError(f"graph= has no map for {lacking[:5]}. {lookalike(lacking, keys) or 'Give one a subject.'}")
    given = list(graphs.values())
    return [as_graph(given[k]) for k in positions]
