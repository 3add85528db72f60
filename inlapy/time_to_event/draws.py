"""Joint draws from a survival model, with simulated event times."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.results.draws import Draws
from inlapy.time_to_event.baselines import Baseline, Steps
from inlapy.time_to_event.hazards import power_law
from inlapy.time_to_event.study import BASELINE


class SurvivalDraws(Draws):
    """`Draws` whose responses are event times. `entry` gives the time from which each row is at risk."""

    def __init__(
        self, specification: Specification, *arguments: Any, breaks: Array | None, entry: Callable[[], Array]
    ) -> None:
        super().__init__(specification, *arguments)
        self._entry = entry
        self._baseline: Baseline = (
            power_law(specification, self.hyper) if breaks is None else Steps(self.random[BASELINE].to_numpy(), breaks)
        )

    @cached_property
    def response(self) -> pd.DataFrame:
        """A simulated time of each row's event, after its entry and without censoring."""
        eta = self.predictor.to_numpy()
        amount = np.random.default_rng(self._seed).standard_exponential(eta.shape) * np.exp(-eta)
        return self._table(self._baseline.reached(self._entry(), amount), self._index)
