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


def is_marked(lines: list[Line]) -> bool:
    """Return whether the first line names two columns as the ends of an edge."""
    names = re.split("[,;|\t]", lines[0].text)
    return all(len(name.split()) <= 1 for name in names) and _named_ends(names) is not None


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
    source, target, weight = _columns(header, rows) if header else (0, 1, 2 if width == 3 else None)
    links = []
    needed = max(source, target, weight or 0) + 1
    for line, fields in rows:
        if not (needed <= len(fields) <= width and fields[source] and fields[target]):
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
    if len(rows) > 1 and _is_caption(rows[0]) and not any(map(_is_caption, rows[1:])):
        rows = rows[1:]
    width = _usual_width(rows)
    top = next((i for i, row in enumerate(rows[:LONGEST_TITLE]) if _is_numbered(row, width)), None)
    if top is None or 2 * sum(_is_numbered(row, width) for row in rows[top:]) <= len(rows) - top:
        return _header_above_names(rows, width)
    # Codes such as "2A, 2B" may come before the first number.
    while top and len(rows[top - 1].fields) == width and _recurs(rows[top - 1], rows[top:]):
        top -= 1
    body = rows[top:]
    if not top:
        return None, body
    line, names = above = rows[top - 1]
    if len(names) == width - 1 > 1 and all(row.fields[0] == str(k) for k, row in enumerate(body, start=1)):
        return Row(line, ["", *names]), body  # R's write.table gives its row numbers no name
    return (above if len(names) == width or (len(names) > width and _named_ends(names)) else None), body


def _header_above_names(rows: list[Row], width: int) -> tuple[Row | None, list[Row]]:
    """Where labels are text, a header is a row whose fields never recur and look like the names of columns."""
    header = None
    for index, row in enumerate(rows[:LONGEST_TITLE]):
        if _recurs(row, rows[index + 1 :]):
            break
        if len(row.fields) == width and _is_header(row, rows[index + 1 :]):
            if _named_ends(row.fields):
                return row, rows[index + 1 :]
            header = index if header is None else header
    if header is not None:
        return rows[header], rows[header + 1 :]
    for _ in range(LONGEST_TITLE):
        if len(rows[0].fields) != width and not _recurs(rows[0], rows[1:]):
            rows = rows[1:]
    first, *rest = rows
    if rest and width == 2 and not _recurs(first, rest) and not any(map(is_number, first.fields)):
        raise LineError(
            first.line,
            f"{first.fields} may be a header or an edge. "
            "If it is a header, name the columns 'from' and 'to'; if an edge, put that header above it.",
        )
    return None, rows


def _is_caption(row: Row) -> bool:
    """Return whether the row reads like "Districts of Ohio, 1988", which splits as an edge would."""
    return (
        len(row.fields) == 2 and re.search(r"[^\W\d]{2} \S+ \S", row.fields[0]) is not None and is_number(row.fields[1])
    )


def _is_numbered(row: Row, width: int) -> bool:
    """Return whether the row is an edge, whole or damaged, with a number at one of its ends."""
    numeric = [is_number(field) for field in row.fields]
    return all(numeric) or (len(numeric) == width and any(numeric[:2]))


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


def _columns(header: Row, rows: list[Row]) -> tuple[int, int, int | None]:
    """Return the columns of the two ends and of the weight. A first column without a name numbers the rows."""
    names = header.fields
    weight = next((i for i, name in enumerate(names) if _WEIGHT_NAME.search(name)), None)
    columns = [i for i, name in enumerate(names) if (name or i) and i != weight]
    ends = (columns[0], columns[1]) if len(columns) == 2 else _named_ends(names)
    if ends is not None:
        numeric = {i for row in rows for i, field in enumerate(row.fields) if i > max(ends) and is_number(field)}
        later = [i for i in columns if i in numeric]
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
        if mostly_numbers and not re.fullmatch(r"[^ #]*[0-9][^ #]*", name[:40]):
            raise LineError(line, f"{name[:40]!r} stands where the other rows have a number. Mend or remove the row.")
