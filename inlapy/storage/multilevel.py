"""A multilevel functional PCA: the columns' roles and the estimated covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inlapy.formula.request import Request
from inlapy.functional.components import Spectrum
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.covariogram import Covariogram
from inlapy.functional.multilevel.estimates import Estimates, Tuning
from inlapy.functional.multilevel.reading import Roles, Sample
from inlapy.functional.multilevel.result import MultilevelFPCAFit
from inlapy.inference.posterior import Settings
from inlapy.storage.integral import finite
from inlapy.storage.summaries import table_difference

_TOLERANCE = 0.02  # in sds, since a smooth mean searches again


def describe_multilevel(fit: MultilevelFPCAFit) -> dict[str, Any]:
    """Return what a file holds of `fit`, beside its request."""
    estimates = fit._estimates
    covariance = estimates.whole
    return {
        "roles": dict(vars(estimates.sample.roles)),
        "tuning": dict(vars(estimates.tuning)),
        "subject": covariance.subject._asdict(),
        "unit": covariance.unit._asdict(),
        "spatial": covariance.spatial and dict(vars(covariance.spatial)),
        "noise": covariance.noise,
        "warnings": list(fit.warnings),
        "fixed": fit.fixed,
    }


def rebuild_multilevel(request: Request, stored: Mapping[str, Any]) -> tuple[MultilevelFPCAFit, str | None]:
    """Undo `describe_multilevel`. Also returns how the fit differs from the saved table."""
    spatial = stored["spatial"] and Covariogram(**stored["spatial"])
    covariance = Covariance(
        rebuild_spectrum(stored["subject"]), rebuild_spectrum(stored["unit"]), spatial, stored["noise"]
    )
    sample, warnings = Sample(request, Roles(**stored["roles"])), [str(message) for message in stored["warnings"]]
    fit = MultilevelFPCAFit(Estimates(sample, covariance, Tuning(**stored["tuning"])), Settings(), warnings)
    found = table_difference(fit.fixed, stored["fixed"], _TOLERANCE)
    return fit, found and f"fit.fixed {found}"


def rebuild_spectrum(stored: Mapping[str, Any]) -> Spectrum:
    """Check eigenvalues and their functions."""
    values, functions = stored["values"], stored["functions"]
    if not (isinstance(values, pd.Series) and isinstance(functions, pd.DataFrame)):
        raise ValueError("its components are not tables")
    if not values.index.equals(functions.columns) or not np.all(finite(values) > 0):
        raise ValueError("its eigenvalues and their functions do not belong together")
    finite(functions)
    return Spectrum(values, functions)
