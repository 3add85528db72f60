"""The posterior of a latent Gaussian model: its settings, its integration points, and the latent vector at each."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np

import gmrf
from gmrf._threads import in_threads
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior, Settings
from inlapy.joint_models.result import JointFit
from inlapy.model.model import Model
from inlapy.results.fit import Fit
from inlapy.storage.integral import describe_integral, finite, rebuild_integral
from inlapy.storage.summaries import difference, summaries

Restored = TypeVar("Restored", bound=Fit | JointFit)

_SETTINGS = ("strategy", "integration", "solver", "workers", "max_memory", "progress")

# How far, in posterior sds, a rebuilt table may be from the saved one.
_ROUNDING = 1e-4
_NEWTON = 0.02  # a new search stops elsewhere within its tolerance


def describe_posterior(fit: Fit | JointFit, terms: Sequence[Term]) -> dict[str, Any]:
    """Return what a file holds of the posterior of `fit`, whose model has these latent `terms`."""
    posterior, block = fit._posterior, fit._posterior.integrated_block
    return {
        "settings": {name: getattr(posterior.settings, name) for name in _SETTINGS},
        "integral": describe_integral(posterior.integral, posterior.model.hyperparameters),
        "integrated_term": None if block is None else terms[block].name,
        "centers": np.array([point.center for point in posterior.points]),
        "summaries": summaries(fit),
    }


def rebuild_settings(stored: Mapping[str, Any]) -> Settings:
    """Return the saved settings, with the default solver in place of one that is not installed."""
    settings = Settings(**{name: stored["settings"][name] for name in _SETTINGS})
    lacking = settings.solver == "cholmod" and find_spec("sksparse") is None
    return replace(settings, solver="supernodal") if lacking else settings


def rebuild_posterior(
    stored: Mapping[str, Any],
    model: Model,
    terms: Sequence[Term],
    result: Callable[[Posterior], Restored],
    search_again: bool,
) -> tuple[Restored, str | None]:
    """Return the `result` of the saved posterior, and how it differs from the saved tables.

    The centers are in the coordinates of the release that saved them. Where they do not fit, or with `search_again`
    do not give the saved tables, Newton's method finds them anew.
    """
    settings, centers, integrated = rebuild_settings(stored), finite(stored["centers"]), stored["integrated_term"]
    block = None if integrated is None else [term.name for term in terms].index(integrated)
    approximation = settings.approximation(model, block)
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
