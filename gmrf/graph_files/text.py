"""From bytes to numbered lines, and from fields to numbers."""

from __future__ import annotations

import codecs
import math
import re
from typing import NamedTuple

LONGEST_TITLE = 10  # lines

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_TIDY = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " ", "\u2212": "-"})
_TIDY |= {0xFF10 + digit: str(digit) for digit in range(10)}  # full-width digits
_COMMENT = re.compile(r"(?:^|\s)#(?![0-9]|N/A|[A-Z/0]+[!?])")  # but not "Ward #3" or a spreadsheet's "#REF!"
_WHOLE = re.compile(r"(0|[1-9][0-9]{0,17})(?:\.0+)?|([1-9](?:\.[0-9]+)?[eE]\+0[0-9])")  # R writes 100000 as 1e+05
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Line(NamedTuple):
    """A line of a file, or a piece of one."""

    number: int
    text: str


class LineError(ValueError):
    """A fault at a known line of a file."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def read_lines(content: bytes, encoding: str | None) -> list[Line]:
    """Return the lines that hold more than separators or a comment.

    Bytes that cannot be decoded become U+FFFD, which is harmless in a title and refused in a label.
    """
    try:
        text = content.decode(encoding or _encoding(content), errors="replace")
    except LookupError:
        raise ValueError(f"{encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.") from None
    lines = []
    for number, line in enumerate(re.split(r"\r\r?\n|[\r\n]", text.translate(_TIDY)), start=1):
        if "\0" in line:
            raise LineError(number, "this is not plain text. Save the graph as text or CSV, or pass encoding=.")
        line = _COMMENT.split(line, maxsplit=1)[0]
        if re.search(r'[^\s,;|"]', line) and not line.startswith("```"):
            lines.append(Line(number, line))
    if not lines:
        raise LineError(1, "the file is empty.")
    return lines


def _encoding(content: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if abs(even - odd) > len(content[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def whole_number(text: str) -> int | None:
    """Return the value of a whole number that has no sign or leading zero, else None."""
    match = _WHOLE.fullmatch(text)
    if match is None:
        return None
    if match[1]:
        return int(match[1])
    return int(float(text)) if float(text).is_integer() else None


def parse_count(field: Line, meaning: str) -> int:
    count = whole_number(re.sub(r"^0+(?=[0-9])", "", field.text))
    if count is None:
        raise LineError(field.number, f"expected {meaning}, a whole number, but found {field.text[:40]!r}.")
    return count


def parse_weight(field: Line) -> float:
    if re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", field.text):
        raise LineError(field.number, f"the comma in {field.text!r} may mark decimals or thousands. Use a point.")
    weight = float(field.text.replace(",", ".")) if is_number(field.text) else math.nan
    if not 0 <= weight < 1e300:
        raise LineError(field.number, f"the weight is {field.text[:40]!r}. Weights must be finite and not negative.")
    return weight
