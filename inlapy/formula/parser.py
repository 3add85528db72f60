"""Splitting a formula into its response, fixed terms, offsets and latent terms."""

import ast
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from formulaic.parser.types import Factor, Term

from inlapy.components import Component
from inlapy.components.slopes import Slopes
from inlapy.formula import bars
from inlapy.formula.algebra import INTERCEPT, expand
from inlapy.formula.expressions import QUOTED, Expression
from inlapy.formula.scope import Scope
from inlapy.formula.tokens import Token, as_expression, as_factor, tokenize


@dataclass(frozen=True)
class Varying:
    """The left side of a bar: the terms whose coefficients vary, their pieces, and whether they are correlated."""

    terms: list[Term]
    pieces: list["Piece"]
    correlated: bool


@dataclass(frozen=True)
class Piece:
    """One factor of a term: a covariate or, if it has a `kind`, the call of a component.

    Attributes
    ----------
    name : str
        Its text without keywords.
    arguments : list of Expression
        What it reads from the data.
    varying : Varying, optional
        For a term with a bar, whose `arguments` are the groups and then those of these pieces.
    """

    name: str
    arguments: list[Expression]
    factor: Factor
    kind: type[Component] | None = None
    keywords: dict[str, Expression] = field(default_factory=dict)
    varying: Varying | None = None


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
    parsed = Parsed(as_expression(response), [], [], [], [])
    scope.resolve(parsed.response)
    for term in terms:
        factors = () if term == INTERCEPT else term.factors
        offsets = [offset for factor in factors if (offset := _offset(factor))]
        if offsets:
            if len(term.factors) > 1:
                raise ValueError(f"An offset cannot be part of the product {term}. Multiply inside offset(...).")
            scope.resolve(offsets[0])
            parsed.offsets.append(offsets[0])
            continue
        pieces = [_piece(factor, scope) for factor in factors]
        within = [inner for piece in pieces if piece.varying for inner in piece.varying.pieces]
        if any(piece.name == parsed.response.bare_name for piece in (*pieces, *within)):
            raise ValueError(f"The response {parsed.response.label!r} is on both sides of ~. Remove it from the right.")
        if not any(piece.kind for piece in pieces):
            parsed.fixed.append(pieces)
            parsed.fixed_terms.append(term)
        else:
            parsed.latent.append(pieces)
    if not (parsed.fixed or parsed.latent):
        raise ValueError(f"The formula {formula!r:.300} has nothing to estimate. Add a term or the intercept.")
    return parsed


def split_response(formula: str) -> tuple[Expression, str]:
    """Return the response of `formula`, and the text of its right side."""
    response = as_expression(_sides(formula)[0])
    masked = QUOTED.sub(lambda match: " " * len(match[0]), formula)
    depths = accumulate((letter in "([{") - (letter in ")]}") for letter in masked)
    tilde = next(k for k, depth in enumerate(depths) if masked[k] == "~" and not depth)
    return response, formula[tilde + 1 :]


def with_random_intercepts_spelt_out(text: str) -> str:
    """Write each term with a bar as a call, which is the same for all its spellings. Faulty text stays as it is."""
    try:
        return bars.spelt_out(text)
    except ValueError:
        return text


def _sides(formula: str) -> tuple[Factor, list[Term]]:
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be text, such as 'y ~ x + iid(g)', not {type(formula).__name__}.")
    try:
        tokens = list(tokenize(bars.spelt_out(formula)))
        operators = [token if isinstance(token, str) else None for token in tokens]
        if "|" in operators:
            raise ValueError(bars.USAGE)
        tilde = operators.index("~") if "~" in operators else 0
        return _response(tokens[:tilde]), expand(tokens[tilde + 1 :])
    except ValueError as error:
        raise ValueError(f"The formula {formula!r:.300} cannot be read. {error}") from None


def _response(tokens: list[Token]) -> Factor:
    match tokens:
        case [Factor() as response] | ["(", Factor() as response, ")"]:
            return response
    raise ValueError("It needs one response on the left of ~, as in 'y ~ x' or 'I(after - before) ~ x'.")


def _call(expression: Expression) -> tuple[str, ast.Call] | None:
    tree = expression.tree
    return (tree.func.id, tree) if isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name) else None


def _offset(factor: Factor) -> Expression | None:
    if "offset" not in factor.expr:
        return None
    expression = as_expression(factor)
    call = _call(expression)
    if call is None or call[0] != "offset":
        return None
    if len(call[1].args) != 1 or call[1].keywords:
        raise ValueError(f"{factor.expr} must have exactly one argument, as in offset(log(area)).")
    return expression.part(call[1].args[0])


def _is_component(function: Any) -> bool:
    return isinstance(function, type) and issubclass(function, Component)


def _piece(factor: Factor, scope: Scope) -> Piece:
    expression = as_expression(factor)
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
    keywords = {str(node.arg): expression.part(node.value) for node in tree.keywords}
    for setting in keywords.values():
        scope.resolve(setting, data=False)
    if kind is Slopes:
        return replace(_bar(factor, expression, tree, scope), keywords=keywords)
    arguments = [expression.part(node) for node in tree.args]
    for argument in arguments:
        scope.resolve(argument)
    if any(isinstance(node, ast.Constant) for node in tree.args[1:]):
        raise ValueError(f"The arguments of {factor.expr} are columns. Give a setting by keyword, as in sd=.")
    return Piece(f"{name}({', '.join(argument.text for argument in arguments)})", arguments, factor, kind, keywords)


def _bar(factor: Factor, expression: Expression, call: ast.Call, scope: Scope) -> Piece:
    """Read the call that `bars` wrote."""
    match call.args:
        case [ast.List([_, *_] as products), ast.Constant("|" | "||" as sign), ast.List([_, *_] as grouping)]:
            effects = [[expression.part(node) for node in getattr(product, "elts", [product])] for product in products]
            groups = [expression.part(node) for node in grouping]
        case _:
            raise ValueError(f"{factor.expr} has no bar. {bars.USAGE}")
    if not all(effects):
        raise ValueError(f"{factor.expr} has an empty term. {bars.USAGE}")
    terms = [Term(map(_as_factor, product)) for product in effects]
    left = [":".join(effect.text for effect in product) for product in effects]
    name = f"({' + '.join(left if '1' in left else ['0', *left])} {sign} {':'.join(group.text for group in groups)})"
    covariates = dict.fromkeys(inner for term in terms if term != "1" for inner in term.factors)
    if any(inner.eval_method is Factor.EvalMethod.LITERAL or _offset(inner) for inner in covariates):
        raise ValueError(f"Only covariates can vary in {name}. Move offsets and numbers out of it.")
    pieces = [_piece(inner, scope) for inner in covariates]
    if any(piece.kind for piece in pieces):
        raise ValueError(f"A latent term cannot stand inside {name}. For a copy a group, write a product, as g:rw2(t).")
    for group in groups:
        scope.resolve(group)
    arguments = [*groups, *(piece.arguments[0] for piece in pieces)]
    return Piece(name, arguments, factor, Slopes, varying=Varying(terms, pieces, sign == "|"))


def _as_factor(expression: Expression) -> Factor:
    is_literal = isinstance(expression.tree, ast.Constant)
    return Factor(expression.text, eval_method="literal") if is_literal else as_factor(expression)
