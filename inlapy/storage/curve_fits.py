"""A functional CAR regression: the basis coefficients of its curves, and the mixture that each one's posterior is."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import worker_count
from inlapy.formula.request import Request
from inlapy.functional.car.fitting import ERRORS, PRIORS
from inlapy.functional.car.model import CurveModel
from inlapy.functional.car.posterior import CurvePosterior
from inlapy.functional.car.result import FCARFit
from inlapy.functional.car.selection import Mixtures
from inlapy.functional.car.shrinkage import Shrinkage
from inlapy.functional.car.streaming import Functions
from inlapy.functional.car.summary import Description
from inlapy.functional.car.tables import coefficient_moments
from inlapy.storage.bases import describe_transform, rebuild_transform
from inlapy.storage.integral import finite
from inlapy.storage.summaries import table_difference

_ROUNDING = 1e-4  # in posterior sds


def describe_curve_fit(fit: FCARFit) -> dict[str, Any]:
    """Return what a file holds of `fit`, beside its request."""
    posterior = fit._functions.posterior
    parts = zip(Mixtures._fields, zip(*(block.mixtures for block in posterior.blocks), strict=True), strict=True)
    return {
        "description": dict(vars(fit._description)),
        "basis": describe_transform(fit._functions.transform),
        "responses": posterior.responses,
        "prior": posterior.prior._asdict(),
        "rho": posterior.rho,
        "parameters": [slot.name for slot in posterior.model.slots],
        "mixtures": {name: np.concatenate(arrays) for name, arrays in parts},
        "warnings": list(fit.warnings),
        "coefficients": _moments(posterior),
    }


def rebuild_curve_fit(request: Request, stored: Mapping[str, Any]) -> tuple[FCARFit, str | None]:
    """Undo `describe_curve_fit`. Also returns how the fit differs from the saved table."""
    model, description = CurveModel(request, None), _description(stored["description"])
    transform = rebuild_transform(stored["basis"], math.prod(map(len, description.axes)))
    responses = finite(stored["responses"])
    prior = Shrinkage(finite(stored["prior"]["probability"]), finite(stored["prior"]["sd"]))
    (curves, fixed), count = model.fixed.shape, transform.size
    if (
        responses.shape != (curves, count)
        or not prior.probability.shape == prior.sd.shape == (count, fixed)
        or stored["parameters"] != [slot.name for slot in model.slots]
    ):
        raise ValueError("its curves, its basis and its formula do not belong together")
    mixtures = _mixtures(stored["mixtures"], count, len(model.slots), fixed)
    rho = None if stored["rho"] is None else float(stored["rho"])
    posterior = CurvePosterior.restored(model, responses, prior, rho, mixtures, worker_count(None))
    fit = FCARFit(description, Functions(posterior, transform), [str(message) for message in stored["warnings"]])
    found = table_difference(_moments(posterior), stored["coefficients"], _ROUNDING)
    return fit, found and f"fit.coefficients {found}"


def _description(stored: Mapping[str, Any]) -> Description:
    found = Description(**stored)
    words = isinstance(found.formula, str) and isinstance(found.basis, str) and type(found.empty_curves) is int
    axes = found.axes and all(isinstance(axis, pd.Index) for axis in found.axes)
    if not (words and axes and found.errors in ERRORS and found.prior in PRIORS):
        raise ValueError("its description is not that of a functional CAR regression")
    return found


def _moments(posterior: CurvePosterior) -> pd.DataFrame:
    mean, sd = coefficient_moments(posterior)
    return pd.DataFrame({"mean": mean.ravel(), "sd": sd.ravel()})


def _mixtures(stored: Mapping[str, Any], count: int, slots: int, fixed: int) -> Mixtures:
    """Check every shape and index, since the kernels do not."""
    kinds = np.float32, np.uint16, np.float32, np.uint8, np.float64
    found = Mixtures(*(np.array(stored[x], kind, order="C") for x, kind in zip(Mixtures._fields, kinds, strict=True)))
    points, components = found.values.shape[1], found.point.shape[1]
    shapes = [(points, slots), (components,), (components,), (components, -(-fixed // 8)), ()]
    if [part.shape for part in found] != [(count, *shape) for shape in shapes] or found.point.max() >= points:
        raise ValueError("its mixtures and its formula do not belong together")
    if not (np.isfinite(found.cumulative).all() and np.isfinite(found.values).all()):
        raise ValueError("its mixtures hold numbers that are not finite")
    return found
