"""Reading ``copy(...)`` from formulas, and finding the terms that are copied."""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from inlapy._messages import suggest
from inlapy.components import Component
from inlapy.formula.evaluation import evaluate
from inlapy.formula.expressions import Expression
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.request import Request
from inlapy.formula.selection import matches
from inlapy.model.parameters import Bound
from inlapy.priors import Normal, Parameter
from inlapy.priors.binding import bind_keyword
from inlapy.priors.complexity import pc_sd

SCALE_WIDTH = 3.0
"""The default prior sd of a scale, in units of the copying response for one of the copied."""

_KEYWORDS = ("scale", "name")


class Copy(Component):
    """Marks ``copy(term, columns..., scale=, name=)`` as latent for the parser. It is never built."""


SCOPE = {"copy": Copy}
"""What the formulas of a joint model can call beyond those of `inlapy.fit`."""


@contextmanager
def blaming(outcome: str) -> Iterator[None]:
    """Name the outcome in errors about its input."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the outcome {outcome!r}: {error}") from error


@dataclass(frozen=True, eq=False)
class Original:
    """A latent term as its own outcome writes it.

    Attributes
    ----------
    name, joint_name : str
        Its name within the outcome, and within the joint model. They are the same if the user gave a ``name=``.
    columns : list of str
        Those that it reads, in the order written.
    """

    outcome: str
    pieces: Sequence[Piece]
    name: str
    joint_name: str
    columns: list[str]

    @classmethod
    def of(cls, outcome: str, pieces: Sequence[Piece], request: Request) -> Original:
        given = [evaluate(x.keywords["name"], request.objects) if "name" in x.keywords else None for x in pieces]
        name = ":".join(piece.name if own is None else str(own) for piece, own in zip(pieces, given, strict=True))
        columns = []
        for piece in pieces:
            names = [x for argument in piece.arguments for x, role in argument.names() if role != "function"]
            columns += sorted((x for x in names if x in request.table), key=lambda x: _place(x, piece.name))
        return cls(outcome, pieces, name, name if any(given) else f"{outcome}.{name}", list(dict.fromkeys(columns)))


@dataclass(frozen=True)
class Link:
    """One call of ``copy``.

    Attributes
    ----------
    outcome, name : str
        The outcome that makes the call, and what it calls the copy.
    columns : dict
        For each column of the original, that of this outcome.
    prior
        What was given as ``scale=``.
    """

    outcome: str
    name: str
    original: Original
    columns: Mapping[str, str]
    prior: Any

    def scale(self, ratio: float) -> Bound:
        """Return the scale with its prior. `ratio` is this outcome's unit over that of the original's."""
        width = SCALE_WIDTH * ratio
        parameter = Parameter(Normal(0, width), lower=-math.inf, pc=pc_sd)
        name, value, words = bind_keyword(f"{self.name}.scale", parameter, "scale", {"scale": self.prior})
        return {"scale": (name, value, str(Normal(0, float(f"{width:.3g}"))) if self.prior is None else words)}

    def translated(self, piece: Piece) -> Piece:
        """Return a piece of the original as this outcome would write it."""
        if all(theirs == ours for theirs, ours in self.columns.items()):
            return piece
        arguments = [_renamed(argument, self.columns) for argument in piece.arguments]
        name = arguments[0].label
        if piece.kind is not None:
            name = f"{piece.name.partition('(')[0]}({', '.join(argument.text for argument in arguments)})"
        return replace(piece, name=name, arguments=arguments)


def read_links(requests: Mapping[str, Request], parsed: Mapping[str, Parsed]) -> tuple[list[Original], list[Link]]:
    """Split the latent terms of all outcomes into originals and copies."""
    originals, calls = [], []
    for outcome, request in requests.items():
        with blaming(outcome):
            for pieces in parsed[outcome].latent:
                if not any(piece.kind is Copy for piece in pieces):
                    originals.append(Original.of(outcome, pieces, request))
                elif len(pieces) == 1:
                    calls.append((outcome, pieces[0]))
                else:
                    raise ValueError(
                        f"A copy cannot be part of the product {':'.join(piece.name for piece in pieces)}. "
                        "Write the product in the other outcome, and copy all of it."
                    )
    links = []
    for outcome, piece in calls:
        with blaming(outcome):
            links.append(_link(outcome, piece, requests[outcome], originals))
    _reject_shared_names(originals, links)
    return originals, links


def _link(outcome: str, piece: Piece, request: Request, originals: Sequence[Original]) -> Link:
    for key in sorted(piece.keywords.keys() - set(_KEYWORDS)):
        raise ValueError(
            f"{piece.name} has no keyword {key!r}: priors and settings belong to the term that is copied."
            f"{suggest(key, _KEYWORDS)}"
        )
    settings = {key: evaluate(expression, request.objects) for key, expression in piece.keywords.items()}
    first = piece.arguments[0].tree if piece.arguments else None
    if not (isinstance(first, ast.Constant) and isinstance(first.value, str)):
        raise ValueError(f"{piece.name} must begin with the name of a term in quotes, as in copy('smoking', ward).")
    original = _find(first.value, outcome, originals)
    columns = [argument.bare_name or "" for argument in piece.arguments[1:]]
    usage = f"copy({', '.join([repr(first.value), *original.columns])})"
    if len(columns) != len(original.columns) or not all(columns):
        raise ValueError(
            f"{piece.name} needs one plain column for each that {original.joint_name} reads, in this order: {usage}. "
            "Their names may differ, and the term's own transforms are repeated on them."
        )
    for column in (column for column in columns if column not in request.table):
        raise ValueError(f"{piece.name} reads {column!r}, which is a variable and not a column of this outcome's data.")
    if columns != original.columns and set(columns) == set(original.columns):
        raise ValueError(
            f"{piece.name} has its columns in another order than {original.joint_name} reads them: {usage}. "
            "If you mean to exchange them, give them other names."
        )
    name = settings.get("name", original.joint_name)
    if not isinstance(name, str):
        raise ValueError(f"name= of {piece.name} must be text.")
    return Link(outcome, name, original, dict(zip(original.columns, columns, strict=True)), settings.get("scale"))


def _find(text: str, outcome: str, originals: Sequence[Original]) -> Original:
    """Look among the other outcomes' terms first. An outcome's name and a dot may precede the term."""
    found = [
        original
        for original in originals
        if any(matches(short, [original.name]) for short in (text, text.removeprefix(f"{original.outcome}.")))
    ]
    found = [original for original in found if original.outcome != outcome] or found
    if not found:
        names = [original.joint_name for original in originals]
        raise ValueError(f"No outcome has a latent term {text!r} of its own to copy.{suggest(text, names)}")
    if len(found) > 1:
        names = [f"{original.outcome}.{original.name}" for original in found]
        raise ValueError(f"The copy of {text!r} could be of {' or '.join(names)}. Write the one you mean in full.")
    return found[0]


def _reject_shared_names(originals: Sequence[Original], links: Sequence[Link]) -> None:
    names = [(x.outcome, x.name, x.joint_name) for x in originals]
    names += [(x.outcome, x.name, f"{x.outcome}.{x.name}") for x in links]
    for k, (outcome, name, joint_name) in enumerate(names):
        for earlier in names[:k]:
            if earlier[:2] == (outcome, name):
                raise ValueError(f"The outcome {outcome!r} has two terms called {name}. Give one a name='...'.")
            if earlier[2] == joint_name:
                raise ValueError(
                    f"The outcomes {earlier[0]!r} and {outcome!r} both have a term called {joint_name}. "
                    f"To share it, write copy({joint_name!r}, ...) in one of them. Otherwise rename one."
                )


def _place(column: str, text: str) -> int:
    """Return where `column` first stands in `text` as a whole name, and not as a function's."""
    found = re.search(rf"(?<![\w.]){re.escape(column)}(?![\w(])", text)
    return len(text) if found is None else found.start()


def _renamed(expression: Expression, columns: Mapping[str, str]) -> Expression:
    tree = Expression(expression.text).tree
    called = {id(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and id(node) not in called:
            name = expression.quoted.get(node.id, node.id)
            name = columns.get(name, name)
            node.id = name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
    return Expression(ast.unparse(tree))
