"""INLA and GAL files: the number of nodes, then for each its label, its number of neighbours and their labels.

The two formats differ only in where lines break and in GAL's longer header, so both are read as a stream of words.
"""

from __future__ import annotations

import re
from itertools import dropwhile

from gmrf.graph_files.listing import Link, Listing
from gmrf.graph_files.text import LONGEST_TITLE, Line, LineError, is_number, parse_count, whole_number

_WORD = re.compile(r'"([^"]+)"|([^\s,;|"]+)')


def is_marked(lines: list[Line]) -> bool:
    """Return whether the file starts as only a neighbour list does."""
    body = _without_title(lines)
    if not body or len(lines) - len(body) > LONGEST_TITLE:
        return False
    words = _words(body[0])
    return len(words) == 1 or (_is_gal_header(words) and not is_number(words[-1].text))


def read(lines: list[Line]) -> Listing:
    size, words = _size_and_words(lines)
    declared: list[Line] = []
    links: list[Link] = []
    position = 0
    while len(declared) < size:
        if position + 2 > len(words):
            raise LineError(lines[-1].number, f"the file ends after {len(declared)} of {size} nodes. It is truncated.")
        node = words[position]
        count = parse_count(words[position + 1], f"the number of neighbours of node {node.text}")
        neighbors = words[position + 2 : position + 2 + count]
        if len(neighbors) < count:
            raise LineError(
                node.number,
                f"node {node.text} should have {count} neighbours, but the file ends after {len(neighbors)}. "
                "It is truncated, or a count here or above is wrong.",
            )
        declared.append(node)
        links += [Link(line, node.text, name) for line, name in neighbors]
        position += 2 + count
    if position < len(words):
        raise LineError(words[position].number, f"the file goes on after its {size} nodes. Check its counts.")
    return Listing(links, declared)


def _size_and_words(lines: list[Line]) -> tuple[int, list[Line]]:
    """Return the number of nodes and the words after the header."""
    body = _without_title(lines)
    if not body:
        raise LineError(lines[0].number, "expected the number of nodes, but no line starts with a number.")
    header = _words(body[0])
    field, rest = (header[1], []) if _is_gal_header(header) else (header[0], header[1:])
    size = parse_count(field, "the number of nodes")
    if not size:
        raise LineError(field.number, "the graph has no nodes.")
    rows = [_words(line) for line in body[1:]]
    if not rest and len(rows) == size:
        _check_counts(rows)
    return size, rest + [word for row in rows for word in row]


def _check_counts(rows: list[list[Line]]) -> None:
    """Where each node has a line of its own, name a wrong count before it puts the stream out of step."""
    wrong = [row for row in rows if len(row) < 2 or whole_number(row[1].text) != len(row) - 2]
    if len(wrong) == 1 and len(wrong[0]) >= 2:
        node, count, *neighbors = wrong[0]
        if parse_count(count, f"the number of neighbours of node {node.text}") != len(neighbors):
            raise LineError(
                node.number,
                f"node {node.text} should have {count.text} neighbours but lists {len(neighbors)}. "
                "The count is wrong, or the line is truncated.",
            )


def _words(line: Line) -> list[Line]:
    return [Line(line.number, quoted.strip() or bare) for quoted, bare in _WORD.findall(line.text)]


def _without_title(lines: list[Line]) -> list[Line]:
    return list(dropwhile(lambda line: _is_title(_words(line)), lines))


def _is_title(words: list[Line]) -> bool:
    return not (all(is_number(word.text) for word in words) or _is_gal_header(words))


def _is_gal_header(words: list[Line]) -> bool:
    """Return whether the words are "0 n", with or without the names of a layer and its key."""
    return len(words) > 1 and words[0].text == "0" and is_number(words[1].text)
