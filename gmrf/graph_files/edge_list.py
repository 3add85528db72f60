"""Edge lists: a row for each edge, with its two ends and perhaps a weight, under an optional title and header."""

from __future__ import annotations

import csv
import re
from collections import Counter
from typing import NamedTuple

from gmrf.graph_files.listing import Link, Listing
from gmrf.graph_files.text import LONGEST_TITLE, Line, LineError, is_number, parse_weight

_END_NAMES = (
    ("from", "to"),
    ("source", "target"),
    ("src", "dst"),
    ("origin", "destination"),
    ("start", "end"),
    ("row", "col"),
    ("row", "column"),
    ("a", "b"),
    ("i", "j"),
    ("u", "v"),
    ("x", "y"),
    ("1", "2"),
)
_NEIGHBOR_NAME = re.compile(r"neighbou?r|^nbr?$|^adj(acent)?$", re.IGNORECASE)
_WEIGHT_NAME = re.compile(r"weight|^(w|wt|wgt|value)$", re.IGNORECASE)


class Row(NamedTuple):
    line: int
    fields: list[str]


def read(lines: list[Line]) -> Listing:
    header, rows = _header_and_body(_split(lines))
    if not rows:
        raise LineError(lines[-1].number, "the file has no edges.")
    width = len(header.fields) if header else _usual_width(rows)
    if width < 2 or (header is None and width > 3):
        raise LineError(
            rows[0].line,
            f"expected two labels and perhaps a weight, but found {width} field(s). "
            "For an INLA or GAL file, pass format=; for an adjacency matrix, use Graph(matrix).",
        )
    source, target, weight = _columns(header) if header else (0, 1, 2 if width == 3 else None)
    links = []
    for line, fields in rows:
        if len(fields) != width or not (fields[source] and fields[target]):
            raise LineError(
                line,
                f"expected {width} filled fields but found {fields[:6]}. "
                "Complete the row if it is truncated; name islands in nodes=.",
            )
        value = 1.0 if weight is None else parse_weight(Line(line, fields[weight]))
        links.append(Link(line, fields[source], fields[target], value))
    _check_labels(links)
    return Listing(links)


def _split(lines: list[Line]) -> list[Row]:
    """Split at the separator that most lines have, or else at blanks, and drop empty columns at the sides."""
    bare = [re.sub(r'"[^"]*"', "_", line.text).strip() for line in lines]
    separator = next((mark for mark in ";|\t," if 2 * sum(mark in text for text in bare) > len(bare)), " ")
    if separator == "\t" and all("," in text for text in bare) and any(",\t" in text for text in bare):
        separator = ","
    rows = []
    for number, text in lines:
        text = text.replace("\t", " ").strip() if separator == " " else text
        try:
            fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise LineError(number, f"cannot split the line: {error}.") from None
        if text.count('"') % 2:
            raise LineError(number, "a quotation mark is not closed. Is the line truncated?")
        fields = [re.sub(r"^'(.*)'$", r"\1", field.strip()) for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            rows.append(Row(number, fields))
    margin = min((next(i for i, field in enumerate(row.fields) if field) for row in rows), default=0)
    return [Row(line, fields[margin:]) for line, fields in rows]


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.fields) for row in reversed(rows)).most_common(1)[0][0]


def _header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Drop the title, and tell a header from a first edge."""
    if not rows:
        return None, rows
    width = _usual_width(rows)
    top = 0
    while top < min(len(rows), LONGEST_TITLE) and not any(map(is_number, rows[top].fields[:1])):
        top += 1
    if top < len(rows) and top < LONGEST_TITLE and all(_has_digits(row) for row in rows[top:]):
        # Numbered nodes: all that comes before the first number is title or header, unless it is a code like 2A.
        while top and _has_digits(rows[top - 1]) and _recurs(rows[top - 1], rows[top:]):
            top -= 1
        if top and len(rows[top - 1].fields) == width - 1 > 1 and _counts_rows(rows[top:]):
            return Row(rows[top - 1].line, ["", *rows[top - 1].fields]), rows[top:]  # R's write.table
        return (rows[top - 1] if top and len(rows[top - 1].fields) == width else None), rows[top:]
    for index, row in enumerate(rows[:LONGEST_TITLE]):
        if _recurs(row, rows[index + 1 :]):
            break
        if len(row.fields) == width and _is_header(row, rows[index + 1 :]):
            return row, rows[index + 1 :]
    while len(rows[0].fields) != width and not _recurs(rows[0], rows[1:]):
        rows = rows[1:]
    first, *rest = rows
    if rest and width == 2 and not _recurs(first, rest) and not any(map(is_number, first.fields)):
        raise LineError(
            first.line,
            f"{first.fields} may be a header or an edge. "
            "If it is a header, name the columns 'from' and 'to'; if an edge, put that header above it.",
        )
    return None, rows


def _has_digits(row: Row) -> bool:
    return all(re.search("[0-9]", field) for field in row.fields[:2])


def _counts_rows(rows: list[Row]) -> bool:
    return all(row.fields[0] == str(number) for number, row in enumerate(rows, start=1))


def _recurs(row: Row, others: list[Row]) -> bool:
    """Return whether another row has one of this row's two labels."""
    labels = set(row.fields[:2])
    return any(not labels.isdisjoint(other.fields[:2]) for other in others)


def _is_header(row: Row, rest: list[Row]) -> bool:
    if len(row.fields) > 2:
        return not any(map(is_number, row.fields))
    # "area1, area2" is a header above names, but an edge above "area3, area4"; likewise "a, b" above "c, d".
    alike = re.compile(re.escape(row.fields[0][:-1]) + r"(\w|\d+)")
    return _named_ends(row.fields) is not None and not any(alike.fullmatch(other.fields[0]) for other in rest[:1])


def _named_ends(names: list[str]) -> tuple[int, int] | None:
    """Return the columns of the two ends, if the names tell: from and to, area1 and area2, area and neighbour."""
    words = [re.findall(r"[a-z]+|[0-9]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()) for name in names]
    for first, second in _END_NAMES:
        stems = {tuple(w for w in name if w != first): i for i, name in enumerate(words) if first in name}
        for column, name in enumerate(words):
            partner = stems.get(tuple(w for w in name if w != second)) if second in name else None
            if partner is not None:
                return partner, column
    return next(((i - 1, i) for i, name in enumerate(names) if i and _NEIGHBOR_NAME.search(name)), None)


def _columns(header: Row) -> tuple[int, int, int | None]:
    """Return the columns of the two ends and of the weight. A first column without a name numbers the rows."""
    names = header.fields
    weight = next((i for i, name in enumerate(names) if _WEIGHT_NAME.search(name)), None)
    columns = [i for i, name in enumerate(names) if name and i != weight]
    ends = (columns[0], columns[1]) if len(columns) == 2 else _named_ends(names)
    if ends is not None:
        later = [i for i in columns if i > max(ends)]
        if weight is not None or not later:
            return *ends, weight
        if len(later) == 1:
            return *ends, later[0]
    raise LineError(
        header.line,
        f"cannot tell what the columns {names[:6]} hold. Name them 'from', 'to' and 'weight', and remove any others.",
    )


def _check_labels(links: list[Link]) -> None:
    """Refuse what would pass for a label but is a missing value, a total or a row with another separator."""
    names = [Line(link.line, name) for link in links for name in (link.source, link.target)]
    mostly_numbers = 2 * sum(is_number(name) for _, name in names) > len(names)
    for line, name in names:
        if re.fullmatch(r"[0-9]+[\s,;]+[0-9][0-9\s,;.]*", name):
            raise LineError(line, f"{name[:40]!r} holds several numbers. Use one separator throughout.")
        if mostly_numbers and not re.search("[0-9]", name):
            raise LineError(line, f"{name[:40]!r} stands where the other rows have a number. Mend or remove the row.")
