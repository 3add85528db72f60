"""WinBUGS and GeoBUGS data: ``list(num = c(...), adj = c(...), weights = c(...))``, with nodes numbered from 1."""

from __future__ import annotations

import re

from gmrf.graph_files.listing import Link, Listing
from gmrf.graph_files.text import Line, LineError, parse_count, parse_weight

_TOKEN = re.compile(r"""<-|[()=]|[^\s,;()=<"'`]+""")
_NAMES = ("num", "adj", "weights", "sumNumNeigh")


def is_marked(lines: list[Line]) -> bool:
    """Return whether the file has one of the assignments that mark this format."""
    return any(re.search(r"^\s*list\s*\(|\b(num|adj)\s*(=|<-)", line.text) for line in lines)


def read(lines: list[Line]) -> Listing:
    vectors = _vectors(lines)
    for name in ("num", "adj"):
        if name not in vectors:
            raise LineError(lines[-1].number, f"the file ends without {name} = c(...). Is it truncated?")
    counts = [parse_count(field, "a number of neighbours") for field in vectors["num"][1:]]
    if not counts:
        raise LineError(vectors["num"][0].number, "the graph has no nodes.")
    total = sum(counts)
    for name, (start, *values) in vectors.items():
        if name in ("adj", "weights") and len(values) != total:
            raise LineError(start.number, f"{name} has {len(values)} values, but num adds up to {total}.")
        if name == "sumNumNeigh" and [parse_count(value, name) for value in values] != [total]:
            raise LineError(start.number, f"{name} differs from the sum of num, which is {total}.")
    declared = [Line(field.number, str(node)) for node, field in enumerate(vectors["num"][1:], start=1)]
    sources = [node.text for node, count in zip(declared, counts, strict=True) for _ in range(count)]
    weights = [parse_weight(field) for field in vectors["weights"][1:]] if "weights" in vectors else [1.0] * total
    links = [
        Link(field.number, source, str(parse_count(field, "a neighbour")), weight)
        for source, field, weight in zip(sources, vectors["adj"][1:], weights, strict=True)
    ]
    return Listing(links, declared)


def _vectors(lines: list[Line]) -> dict[str, list[Line]]:
    """Return the tokens of each vector of the graph: its name, then its values. Other data is passed over."""
    tokens = [Line(number, token) for number, text in lines for token in _TOKEN.findall(text.partition("#")[0])]
    texts = [token.text for token in tokens]
    if texts.count("(") > texts.count(")"):
        raise LineError(lines[-1].number, "the file ends before its brackets close. It is truncated.")
    vectors: dict[str, list[Line]] = {}
    for index, name in enumerate(tokens[:-2]):
        if name.text not in _NAMES or texts[index + 1] not in ("=", "<-"):
            continue
        if name.text in vectors:
            raise LineError(name.number, f"{name.text} is given twice. Keep one graph in a file.")
        values = tokens[index + 2 : index + 3]
        if texts[index + 2 : index + 4] == ["c", "("] and ")" in texts[index:]:
            values = tokens[index + 4 : texts.index(")", index)]
        elif texts[index + 3 : index + 4] == ["("]:
            raise LineError(name.number, f"{name.text} is an expression. Write its values out, as c(1, 2, ...).")
        vectors[name.text] = [name, *(Line(number, text.removesuffix("L")) for number, text in values)]
    return vectors
