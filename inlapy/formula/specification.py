"""A request turned into an analysed array model, with the names that lead back to the user's words."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.coding import Coding
from inlapy.formula.columns import Column
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.parser import Parsed
from inlapy.formula.predictor import Predictor, total_offset
from inlapy.formula.request import Request
from inlapy.formula.response import Response
from inlapy.formula.table import aligned
from inlapy.formula.term_builder import TermBuilder
from inlapy.model.design import Design
from inlapy.model.model import Model
from inlapy.model.observations import Observations
from inlapy.model.parameters import Hyperparameters
from inlapy.model.pattern import PlacedDesign


class Regression:
    """What precedes the latent terms: the response, the `table` of the rows that have one, offsets and fixed effects.

    It registers the likelihood's parameters. `unit` is the natural unit of the predictor.
    """

    def __init__(
        self, request: Request, parsed: Parsed, hyperparameters: Hyperparameters, max_memory: float | None
    ) -> None:
        self.request, self._hyperparameters, self._max_memory = request, hyperparameters, max_memory
        objects, table = request.objects, request.table
        outcome = Column(parsed.response, objects, table).values(table, complete=False)
        self.response = response = Response.of(request.likelihood, outcome, request.extra_columns(table))
        self.observed = np.flatnonzero(response.observed)
        if len(self.observed) < len(table):
            table = table.iloc[self.observed].reset_index(drop=True)
        self.table, self.choices = table, dict(request.choices)

        self.offsets = [Column(offset, objects, table) for offset in parsed.offsets]
        self.offset = total_offset(self.offsets, table)
        self.log_exposure = 0.0 if response.exposure is None else np.log(response.exposure[self.observed])
        self.block = block = response.block(hyperparameters)
        rows = response.repeated_rows()
        known, inputs = self.offset + self.log_exposure, {name: given[rows] for name, given in block.inputs.items()}
        location, self.unit = block.likelihood.location_scale(block.response[rows], known[rows], **inputs)
        coding = Coding(parsed.fixed_terms, [piece for term in parsed.fixed for piece in term], objects, table)
        self.fixed = FixedEffects(coding, request.fixed_prior, location, self.unit, max_memory, block.weights)

    def builder(self, parsed: Parsed) -> TermBuilder:
        """Return the builder of the latent terms of `parsed`."""
        given = self.table, self.request.objects, self.fixed, self.unit
        return TermBuilder(
            parsed, *given, self._hyperparameters, self.choices, self._max_memory, weights=self.block.weights
        )


class Specification:
    """The model of a request. Grids, centring, scaling and default priors come from the rows that have a response.

    Attributes
    ----------
    response : Response
    observed : ndarray
        The rows of the request's table that are in the model.
    choices : dict
        Those of the request, and what the components have chosen since.
    predictor : Predictor
    labels, reported
        The indexes of the tables of the terms and the coefficients, and the design of all their rows.
    model : Model
    outcome : str or None
        The name of this response in a joint model, whose `model` and `hyperparameters` serve all its outcomes.
    """

    outcome: str | None = None

    def __init__(self, request: Request, parsed: Parsed, solver: str, max_memory: float | None) -> None:
        self._solver, self._max_memory = solver, max_memory
        self.hyperparameters = Hyperparameters()
        regression = Regression(request, parsed, self.hyperparameters, max_memory)
        self._adopt(regression)
        terms, uncentered = regression.builder(parsed).build()
        predictor = Predictor(terms, regression.fixed, regression.offsets)
        design = self._fitted_design(predictor, regression)
        images = predictor.images(design, max_memory)
        observations, theta = Observations([self.block], self.observed), self.hyperparameters.initial()
        self.predictor = predictor.identified(images, uncentered).floored(design, observations, theta)
        self.labels, self.reported = self.predictor.reported()
        self.model = Model(
            self.hyperparameters,
            self.predictor.prior(images, theta),
            design,
            observations,
            targets=[self.reported],
            coefficients=self.coefficients,
            solver=solver,
            max_memory=max_memory,
        )

    @property
    def span(self) -> slice:
        """The rows of the model that belong to this response."""
        return slice(0, len(self.model.rows.design))

    @property
    def observed_rows(self) -> PlacedDesign:
        """The predictor of the observed rows, without the exposure."""
        rows = self.model.rows.part(self.span.start, self.span.stop)
        return replace(rows, design=replace(rows.design, offset=self._offset))

    @property
    def coefficients(self) -> Design:
        """The rows of `reported` that are the fixed coefficients, in the order of their names."""
        return self.reported.part(len(self.reported) - len(self.predictor.fixed.names), len(self.reported))

    def qualified(self, name: str) -> str:
        """Return a name that tells this response's term from that of another outcome."""
        return name if self.outcome is None else f"{self.outcome}.{name}"

    def split_reported(self, values: Array) -> list[tuple[Array, pd.Index]]:
        """Split rows of `reported` into those of each term and then the coefficients, each with its labels."""
        parts = np.split(values, np.cumsum([len(labels) for labels in self.labels[:-1]], dtype=int))
        return list(zip(parts, self.labels, strict=True))

    def extended(self, tables: Mapping[str, pd.DataFrame]) -> tuple[Predictor, Array]:
        """Return the predictor with the nodes that each named term's table needs, and where the fitted ones are."""
        return self.predictor.extended(tables, self._max_memory)

    def model_for(self, predictor: Predictor, positions: Array, targets: Design) -> Model:
        """Return the model on the nodes of an `extended` predictor, with `targets` in its pattern."""
        model = self.model
        design, prior, coefficients = model.rows.design, model.prior, model.coefficients
        if targets.size > design.size:
            design = design.moved(positions, targets.size)
            prior = predictor.prior(predictor.images(design, self._max_memory), self.hyperparameters.initial())
        return Model(
            self.hyperparameters,
            prior,
            design,
            model.observations,
            targets=[targets],
            coefficients=None if coefficients is None else coefficients.moved(positions, targets.size),
            scales=model.scales,
            solver=self._solver,
            max_memory=self._max_memory,
        )

    def with_response(self, values: Any) -> Specification:
        """Return the same model, priors included, for another response."""
        other = copy.copy(self)
        other.response = self.response.with_values(aligned(values, self.response.name, self.request.index))
        if changed := np.count_nonzero(other.response.observed != self.response.observed):
            raise ValueError(
                f"The response must be missing in the same rows as in the fit, but {changed} row(s) differ. "
                "Set them to match, or call inlapy.fit."
            )
        other.block = replace(self.block, response=other.response.values[self.observed])
        other.model = self.model.with_observations(Observations([other.block], self.observed))
        return other

    def _adopt(self, regression: Regression) -> None:
        self.request, self.choices = regression.request, regression.choices
        self.response, self.observed, self.block = regression.response, regression.observed, regression.block

    def _fitted_design(self, predictor: Predictor, regression: Regression) -> Design:
        """Return the observed rows with the exposure, and keep their offset without it."""
        design = predictor.fitted_design(regression.table, regression.offset)
        self._offset = design.offset
        return replace(design, offset=design.offset + regression.log_exposure)
