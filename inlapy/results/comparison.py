"""Fits of one response, ranked by a criterion."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import require_choice
from inlapy.formula.response import Response
from inlapy.joint_models.result import JointFit
from inlapy.results.fit import Fit

AnyFit = Fit | JointFit

_CRITERIA = ("loo", "waic", "dic")


def compare(*fits: AnyFit | Mapping[Any, AnyFit], criterion: str = "loo", **named_fits: AnyFit) -> pd.DataFrame:
    """Rank fits of the same response by how well they predict it.

    Parameters
    ----------
    *fits : Fit, or one dict of name to Fit
        Fits without a name are labelled by their formulas. Joint fits compare with those of the same outcomes.
    criterion : {"loo", "waic", "dic"}
        All are on the deviance scale, so lower is better.
    **named_fits : Fit

    Returns
    -------
    DataFrame
        One row a fit, the best first. The columns are the criterion, its `difference` from the best, the standard
        error `se` of that difference, the effective number of parameters (`p_loo`, `p_waic` or `p_dic`),
        `log_evidence`, and the number of rows whose leave-one-out score is `unreliable`. The evidence is NaN for one
        outcome of a joint fit, which has only that of all its outcomes together.

    Raises
    ------
    ValueError
        If the fits differ in their rows or their response. Shuffled rows are matched by the index of the data.
    """
    require_choice("criterion", criterion, _CRITERIA)
    labeled = _labeled(fits, named_fits)
    first = next(iter(labeled))
    orders = [_matched_outcomes(labeled[first], fit, f"{first!r} and {name!r}") for name, fit in labeled.items()]
    criteria = [fit._criteria for fit in labeled.values()]

    totals = pd.DataFrame([entry.totals for entry in criteria])
    totals["p_loo"] = totals["p_waic"] + (totals["loo"] - totals["waic"]) / 2
    rows = np.array([entry.deviances[criterion].to_numpy()[at] for entry, at in zip(criteria, orders, strict=True)])
    ranking = np.argsort(totals[criterion].to_numpy(), kind="stable")
    gaps, count = rows - rows[ranking[0]], rows.shape[1]
    table = {
        criterion: totals[criterion],
        "difference": totals[criterion] - totals[criterion].min(),
        "se": np.sqrt(count * gaps.var(axis=1, ddof=1)) if count > 1 else np.nan,
        f"p_{criterion}": totals[f"p_{criterion}"],
        "log_evidence": [np.nan if _is_one_outcome(fit) else fit.log_evidence for fit in labeled.values()],
        "unreliable": [int(entry.pointwise["unreliable"].sum()) for entry in criteria],
    }
    return pd.DataFrame(table).set_axis(pd.Index(list(labeled), name="model", tupleize_cols=False)).iloc[ranking]


def _labeled(fits: tuple[Any, ...], named_fits: Mapping[str, AnyFit]) -> dict[Any, AnyFit]:
    """Name every fit. Those that share a formula are numbered in the order given."""
    named: dict[Any, AnyFit] = dict(named_fits)
    if len(fits) == 1 and isinstance(given := fits[0], Mapping):
        if twice := [name for name in given if name in named]:
            raise ValueError(f"Two fits are named {twice[0]!r}. Rename one.")
        fits, named = (), {**given, **named}
    for fit in (*fits, *named.values()):
        if not isinstance(fit, AnyFit):
            raise ValueError(
                f"compare takes results of inlapy.fit, not {type(fit).__name__}. "
                "Pass them one by one, by keyword, or as one dict of name to fit."
            )
    if not fits and not named:
        raise ValueError("There is nothing to compare. Pass results of inlapy.fit.")
    uses = Counter([*(fit.formula for fit in fits), *named])
    return {
        fit.formula if uses[fit.formula] == 1 else f"{fit.formula} [{number}]": fit
        for number, fit in enumerate(fits, 1)
    } | named


def _is_one_outcome(fit: AnyFit) -> bool:
    return isinstance(fit, Fit) and fit._specification.outcome is not None


def _matched_outcomes(reference: AnyFit, fit: AnyFit, names: str) -> Array:
    """Match the rows of each outcome. Those of a joint fit are counted through all its outcomes."""
    ours, theirs = (x.outcomes if isinstance(x, JointFit) else {"": x} for x in (reference, fit))
    if ours.keys() != theirs.keys():
        raise ValueError(f"The fits {names} differ in their outcomes. To compare one outcome, pass fit[name].")
    starts = dict(zip(theirs, np.cumsum([0, *(len(part.predictor) for part in theirs.values())]), strict=False))
    return np.concatenate([starts[name] + matched_rows(part, theirs[name], names) for name, part in ours.items()])


def matched_rows(reference: Fit, fit: Fit, names: str) -> Array:
    """Return the positions in `fit` of the rows that have a response in `reference`."""
    ours, theirs = reference._specification, fit._specification
    wanted, labels = ours.request.index[ours.observed], theirs.request.index[theirs.observed]
    remedy = "Criteria compare only fits of the same response in the same rows."
    if len(wanted) != len(labels):
        raise ValueError(
            f"The fits {names} have a response in {len(wanted)} and {len(labels)} rows. {remedy} "
            "Drop the rows that either lacks, and fit again."
        )
    positions = theirs.observed
    if not labels.equals(wanted):
        if not (labels.is_unique and wanted.is_unique):
            raise ValueError(
                f"The rows of the fits {names} cannot be matched: their indexes differ and hold duplicates. "
                "Give the data a unique index, or the same order in both fits."
            )
        found = labels.get_indexer(wanted)
        if len(absent := wanted[found < 0]):
            raise ValueError(
                f"The fits {names} differ in {len(absent)} row(s), such as {absent.tolist()[0]!r}. {remedy} "
                "Fit both to the same rows, under the same index."
            )
        positions = positions[found]

    if not (same := np.isclose(ours.response.values[ours.observed], theirs.response.values[positions], 1e-12, 0)).all():
        raise ValueError(
            f"The responses of the fits {names} differ in {(~same).sum()} row(s), such as "
            f"{wanted[~same].tolist()[0]!r}. {remedy} In place of a transformed response, use a link or another "
            "family; if the rows were shuffled, keep their index."
        )
    given = _circumstances(theirs.response)
    for what, values in _circumstances(ours.response).items():
        if not (same := np.isclose(values[ours.observed], given[what][positions], 1e-12, 0)).all():
            raise ValueError(f"The fits {names} differ in the {what} of {(~same).sum()} row(s). {remedy}")
    return positions


def _circumstances(response: Response) -> dict[str, Array]:
    """Return what decides, beside the response, which event a row's score is the density of."""
    zeros = np.zeros(len(response.values))
    return {
        "weights": zeros + 1 if response.weights is None else response.weights,
        "censoring": response.inputs.get("width", zeros),
        "entry": response.inputs.get("entry", zeros),
    }
