"""The result of `inlapy.joint`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from inlapy._messages import suggest, warn
from inlapy.inference.posterior import Posterior
from inlapy.joint_models.copies import blaming
from inlapy.joint_models.draws import JointDraws, OutcomeDraws, pick
from inlapy.joint_models.outcome_fit import OutcomeFit
from inlapy.joint_models.signs import sign_doubts
from inlapy.joint_models.specification import JointSpecification
from inlapy.joint_models.summary import joint_report
from inlapy.results.base import Result
from inlapy.results.combination import Combination, Query, predictor_rows
from inlapy.results.criteria import Criteria
from inlapy.results.doubts import doubts_about
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.marginal import Marginal
from inlapy.results.report import Report


class JointFit(Result):
    """The posterior of several outcomes. ``fit[outcome]`` is an `inlapy.Fit` that predicts, checks and draws one.

    Here a name begins with its outcome, as in ``oral.Intercept`` and ``oral.iid(ward).sd``, unless the term was given
    a ``name=``. The copy of ``smoking`` in ``oral`` is ``oral.smoking``, and its scale is ``oral.smoking.scale``.

    Attributes
    ----------
    outcomes : dict of str to Fit
        Each outcome by its name. Iterating over the joint fit gives the names.
    fixed, hyper : DataFrame
        The coefficients, and the hyperparameters that are not fixed, of all outcomes.
    random : dict of str to DataFrame
        Each latent term, and each copy with its scale included.
    log_evidence : float
        The log marginal likelihood of all responses.
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(self, specification: JointSpecification, posterior: Posterior) -> None:
        self._specification, self._posterior = specification, posterior
        self.outcomes: dict[str, OutcomeFit] = {}
        for name, part in specification.outcomes.items():
            with blaming(name):
                self.outcomes[name] = OutcomeFit(part, posterior)
        views, field = list(self.outcomes.values()), specification.field
        self.fixed = pd.concat([view.fixed.rename(index=view._specification.qualified) for view in views])
        self.hyper = views[0]._all_hyper
        self._terms = {view._specification.joint_name(name): (view, name) for view in views for name in view.random}
        self.random = {joint: view.random[name] for joint, (view, name) in self._terms.items()}
        self.log_evidence = posterior.log_evidence
        self.warnings = (*specification.doubts, *doubts_about(field.terms, posterior), *sign_doubts(field, posterior))
        for view in views:
            view.warnings += self.warnings
        for message in self.warnings:
            warn(message)

    def __getitem__(self, outcome: str) -> Fit:
        return pick(self.outcomes, outcome)

    def __iter__(self) -> Iterator[str]:
        return iter(self.outcomes)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            of_one = not name.startswith("_") and (name == "predictor" or hasattr(Fit, name))
            hint = f" Each outcome has its own: use fit[outcome].{name}." if of_one and name != "refit" else ""
            raise AttributeError(f"A joint fit has no attribute {name!r}.{hint}")

    @property
    def formula(self) -> str:
        """The formulas as they were given, each after the name of its outcome."""
        return "; ".join(f"{name}: {view.formula}" for name, view in self.outcomes.items())

    @property
    def criteria(self) -> pd.Series:
        """dic, p_dic, waic, p_waic and loo, summed over the outcomes, and log_evidence."""
        return self._criteria.totals

    def effect(self, term: str, at: Any = None, *, margin: bool = True) -> Effect:
        """Return one term by its name here, as `Fit.effect` does. For a sum or a contrast, add or subtract effects."""
        view, name = self._locate(term)
        return view.effect(name, at, margin=margin)

    def marginal(self, name: str, label: Any = None) -> Marginal:
        """Return the posterior distribution of one quantity by its name here, as `Fit.marginal` does."""
        if name in self.hyper.index or name in self._specification.hyperparameters.held:
            view = next(view for view in self.outcomes.values() if name in view._specification.parameter_names)
            return view.marginal(name, label)
        view, own = self._locate(name)
        marginal = view.marginal(own, label)
        if label is None:
            marginal.name = name
        return marginal

    def sample(self, n: int, seed: Any = None, *, data: Mapping[str, Any] | None = None) -> JointDraws:
        """Draw from the joint posterior of all outcomes.

        Parameters
        ----------
        n : int
            The number of independent draws.
        seed : int or numpy.random.Generator, optional
        data : dict of str to table, optional
            By outcome, the rows at which its predictors and responses are drawn; by default its own. A new group has
            one effect in all outcomes that share its term.
        """
        if not isinstance(data, Mapping | None):
            raise ValueError("data must be a dict from the names of outcomes to their tables.")
        tables, rng, rows = dict(data or {}), np.random.default_rng(seed), {}
        for name in tables:
            pick(self.outcomes, name)
        for name, view in self.outcomes.items():
            with blaming(name):
                rows[name] = predictor_rows(view._specification, tables.get(name))
        combination = Combination.stacked([source for source, _ in rows.values()])
        whole = combination.resolve(next(iter(self._specification.outcomes.values())), self._posterior)

        draws: dict[str, OutcomeDraws] = {}
        start = 0
        for name, view in self.outcomes.items():
            index, first = rows[name][1], next(iter(draws.values()), None)
            query = Query(whole.posterior, whole.rows.part(start, start + len(index)), whole.positions)
            predictive = partial(view._predictive, tables.get(name))
            draws[name] = OutcomeDraws(view._specification, query, index, predictive, n, rng, first)
            start += len(index)
        return JointDraws(draws)

    def plot(self, names: str | Sequence[str] | None = None) -> Any:
        """Draw the marginals of coefficients and hyperparameters, by default all, against their priors.

        Returns the matplotlib figure.
        """
        from inlapy.plots.marginals import plot_marginals

        return plot_marginals(cast(Fit, self), names)

    def _locate(self, name: str) -> tuple[OutcomeFit, str]:
        """Return the outcome to which a name belongs, and the name there."""
        if isinstance(name, str):
            for joint, (view, own) in self._terms.items():
                if name == joint or name.startswith(f"{joint}["):
                    return view, own + name.removeprefix(joint)
            for outcome in sorted(self.outcomes, key=len, reverse=True):
                if name.startswith(f"{outcome}."):
                    return self.outcomes[outcome], name.removeprefix(f"{outcome}.")
        names = [*self.random, *self.fixed.index, *self.hyper.index]
        raise ValueError(f"The joint fit has nothing called {name!r}.{suggest(name, names)}")

    def _report(self) -> Report:
        return joint_report(self.outcomes, self.warnings)

    @cached_property
    def _criteria(self) -> Criteria:
        """The rows of the outcomes follow each other."""
        parts = [view._criteria for view in self.outcomes.values()]
        totals = pd.DataFrame([part.totals for part in parts]).sum(skipna=False)
        totals["log_evidence"] = self.log_evidence
        pointwise = pd.concat([part.pointwise for part in parts], ignore_index=True)
        return Criteria(totals, pointwise, pd.concat([part.deviances for part in parts], ignore_index=True))
