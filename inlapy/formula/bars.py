"""lme4's terms with a bar, rewritten as calls.

``(1 | a/b)`` becomes ``(iid(a) + iid(a, b))``, and ``(x + x:z | a:b)`` becomes
``slopes([[1], [x], [x, z]], '|', [a, b])``. Both sides are expanded here, so the calls hold only Python expressions.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from inlapy.formula.algebra import expand
from inlapy.formula.expressions import QUOTED
from inlapy.formula.tokens import as_expression, closing_brackets, tokenize

CALL = "slopes"
USAGE = "Write a term with a bar in brackets, as (1 + x | g), or with priors as slopes(1 + x | g, cor=LKJ(2))."

_MAX_COEFFICIENTS = 200  # over all groupings, so that the calls stay short
_TOKEN = re.compile(r"(?P<function>(?<![\w.])[\w.]+)?(?P<opening>[(\[{])|[)\]},]|\|\|?")


@dataclass(frozen=True)
class Bar:
    """The text of ``(effects | groups, keywords)``, and where it stands. `keywords` starts with its comma."""

    start: int
    stop: int
    effects: str
    sign: str
    groups: str
    keywords: str

    def calls(self) -> list[str]:
        """Return a call for each grouping that the right side expands to."""
        effects = _expanded(self.effects) if self.effects.strip() else []
        groupings = [factors for factors in _expanded(self.groups) if factors != "1"]
        if not effects or not groupings:
            raise ValueError(f"A term needs effects on the left of {self.sign} and groups on its right. {USAGE}")
        if len(effects) * len(groupings) > _MAX_COEFFICIENTS:
            raise ValueError(f"A term with a bar expands to too many terms; the limit is {_MAX_COEFFICIENTS}.")
        if effects == ["1"]:
            return [f"iid({groups}{self.keywords})" for groups in groupings]
        listed = ", ".join(f"[{factors}]" for factors in effects)
        return [f"{CALL}([{listed}], '{self.sign}', [{groups}]{self.keywords})" for groups in groupings]


def find_bars(text: str) -> Iterator[Bar]:
    """Yield the terms with a bar. Within any other call, a bar is Python's "or"."""
    if "|" not in text:
        return
    closing_brackets(text)
    masked = QUOTED.sub(lambda match: "_" * len(match[0]), text)
    brackets: list[list[re.Match[str]]] = []  # each open one, followed by the bars and commas directly within it
    for token in _TOKEN.finditer(masked):
        if token["opening"]:
            brackets.append([token])
        elif brackets and token[0] in ("|", "||", ","):
            brackets[-1].append(token)
        elif brackets:
            opening, *marks = brackets.pop()
            in_call = any(outer[0][0] != "(" for outer in brackets)
            if in_call or opening[0] not in ("(", f"{CALL}(") or not marks or marks[0][0] == ",":
                continue
            bar, end = marks[0], marks[1].start() if len(marks) > 1 else token.start()
            if text[end] == "|":
                raise ValueError(f"{text[opening.start() : token.end()]} has more than one bar. {USAGE}")
            sides = text[opening.end() : bar.start()], bar[0], text[bar.end() : end]
            yield Bar(opening.start(), token.end(), *sides, text[end : token.start()])


def spelt_out(text: str) -> str:
    """Replace each term with a bar by its call, or by the sum of its calls."""
    pieces, position = [], 0
    for bar in find_bars(text):
        if bar.start < position:
            raise ValueError(f"A term with a bar cannot stand inside another. {USAGE}")
        calls = bar.calls()
        pieces += [text[position : bar.start], calls[0] if len(calls) == 1 else f"({' + '.join(calls)})"]
        position = bar.stop
    return "".join([*pieces, text[position:]])


def separate_terms(text: str) -> list[str]:
    """Return the terms that one stands for: two for ``(1 | a/b)``, and for most just itself."""
    bars = list(find_bars(text))
    if len(bars) != 1 or len(calls := bars[0].calls()) == 1:
        return [text]
    return [text[: bars[0].start] + call + text[bars[0].stop :] for call in calls]


def _expanded(side: str) -> list[str]:
    """Return the terms of one side, each as its factors with commas between them."""
    return [", ".join(as_expression(factor).text for factor in term.factors) for term in expand(tokenize(side))]
