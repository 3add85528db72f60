"""The criteria of a Cox model. A row depends on its predictor and on the whole baseline, so they come from draws.

Leaving a row out is importance sampling. The largest weights are capped: a survivor's likelihood falls faster than the
approximate posterior does, so that one draw from its tail could otherwise decide the score.
"""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from gmrf._types import Array
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.results.combination import Query
from inlapy.results.criteria import Criteria
from inlapy.time_to_event.baselines import Baseline, Steps
from inlapy.time_to_event.follow_up import FollowUp
from inlapy.time_to_event.hazards import DRAWS, Hazards
from inlapy.time_to_event.likelihoods import log_likelihood, mid_probability

_CAPPED = 10  # draws of each row
_COLLAPSED = 0.1  # the efficiency of the weights below which a row is flagged


def cox_criteria(specification: Specification, posterior: Posterior, breaks: Array) -> Criteria:
    """Score the user's rows by their own likelihood, which no linearisation enters."""
    query = Query(posterior, specification.observed_rows, np.arange(posterior.model.size))
    hazards = Hazards.draw(specification, breaks, query, DRAWS, 0)
    assert isinstance(hazards.baseline, Steps)
    central = Steps(hazards.baseline.log_levels.mean(axis=0, keepdims=True), breaks)
    follow_up = FollowUp.of(specification)
    counts = np.ones(len(follow_up.time)) if specification.block.weights is None else specification.block.weights
    parts = [
        _scores(hazards.baseline, central, eta, follow_up.take(at), counts[at]) for at, eta in hazards.predictors()
    ]
    scores = pd.concat(parts).set_axis(specification.observed)

    totals = scores[["dic", "p_dic", "waic", "p_waic", "loo"]].sum(skipna=False)
    totals["log_evidence"] = posterior.log_evidence
    index = specification.request.index
    scores = scores.reindex(range(len(index))).set_axis(index)
    pointwise = scores[["loo", "pit", "waic"]].assign(
        loo=scores["loo"].to_numpy() / -2, unreliable=scores["efficiency"].to_numpy() < _COLLAPSED
    )
    return Criteria(totals, pointwise, scores[["dic", "waic", "loo"]])


def _scores(baseline: Baseline, central: Baseline, eta: Array, rows: FollowUp, counts: Array) -> pd.DataFrame:
    times = rows.entry, rows.time, rows.width
    values = counts * log_likelihood(baseline, eta, *times)
    average, p_waic = values.mean(axis=0), values.var(axis=0)
    p_dic = 2 * (counts * log_likelihood(central, eta.mean(axis=0), *times)[0] - average)

    log_weights = -np.maximum(values, np.partition(values, _CAPPED, axis=0)[_CAPPED])
    log_weights -= logsumexp(log_weights, axis=0)
    weights = np.exp(log_weights)
    scores = {
        "dic": p_dic - 2 * average,
        "p_dic": p_dic,
        "waic": 2 * (p_waic - logsumexp(values, axis=0) + np.log(len(eta))),
        "p_waic": p_waic,
        "loo": -2 * logsumexp(log_weights + values, axis=0),
        "pit": (weights * mid_probability(baseline, eta, *times)).sum(axis=0).clip(0, 1),
        "efficiency": 1 / (len(eta) * (softmax(-values, axis=0) ** 2).sum(axis=0)),
    }
    return pd.DataFrame(scores)
