"""From each piece of a latent term to its component, with the columns and settings that it is given."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term as FormulaicTerm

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

_SUM_CONTRASTS = ("Sum", "contr.sum")
_COVARIANCE_KEYWORDS = {"sd", "precision", "cor"}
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
    """Builds components on `table`. `coefficients` names the fixed effects, and `choices` is that of `TermBuilder`."""

    parsed: Parsed
    table: pd.DataFrame
    objects: Mapping[str, Any]
    coefficients: list[str]
    choices: dict[str, Mapping[str, Any]]

    def read(self, piece: Piece, product: Sequence[Piece]) -> Side:
        """Build one piece of a product."""
        if piece.kind is None:
            return self._copies(piece, product)
        settings = {key: evaluate(expression, self.objects) for key, expression in piece.keywords.items()}
        if not isinstance(settings.get("name", ""), str):
            raise ValueError(f"name= of {piece.name} must be text.")
        if piece.varying is None:
            return self._component(piece, settings)
        return self._slopes(piece, piece.varying, settings, product)

    def _component(self, piece: Piece, settings: dict[str, Any]) -> Side:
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
            require_contract(piece, f"{min(piece.kind.__abstractmethods__)} must be defined")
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
        require_contract(piece, adopt(component, columns))
        _reject_keywords(piece, unclaimed - component.parameters.keys(), [*valid, *component.parameters])
        if isinstance(component, Multivariate):
            component.warn_of_slope(piece.name, self.coefficients)
        if chosen := component.choices():
            self.choices[piece.factor.expr] = chosen
        return Side(piece, component, arguments, settings, columns)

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
            *columns, groups=len(groups), intercept=intercept, correlated=varying.correlated, orthogonal=default_priors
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
            values = coding.fitted[:, int(reduced) :]
            used = np.count_nonzero(abs(values).sum(axis=1))
            spread = float(np.sqrt(values.multiply(values).sum() / used)) if used else 1.0
        return Side(piece, Copies(labels, column, spread), coding, {})


def terms_in(parsed: Parsed, pieces: Sequence[Piece], table: pd.DataFrame) -> list[list[Piece]]:
    """Return the terms whose variables are exactly those of `pieces`."""

    def variables(term: Sequence[Piece]) -> set[str]:
        names = (name for piece in term for argument in piece.arguments for name, _ in argument.names())
        return {name for name in names if name in table}

    wanted = variables(pieces)
    return [term for term in (*parsed.fixed, *parsed.latent) if variables(term) == wanted]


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
