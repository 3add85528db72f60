"""Building latent terms from the pieces of a formula: their components, codings, priors and centring."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term as FormulaicTerm
from scipy import sparse

from gmrf._types import Sparse
from inlapy._messages import suggest, warn
from inlapy.components import TERMS, Component
from inlapy.components.base import SHARED_KEYWORDS, adopt, find_fault
from inlapy.components.copies import Copies, ZeroSumCopies
from inlapy.components.labels import incidence
from inlapy.components.multivariate import Multivariate
from inlapy.components.slopes import Slopes
from inlapy.formula.coding import INTERCEPT, CodedColumn, Coding, Column, evaluate
from inlapy.formula.covariance import register_covariance
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.parser import Parsed, Piece, Varying
from inlapy.formula.terms import Factor, Term, null_space_of, require_room
from inlapy.model.parameters import Hyperparameters, Parameters
from inlapy.priors import Parameter, pc
from inlapy.priors.binding import bind_keyword
from inlapy.priors.complexity import pc_sd

FREE_WIDTH = 30.0
"""The prior sd of a level or slope that stays free, in units of the response."""

_SUM_CONTRASTS = ("Sum", "contr.sum")
_COVARIANCE_KEYWORDS = {"sd", "precision", "cor"}
_MAX_VARYING = 10  # coefficients a group, which make 55 hyperparameters


@dataclass
class _Side:
    """A factor before its priors are known."""

    piece: Piece
    component: Component
    source: Sequence[Column | CodedColumn] | Coding
    settings: dict[str, Any]
    columns: Sequence[pd.Series] = ()


@dataclass(frozen=True)
class TermBuilder:
    """Builds the latent terms of one formula on the rows that have a response.

    `unit` is the natural unit of the predictor, with which default priors scale. `choices` holds what each factor,
    by its text, chose from the data: it is read, so that the choice is repeated, and added to.
    """

    parsed: Parsed
    table: pd.DataFrame
    objects: Mapping[str, Any]
    fixed: FixedEffects
    unit: float
    hyperparameters: Hyperparameters
    choices: dict[str, Mapping[str, Any]]
    max_memory: float | None

    def build(self) -> tuple[list[Term], set[str]]:
        """Return the terms, and the names of those for which the user turned centring off."""
        terms: dict[str, Term] = {}
        uncentered = set()
        for pieces in self.parsed.latent:
            sides = [self._side(piece, pieces) for piece in pieces]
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

    def _side(self, piece: Piece, product: Sequence[Piece]) -> _Side:
        if piece.kind is None:
            return self._copies(piece, product)
        settings = {key: evaluate(expression, self.objects) for key, expression in piece.keywords.items()}
        if not isinstance(settings.get("name", ""), str):
            raise ValueError(f"name= of {piece.name} must be text.")
        if piece.varying is None:
            return self._component(piece, settings)
        return self._slopes(piece, piece.varying, settings, product)

    def _component(self, piece: Piece, settings: dict[str, Any]) -> _Side:
        assert piece.kind is not None
        settings |= self.choices.get(piece.factor.expr, {})
        arguments = [Column(argument, self.objects, self.table) for argument in piece.arguments]
        columns = [argument.values(self.table) for argument in arguments]
        signature = inspect.signature(piece.kind)
        named = [key for key, entry in signature.parameters.items() if entry.kind is not entry.VAR_POSITIONAL]
        takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in signature.parameters.values())
        ours = [*SHARED_KEYWORDS, *piece.kind.parameters, *["cor"] * piece.kind.correlated]
        wanted = {
            key for key in settings if (key in named and key not in SHARED_KEYWORDS) or (takes_any and key not in ours)
        }
        passed = {key: value for key, value in settings.items() if key in wanted}
        valid = [*named[len(columns) :], *ours]
        unclaimed = settings.keys() - passed.keys() - set(ours)  # the constructor may yet declare them as parameters
        if inspect.isabstract(piece.kind):
            _require_contract(piece, f"{min(piece.kind.__abstractmethods__)} must be defined")
        try:
            signature.bind(*columns, **passed)
        except TypeError as error:
            _reject_keywords(piece, unclaimed, valid)
            raise ValueError(
                f"The call {piece.name} is wrong: {error}. Its arguments are: {', '.join(named)}."
            ) from None
        try:
            component = piece.kind(*columns, **passed)
        except ValueError as error:
            _reject_keywords(piece, unclaimed, valid)
            raise ValueError(f"In {piece.name}: {error}") from error
        _require_contract(piece, adopt(component, columns))
        _reject_keywords(piece, unclaimed - component.parameters.keys(), [*valid, *component.parameters])
        if isinstance(component, Multivariate):
            component.warn_of_slope(piece.name, self.fixed.names)
        if chosen := component.choices():
            self.choices[piece.factor.expr] = chosen
        return _Side(piece, component, arguments, settings, columns)

    def _slopes(self, piece: Piece, varying: Varying, settings: dict[str, Any], product: Sequence[Piece]) -> _Side:
        """Code the left of a bar as fixed effects are coded. The user's priors are on the coefficients as written."""
        coding = Coding(varying.terms, varying.pieces, self.objects, self.table)
        groups = [Column(group, self.objects, self.table) for group in piece.arguments[: -len(varying.pieces) or None]]
        intercept = INTERCEPT in varying.terms
        covariates = [CodedColumn(coding, k) for k in range(int(intercept), len(coding.names))]
        if len(coding.names) > _MAX_VARYING:
            raise ValueError(
                f"{piece.name} has {len(coding.names):,} coefficients a group, and the limit is {_MAX_VARYING}. "
                "Give a factor with many levels one sd, as in (1 | g) + (1 | g:f)."
            )
        source: list[Column | CodedColumn] = [*groups, *covariates]
        columns = [argument.values(self.table) for argument in source]
        default_priors = not any(other.keywords.keys() & _COVARIANCE_KEYWORDS for other in product)
        component = Slopes(
            *columns, groups=len(groups), intercept=intercept, correlated=varying.correlated, orthogonal=default_priors
        )
        valid = [*SHARED_KEYWORDS, *["cor"] * component.correlated]
        _reject_keywords(piece, settings.keys() - set(valid), valid)
        return _Side(piece, component, source, settings, columns)

    def _copies(self, piece: Piece, product: Sequence[Piece]) -> _Side:
        """Code a covariate. A factor loses a level's worth of copies if the rest of the product is in the model."""
        rest = [other for other in product if other.name != piece.name]
        column, contrasts = _factor_and_contrasts(piece)
        reduced = any({other.name for other in term} == {other.name for other in rest} for term in self.parsed.latent)
        if contrasts in _SUM_CONTRASTS and self._terms_in(rest):
            indicators = Coding([FormulaicTerm([piece.factor])], [piece], self.objects, self.table)
            if len(levels := indicators.levels[piece.name]) > 1:
                return _Side(piece, ZeroSumCopies(levels, column), indicators, {})
        coding = Coding([*[INTERCEPT] * reduced, FormulaicTerm([piece.factor])], [piece], self.objects, self.table)
        labels: list[Any] = coding.names[int(reduced) :]
        spread = 1.0
        if piece.name in coding.levels:
            named = {
                f"{piece.name}[{mark}{level}]": level for level in coding.levels[piece.name] for mark in ("", "T.")
            }
            labels = [named.get(label, label) for label in labels]
        else:
            values = coding.fitted[:, int(reduced) :]
            used = np.count_nonzero(abs(values).sum(axis=1))
            spread = float(np.sqrt(values.multiply(values).sum() / used)) if used else 1.0
        return _Side(piece, Copies(labels, column, spread), coding, {})

    def _term(self, name: str, sides: Sequence[_Side]) -> Term:
        unit = self.unit / np.prod([side.component.spread for side in sides])
        given = [{k: prior for k, prior in side.settings.items() if k in ("sd", "precision")} for side in sides]
        given = [priors for priors in given if priors]
        if any(priors != given[0] for priors in given):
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

    def _factor(self, side: _Side, parameters: Parameters, rest: Sequence[_Side]) -> Factor:
        """Check a side against the contract. The built-in components keep it, unless extreme settings overflow."""
        piece, component, theta = side.piece, side.component, self.hyperparameters.initial()
        built_in = piece.kind in TERMS.values()
        if piece.kind and not built_in:
            _require_contract(piece, find_fault(component, side.columns, parameters.at(theta)))
        flat = null_space_of(component)
        factor = Factor(piece.name, component, side.source, flat, self._centering(side, flat, rest), parameters)
        if built_in and not factor.is_finite(theta):
            _require_contract(piece, find_fault(component, side.columns, parameters.at(theta)))
        return factor

    def _centering(self, side: _Side, flat: Sparse, rest: Sequence[_Side]) -> Sparse:
        """Return the directions to remove: the levels of an intrinsic factor whose margin is in the model."""
        center = side.settings.get("center")
        if not (center is None or isinstance(center, bool) or center == "all"):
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

    def _has_margin(self, rest: Sequence[_Side]) -> bool:
        """Tell whether some term is in the variables of `rest` alone, and holds its numeric covariates as they are."""
        if not rest:
            return self.fixed.has_constant
        numbers = {side.piece.name for side in rest if isinstance(side.source, Coding) and not side.source.levels}
        return any(
            numbers <= {argument.label for piece in term for argument in piece.arguments}
            for term in self._terms_in([side.piece for side in rest])
        )

    def _terms_in(self, pieces: Sequence[Piece]) -> list[list[Piece]]:
        """Return the terms whose variables are exactly those of `pieces`."""
        wanted = self._variables(pieces)
        return [term for term in (*self.parsed.fixed, *self.parsed.latent) if self._variables(term) == wanted]

    def _variables(self, pieces: Sequence[Piece]) -> set[str]:
        names = (name for piece in pieces for argument in piece.arguments for name, _ in argument.names())
        return {name for name in names if name in self.table}


def _sd(unit: float, ridge: bool) -> Parameter:
    return Parameter(pc(3 * unit, 0.01), initial=0.4 * unit, pc=pc_sd, ridge=ridge)


def _factor_and_contrasts(piece: Piece) -> tuple[str, str | None]:
    """Read ``C(A, Sum())`` as "A" and "Sum". Any other covariate is its own text, without contrasts."""
    expression = piece.arguments[0]
    call = expression.tree
    if not (isinstance(call, ast.Call) and ast.unparse(call.func) == "C" and call.args):
        return piece.name, None
    given = [*call.args[1:2], *(keyword.value for keyword in call.keywords if keyword.arg == "contrasts")]
    names = (ast.unparse(node.func if isinstance(node, ast.Call) else node) for node in given)
    return expression.part(call.args[0]).label, next(names, None)


def _reject_keywords(piece: Piece, unknown: set[str], valid: Sequence[str]) -> None:
    for key in sorted(unknown):
        raise ValueError(f"{piece.name} has no keyword {key!r}.{suggest(key, list(dict.fromkeys(valid)))}")


def _require_contract(piece: Piece, fault: str | None) -> None:
    if fault:
        assert piece.kind is not None
        raise ValueError(
            f"In {piece.name}: {piece.kind.__name__}.{fault}. Mend the class; inlapy.testing.check_component tests it."
        )
