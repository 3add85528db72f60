"""The entry point: times, events and a formula in, a posterior out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from inlapy._messages import reject_keywords, require_choice
from inlapy.formula.columns import Column
from inlapy.formula.parser import split_response
from inlapy.formula.request import Request, read_request
from inlapy.formula.scope import Objects, outer_names
from inlapy.formula.specification import Specification
from inlapy.formula.table import aligned, select
from inlapy.inference.posterior import Posterior, Settings
from inlapy.inference.workers import check_executor
from inlapy.priors import Normal
from inlapy.time_to_event.expansion import Pieces
from inlapy.time_to_event.follow_up import ENTRY, TIME, WIDTH, FollowUp, is_duration
from inlapy.time_to_event.intervals import choose_breaks
from inlapy.time_to_event.likelihoods import Exponential, Weibull
from inlapy.time_to_event.refinement import fit_cox
from inlapy.time_to_event.result import SurvivalFit
from inlapy.time_to_event.study import BASELINE, Study

_BASELINES = ("cox", "weibull", "exponential")
_INTERVAL, _PRIOR = "(interval)", "prior_of_the_baseline"


def survival(
    formula: str,
    data: Any,
    event: Any = None,
    *,
    entry: Any = None,
    upper: Any = None,
    baseline: str = "cox",
    baseline_prior: Any = None,
    intervals: Any = None,
    fixed_prior: Normal | Mapping[str, Normal] | None = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    weights: Any = None,
    strategy: str = "auto",
    integration: str = "auto",
    solver: str = "supernodal",
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> SurvivalFit:
    """Fit proportional hazards: a row's hazard is a baseline in time, times the exponential of its predictor.

    Parameters
    ----------
    formula : str
        Such as ``"time ~ age + sex + besag(district, graph=g)"``. The response is the last time at which the row is
        known to have been free of the event: a number, or a duration, which counts in days. Latent terms are frailties.
    data : DataFrame, polars or Arrow table, or dict of arrays
        Rows whose time is missing are predicted.
    event : str or array_like, optional
        A column, or values: 1 for an event and 0 for right censoring. By default `upper` tells, and without that
        every row has an event.
    entry : str, array_like or float, optional
        When the row came under observation; zero by default. For covariates that change, give a subject one row for
        each stretch over which they are constant, from its `entry` to its time.
    upper : str or array_like, optional
        The time by which the event had happened. Above the response it makes the row interval-censored, or
        left-censored if the response is the entry. Equal to the response, it marks an exact time. Where it is
        missing or infinite the row is right-censored, unless `event` is 1.
    baseline : {"cox", "weibull", "exponential"}
        "cox" is constant on intervals, with a random walk as the prior of its logarithm.
    baseline_prior : prior or float, optional
        Of that walk's sd, by default ``pc(3, 0.01)``; or of the Weibull shape, by default ``LogNormal(0, 1)``.
    intervals : int or array_like, optional
        For "cox": how many intervals share the events equally, or the times between them. By default the root of the
        number of events, from 5 to 30.
    fixed_prior, context, workers, executor, weights, strategy, integration, solver, missing, max_memory, progress
        As in `inlapy.fit`.

    Returns
    -------
    SurvivalFit

    Raises
    ------
    ValueError
        For bad input, before the fit starts.
    """
    reject_keywords(survival, unknown)
    settings = Settings(strategy, integration, solver, workers, max_memory, progress)
    check_executor(executor)
    require_choice("baseline", baseline, _BASELINES)
    if intervals is not None and baseline != "cox":
        raise ValueError(f"intervals= is for baseline='cox'. The {baseline} baseline has none.")
    if baseline_prior is not None and baseline == "exponential":
        raise ValueError("The exponential baseline is the intercept alone. Give its prior in fixed_prior=.")
    likelihood = Weibull(shape=baseline_prior) if baseline == "weibull" else Exponential()
    context, caller = outer_names(context)

    extras = {"event": event, "entry": entry, "weights": weights}
    if upper is not None:  # it may be missing, so it stays out of the request, and follows its rows by their numbers
        columns, index = select(data, [upper] if isinstance(upper, str) else [])
        upper = columns[upper] if isinstance(upper, str) else aligned(upper, "upper", index)
        extras["row"] = pd.Series(np.arange(len(index)), index)
    with one_blas_thread():
        request, parsed = read_request(formula, data, likelihood, extras, fixed_prior, context, caller, missing)
        response = Column(parsed.response, request.objects, request.table).values(request.table, complete=False)
        given = request.extra_columns(request.table)
        if upper is not None:
            given["upper"] = upper.iloc[given.pop("row")]
        follow_up = FollowUp.read(response, given)
        observed = follow_up.take(follow_up.last_seen > follow_up.entry)
        if not len(observed.time):
            raise ValueError(f"No row of {response.name!r} has any time at risk.")
        in_days = is_duration(response)
        breaks = choose_breaks(observed, intervals, in_days) if baseline == "cox" else None
        entry_name = getattr(entry, "name", entry)
        study = Study(formula, entry_name if isinstance(entry_name, str) else None, in_days, breaks)

        weighted = {} if weights is None else {"weights": request.extras["weights"]}
        request = replace(
            request,
            formula=f"`{TIME}` ~{split_response(formula)[1]}",
            table=request.table.assign(**follow_up.columns),
            extras={"entry": ENTRY, "width": WIDTH, "reference": observed.typical_time(), **weighted},
        )
        if breaks is not None:
            request = _with_walk(request, len(breaks) - 1, baseline_prior)
        plain = Specification(request, request.parse(), solver, max_memory)
        if not plain.predictor.fixed.has_constant:
            raise ValueError(f"The intercept is the level of the baseline hazard, so {formula!r} must keep it.")
        if breaks is None:
            return SurvivalFit(plain, Posterior.of(plain.model, settings, executor), study)
        specification, posterior, doubts = fit_cox(plain, Pieces.of(plain, breaks), settings, executor)
        return SurvivalFit(specification, posterior, replace(study, doubts=doubts))


def _with_walk(request: Request, count: int, prior: Any) -> Request:
    """Add the term of a log baseline on `count` intervals. The pieces, not this column, say where rows read it."""
    return replace(
        request,
        formula=f"{request.formula} + rw1(`{_INTERVAL}`, knots=range({count}), sd={_PRIOR}, name={BASELINE!r})",
        table=request.table.assign(**{_INTERVAL: 0}),
        objects=Objects({**request.objects, _PRIOR: prior}),
    )
