"""From a fit to a file."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import inlapy
from gmrf._types import Array
from inlapy.formula.columns import Column
from inlapy.formula.scope import Objects
from inlapy.formula.specification import Specification
from inlapy.joint_models.copies import Copy
from inlapy.joint_models.outcome_fit import OutcomeFit
from inlapy.joint_models.result import JointFit
from inlapy.point_patterns import LGCPFit
from inlapy.results.base import Result
from inlapy.results.fit import Fit
from inlapy.storage import archive
from inlapy.storage.encoding import encode
from inlapy.storage.patterns import describe_pattern
from inlapy.storage.posteriors import describe_posterior
from inlapy.storage.requests import describe_request
from inlapy.storage.survival import describe_survival
from inlapy.time_to_event import SurvivalFit


def save(fit: Result, path: str | os.PathLike[str]) -> None:
    """Write a fit, with the columns and objects that its formula uses, to one file.

    Every later release can load it. Functions and classes of your own are saved by name only.

    Parameters
    ----------
    fit : Fit, JointFit, or the result of a functional model
    path : str or path
        An earlier file there is replaced, and stays whole if saving fails.

    Raises
    ------
    ValueError
        If the data hold labels of a type that cannot be stored, such as instances of a class of your own.
    """
    arrays: list[Array] = []
    contents = encode({"release": inlapy.__version__} | _describe(fit), arrays)
    archive.write(Path(path).expanduser(), contents, arrays)


def _describe(result: Result) -> dict[str, Any]:
    if isinstance(result, OutcomeFit):
        raise ValueError("One outcome cannot be saved without the others. Save the joint fit.")
    if isinstance(result, JointFit):
        return {"outcomes": _describe_outcomes(result)} | describe_posterior(result, result._specification.field.terms)
    if isinstance(result, SurvivalFit):
        return _describe_fit(result) | {"survival": describe_survival(result)}
    if isinstance(result, LGCPFit):
        return _describe_fit(result) | {"pattern": describe_pattern(result._pattern)}
    return _describe_fit(result) if isinstance(result, Fit) else _describe_functional(result)


def _describe_functional(result: Result) -> dict[str, Any]:
    """The functional models are imported on use, which keeps them out of ``import inlapy``."""
    from inlapy.functional import FCARFit, MultilevelFPCAFit, PointFPCAFit
    from inlapy.storage.curve_fits import describe_curve_fit
    from inlapy.storage.multilevel import describe_multilevel
    from inlapy.storage.point_fpca import describe_point_fpca

    if isinstance(result, FCARFit):
        request = result._model.request
        return {"request": describe_request(request, request.choices), "curves": describe_curve_fit(result)}
    if isinstance(result, MultilevelFPCAFit):
        return {"request": describe_request(result._sample.request, {}), "multilevel": describe_multilevel(result)}
    assert isinstance(result, PointFPCAFit)
    return _describe_fit(result.fit) | {"points": describe_point_fpca(result)}


def _describe_fit(fit: Fit) -> dict[str, Any]:
    specification = fit._specification
    return {
        "request": describe_request(specification.request, specification.choices),
        "response": _refitted_response(specification),
        **describe_posterior(fit, specification.predictor.terms),
    }


def _describe_outcomes(fit: JointFit) -> list[dict[str, Any]]:
    found = []
    for name, part in fit._specification.outcomes.items():
        objects = Objects({key: value for key, value in part.request.objects.items() if value is not Copy})
        found.append({"name": name, "request": describe_request(replace(part.request, objects=objects), part.choices)})
    return found


def _refitted_response(specification: Specification) -> Array | None:
    """Return the response, if it is not the one that the formula gives."""
    request, response = specification.request, specification.response
    column = Column(request.parse().response, request.objects, request.table).values(request.table, complete=False)
    original = response.with_values(column).values
    return None if np.array_equal(original, response.values, equal_nan=True) else response.values
