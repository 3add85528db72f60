"""A summary, for a notebook."""

from html import escape

import pandas as pd

from inlapy.results.report import Report

# Text and background come from the notebook's theme. Styles are inline, as some viewers strip style sheets.
_TABLE = "border-collapse:collapse;margin:0.8em 0 0.3em;font-variant-numeric:tabular-nums"
_RULE = "border-bottom:1px solid rgba(128,128,128,0.6)"
_NOTE = "margin:0 0.7em;font-size:0.9em;opacity:0.75"
_WARNING = "margin:0.8em 0;padding:0.4em 0.7em;border-left:4px solid #E69F00;background:rgba(230,159,0,0.15)"


def as_html(report: Report) -> str:
    """Lay a summary out as HTML, with every label escaped."""
    parts = [_table([_cell("th", key) + _cell("td", text) for key, text in report.facts.items()])]
    parts += [_text("p", f"Warning: {message}", _WARNING) for message in report.warnings]
    for title, table, note in report.sections:
        parts.append(_section(title, table))
        if note:
            parts.append(_text("p", note, _NOTE))
    # The classes keep MathJax from reading the text between two dollar signs as mathematics.
    return f'<div class="inlapy-summary tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _section(title: str, table: pd.DataFrame) -> str:
    sides = ["left", *("left" if column in ("prior", "") else "right" for column in table.columns)]
    heading = "".join(_cell("th", text, side, _RULE) for text, side in zip([title, *table.columns], sides, strict=True))
    rows = ["".join(_cell("td", *cell) for cell in zip(row, sides, strict=True)) for row in table.itertuples()]
    return _table([heading, *rows])


def _table(rows: list[str]) -> str:
    return f'<table style="{_TABLE}">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _cell(tag: str, text: object, side: str = "left", style: str = "") -> str:
    return _text(tag, text, f"padding:0.2em 0.7em;text-align:{side};{style}")


def _text(tag: str, text: object, style: str) -> str:
    return f'<{tag} style="{style}">{escape(str(text))}</{tag}>'
