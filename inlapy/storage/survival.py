"""What a survival fit holds beyond its latent Gaussian model."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gmrf._threads import in_threads
from inlapy.formula.request import Request
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.storage.integral import finite
from inlapy.time_to_event import SurvivalFit
from inlapy.time_to_event.expansion import CoxSpecification, Linearization, Pieces, baseline_nodes
from inlapy.time_to_event.study import Study


def describe_survival(fit: SurvivalFit) -> dict[str, Any]:
    """Return what a file holds of `fit` beside its request and its posterior."""
    study, parts = fit._study, getattr(fit._specification, "linearization", None)
    return {
        "formula": study.formula,
        "entry": study.entry,
        "in_days": study.in_days,
        "breaks": study.breaks,
        "doubts": list(study.doubts),
        "linearization": parts and {"draws": parts.draws, "curvature": parts.curvature},
    }


def rebuild_survival(stored: Mapping[str, Any], request: Request) -> Callable[[Specification, Posterior], SurvivalFit]:
    """Undo `describe_survival`. What is returned takes the model of `request`, with one row for each of the user's."""
    entry, breaks = stored["entry"], None if stored["breaks"] is None else finite(stored["breaks"])
    doubts = tuple(map(str, stored["doubts"]))
    study = Study(
        str(stored["formula"]), None if entry is None else str(entry), bool(stored["in_days"]), breaks, doubts
    )
    if breaks is None:
        return partial(SurvivalFit, study=study)
    parts = stored["linearization"]
    linearization = None if parts is None else Linearization(finite(parts["draws"]), finite(parts["curvature"]))

    def expanded(plain: Specification, unexpanded: Posterior) -> SurvivalFit:
        if breaks.shape != (len(baseline_nodes(plain)) + 1,) or (np.diff(breaks) <= 0).any():
            raise ValueError("its intervals and its baseline do not belong together")
        pieces = Pieces.of(plain, breaks)
        specification, settings = CoxSpecification(plain, pieces, linearization), unexpanded.settings
        approximation = settings.approximation(specification.model, unexpanded.integrated_block)
        # The search ends at once where it starts from a saved center.
        points = in_threads(
            lambda point: approximation.evaluate(point.theta, point.center),
            unexpanded.points,
            settings.threads(specification.model),
        )
        return SurvivalFit(specification, Posterior(approximation, unexpanded.integral, points, settings), study)

    return expanded
