"""Several requests turned into one array model, with a specification for each outcome."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from inlapy.formula.parser import Parsed
from inlapy.formula.predictor import Predictor
from inlapy.formula.request import Request
from inlapy.formula.specification import Regression, Specification
from inlapy.formula.terms import Term
from inlapy.joint_models.copies import Link, Original, blaming, read_links
from inlapy.joint_models.field import JointField, OutcomePredictor, StackedEffects, Use
from inlapy.joint_models.overlap import overlap_doubts
from inlapy.joint_models.sharing import SharingBuilder
from inlapy.model.design import Design
from inlapy.model.model import Model
from inlapy.model.observations import Observations
from inlapy.model.parameters import Hyperparameters, Parameters


class OutcomeSpecification(Specification):
    """One outcome of a joint model. Its designs are on the joint field.

    Attributes
    ----------
    parameter_names : dict
        By joint name, what this outcome calls each hyperparameter that bears on it.
    """

    outcome: str
    predictor: OutcomePredictor
    parameter_names: dict[str, str]

    def __init__(self, outcome: str, regression: Regression, start: int, solver: str, max_memory: float | None) -> None:
        self.outcome, self._start, self._solver, self._max_memory = outcome, start, solver, max_memory
        self._adopt(regression)

    @property
    def span(self) -> slice:
        return slice(self._start, self._start + len(self.observed))

    def joint_name(self, term: str) -> str:
        """Return what the joint model calls one of this outcome's terms."""
        use = self.predictor.uses[term]
        return use.term if use.link is None else self.qualified(term)

    def own_parameters(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of a table of hyperparameters that bear on this outcome, under its names for them."""
        return table[table.index.isin(list(self.parameter_names))].rename(self.parameter_names)

    def with_response(self, values: Any) -> NoReturn:
        raise ValueError("One outcome of a joint model cannot be refitted alone. Call inlapy.joint with the new data.")


class JointSpecification:
    """The model of several requests. The rows of the outcomes follow each other.

    Attributes
    ----------
    outcomes : dict of str to OutcomeSpecification
    field : JointField
    hyperparameters : Hyperparameters
        Under their joint names.
    model : Model
    doubts : list of str
        About the copies.
    """

    def __init__(self, requests: Mapping[str, Request], solver: str, max_memory: float | None) -> None:
        parsed = {outcome: request.parse() for outcome, request in requests.items()}
        self._originals, links = read_links(requests, parsed)
        self.hyperparameters = Hyperparameters()
        self._names: dict[str, dict[str, str]] = {outcome: {} for outcome in requests}
        self._regressions: dict[str, Regression] = {}
        self.outcomes: dict[str, OutcomeSpecification] = {}
        for outcome, request in requests.items():
            with self._registering(outcome):
                regression = Regression(request, parsed[outcome], self.hyperparameters, max_memory)
            start = sum(len(earlier.observed) for earlier in self._regressions.values())
            self.outcomes[outcome] = OutcomeSpecification(outcome, regression, start, solver, max_memory)
            self._regressions[outcome] = regression

        terms, uncentered, uses = self._terms(parsed, links)
        scales = self._add_copies(links, uses)
        fixed = StackedEffects({outcome: regression.fixed for outcome, regression in self._regressions.items()})
        offsets = {outcome: regression.offsets for outcome, regression in self._regressions.items()}
        units = np.concatenate([np.full(len(x.observed), x.unit) for x in self._regressions.values()])
        field = JointField(terms, fixed, uses, offsets, units)
        design = self._design(field)
        self.doubts = overlap_doubts(field, {outcome: x.table for outcome, x in self._regressions.items()})
        images = field.images(design, max_memory)
        self.field = field.identified(images, uncentered)

        parts = list(self.outcomes.values())
        for part in parts:
            part.predictor = self.field.predictors[part.outcome]
            part.labels, part.reported = part.predictor.reported()
        self.model = Model(
            self.hyperparameters,
            self.field.prior(images, self.hyperparameters.initial()),
            design,
            Observations([part.block for part in parts], np.concatenate([part.observed for part in parts])),
            targets=[part.reported for part in parts],
            coefficients=Design.stacked([part.coefficients for part in parts]),
            scales=scales,
            solver=solver,
            max_memory=max_memory,
        )
        for part in parts:
            part.hyperparameters, part.model = self.hyperparameters, self.model
            copied = tuple(f"{use.term}." for use in uses[part.outcome] if use.link)
            shared = {name: name for names in self._names.values() for name in names if name.startswith(copied)}
            part.parameter_names = shared | self._names[part.outcome]

    @contextmanager
    def _registering(self, outcome: str, originals: Sequence[Original] = ()) -> Iterator[None]:
        """Give joint names to the hyperparameters that are registered meanwhile. Those of named terms keep theirs."""
        entries, names = self.hyperparameters, self._names[outcome]
        first, held, entries.held = len(entries), entries.held, {}
        with blaming(outcome):
            yield
        kept = tuple(f"{original.name}." for original in originals if original.name == original.joint_name)

        def joint(name: str) -> str:
            full = name if name.startswith(kept) else f"{outcome}.{name}"
            names[full] = name
            return full

        entries[first:] = [replace(entry, name=joint(entry.name)) for entry in entries[first:]]
        entries.held = held | {joint(name): value for name, value in entries.held.items()}

    def _terms(
        self, parsed: Mapping[str, Parsed], links: Sequence[Link]
    ) -> tuple[list[Term], set[str], dict[str, list[Use]]]:
        """Return the original terms with margins before products, the uncentred ones, and each outcome's own."""
        own = {outcome: [x for x in self._originals if x.outcome == outcome] for outcome in parsed}
        builders = {}
        for outcome, regression in self._regressions.items():
            # A copy is not built, but is a margin of the products in its outcome, as a fixed effect is.
            copies = [list(map(x.translated, x.original.pieces)) for x in links if x.outcome == outcome]
            latent = [list(original.pieces) for original in own[outcome]]
            builders[outcome] = regression.builder(
                replace(parsed[outcome], fixed=[*parsed[outcome].fixed, *copies], latent=latent)
            )
        terms, uncentered, uses = [], set(), {}
        for outcome, builder in builders.items():
            with self._registering(outcome, own[outcome]):
                built, free = SharingBuilder(**vars(builder), links=links, builders=builders).build()
                built = self._floored(built, self._regressions[outcome])
            joint = {original.name: original.joint_name for original in own[outcome]}
            terms += [replace(term, name=joint[term.name]) for term in built]
            uncentered |= {joint[name] for name in free}
            uses[outcome] = [Use(term.name, joint[term.name]) for term in built]
        return sorted(terms, key=lambda term: len(term.factors)), uncentered, uses

    def _floored(self, terms: Sequence[Term], regression: Regression) -> list[Term]:
        """A term's floor is in the units of its own outcome, so it comes from that outcome's rows."""
        predictor = Predictor(terms, regression.fixed, regression.offsets)
        design = predictor.fitted_design(regression.table, regression.offset + regression.log_exposure)
        return list(predictor.floored(design, Observations([regression.block]), self.hyperparameters.initial()).terms)

    def _add_copies(self, links: Sequence[Link], uses: Mapping[str, list[Use]]) -> list[Parameters]:
        """Append each copy to the `uses` of its outcome, and return the scales that are estimated."""
        scales: list[Parameters] = []
        for link in links:
            original = link.original
            with self._registering(link.outcome):
                if not any(use.term == original.joint_name for use in uses[original.outcome]):
                    raise ValueError(f"{original.joint_name} cannot be copied, because it has no nodes.")
                ratio = self._regressions[link.outcome].unit / self._regressions[original.outcome].unit
                scale = self.hyperparameters.register(link.scale(ratio))
            number, constant = len(scales) if scale.free else -1, scale.fixed.get("scale", 1.0)
            uses[link.outcome].append(Use(link.name, original.joint_name, link, number, constant, ratio))
            scales += [scale] if scale.free else []
        return scales

    def _design(self, field: JointField) -> Design:
        designs = []
        for outcome, part in self.outcomes.items():
            with blaming(outcome):
                designs.append(part._fitted_design(field.predictors[outcome], self._regressions[outcome]))
        return Design.stacked(designs)
