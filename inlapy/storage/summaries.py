"""The tables that a file holds, against which a rebuilt fit is checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from inlapy.joint_models.result import JointFit
from inlapy.results.fit import Fit


def summaries(fit: Fit | JointFit) -> dict[str, Any]:
    """Return what a file holds of the results."""
    parts = fit.outcomes.values() if isinstance(fit, JointFit) else [fit]
    predictor = pd.concat([part.predictor for part in parts], ignore_index=True)
    tables = {"fixed": fit.fixed, "hyper": fit.hyper, "predictor": predictor}
    return {**tables, "random": dict(fit.random), "log_evidence": float(fit.log_evidence)}


def difference(fit: Fit | JointFit, saved: Mapping[str, Any], tolerance: float) -> str | None:
    """Describe the first result that is more than `tolerance` posterior sds from the saved one."""
    rebuilt = summaries(fit)
    if set(rebuilt["random"]) != set(saved["random"]):
        return f"its terms are {list(rebuilt['random'])}, not {list(saved['random'])}"
    pairs = [(f"fit.{name}", rebuilt[name], saved[name]) for name in ("fixed", "hyper", "predictor")]
    pairs += [(f"fit.random[{name!r}]", table, saved["random"][name]) for name, table in fit.random.items()]
    for name, new, old in pairs:
        if found := table_difference(new, old, tolerance):
            return f"{name} {found}"
    if not np.isclose(fit.log_evidence, saved["log_evidence"], rtol=1e-9, atol=10 * tolerance):
        return f"its log evidence is {fit.log_evidence:.8g}, not {saved['log_evidence']:.8g}"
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
