"""The result of `inlapy.survival`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import warn
from inlapy.formula.selection import all_names
from inlapy.formula.specification import Specification
from inlapy.formula.table import as_column, column_names
from inlapy.inference.posterior import Posterior
from inlapy.results.combination import Query, read_points
from inlapy.results.criteria import Criteria, evaluate
from inlapy.results.draws import Draws
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.summary import overview
from inlapy.results.tables import as_table
from inlapy.time_to_event.criteria import cox_criteria
from inlapy.time_to_event.curves import SurvivalCurve, crossed
from inlapy.time_to_event.draws import SurvivalDraws
from inlapy.time_to_event.follow_up import ENTRY, FollowUp, as_times
from inlapy.time_to_event.hazards import DRAWS, Hazards
from inlapy.time_to_event.study import BASELINE, Study

_TIMES = 101  # of a curve, by default


class SurvivalFit(Fit):
    """The posterior of a proportional-hazards model: a row's hazard is baseline(t) exp(predictor).

    `inlapy.survival` returns it. It has the members of `Fit`, of which `refit` and `to_datatree` raise an error.

    `fixed` holds log hazard ratios, and the intercept. The baseline is 1 at a typical time, so `predictor` is each
    row's log hazard then, and `fitted` that hazard. All tables and criteria go by the rows of the data. Times that
    came as durations are reported in days.
    """

    def __init__(self, specification: Specification, posterior: Posterior, study: Study) -> None:
        self._study = study
        super().__init__(specification, posterior)
        self.warnings += study.doubts
        for message in study.doubts:
            warn(message)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._study.formula

    def survival(
        self, at: Any = None, times: Any = None, *, entry: Any = 0.0, exclude: str | Sequence[str] = ()
    ) -> SurvivalCurve:
        """Return the probability of being free of the event, over time.

        Parameters
        ----------
        at : DataFrame, polars or Arrow table, or dict of arrays, optional
            One row of covariates for each curve, as for `predict`. By default the baseline: the intercept alone.
        times : array_like, optional
            By default a grid over the follow-up.
        entry : float or duration
            The curve is for those who were still free of the event at this time.
        exclude : str or sequence of str
            Terms to set to zero, such as a frailty. Their columns are then not needed.

        Returns
        -------
        SurvivalCurve
            With `table`, `sample`, `band`, `excursions` and `plot`, as an effect has.
        """
        return self._curve("survival", at, times, entry, exclude)

    def cumulative_hazard(
        self, at: Any = None, times: Any = None, *, entry: Any = 0.0, exclude: str | Sequence[str] = ()
    ) -> SurvivalCurve:
        """Return the integral of the hazard since `entry`, over time. The arguments are those of `survival`."""
        return self._curve("cumulative hazard", at, times, entry, exclude)

    def hazard(self, at: Any = None, times: Any = None, *, exclude: str | Sequence[str] = ()) -> SurvivalCurve:
        """Return the hazard over time: without `at`, the baseline hazard. The arguments are those of `survival`.

        The default times of a Cox model are the upper ends of its intervals.
        """
        return self._curve("hazard", at, times, 0.0, exclude)

    def median_survival(self, at: Any = None, *, entry: Any = 0.0, exclude: str | Sequence[str] = ()) -> pd.DataFrame:
        """Return the time at which `survival`, given the same arguments, is one half. It is indexed like `at`."""
        query, labels = self._rows_or_baseline(at, exclude)
        starts = np.full(len(query.rows.design), self._start(entry))
        values = self._hazards(query, DRAWS, 0).times_at(starts, np.log(2))
        table = as_table(values, pd.Index(["baseline"]) if labels is None else labels)
        self._warn_of_extrapolation(table["q0.5"].to_numpy(), "medians")
        return table

    def predict(self, data: Any = None, scale: str = "link", *, exclude: str | Sequence[str] = ()) -> pd.DataFrame:
        """As `Fit.predict`. The scales are the log hazard, the hazard, and for "observation" the time of the event.

        That time is uncensored, and later than the row's entry if `data` has that column.
        """
        if scale != "observation":
            return super().predict(data, scale, exclude=exclude)
        query, index = self._rows(data, exclude)
        strata = -np.log((np.arange(DRAWS) + 0.5) / DRAWS)  # of the cumulative hazard at the event
        return as_table(self._hazards(query, DRAWS, 0).times_at(self._entries(data, len(index)), strata), index)

    def sample(self, n: int, seed: Any = None, *, data: Any = None) -> Draws:
        """As `Fit.sample`. The responses are event times, as in ``predict(scale="observation")``."""
        query, index = self._rows(data, ())
        arguments = query, index, partial(self._predictive, data), n, np.random.default_rng(seed)
        entry = partial(self._entries, data, len(index))
        return SurvivalDraws(self._specification, *arguments, breaks=self._study.breaks, entry=entry)

    def effect(self, term: str | Sequence[str] | None = None, at: Any = None, *, margin: bool = True) -> Effect:
        """As `Fit.effect`, on the scale of the log hazard. The whole predictor leaves out the baseline.

        The term ``baseline(time)`` of a Cox model goes by the numbers of the intervals. `hazard` gives it over time.
        """
        if self._study.breaks is not None:
            if term is None:
                term = [name for name in self._terms if name != BASELINE]
            elif at is not None and BASELINE in str(term):
                raise ValueError(f"{BASELINE} goes by the numbers of its intervals. Use hazard(at, times) for times.")
        return super().effect(term, at, margin=margin)

    def plot_check(self, n: int = 200, seed: Any = 0) -> Any:
        """Draw the leave-one-out PITs, and `n` sets of Cox-Snell residuals. Returns the matplotlib figure.

        A censored row's PIT is drawn at random from the stretch in which it lies.
        """
        from inlapy.plots.survival import plot_residuals

        pointwise, weights = self.pointwise.iloc[self._specification.observed], self._specification.block.weights
        if weights is not None:
            raise ValueError("A row with a case weight has no one residual. Check a fit of the repeated rows.")
        return plot_residuals(pointwise, self._observed.width > 0, n, seed)

    def to_datatree(self, n: int = 1000, seed: Any = None) -> NoReturn:
        """Raise `ValueError`: ArviZ would take censored times for observed ones."""
        raise ValueError("ArviZ would take censored times for observed ones. Take joint draws with sample().")

    def refit(self, response: Any, *, executor: Any = None) -> NoReturn:
        """Raise `ValueError`: other times need a new call of `inlapy.survival`."""
        raise ValueError("Other times change the censoring and the baseline too. Call inlapy.survival with them.")

    @cached_property
    def _criteria(self) -> Criteria:
        if self._study.breaks is None:
            return evaluate(self._specification, self._posterior)
        return cox_criteria(self._specification, self._posterior, self._study.breaks)

    @property
    def _observed(self) -> FollowUp:
        return FollowUp.of(self._specification)

    @property
    def _terms(self) -> list[str]:
        return all_names(self._specification.predictor)

    def _rows(self, data: Any, exclude: str | Sequence[str]) -> tuple[Query, pd.Index]:
        names = [exclude] if isinstance(exclude, str) else list(exclude)
        if BASELINE in names:
            raise ValueError(f"{BASELINE} cannot be excluded: it is in no predictor, and in every curve.")
        return super()._rows(data, names if self._study.breaks is None else [*names, BASELINE])

    def _rows_or_baseline(self, at: Any, exclude: str | Sequence[str]) -> tuple[Query, pd.Index | None]:
        if at is not None:
            return self._rows(at, exclude)
        if exclude or "Intercept" not in self._terms:
            cause = "exclude= needs covariates" if exclude else "Without an Intercept there is no one baseline"
            raise ValueError(f"{cause}. Give the covariates of each curve in at=.")
        others = [name for name in self._terms if name not in ("Intercept", BASELINE)]
        return self._rows(pd.DataFrame(index=[0]), others)[0], None

    def _hazards(self, query: Query, count: int, seed: Any) -> Hazards:
        return Hazards.draw(self._specification, self._study.breaks, query, count, seed)

    def _curve(self, name: str, at: Any, times: Any, entry: Any, exclude: str | Sequence[str]) -> SurvivalCurve:
        (query, labels), start, breaks = self._rows_or_baseline(at, exclude), self._start(entry), self._study.breaks
        stepped = times is None and name == "hazard" and breaks is not None
        if times is not None:
            times = self._times(times, "times")
            if not len(times) or (times < start).any() or (name == "hazard" and not times.all()):
                least = "above zero" if name == "hazard" else f"from the entry, {start:g}, onwards"
                raise ValueError(f"times= must hold one time or more, all {least}.")
            self._warn_of_extrapolation(times, "times")
        elif start >= (last := self._observed.last_seen.max()):
            raise ValueError(f"entry={start:g} is not before the end of follow-up, {last:.6g}. Give times= too.")
        else:
            times = (breaks if stepped and breaks is not None else np.linspace(start, last, _TIMES))[name == "hazard" :]
        draw, limit = partial(self._hazards, query), self._posterior.settings.max_memory
        return SurvivalCurve(name, crossed(labels, times), times, start, draw, limit, self._study.in_days, stepped)

    def _times(self, values: Any, keyword: str) -> Array:
        column = as_column(values if np.ndim(values) else [values], keyword)
        times = as_times(column, "argument", self._study.in_days)
        if not (np.isfinite(times) & (times >= 0)).all():
            raise ValueError(f"The times in {keyword!r} must be finite, and zero or more.")
        return times

    def _start(self, entry: Any) -> float:
        if np.ndim(entry) or isinstance(entry, str):
            raise ValueError("entry= of a curve is one time, for all of its rows.")
        return float(self._times(entry, "entry")[0])

    def _entries(self, data: Any, count: int) -> Array:
        fitted, name = self._specification.request.table[ENTRY].to_numpy(), self._study.entry
        if data is None:
            return fitted
        if name is None:
            if len(shared := np.unique(fitted[~np.isnan(fitted)])) > 1:
                raise ValueError("entry= was given as values, so new rows have none. Fit with the name of a column.")
            return np.full(count, shared[0])
        if name not in column_names(data):
            return np.zeros(count)
        return self._times(read_points(data, [name])[0][name], name)

    def _warn_of_extrapolation(self, times: Array, what: str) -> None:
        if (breaks := self._study.breaks) is not None and (count := np.sum(times > breaks[-1])):
            warn(
                f"{count:,} of the {what} lie beyond the end of follow-up, {breaks[-1]:.6g}. There the baseline hazard "
                "is taken to stay as in its last interval."
            )


@overview.register
def _overview(fit: SurvivalFit, specification: Specification, posterior: Posterior) -> dict[str, str]:
    general, study, rows = overview.dispatch(Fit)(fit, specification, posterior), fit._study, fit._observed
    request, days = specification.request, " days" * study.in_days
    if study.breaks is not None:
        baseline = f"Cox baseline on {len(study.breaks) - 1} intervals up to {study.breaks[-1]:,.6g}{days}"
    elif request.likelihood.name == "weibull":
        baseline = f"Weibull baseline, with the intercept at time {request.extras['reference']:.4g}{days}"
    else:
        baseline = "exponential baseline" + ", per day" * study.in_days
    left = rows.bounded & (rows.time == rows.entry)
    kinds = {"exact": rows.width == 0, "left-censored": left, "interval-censored": rows.bounded & ~left}
    events = ", ".join(f"{mask.sum():,} {kind}" for kind, mask in kinds.items() if mask.any()) or "none"
    late, weighted = np.count_nonzero(rows.entry), "weights" in request.extras
    linearized = getattr(specification, "linearization", None) is not None
    return {
        "Formula": " ".join(study.formula.split()),
        "Hazards": f"proportional, {baseline}",
        "Rows": general["Rows"] + f"; {late:,} with late entry" * bool(late) + "; with case weights" * weighted,
        "Events": f"{events}; {np.sum(~rows.has_event):,} rows right-censored",
        "Method": general["Method"] + "; baseline linearised" * linearized,
        "Evidence": general["Evidence"],
    }
