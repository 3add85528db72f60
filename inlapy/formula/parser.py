"""Splitting a formula into its response, fixed terms, offsets and latent terms."""

import ast
import keyword
import re
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Factor, Term, Token

from inlapy.components import Component
from inlapy.formula.expressions import QUOTED, Expression, Scope

_RANDOM_INTERCEPT = re.compile(r"(?<![\w\])`])\(\s*1\s*\|\s*(`[^`]*`|[\w.]+)\s*\)")


@dataclass(frozen=True)
class Piece:
    """One factor of a term: a covariate or, if it has a `kind`, the call of a component.

    Attributes
    ----------
    name : str
        Its text without keywords.
    arguments : list of Expression
        What it reads from the data.
    """

    name: str
    arguments: list[Expression]
    factor: Factor
    kind: type[Component] | None = None
    keywords: dict[str, Expression] = field(default_factory=dict)


@dataclass(frozen=True)
class Parsed:
    """The parts of a formula. Each latent term is a product of pieces."""

    response: Expression
    fixed: list[list[Piece]]
    fixed_terms: list[Term]
    latent: list[list[Piece]]
    offsets: list[Expression]


def parse(formula: str, scope: Scope) -> Parsed:
    """Parse `formula`, and resolve all its names in `scope`."""
    response, terms = _sides(formula)
    parsed = Parsed(_expression(response), [], [], [], [])
    scope.resolve(parsed.response)
    for term in terms:
        factors = [factor for factor in term.factors if factor.eval_method is not Factor.EvalMethod.LITERAL]
        offsets = [offset for factor in factors if (offset := _offset(factor))]
        if offsets:
            if len(term.factors) > 1:
                raise ValueError(f"An offset cannot be part of the product {term}. Multiply inside offset(...).")
            scope.resolve(offsets[0])
            parsed.offsets.append(offsets[0])
            continue
        pieces = [_piece(factor, scope) for factor in factors]
        if any(piece.name == parsed.response.bare_name for piece in pieces):
            raise ValueError(f"The response {parsed.response.label!r} is on both sides of ~. Remove it from the right.")
        if not any(piece.kind for piece in pieces):
            parsed.fixed.append(pieces)
            parsed.fixed_terms.append(term)
        elif len(factors) < len(term.factors):
            raise ValueError(f"A number cannot multiply the latent term {term}. Set its sd= instead.")
        else:
            parsed.latent.append(pieces)
    if not (parsed.fixed or parsed.latent):
        raise ValueError(f"The formula {formula!r} has nothing to estimate. Add a term or the intercept.")
    return parsed


def split_response(formula: str) -> tuple[Expression, str]:
    """Return the response of `formula`, and the text of its right side."""
    response = _expression(_sides(formula)[0])
    masked = QUOTED.sub(lambda match: " " * len(match[0]), formula)
    return response, formula[masked.index("~") + 1 :]


def _sides(formula: str) -> tuple[Factor, list[Term]]:
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be text, such as 'y ~ x + iid(g)', not {type(formula).__name__}.")
    bars = (
        "Of the terms with a bar only (1 | g) is supported; write x:iid(g) for a varying slope, "
        "and iid(a) + iid(a):iid(b) for b nested in a."
    )
    try:
        both: Any = Formula(for_formulaic(formula))
    except (FormulaicError, SyntaxError, ValueError, TypeError, IndexError, KeyError, AttributeError) as error:
        cause = re.sub(r"\x1b\[[\d;]*m|[⧛⧚]", "", str(error)).strip()
        if "`.` operator" in cause:
            cause = "Write out the columns in place of '.'."
        elif isinstance(error, SyntaxError):
            cause = "A call in it is not valid Python. Put backticks around names such as `body mass` or `class`."
        raise ValueError(f"The formula {formula!r} cannot be read. {bars if '|' in formula else cause}") from None
    left, right = getattr(both, "lhs", None), getattr(both, "rhs", None)
    if right is not None and not isinstance(right, SimpleFormula):
        raise ValueError(f"The formula {formula!r} cannot be read. {bars}")
    if not isinstance(left, SimpleFormula) or len(left) != 1 or len(left[0].factors) != 1 or left[0] == "1":
        raise ValueError(f"The formula {formula!r} needs one response on the left of ~, as in 'y ~ x'.")
    _reject_lost_arithmetic(formula)
    return left[0].factors[0], [Term(map(_as_lookup, term.factors)) for term in right or ()]


def _reject_lost_arithmetic(formula: str) -> None:
    """Raise for ``x^2`` and ``- offset(x)``, which the algebra of terms reduces to ``x`` and to nothing."""
    if not any(text in formula for text in ("^", "**", "offset(")):
        return
    for before, token in pairwise(tokenize(for_formulaic(formula))):
        if token.kind is Token.Kind.OPERATOR and token.token in ("^", "**") and before.kind is not Token.Kind.CONTEXT:
            raise ValueError(
                f"In a formula, {token.token} expands interactions, so it leaves {before.token} as it is. "
                f"For a power write I({before.token}**2), or poly({before.token}, 2)."
            )
        subtracts = before.kind is Token.Kind.OPERATOR and before.token.endswith("-")
        if subtracts and token.kind is Token.Kind.PYTHON and token.token.startswith("offset("):
            raise ValueError(f"In a formula, - removes a term. To subtract {token.token}, write + offset(-(...)).")


def for_formulaic(formula: str) -> str:
    """Spell ``(1 | g)`` as a call, and avoid the backticks that formulaic misreads within calls."""

    def requote(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None or not name.isidentifier():
            return match[0]
        return f"Q({name!r})" if keyword.iskeyword(name) else name

    return QUOTED.sub(requote, with_random_intercepts_spelt_out(formula))


def with_random_intercepts_spelt_out(text: str) -> str:
    """Write each ``(1 | g)`` as ``iid(g)``."""
    return _RANDOM_INTERCEPT.sub(lambda match: f"iid(`{match[1].strip('`')}`)", text)


def _as_lookup(factor: Factor) -> Factor:
    """Turn a lone ``Q("name")`` into the name."""
    name = Expression(factor.expr).bare_name if factor.eval_method is Factor.EvalMethod.PYTHON else None
    return factor if name is None else Factor(name, eval_method="lookup")


def _expression(factor: Factor) -> Expression:
    return Expression.column(factor.expr) if factor.eval_method is Factor.EvalMethod.LOOKUP else Expression(factor.expr)


def _call(expression: Expression) -> tuple[str, ast.Call] | None:
    tree = expression.tree
    return (tree.func.id, tree) if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def _offset(factor: Factor) -> Expression | None:
    if "offset" not in factor.expr:
        return None
    expression = _expression(factor)
    call = _call(expression)
    if call is None or call[0] != "offset":
        return None
    if len(call[1].args) != 1 or call[1].keywords:
        raise ValueError(f"{factor.expr} must have exactly one argument, as in offset(log(area)).")
    return expression.part(call[1].args[0])


def _is_component(function: Any) -> bool:
    return isinstance(function, type) and issubclass(function, Component)


def _piece(factor: Factor, scope: Scope) -> Piece:
    expression = _expression(factor)
    call = _call(expression)
    if call is None or not _is_component(kind := scope.function(call[0])):
        for name, role in expression.names():
            if role == "function" and _is_component(scope.function(name)):
                raise ValueError(f"The latent term {name}(...) cannot stand inside {factor.expr}.")
        scope.resolve(expression)
        return Piece(factor.expr, [expression], factor)
    name, tree = call
    if any(isinstance(node, ast.Starred) for node in tree.args) or any(node.arg is None for node in tree.keywords):
        raise ValueError(f"Write out the arguments of {factor.expr}: * and ** are not supported.")
    arguments = [expression.part(node) for node in tree.args]
    keywords = {str(node.arg): expression.part(node.value) for node in tree.keywords}
    for argument in arguments:
        scope.resolve(argument)
    for setting in keywords.values():
        scope.resolve(setting, data=False)
    return Piece(f"{name}({', '.join(argument.text for argument in arguments)})", arguments, factor, kind, keywords)
