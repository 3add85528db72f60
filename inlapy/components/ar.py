"""The stationary autoregression of any order, in partial autocorrelations (Barndorff-Nielsen and Schou, 1973)."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from gmrf import structures
from gmrf._types import Sparse
from inlapy.components.ar1 import AR1
from inlapy.components.settings import whole_number
from inlapy.components.stepped import MAX_NODES, Stepped

_MAX_ORDER = 20


class AR(Stepped):
    """``ar(t, order=p)``: each value is a regression on the p before it, and sd is the marginal one.

    The parameters are the partial autocorrelations ``pacf1`` to ``pacf<p>``. Any values in (-1, 1) are stationary.

    Parameters
    ----------
    times, step, max_nodes
        As for `Stepped`.
    order : int
    """

    def __init__(self, times: pd.Series, /, *, order: int, step: Any = None, max_nodes: int = MAX_NODES) -> None:
        order = whole_number("order", order, 1, _MAX_ORDER)
        super().__init__(times, step=step, max_nodes=max_nodes)
        if len(self.steps) < order:
            raise ValueError(f"order={order} needs as many steps, but {times.name!r} spans {super().describe()}.")
        first = AR1.parameters["rho"]
        self.parameters = {f"pacf{k}": first if k == 1 else replace(first, initial=0.0) for k in range(1, order + 1)}

    def matrices(self) -> list[Sparse]:
        return structures.lagged_products(self.steps, len(self.parameters))

    def weights(self, **parameters: float) -> list[float]:
        return structures.lagged_product_weights([parameters[key] for key in self.parameters])

    def log_determinant(self, **parameters: float) -> float:
        # Given those before it, a value has the variance prod(1 - pacf^2), over the lags that it has.
        return -sum(
            (len(self.steps) - lag) * (math.log1p(parameters[key]) + math.log1p(-parameters[key]))
            for lag, key in enumerate(self.parameters, 1)
        )

    def describe(self) -> str:
        return f"order {len(self.parameters)}, {super().describe()}"
