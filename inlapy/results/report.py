"""The layout that the summaries of all results share."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from gmrf._types import Array

_MAX_DECIMALS = 6
_LINE = 100
MAX_COEFFICIENTS = 30

Section = tuple[str, pd.DataFrame, str]
"""A title, a table of text cells, and a note to stand below it."""


class Report(NamedTuple):
    """The facts that head a summary, its tables, and its warnings."""

    facts: Mapping[str, str]
    sections: Sequence[Section]
    warnings: Sequence[str]


def as_text(report: Report) -> str:
    """Lay a summary out for a terminal."""
    lines = [
        textwrap.fill(text, _LINE, initial_indent=f"{key:<10}", subsequent_indent=" " * 10)
        for key, text in report.facts.items()
    ]
    blocks = [_cells(title, table) for title, table, _ in report.sections]
    widths = _shared_widths(blocks)
    for block, (*_, note) in zip(blocks, report.sections, strict=True):
        lines += ["", *(_line(row, widths) for row in block)]
        lines += textwrap.wrap(note, _LINE, initial_indent="  ", subsequent_indent="  ")
    for message in report.warnings:
        lines += ["", textwrap.fill(f"Warning: {message}", _LINE)]
    return "\n".join(lines)


def further_coefficients(count: int) -> str:
    """Say how many of `count` coefficients a summary leaves out, if any."""
    return f"{count - MAX_COEFFICIENTS} more are in .fixed. " if count > MAX_COEFFICIENTS else ""


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Write each row as text, to the decimal place of the second digit of its sd."""
    cells = [_row_text(row, sd) for row, sd in zip(table.to_numpy(), table["sd"], strict=True)]
    return pd.DataFrame(cells, table.index, table.columns, dtype=object)


def _row_text(row: Array, sd: float) -> list[str]:
    if not (sd > 0 and np.isfinite(row).all()):
        return [f"{value:.4g}" for value in row]
    last = _exponent(sd) - 1
    if last >= -_MAX_DECIMALS and np.abs(row).max() < 1e9:
        return [f"{value:z.{max(-last, 0)}f}" for value in row]
    return [f"{value:z.{np.clip(_exponent(value or sd) - last, 1, 15)}e}" for value in row]


def _exponent(value: float) -> int:
    return int(np.floor(np.log10(abs(value))))


def _cells(title: str, table: pd.DataFrame) -> list[list[str]]:
    """Return the heading and the rows, each as a name, any numbers, and a remark that may be empty."""
    rows = [[title, *table.columns], *([f"  {name}", *cells] for name, *cells in table.itertuples())]
    return rows if table.columns[-1] in ("prior", "") else [[*row, ""] for row in rows]


def _shared_widths(blocks: list[list[list[str]]]) -> list[int]:
    """Return the widths of the names and the numbers, so that all tables line up."""
    columns = zip_longest(*(row[:-1] for block in blocks for row in block), fillvalue="")
    return [max(map(len, column)) for column in columns]


def _line(row: list[str], widths: list[int]) -> str:
    name, *numbers, remark = row
    aligned = (number.rjust(width) for number, width in zip(numbers, widths[1:], strict=False))
    return "  ".join([name.ljust(widths[0]), *aligned, remark]).rstrip()
