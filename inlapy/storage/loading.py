"""From a file to a fit."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from gmrf._threads import one_blas_thread
from inlapy._messages import warn
from inlapy.formula.request import Request
from inlapy.formula.scope import Objects
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.joint_models.copies import SCOPE
from inlapy.joint_models.result import JointFit
from inlapy.joint_models.specification import JointSpecification
from inlapy.point_patterns import LGCPFit
from inlapy.results.base import Result
from inlapy.results.fit import Fit
from inlapy.storage import archive, whitelist
from inlapy.storage.encoding import decode
from inlapy.storage.patterns import rebuild_pattern
from inlapy.storage.posteriors import rebuild_posterior, rebuild_settings
from inlapy.storage.requests import rebuild_request, saved_by_name
from inlapy.storage.survival import rebuild_survival
from inlapy.storage.versions import migrate

_UNBUILDABLE = "is damaged, or holds a model that cannot be built here"


def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> Any:
    """Read a fit that this or an earlier release saved.

    Nothing is unpickled, and without `context` no code from the file is run.

    Parameters
    ----------
    path : str or path
        A file that the ``save`` of any result wrote.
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
            needed = list(dict.fromkeys(name for part in saved for name in saved_by_name(part)))
        _require(needed, context or {}, path)
        blaming = partial(_blaming_context, needed) if needed else partial(archive.reporting_damage, fault=_UNBUILDABLE)
        with blaming(path):
            requests = [rebuild_request(part, context or {}) for part in saved]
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
            repr(fit)  # the summary reads the parts that enter no table, so their damage shows now and not later
    if mismatch:
        fit.warnings += (
            f"The loaded fit differs from the one that inlapy {stored.get('release')} saved: {mismatch}. "
            "Either the file or an object of its formula was altered, or this release computes otherwise. Fit again.",
        )
        warn(fit.warnings[-1])
    return fit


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
    settings = rebuild_settings(stored)
    specification = Specification(request, request.parse(), settings.solver, settings.max_memory)
    if stored["response"] is not None:
        specification = specification.with_response(stored["response"])
    result = partial(_kind_of_fit(request, stored), specification)
    return rebuild_posterior(stored, specification.model, specification.predictor.terms, result, search_again)


def _rebuild_joint(
    requests: list[Request], stored: Mapping[str, Any], search_again: bool
) -> tuple[JointFit, str | None]:
    settings = rebuild_settings(stored)
    named = {str(part["name"]): request for part, request in zip(stored["outcomes"], requests, strict=True)}
    specification = JointSpecification(named, settings.solver, settings.max_memory)
    result = partial(JointFit, specification)
    return rebuild_posterior(stored, specification.model, specification.field.terms, result, search_again)


def _kind_of_fit(request: Request, stored: Mapping[str, Any]) -> Callable[[Specification, Posterior], Fit]:
    if "pattern" in stored:
        return partial(LGCPFit, pattern=rebuild_pattern(stored["pattern"], request))
    return rebuild_survival(stored["survival"], request) if "survival" in stored else Fit
