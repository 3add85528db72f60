"""Cutting a formula into operators, numbers and factors. Nothing in it is evaluated."""

import re
from collections.abc import Iterator
from typing import TypeAlias

from formulaic.parser.types import Factor

from inlapy.formula.expressions import QUOTED, Expression

Token: TypeAlias = str | Factor

_MAX_LENGTH = 100_000
_MAX_DEPTH = 50
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_BRACKET = re.compile(rf"""{QUOTED.pattern}|(?P<mark>[()\[\]{{}}'"`])""")
_WORD = r"[^\s!-\-/:-@\[-^`{-~]+"  # without ASCII punctuation, but for the dot and the underscore
_TOKEN = re.compile(rf"\s*(?:(?P<operator>\*\*|%in%|[-+*/:^~|()])|(?P<name>{_WORD}|`[^`]*`)|(?P<other>\S))")
_ATTRIBUTE = re.compile(rf"\.{_WORD}")
_NUMBER = re.compile(r"[0-9.]+")


def closing_brackets(text: str) -> dict[int, int]:
    """Return where each bracket ends, by where it starts. Raises unless all brackets and quotes are closed."""
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"It has {len(text):,} characters, and the limit is {_MAX_LENGTH:,}.")
    ends, opened = {}, []
    for match in _BRACKET.finditer(text):
        mark = match["mark"]
        if mark in _CLOSING:
            opened.append(match.start())
            if len(opened) > _MAX_DEPTH:
                raise ValueError(f"Its brackets are nested more than {_MAX_DEPTH} deep.")
        elif opened and mark == _CLOSING[text[opened[-1]]]:
            ends[opened.pop()] = match.end()
        elif mark:
            raise ValueError(f"The {mark} at character {match.end()} has no partner.")
    if opened:
        raise ValueError(f"The {text[opened[-1]]} at character {opened[-1] + 1} has no partner.")
    return ends


def tokenize(text: str) -> Iterator[Token]:
    """Yield operators and numbers as text. A factor is a name, a call, or Python between braces."""
    ends, position, text = closing_brackets(text), 0, text.rstrip()
    while match := _TOKEN.match(text, position):
        word, position = match[0].lstrip(), match.end()
        start = position - len(word)
        if match["operator"] or _NUMBER.fullmatch(word):
            yield word
        elif word == "{":
            position = ends[start]
            yield as_factor(Expression(text[start + 1 : position - 1]))
        elif word in ("'", '"'):
            raise ValueError("Quotes make text, which is no term. Put backticks around a name, as in `body mass`.")
        elif match["other"]:
            raise ValueError(f"{word!r} is no operator of formulas. Python goes inside a call, as in I(x > 0).")
        else:
            position = _end_of_calls(text, position, ends)
            is_name = position == match.end()
            yield as_factor(Expression.column(word.strip("`")) if is_name else Expression(text[start:position]))


def as_factor(expression: Expression) -> Factor:
    """Return the factor of an expression, which is the same for all its spellings."""
    if expression.bare_name is not None:
        return Factor(expression.bare_name, eval_method="lookup")
    return Factor(expression.part(expression.tree).text, eval_method="python")


def as_expression(factor: Factor) -> Expression:
    """Return the expression of a factor."""
    return Expression.column(factor.expr) if factor.eval_method is Factor.EvalMethod.LOOKUP else Expression(factor.expr)


def _end_of_calls(text: str, position: int, ends: dict[int, int]) -> int:
    """Skip the brackets and attributes that follow a name at once."""
    while True:
        if position in ends:
            position = ends[position]
        elif attribute := _ATTRIBUTE.match(text, position):
            position = attribute.end()
        else:
            return position
