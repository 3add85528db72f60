"""Building latent terms from the pieces of a formula: their priors and centring."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy._messages import warn
from inlapy.components import TERMS
from inlapy.components.base import find_fault
from inlapy.components.labels import incidence
from inlapy.formula.coding import Coding
from inlapy.formula.covariance import register_covariance
from inlapy.formula.factors import Factor, null_space_of
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.sides import Side, SideReader, require_contract, terms_in
from inlapy.formula.terms import Term, require_room
from inlapy.model.parameters import Hyperparameters, Parameters
from inlapy.priors import Parameter, pc
from inlapy.priors.binding import bind_keyword
from inlapy.priors.complexity import pc_sd

FREE_WIDTH = 30.0
"""The prior sd of a level or slope that stays free, in units of the response."""


@dataclass(frozen=True)
class TermBuilder:
    """Builds the latent terms of one formula on the rows that have a response.

    `unit` is the natural unit of the predictor, with which default priors scale. `choices` holds what each factor,
    by its text, chose from the data: it is read, so that the choice is repeated, and added to. `weights` says how
    often each row counts.
    """

    parsed: Parsed
    table: pd.DataFrame
    objects: Mapping[str, Any]
    fixed: FixedEffects
    unit: float
    hyperparameters: Hyperparameters
    choices: dict[str, Mapping[str, Any]]
    max_memory: float | None
    weights: Array | None = field(default=None, kw_only=True)

    def build(self) -> tuple[list[Term], set[str]]:
        """Return the terms, and the names of those for which the user turned centring off."""
        terms: dict[str, Term] = {}
        uncentered = set()
        for pieces in self.parsed.latent:
            sides = [self.side(piece, pieces) for piece in pieces]
            name = ":".join(side.settings.get("name", side.piece.name) for side in sides)
            if name in terms:
                raise ValueError(f"The formula has two terms called {name}. Drop one, or give one a name='...'.")
            shape = [len(side.component.nodes) for side in sides]
            require_room(name, shape, self.max_memory)
            if 0 in shape:
                warn(f"The term {name} is left out, because its factor has only the reference level.")
                continue
            terms[name] = self._term(name, sides)
            if any(side.settings.get("center") is False for side in sides):
                uncentered.add(name)
        return list(terms.values()), uncentered

    def side(self, piece: Piece, product: Sequence[Piece]) -> Side:
        """Build one piece of a product."""
        reader = SideReader(self.parsed, self.table, self.objects, self.fixed.names, self.choices, self.weights)
        return reader.read(piece, product)

    def _term(self, name: str, sides: Sequence[Side]) -> Term:
        unit = self.unit / np.prod([side.component.spread for side in sides])
        given = [{k: prior for k, prior in side.settings.items() if k in ("sd", "precision")} for side in sides]
        given = [priors for priors in given if priors]
        if any(repr(priors) != repr(given[0]) for priors in given[1:]):
            raise ValueError(f"The product {name} has one sd, so give sd= or precision= to one of its factors only.")
        ridge = any(parameter.ridge for side in sides for parameter in side.component.parameters.values())
        priors = given[0] if given else {}
        if (multivariate := sum(len(side.component.variables) > 0 for side in sides)) > 1:
            raise ValueError(f"In the product {name} only one factor may have several sds.")
        common = {} if multivariate else {"sd": bind_keyword(f"{name}.sd", _sd(unit, ridge), "sd", priors)}
        scale = self.hyperparameters.register(common) if common else Parameters({"sd": 1.0})

        keys = [key for side in sides for key in side.component.parameters]
        factors = []
        for side in sides:
            component, bound = side.component, {}
            for key, parameter in component.parameters.items():
                label = f"{name}.{key}" + (f"[{side.piece.name}]" if keys.count(key) > 1 else "")
                bound[key] = bind_keyword(label, parameter, key, side.settings)
            if len(component.variables):
                sds = [_sd(unit / spread, ridge) for spread in component.spreads()]
                parameters = register_covariance(
                    self.hyperparameters, name, component, sds, side.settings | priors, bound
                )
            else:
                parameters = self.hyperparameters.register(bound)
            factors.append(self._factor(side, parameters, [other for other in sides if other is not side]))
        covariates = np.prod([side.component.spread for side in sides if side.piece.kind is None])
        return Term.of(name, factors, scale, FREE_WIDTH * self.fixed.unit / covariates)

    def _factor(self, side: Side, parameters: Parameters, rest: Sequence[Side]) -> Factor:
        """Check a side against the contract. The built-in components keep it, unless extreme settings overflow."""
        piece, component, theta = side.piece, side.component, self.hyperparameters.initial()
        built_in = piece.kind in TERMS.values()
        if piece.kind and not built_in:
            require_contract(piece, find_fault(component, side.columns, parameters.at(theta)))
        flat = null_space_of(component)
        factor = Factor(piece.name, component, side.source, flat, self.centering(side, flat, rest), parameters)
        if built_in and not factor.is_finite(theta):
            require_contract(piece, find_fault(component, side.columns, parameters.at(theta)))
        return factor

    def centering(self, side: Side, flat: Sparse, rest: Sequence[Side]) -> Sparse:
        """Return the directions to remove: the levels of an intrinsic factor whose margin is in the model."""
        center = side.settings.get("center")
        if not (center is None or isinstance(center, bool) or (isinstance(center, str) and center == "all")):
            raise ValueError(f"center= of {side.piece.name} must be True, False or 'all', not {center!r}.")
        center = True if center is None and side.component.centered else center
        if center and not flat.shape[1]:
            fields = side.component.fields()
            return incidence(fields, fields[-1] + 1).tocsc()
        if center == "all" or not flat.shape[1]:
            return flat
        if center is False or (center is None and not self._has_margin(rest)):
            return sparse.csc_array((flat.shape[0], 0))
        flat.eliminate_zeros()
        highest, lowest = (extreme.reduceat(flat.data, flat.indptr[:-1]) for extreme in (np.maximum, np.minimum))
        is_level = highest - lowest <= 1e-9 * np.abs(highest)
        return flat if is_level.all() else flat[:, np.flatnonzero(is_level)]

    def _has_margin(self, rest: Sequence[Side]) -> bool:
        """Tell whether some term is in the variables of `rest` alone, and holds its numeric covariates as they are."""
        if not rest:
            return self.fixed.has_constant
        numbers = {side.piece.name for side in rest if isinstance(side.source, Coding) and not side.source.levels}
        return any(
            numbers <= {argument.label for piece in term for argument in piece.arguments}
            for term in terms_in(self.parsed, [side.piece for side in rest], self.table)
        )


def _sd(unit: float, ridge: bool) -> Parameter:
    return Parameter(pc(3 * unit, 0.01), initial=0.4 * unit, pc=pc_sd, ridge=ridge)
