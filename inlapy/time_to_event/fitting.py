"""The entry point: times, events and a formula in, a posterior out."""

from typing import Any

from inlapy.time_to_event.result import SurvivalFit


def survival(formula: str, data: Any) -> SurvivalFit:
    raise NotImplementedError
