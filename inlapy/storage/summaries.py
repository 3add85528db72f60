"""The tables that a file holds, against which a rebuilt fit is checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inlapy.inference.posterior import Posterior
from inlapy.joint_models.result import JointFit
from inlapy.results.fit import Fit

_STEP = 1e-3  # in theta
_DENSITY = 0.05  # how far the log density may move: above the rounding of large determinants, below another prior


def summaries(fit: Fit | JointFit) -> dict[str, Any]:
    """Return what a file holds of the results."""
    parts = fit.outcomes.values() if isinstance(fit, JointFit) else [fit]
    predictor = pd.concat([part.predictor for part in parts], ignore_index=True)
    tables = {"fixed": fit.fixed, "hyper": fit.hyper, "predictor": predictor}
    numbers = {"log_evidence": float(fit.log_evidence), "log_density": _log_density(fit._posterior)}
    return {**tables, "random": dict(fit.random), **numbers}


def difference(fit: Fit | JointFit, saved: Mapping[str, Any], tolerance: float) -> str | None:
    """Describe the first result that is more than `tolerance` posterior sds from the saved one."""
    rebuilt = summaries(fit)
    if set(rebuilt["random"]) != set(saved["random"]):
        return f"its terms are {list(rebuilt['random'])}, not {list(saved['random'])}"
    pairs = [(f"fit.{name}", rebuilt[name], saved[name]) for name in ("fixed", "hyper", "predictor")]
    pairs += [(f"fit.random[{name!r}]", table, saved["random"][name]) for name, table in fit.random.items()]
    for name, table, earlier in pairs:
        if found := table_difference(table, earlier, tolerance):
            return f"{name} {found}"
    if not np.isclose(fit.log_evidence, saved["log_evidence"], rtol=1e-9, atol=10 * tolerance):
        return f"its log evidence is {fit.log_evidence:.8g}, not {saved['log_evidence']:.8g}"
    if not np.isclose(new := rebuilt["log_density"], old := saved["log_density"], 1e-9, _DENSITY, equal_nan=True):
        return f"its priors or its likelihood give the log density {new:.8g}, not {old:.8g}"
    return None


def table_difference(new: pd.DataFrame, old: pd.DataFrame, tolerance: float) -> str | None:
    """Describe the first entry of `old` from which `new` is more than `tolerance` of its row's sd away."""
    if not new.index.equals(old.index):
        if len(new) != len(old) or set(new.index) != set(old.index):
            return "has other rows"
        old = old.reindex(new.index)
    found, expected = new[old.columns].to_numpy(), old.to_numpy()
    close = np.isclose(found, expected, rtol=1e-9, atol=tolerance * old[["sd"]].to_numpy(), equal_nan=True)
    for row, column in np.argwhere(~close)[:1]:
        return (
            f"has the {old.columns[column]} {found[row, column]:.6g} at {old.index[row]!r}, "
            f"not {expected[row, column]:.6g}"
        )
    return None


def _log_density(posterior: Posterior) -> float:
    """Return log p(y, hyperparameters) at the most central point, on their natural scales.

    The weights of the points are stored, so no table would show that a default prior has changed. This does.
    """
    point = posterior.points[0]
    rises = [
        entry.coordinate.value(theta + _STEP) - entry.coordinate.value(theta - _STEP)
        for entry, theta in zip(posterior.model.hyperparameters, point.theta.tolist(), strict=True)
    ]
    with np.errstate(divide="ignore"):
        jacobian = np.log(np.divide(rises, 2 * _STEP)).sum()
    return float(point.log_posterior + posterior.approximation.constant(point) - jacobian)
