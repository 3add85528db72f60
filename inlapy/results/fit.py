"""The result of `inlapy.fit`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import warn
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior
from inlapy.inference.workers import one_blas_thread
from inlapy.results.summary import summary_text
from inlapy.results.tables import COLUMNS, as_table, hyper_table, summarize


class Fit:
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
        values = summarize(posterior, specification.model.place(specification.reported))
        parts = np.split(values, np.cumsum([len(labels) for labels in specification.labels[:-1]], dtype=int))
        *random, self.fixed = map(as_table, parts, specification.labels)
        self.random = {term.name: table for term, table in zip(specification.predictor.terms, random, strict=True)}
        self.hyper = hyper_table(specification.hyperparameters, posterior.integral)
        self.predictor = self._of_rows(None)
        self.log_evidence = posterior.log_evidence
        self.warnings = tuple(self._doubts())
        for message in self.warnings:
            warn(message)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._specification.request.formula

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """Each row's mean on the scale of the response, for one unit of exposure or one trial."""
        link = self._specification.request.likelihood.link
        return self.predictor.copy() if link.name == "identity" else self._of_rows(link.inverse)

    def refit(self, response: Any) -> Fit:
        """Fit the same model to another response, without building or analysing it again.

        Parameters
        ----------
        response : array_like
            One value for each row of `predictor`, missing in the same rows as before. It stands for the whole left
            side of the formula. The priors stay as they are, also defaults that were scaled to the first response.
        """
        specification = self._specification.with_response(response)
        with one_blas_thread():
            return Fit(specification, Posterior.of(specification.model, self._posterior.settings))

    def __repr__(self) -> str:
        return summary_text(self, self._specification, self._posterior)

    def _of_rows(self, transform: Callable[[Array], Array] | None) -> pd.DataFrame:
        specification = self._specification
        table, observed = specification.request.table, specification.observed
        values = np.empty((len(table), len(COLUMNS)))
        values[observed] = summarize(self._posterior, specification.observed_rows, transform)
        if len(observed) < len(table):
            others = np.flatnonzero(~specification.response.observed)
            values[others] = self._at(table.iloc[others].reset_index(drop=True), transform)
        return as_table(values, specification.request.index)

    def _at(self, table: pd.DataFrame, transform: Callable[[Array], Array] | None) -> Array:
        specification, posterior = self._specification, self._posterior
        predictor, positions = specification.extended(table)
        design = predictor.design(table)
        placed = posterior.model.pattern.place(design) if design.size == posterior.model.size else None
        if placed is None:
            posterior = posterior.on(specification.model_for(predictor, positions, design), positions)
            placed = posterior.model.place(design)
        return summarize(posterior, placed, transform)

    def _doubts(self) -> list[str]:
        names = [self._specification.hyperparameters[k].name for k in self._posterior.integral.unsettled]
        if not names:
            return []
        return [
            f"The search over {', '.join(names)} did not converge, so the intervals may be off. "
            "Try a more informative prior there, fix the parameter to a number, or simplify the model."
        ]
