"""From a file to a fit."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import gmrf
from gmrf._threads import in_threads, one_blas_thread
from inlapy._messages import warn
from inlapy.formula.request import Request
from inlapy.formula.scope import Objects
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior, Settings
from inlapy.joint_models.copies import SCOPE
from inlapy.joint_models.result import JointFit
from inlapy.joint_models.specification import JointSpecification
from inlapy.likelihoods import family
from inlapy.model.model import Model
from inlapy.point_patterns import LGCPFit
from inlapy.results.base import Result
from inlapy.results.fit import Fit
from inlapy.storage import archive, whitelist
from inlapy.storage.encoding import decode
from inlapy.storage.integral import finite, rebuild_integral
from inlapy.storage.patterns import BUILT_IN, rebuild_pattern
from inlapy.storage.summaries import difference
from inlapy.storage.survival import rebuild_survival
from inlapy.storage.versions import migrate

Restored = TypeVar("Restored", bound=Fit | JointFit)

# How far, in posterior sds, a rebuilt table may be from the saved one.
_ROUNDING = 1e-4
_NEWTON = 0.02  # a new search stops elsewhere within its tolerance


def load(path: str | os.PathLike[str], context: Mapping[str, Any] | None = None) -> Any:
    """Read a fit that this or an earlier release saved.

    Nothing is unpickled, and without `context` no code from the file is run.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        The functions and classes of your own that the fit uses, by name. Passing it, even empty, states that you
        trust the file: its formula is then evaluated as Python, whatever it holds.

    Returns
    -------
    Fit, JointFit, or the result of a functional model
        Its tables are checked against the saved ones. If they differ it warns, and says so in its ``warnings``.

    Raises
    ------
    ValueError
        If the file is damaged, foreign or from a newer release; if it needs `context`; or if the objects in
        `context` do not give the saved results.
    """
    if not isinstance(context, Mapping | None):
        raise ValueError(f"context must be a dict from names to objects, not {type(context).__name__}.")
    path = Path(path).expanduser()
    document, arrays = archive.read(path)
    with warnings.catch_warnings(), one_blas_thread():
        warnings.simplefilter("ignore")  # they were given when the model was fitted
        with archive.reporting_damage(path):
            migrate(document, arrays)
            stored = decode(document, arrays)
            saved = [part["request"] for part in stored.get("outcomes", [stored])]
            needed = list(dict.fromkeys(name for part in saved for name in _saved_by_name(part)))
        _require(needed, context or {}, path)
        blaming = partial(_blaming_context, needed) if needed else archive.reporting_damage
        with blaming(path):
            requests = [_request(part, context or {}) for part in saved]
            if "outcomes" in stored:
                requests = [replace(request, objects=Objects(request.objects | SCOPE)) for request in requests]
            refused = [(x, refusal) for x in requests if context is None and (refusal := _refusal(x)) is not None]
        for request, refusal in refused:
            raise ValueError(
                f"The formula in {str(path)!r} uses {refusal}, which is not run from a file unless you trust it. "
                f"If you do, pass context={{}} to inlapy.load. The formula is {request.formula!r}."
            )
        with blaming(path):
            fit, mismatch = _rebuild(requests, stored, search_again=not needed)
            if mismatch and needed:
                raise ValueError(mismatch)
    if mismatch:
        fit.warnings += (
            f"The loaded fit differs from the one that inlapy {stored.get('release')} saved: {mismatch}. "
            "Either the file or an object of its formula was altered, or this release computes otherwise. Fit again.",
        )
        warn(fit.warnings[-1])
    return fit


def _saved_by_name(stored: Mapping[str, Any]) -> list[str]:
    likelihood = stored["likelihood"]
    return [str(name) for name in (*stored["by_name"], *([likelihood["name"]] if likelihood["by_name"] else []))]


def _require(needed: list[str], context: Mapping[str, Any], path: Path) -> None:
    if missing := [name for name in needed if name not in context]:
        example = ", ".join(f"{name!r}: ..." for name in needed)
        raise ValueError(
            f"The fit in {str(path)!r} uses {', '.join(map(repr, missing))}, of which only the name is saved. "
            f"If you trust the file, pass context={{{example}}} to inlapy.load, with what the fit was given."
        )


@contextmanager
def _blaming_context(needed: list[str], path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"With the {', '.join(map(repr, needed))} in context=, the fit differs from the one saved in "
            f"{str(path)!r}: {str(error).rstrip('.')}. Pass what the fit was given."
        ) from error


def _request(stored: Mapping[str, Any], context: Mapping[str, Any]) -> Request:
    table, index, likelihood = stored["table"], stored["index"], stored["likelihood"]
    if not (isinstance(table, pd.DataFrame) and isinstance(index, pd.Index) and len(table) == len(index)):
        raise ValueError("its table and its index do not belong together")
    kind = context[likelihood["name"]] if likelihood["by_name"] else BUILT_IN[likelihood["name"]]
    return Request(
        formula=stored["formula"],
        table=table.reset_index(drop=True),
        index=index,
        objects=Objects(stored["objects"] | {name: context[name] for name in stored["by_name"]}),
        likelihood=family(kind, likelihood["link"], **likelihood["priors"]),
        extras=dict(stored["extras"]),
        fixed_prior=stored["fixed_prior"],
        dropped=int(stored["dropped"]),
        choices={text: dict(keywords) for text, keywords in stored["choices"].items()},
    )


def _refusal(request: Request) -> str | None:
    try:
        whitelist.check(request)
    except whitelist.UntrustedError as error:
        return str(error)
    return None


def _rebuild(requests: list[Request], stored: Mapping[str, Any], search_again: bool) -> tuple[Result, str | None]:
    """Return the result, and how it differs from the saved tables. The functional models are imported on use."""
    if "outcomes" in stored:
        return _rebuild_joint(requests, stored, search_again)
    [request] = requests
    if "curves" in stored:
        from inlapy.storage.curve_fits import rebuild_curve_fit

        return rebuild_curve_fit(request, stored["curves"])
    if "multilevel" in stored:
        from inlapy.storage.multilevel import rebuild_multilevel

        return rebuild_multilevel(request, stored["multilevel"])
    fit, mismatch = _rebuild_fit(request, stored, search_again)
    if "points" in stored:
        from inlapy.storage.point_fpca import rebuild_point_fpca

        return rebuild_point_fpca(fit, stored["points"]), mismatch
    return fit, mismatch


def _rebuild_fit(request: Request, stored: Mapping[str, Any], search_again: bool) -> tuple[Fit, str | None]:
    settings = _settings(stored)
    specification = Specification(request, request.parse(), settings.solver, settings.max_memory)
    if stored["response"] is not None:
        specification = specification.with_response(stored["response"])
    result = partial(_kind_of_fit(request, stored), specification)
    return _restore(result, specification.model, stored, search_again)


def _rebuild_joint(
    requests: list[Request], stored: Mapping[str, Any], search_again: bool
) -> tuple[JointFit, str | None]:
    settings = _settings(stored)
    named = {str(part["name"]): request for part, request in zip(stored["outcomes"], requests, strict=True)}
    specification = JointSpecification(named, settings.solver, settings.max_memory)
    return _restore(partial(JointFit, specification), specification.model, stored, search_again)


def _settings(stored: Mapping[str, Any]) -> Settings:
    settings = Settings(**stored["settings"])
    lacking = settings.solver == "cholmod" and find_spec("sksparse") is None
    return replace(settings, solver="supernodal") if lacking else settings


def _restore(
    result: Callable[[Posterior], Restored], model: Model, stored: Mapping[str, Any], search_again: bool
) -> tuple[Restored, str | None]:
    """The centers are in the coordinates of the release that saved them. Where they do not fit, or with
    `search_again` do not give the saved tables, Newton's method finds them anew.
    """
    settings, centers = _settings(stored), finite(stored["centers"])
    approximation = settings.approximation(model, stored.get("integrated_block"))
    integral = rebuild_integral(stored["integral"], model.hyperparameters)

    if centers.shape == (len(integral.theta), model.size):
        with suppress(ArithmeticError, gmrf.NotPositiveDefiniteError):
            fit = result(Posterior.restored(approximation, integral, list(centers), settings))
            mismatch = difference(fit, stored["summaries"], _ROUNDING)
            if not (mismatch and search_again):
                return fit, mismatch
    start = approximation.evaluate(integral.theta[0], np.zeros(model.size)).center
    points = in_threads(lambda at: approximation.evaluate(at, start.copy()), integral.theta, settings.threads(model))
    fit = result(Posterior(approximation, integral, points, settings))
    return fit, difference(fit, stored["summaries"], _NEWTON)


def _kind_of_fit(request: Request, stored: Mapping[str, Any]) -> Callable[[Specification, Posterior], Fit]:
    if "pattern" in stored:
        return partial(LGCPFit, pattern=rebuild_pattern(stored["pattern"], request))
    return rebuild_survival(stored["survival"], request) if "survival" in stored else Fit
