"""From each piece of a latent term to its component, with the columns and settings that it is given."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term as FormulaicTerm

from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.components import Component
from inlapy.components.base import SHARED_KEYWORDS, adopt
from inlapy.components.copies import Copies, ZeroSumCopies
from inlapy.components.multivariate import Multivariate
from inlapy.components.slopes import Slopes
from inlapy.formula.algebra import INTERCEPT
from inlapy.formula.coding import CodedColumn, Coding
from inlapy.formula.columns import Column
from inlapy.formula.evaluation import evaluate
from inlapy.formula.parser import Parsed, Piece, Varying
from inlapy.priors.distributions import is_number

_SUM_CONTRASTS = ("Sum", "contr.sum")
_COVARIANCE_KEYWORDS = {"sd", "precision", "cor"}
_EXTREME = 1e50  # a precision may hold the fourth power of a setting
_MAX_VARYING = 10  # coefficients a group, which make 55 hyperparameters


@dataclass
class Side:
    """A factor before its priors are known."""

    piece: Piece
    component: Component
    source: Sequence[Column | CodedColumn] | Coding
    settings: dict[str, Any]
    columns: Sequence[pd.Series] = ()


@dataclass(frozen=True)
class SideReader:
    """Builds components on `table`. `coefficients` names the fixed effects, and the rest is as in `TermBuilder`."""

    parsed: Parsed
    table: pd.DataFrame
    objects: Mapping[str, Any]
    coefficients: list[str]
    choices: dict[str, Mapping[str, Any]]
    weights: Array | None

    def read(self, piece: Piece, product: Sequence[Piece]) -> Side:
        """Build one piece of a product."""
        if piece.kind is None:
            return self._copies(piece, product)
        settings = {key: evaluate(expression, self.objects) for key, expression in piece.keywords.items()}
        if not (isinstance(name := settings.get("name", piece.name), str) and name.strip()):
            raise ValueError(f"name= of {piece.name} must be text.")
        for key, value in settings.items():
            if is_number(value) and (0 < abs(value) < 1 / _EXTREME or _EXTREME < abs(value) < np.inf):
                raise ValueError(f"{key}= of {piece.name} must be from {1 / _EXTREME:g} to {_EXTREME:g} in size.")
        if piece.varying is None:
            return self._component(piece, settings)
        return self._slopes(piece, piece.varying, settings, product)

    def _component(self, piece: Piece, settings: dict[str, Any]) -> Side:
        assert piece.kind is not None
        settings |= self._chosen(piece)
        arguments = [Column(argument, self.objects, self.table) for argument in piece.arguments]
        columns = [argument.values(self.table) for argument in arguments]
        component = _construct(piece, piece.kind, columns, settings)
        if isinstance(component, Multivariate):
            component.warn_of_slope(piece.name, self.coefficients)
        if chosen := component.choices():
            self.choices[piece.factor.expr] = chosen
        return Side(piece, component, arguments, settings, columns)

    def _chosen(self, piece: Piece) -> Mapping[str, Any]:
        """Return what this factor chose before, or one that differs from it only in its sd or centring."""
        if piece.factor.expr in self.choices or not self.choices:
            return self.choices.get(piece.factor.expr, {})
        twins = (other for term in self.parsed.latent for other in term if _built_from(other) == _built_from(piece))
        return next((self.choices[twin.factor.expr] for twin in twins if twin.factor.expr in self.choices), {})

    def _slopes(self, piece: Piece, varying: Varying, settings: dict[str, Any], product: Sequence[Piece]) -> Side:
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
            *columns,
            groups=len(groups),
            intercept=intercept,
            correlated=varying.correlated,
            orthogonal=default_priors,
            weights=self.weights,
        )
        valid = [*SHARED_KEYWORDS, *["cor"] * component.correlated]
        _reject_keywords(piece, settings.keys() - set(valid), valid)
        return Side(piece, component, source, settings, columns)

    def _copies(self, piece: Piece, product: Sequence[Piece]) -> Side:
        """Code a covariate. A factor loses a level's worth of copies if the rest of the product is in the model."""
        rest = [other for other in product if other.name != piece.name]
        column, contrasts = _factor_and_contrasts(piece)
        reduced = any({other.name for other in term} == {other.name for other in rest} for term in self.parsed.latent)
        if contrasts in _SUM_CONTRASTS and terms_in(self.parsed, rest, self.table):
            indicators = Coding([FormulaicTerm([piece.factor])], [piece], self.objects, self.table)
            if len(levels := indicators.levels[piece.name]) > 1:
                return Side(piece, ZeroSumCopies(levels, column), indicators, {})
        coding = Coding([*[INTERCEPT] * reduced, FormulaicTerm([piece.factor])], [piece], self.objects, self.table)
        labels: list[Any] = coding.names[int(reduced) :]
        spread = 1.0
        if piece.name in coding.levels:
            named = {
                f"{piece.name}[{mark}{level}]": level for level in coding.levels[piece.name] for mark in ("", "T.")
            }
            labels = [named.get(label, label) for label in labels]
        else:
            squares = coding.fitted[:, int(reduced) :].power(2).sum(axis=1)
            weights = None if self.weights is None else self.weights[squares > 0]
            spread = float(np.average(squares[squares > 0], weights=weights)) ** 0.5 if squares.any() else 1.0
        return Side(piece, Copies(labels, column, spread), coding, {})


def terms_in(parsed: Parsed, pieces: Sequence[Piece], table: pd.DataFrame) -> list[list[Piece]]:
    """Return the terms whose variables are exactly those of `pieces`."""

    def variables(term: Sequence[Piece]) -> set[str]:
        names = (name for piece in term for argument in piece.arguments for name, _ in argument.names())
        return {name for name in names if name in table}

    wanted = variables(pieces)
    return [term for term in (*parsed.fixed, *parsed.latent) if variables(term) == wanted]


def _construct(piece: Piece, kind: type[Component], columns: list[pd.Series], settings: Mapping[str, Any]) -> Component:
    """Call the constructor with the keywords that it takes, and refuse those that nothing takes."""
    signature = inspect.signature(kind)
    entries = list(signature.parameters.values())
    places = [entry.name for entry in entries if entry.kind in (entry.POSITIONAL_ONLY, entry.POSITIONAL_OR_KEYWORD)]
    named = [entry.name for entry in entries if entry.kind in (entry.POSITIONAL_OR_KEYWORD, entry.KEYWORD_ONLY)]
    takes_any = any(entry.kind is entry.VAR_KEYWORD for entry in entries)
    ours = [*SHARED_KEYWORDS, *kind.parameters, *["cor"] * kind.correlated]
    passed = {
        key: value
        for key, value in settings.items()
        if (key in named and key not in SHARED_KEYWORDS) or (takes_any and key not in ours)
    }
    valid = [*(key for key in named if key not in places[: len(columns)]), *ours]
    unclaimed = settings.keys() - passed.keys() - set(ours)  # the constructor may yet declare them as parameters
    if inspect.isabstract(kind):
        require_contract(piece, f"{min(kind.__abstractmethods__)} must be defined")
    try:
        signature.bind(*columns, **passed)
    except TypeError as error:
        _reject_keywords(piece, unclaimed, valid)
        usage = ", ".join([*places, *(f"{key}=" for key in named if key not in places)])
        raise ValueError(f"The call {piece.name} is wrong: {error}. Its arguments are: {usage}.") from None
    try:
        component = kind(*columns, **passed)
    except ValueError as error:
        _reject_keywords(piece, unclaimed, valid)
        raise ValueError(f"In {piece.name}: {error}") from error
    require_contract(piece, adopt(component, columns))
    _reject_keywords(piece, unclaimed - component.parameters.keys(), [*valid, *component.parameters])
    return component


def _built_from(piece: Piece) -> tuple[str, dict[str, str]]:
    return piece.name, {key: x.text for key, x in piece.keywords.items() if key not in ("sd", "precision", "center")}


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


def require_contract(piece: Piece, fault: str | None) -> None:
    if fault:
        assert piece.kind is not None
        raise ValueError(
            f"In {piece.name}: {piece.kind.__name__}.{fault}. Mend the class; inlapy.testing.check_component tests it."
        )
