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
from inlapy.formula.response import read_extras
from inlapy.formula.selection import Selection, all_names
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods import Likelihood
from inlapy.model.pattern import PlacedDesign
from inlapy.results import categories, marginals
from inlapy.results.base import Result
from inlapy.results.combination import Combination, Query, Rows, read_points
from inlapy.results.complexity import degrees_of_freedom
from inlapy.results.contrasts import estimated_contrasts
from inlapy.results.criteria import Criteria, evaluate
from inlapy.results.doubts import doubts
from inlapy.results.draws import Draws
from inlapy.results.effect import Effect
from inlapy.results.effect_of_terms import effect_of
from inlapy.results.grid import grid_over
from inlapy.results.marginal import Marginal
from inlapy.results.means import summarize_mean
from inlapy.results.observations import Predictive
from inlapy.results.report import Report
from inlapy.results.summary import report_of
from inlapy.results.tables import COLUMNS, Targets, as_table, hyper_table, summarize, summarize_together
from spde import Mesh

SCALES = ("link", "response", "observation", "category")


class Fit(Result):
    """The posterior of a latent Gaussian model. Each table has the columns mean, sd, q0.025, q0.5 and q0.975.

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
        likelihood = self._specification.response.likelihood
        if not _has_own_mean(likelihood) and likelihood.link.name == "identity":
            return self.predictor.copy()
        return self._by_row([self._means(*part) for part in self._own_rows()])

    @property
    def thresholds(self) -> pd.DataFrame:
        """The thresholds of an ordinal response: P(Y <= k) = F(threshold k - the predictor without its intercept)."""
        if not self._specification.response.likelihood.ordered:
            raise AttributeError("Only a fit of the ordinal family has thresholds.")
        return categories.thresholds(self._specification, self._posterior)

    @property
    def criteria(self) -> pd.Series:
        """dic, p_dic, waic, p_waic, loo and log_evidence. dic, waic and loo are deviances, so lower is better."""
        return self._criteria.totals

    @property
    def pointwise(self) -> pd.DataFrame:
        """Each row's leave-one-out log score and PIT, its share of WAIC, and whether the first two are unreliable."""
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
        require_choice("scale", scale, SCALES)
        query, index = self._rows(data, exclude)
        if scale == "category":
            family, labels = categories.ordinal_family(self._specification.response, "scale='category'")
            read = partial(categories.mean_probabilities, family, self._family_parameters())
            values = np.concatenate(query.posterior.marginals(query.rows, lambda mixture, _: read(mixture)))
            return pd.DataFrame(values, index, labels)
        if scale == "observation":
            values = np.concatenate(query.posterior.marginals(query.rows, self._predictive(data).summarize))
        else:
            values = (summarize if scale == "link" else self._means)(query.posterior, query.rows)
        return as_table(values, index)

    def grid(self, size: int = 100, within: Any = None) -> pd.DataFrame:
        """Return a regular grid over the model's spatial field, for `predict` or ``effect(at=)``.

        Parameters
        ----------
        size : int
            The number of points along the longer side.
        within : polygon, optional
            From shapely or GeoPandas, or a ring of coordinates. By default the convex hull of the data, or the globe.
        """
        return grid_over(self._specification.predictor, size, within)

    def sample(self, n: int, seed: Any = None, *, data: Any = None) -> Draws:
        """Draw from the joint posterior.

        Parameters
        ----------
        n : int
            The number of independent draws.
        seed : int or numpy.random.Generator, optional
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
        if label is None and name in self.hyper.index:
            k = self.hyper.index.get_loc(name)
            return marginals.of_hyperparameter(specification.hyperparameters, posterior.integral, k)
        if label is None and name in self.fixed.index:
            row = self.fixed.index.get_loc(name)
            prior = marginals.coefficient_prior(specification.predictor.fixed, name)
            return marginals.of_row(name, posterior, specification.model.place(specification.coefficients), row, prior)
        if name in (held := specification.hyperparameters.held):
            raise ValueError(f"{name} was fixed at {held[name]:g}, so it has no marginal.")
        if name == "predictor":
            return self.effect(at=specification.request.table.set_axis(self.predictor.index)).marginal(label)
        if label is None and name not in self.random:
            names = [*self.fixed.index, *self.hyper.index, *self.random]
            raise ValueError(f"The fit has no coefficient or hyperparameter {name!r}.{suggest(name, names)}")
        return self.effect(name, margin=False).marginal(label)

    def plot(self, names: str | Sequence[str] | None = None) -> Any:
        """Draw the marginals of coefficients and hyperparameters, by default all, against their priors.

        Returns the matplotlib figure.
        """
        from inlapy.plots.marginals import plot_marginals

        return plot_marginals(self, names)

    def plot_check(self, n: int = 200, seed: Any = 0) -> Any:
        """Draw a predictive check: the response against `n` simulated ones, and the leave-one-out PITs.

        Returns the matplotlib figure.
        """
        from inlapy.plots.checks import plot_check

        return plot_check(self, n, seed)

    def to_datatree(self, n: int = 1000, seed: Any = None) -> Any:
        """Return `n` joint draws as an ``xarray.DataTree`` in the layout that ArviZ reads."""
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

    def _means(self, posterior: Posterior, rows: PlacedDesign) -> Array:
        """Summarise the mean of the response at `rows`."""
        likelihood = self._specification.response.likelihood
        if not _has_own_mean(likelihood):
            return summarize(posterior, rows, likelihood.link.inverse)
        read = partial(summarize_mean, likelihood, self._family_parameters())
        return np.concatenate(posterior.marginals(rows, lambda mixture, _: read(mixture)))

    def _family_parameters(self) -> list[dict[str, float]]:
        return [self._specification.block.parameters.at(theta) for theta in self._posterior.integral.theta]

    def _by_row(self, summaries: Sequence[Array]) -> pd.DataFrame:
        """Put the summaries of `_own_rows` in the order of the data."""
        observed = self._specification.response.observed
        values = np.empty((len(observed), len(COLUMNS)))
        for rows, part in zip((observed, ~observed), summaries, strict=False):
            values[rows] = part
        return as_table(values, self._specification.request.index)

    def _rows(self, data: Any, exclude: str | Sequence[str]) -> tuple[Query, pd.Index]:
        specification, predictor = self._specification, self._specification.predictor
        left_out = Selection.of(predictor, [exclude] if isinstance(exclude, str) else exclude)
        selection = Selection(frozenset(all_names(predictor)) - left_out.names)
        request = specification.request
        table, index = (
            (request.table, request.index) if data is None else read_points(data, selection.columns(predictor))
        )
        return Combination.of(Rows(selection, table)).resolve(specification, self._posterior), index

    def _predictive(self, data: Any) -> Predictive:
        request, likelihood = self._specification.request, self._specification.response.likelihood
        columns = [given for role, given in request.extras.items() if isinstance(given, str) and role != "weights"]
        table = read_points(request.table if data is None else data, columns)[0]
        inputs, exposure = read_extras(likelihood, request.extra_columns(table), len(table))
        likelihood.check(np.full(len(table), np.nan), self._specification.response.name, **inputs)
        exposure = np.ones(len(table)) if exposure is None else exposure
        return Predictive(likelihood, self._family_parameters(), inputs, exposure)


def _has_own_mean(likelihood: Likelihood) -> bool:
    """Tell whether the mean is something other than the inverse link."""
    return type(likelihood).mean is not Likelihood.mean
