"""Survival models: proportional hazards with censoring, late entry and frailties."""

from inlapy.time_to_event.curves import SurvivalCurve
from inlapy.time_to_event.fitting import survival
from inlapy.time_to_event.result import SurvivalFit

__all__ = ["SurvivalCurve", "SurvivalFit", "survival"]
