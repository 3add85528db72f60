"""What a survival fit holds beyond its latent Gaussian model."""

from collections.abc import Callable, Mapping
from typing import Any

from inlapy.formula.request import Request
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.time_to_event import SurvivalFit


def describe_survival(fit: SurvivalFit) -> dict[str, Any]:
    raise NotImplementedError


def rebuild_survival(stored: Mapping[str, Any], request: Request) -> Callable[[Specification, Posterior], SurvivalFit]:
    raise NotImplementedError
