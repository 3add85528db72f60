"""The result of `inlapy.fit`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import require_choice, suggest, warn
from inlapy.components.matern import Matern
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.results import categories, marginals
from inlapy.results.base import Result
from inlapy.results.combination import Combination, Query, predictor_rows
from inlapy.results.complexity import degrees_of_freedom
from inlapy.results.contrasts import estimated_contrasts
from inlapy.results.criteria import Criteria, evaluate
from inlapy.results.doubts import doubts
from inlapy.results.draws import Draws
from inlapy.results.effect import Effect
from inlapy.results.effect_of_terms import effect_of
from inlapy.results.grid import grid_over
from inlapy.results.marginal import Marginal
from inlapy.results.means import mean_is_predictor, summarize_means
from inlapy.results.observations import Predictive
from inlapy.results.report import Report
from inlapy.results.summary import report_of
from inlapy.results.tables import COLUMNS, Targets, as_table, hyper_table, summarize, summarize_together
from spde import Mesh

_SCALES = ("link", "response", "observation", "category")


class Fit(Result):
    """The posterior of a latent Gaussian model. `inlapy.fit` returns it.

    Each table of uncertain quantities has the columns mean, sd, q0.025, q0.5 and q0.975.

    Attributes
    ----------
    fixed : DataFrame
        The coefficients.
    hyper : DataFrame
        The hyperparameters that are not fixed: sds, correlations and the like.
    random : dict of str to DataFrame
        Each latent term, indexed by the user's labels.
    predictor : DataFrame
        Each row's linear predictor, with offsets and without the exposure, indexed like the data.
    log_evidence : float
        The log marginal likelihood.
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(self, specification: Specification, posterior: Posterior) -> None:
        self._specification, self._posterior = specification, posterior
        reported = posterior, specification.model.place(specification.reported)
        values, *of_rows = summarize_together([reported, *self._own_rows()])
        *random, self.fixed = (as_table(*part) for part in specification.split_reported(values))
        self.random = {term.name: table for term, table in zip(specification.predictor.terms, random, strict=True)}
        self.hyper = hyper_table(specification.hyperparameters, posterior.integral)
        self.predictor = self._by_row(of_rows)
        self.log_evidence = posterior.log_evidence
        self.warnings = tuple(doubts(specification, posterior))
        for message in self.warnings:
            warn(message)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._specification.request.formula

    @property
    def meshes(self) -> dict[str, Mesh]:
        """The mesh of each term that has one, whether it was given or built."""
        parts = (
            (term.name, factor.component) for term in self._specification.predictor.terms for factor in term.factors
        )
        return {name: component.mesh for name, component in parts if isinstance(component, Matern)}

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """Each row's mean on the scale of the response, for one unit of exposure or one trial."""
        if mean_is_predictor(self._specification.response.likelihood):
            return self.predictor.copy()
        return self._by_row([summarize_means(self._specification, *part) for part in self._own_rows()])

    @property
    def thresholds(self) -> pd.DataFrame:
        """The thresholds of an ordinal response: P(Y <= k) = F(threshold k - the predictor without its intercept)."""
        if not self._specification.response.likelihood.ordered:
            raise AttributeError("Only a fit of the ordinal family has thresholds.")
        return categories.thresholds(self._specification, self._posterior)

    @property
    def criteria(self) -> pd.Series:
        """The totals dic, p_dic, waic, p_waic, loo and log_evidence. dic, waic and loo are lower for a better fit."""
        return self._criteria.totals

    @property
    def pointwise(self) -> pd.DataFrame:
        """Each row's scores, indexed like the data.

        `loo` is its log density and `pit` its mid-PIT, given the other rows. `waic` is its part of that total, and
        `unreliable` marks the rows whose `loo` and `pit` should be checked by a refit.
        """
        return self._criteria.pointwise

    @cached_property
    def degrees_of_freedom(self) -> pd.Series:
        """The effective degrees of freedom of the fixed effects, of each latent term, and of each part of a term."""
        return degrees_of_freedom(self._specification, self._posterior)

    def contrasts(self, term: str | None = None) -> pd.DataFrame:
        """Return the orthogonal matrix that an ``mcar`` term estimates, as ``sanova`` takes it in ``contrasts=``.

        Its columns are the eigenvectors of the posterior mean of the outcomes' precision, from the most variable
        pattern to the least, and its rows are labelled by outcome. `term` is needed if there are several.
        """
        return estimated_contrasts(self._specification.predictor, self._posterior.integral, term)

    def predict(self, data: Any = None, scale: str = "link", *, exclude: str | Sequence[str] = ()) -> pd.DataFrame:
        """Predict at new rows, with the result that a refit would give if they had a missing response.

        Parameters
        ----------
        data : DataFrame, polars or Arrow table, or dict of arrays, optional
            By default the fit's own rows. They may hold new groups and future times. Offsets are read from them.
        scale : {"link", "response", "observation", "category"}
            The linear predictor; the mean for one unit of exposure or one trial; or a new observation, with its noise
            and with the exposure, trials and standard errors that `data` holds. Weights play no part.
            For an ordinal response, "category" gives the probability of each category.
        exclude : str or sequence of str
            Terms to leave out, such as ``"iid(patient)"``. Their columns are then not needed.

        Returns
        -------
        DataFrame
            With the columns of `predictor`, or one for each category, indexed like `data`.
        """
        require_choice("scale", scale, _SCALES)
        query, index = self._rows(data, exclude)
        if scale == "category":
            return categories.probability_table(self._specification, query, index)
        if scale == "observation":
            values = np.concatenate(query.posterior.marginals(query.rows, self._predictive(data).summarize))
        elif scale == "response":
            values = summarize_means(self._specification, query.posterior, query.rows)
        else:
            values = summarize(query.posterior, query.rows)
        return as_table(values, index)

    def grid(self, size: int = 100, within: Any = None) -> pd.DataFrame:
        """Return a regular grid over the model's spatial field, for `predict` or ``effect(at=)``.

        Parameters
        ----------
        size : int
            The number of points along the longer side.
        within : polygon, optional
            From shapely or GeoPandas, or a ring of coordinates. By default the convex hull of the data, or the globe.

        Returns
        -------
        DataFrame
            With the columns of the field's coordinates.
        """
        return grid_over(self._specification.predictor, size, within)

    def sample(self, n: int, seed: Any = None, *, data: Any = None) -> Draws:
        """Draw from the joint posterior.

        Parameters
        ----------
        n : int
            The number of independent draws.
        seed : int or numpy.random.Generator, optional
            By default the draws differ from call to call.
        data : DataFrame, polars or Arrow table, or dict of arrays, optional
            The rows at which predictors and responses are drawn; by default the fit's own.
        """
        query, index = self._rows(data, ())
        predictive = partial(self._predictive, data)
        return Draws(self._specification, query, index, predictive, n, np.random.default_rng(seed))

    def effect(self, term: str | Sequence[str] | None = None, at: Any = None, *, margin: bool = True) -> Effect:
        """Return a term, or a sum or contrast of terms, at some points.

        Parameters
        ----------
        term : str or sequence of str, optional
            Such as ``"rw2(age)"``, ``"Intercept + rw2(age)"`` or ``"rw2(t) - x:rw2(t)"``. Fixed terms, offsets and
            single coefficients have names too, and so have the fields of a term, as in ``"sanova(area, cancer)[0]"``.
            By default the whole predictor.
        at : DataFrame, polars or Arrow table, dict of arrays, or array_like, optional
            The points, with the columns that the terms read; plain values will do for one column. By default the
            nodes of a single latent term, and otherwise the distinct values in the data.
        margin : bool
            Whether each level's function in a product such as ``A:rw2(t)`` includes the fixed effect of `A`, where the
            model has one. It then does not depend on which of the two terms holds the level.
        """
        return effect_of(self._specification, self._posterior, term, at, margin)

    def marginal(self, name: str, label: Any = None) -> Marginal:
        """Return the posterior distribution of one quantity.

        Parameters
        ----------
        name : str
            A coefficient, a hyperparameter, a latent term, or "predictor".
        label : optional
            For a term or the predictor, the row, as `random` or `predictor` indexes it.
        """
        specification, posterior = self._specification, self._posterior
        if not isinstance(name, str):
            raise ValueError(f"A marginal is of one quantity, named by a string, not {name!r:.40}.")
        if label is None and name in self.hyper.index:
            k = self.hyper.index.get_loc(name)
            return marginals.of_hyperparameter(specification.hyperparameters, posterior.integral, k)
        if label is None and name in self.fixed.index:
            return marginals.of_coefficient(specification, posterior, name)
        if name in (held := specification.hyperparameters.held):
            raise ValueError(f"{name} was fixed at {held[name]:g}, so it has no marginal.")
        if name == "predictor":
            return self.effect(at=specification.request.table.set_axis(self.predictor.index)).marginal(label)
        if label is None and name not in self.random:
            names = [*self.fixed.index, *self.hyper.index, *self.random]
            raise ValueError(f"The fit has no coefficient or hyperparameter {name!r}.{suggest(name, names)}")
        return self.effect(name, margin=False).marginal(label)

    def plot(self, names: str | Sequence[str] | None = None) -> Any:
        """Draw the marginals of coefficients and hyperparameters against their priors, and return the Figure.

        Parameters
        ----------
        names : str or sequence of str, optional
            Rows of `fixed` and `hyper`; by default all.
        """
        from inlapy.plots.marginals import plot_marginals

        return plot_marginals(self, names)

    def plot_check(self, n: int = 200, seed: Any = 0) -> Any:
        """Draw the response against simulated ones, beside the leave-one-out PITs, and return the Figure.

        Parameters
        ----------
        n : int
            The number of simulated responses.
        seed : int or numpy.random.Generator
            Of the simulations, and of the randomised PITs of a discrete response.
        """
        from inlapy.plots.checks import plot_check

        return plot_check(self, n, seed)

    def to_datatree(self, n: int = 1000, seed: Any = None) -> Any:
        """Return `n` joint draws as an ``xarray.DataTree`` in the layout that ArviZ reads.

        Its groups are posterior, posterior_predictive, log_likelihood and observed_data. The last three hold the rows
        that have a response, along the dimension ``row``. `seed` is as for `sample`.
        """
        from inlapy.results.datatree import to_datatree

        return to_datatree(self, n, seed)

    def refit(self, response: Any, *, executor: Any = None) -> Fit:
        """Fit the same model to another response, without building or analysing it again.

        Parameters
        ----------
        response : array_like
            One value for each row of `predictor`, missing in the same rows as before. It stands for the whole left
            side of the formula. A Series with the same labels is matched by them. The priors stay as they are, also
            defaults that were scaled to the first response.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            As in `inlapy.fit`. That of the first fit is not remembered.
        """
        specification = self._specification.with_response(response)
        with one_blas_thread():
            return Fit(specification, Posterior.of(specification.model, self._posterior.settings, executor))

    def _report(self) -> Report:
        return report_of(self, self._specification, self._posterior)

    @cached_property
    def _criteria(self) -> Criteria:
        return evaluate(self._specification, self._posterior)

    def _own_rows(self) -> list[Targets]:
        """Return the predictor of the rows that have a response, and that of the others if there are any."""
        specification = self._specification
        found = [(self._posterior, specification.observed_rows)]
        if len(missing := np.flatnonzero(~specification.response.observed)):
            query = self._rows(specification.request.table.iloc[missing], ())[0]
            found.append((query.posterior, query.rows))
        return found

    def _by_row(self, summaries: Sequence[Array]) -> pd.DataFrame:
        """Put the summaries of `_own_rows` in the order of the data."""
        observed = self._specification.response.observed
        values = np.empty((len(observed), len(COLUMNS)))
        for rows, part in zip((observed, ~observed), summaries, strict=False):
            values[rows] = part
        return as_table(values, self._specification.request.index)

    def _rows(self, data: Any, exclude: str | Sequence[str]) -> tuple[Query, pd.Index]:
        rows, index = predictor_rows(self._specification, data, exclude)
        return Combination.of(rows).resolve(self._specification, self._posterior), index

    def _predictive(self, data: Any) -> Predictive:
        return Predictive.of(self._specification, self._posterior, data)
