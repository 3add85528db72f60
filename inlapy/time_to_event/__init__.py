"""Survival models: proportional hazards with censoring, late entry and frailties."""

from inlapy.time_to_event.curves import SurvivalCurve as SurvivalCurve
from inlapy.time_to_event.fitting import survival as survival
from inlapy.time_to_event.result import SurvivalFit as SurvivalFit
