"""What the components on a map share."""

from typing import Any

import pandas as pd

import gmrf
from gmrf._types import Sparse
from inlapy.components.base import Component
from inlapy.components.labels import as_index, incidence, locate
from inlapy.components.settings import numbers


class Areal(Component):
    """A component with a node for each area of a graph, whether or not the area has data."""

    def __init__(self, area: pd.Series, graph: Any) -> None:
        self.graph = as_graph(graph)
        self.nodes = self.areas = as_index(self.graph.nodes, area.name)

    def design(self, *columns: pd.Series) -> Sparse:
        [area] = columns
        return incidence(locate(area, self.areas, "the graph"), len(self.areas))

    def describe(self) -> str:
        islands = len(self.graph.islands)
        parts = self.graph.components.max() + 1 - islands
        notes = [
            f"{len(self.areas):,} areas",
            *[f"{parts} parts"] * int(parts > 1),
            *["1 island" if islands == 1 else f"{islands} islands"] * bool(islands),
        ]
        return ", ".join(notes)


def as_graph(graph: Any) -> gmrf.Graph:
    """Return what the user gave as ``graph=``."""
    if hasattr(graph, "geometry"):
        raise ValueError("graph= holds polygons. Make their graph first, with inlapy.Graph.from_polygons(shapes, id=).")
    if isinstance(graph, list):
        graph = numbers("graph", graph)
    return graph if isinstance(graph, gmrf.Graph) else gmrf.Graph(graph)
