"""The intrinsic conditional autoregression on a map."""

from typing import Any

import pandas as pd

from gmrf import structures
from inlapy.components.areal import Areal
from inlapy.components.settings import require_flags
from inlapy.components.structured import Structured


class Besag(Areal, Structured):
    """``besag(area, graph=)``: precision (D - W) / sd^2, with W the weights of the graph and D their row sums.

    Each connected component has its own free level and, unless ``scale=False``, its own scaling to a typical
    marginal sd of `sd`. An island is N(0, sd^2).
    """

    def __init__(self, area: pd.Series, /, *, graph: Any, scale: bool = True) -> None:
        require_flags(scale=scale)
        super().__init__(area, graph)
        self.structure = structures.scaled(structures.besag(self.graph.adjacency), scale)
