"""The printed summary of a fit."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inlapy.formula.fixed import WIDTH, FixedEffects
from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior

if TYPE_CHECKING:
    from inlapy.results.fit import Fit

_MAX_ROWS = 30
_LINE = 100


def summary_text(fit: Fit, specification: Specification, posterior: Posterior) -> str:
    """Lay the summary out for a terminal."""
    facts = overview(fit, specification, posterior)
    lines = [
        textwrap.fill(text, _LINE, initial_indent=f"{key:<10}", subsequent_indent=" " * 10)
        for key, text in facts.items()
    ]
    for title, table, note in sections(fit, specification):
        lines += ["", *_columns(title, table)]
        lines += textwrap.wrap(note, _LINE, initial_indent="  ", subsequent_indent="  ")
    for message in fit.warnings:
        lines += ["", textwrap.fill(f"Warning: {message}", _LINE)]
    return "\n".join(lines)


def overview(fit: Fit, specification: Specification, posterior: Posterior) -> dict[str, str]:
    """Return the facts that head the summary."""
    request, response = specification.request, specification.response
    family = [request.likelihood.name, f"{request.likelihood.link.name} link"]
    family += [f"{role} {given if isinstance(given, str) else f'{given:g}'}" for role, given in request.extras.items()]
    if response.labels is not None:
        family.append(f"success is {response.labels.tolist()[1]!r}")
    rows = [f"{len(specification.observed):,} observed"]
    if predicted := len(request.table) - len(specification.observed):
        rows.append(f"{predicted:,} predicted")
    if request.dropped:
        rows.append(f"{request.dropped:,} dropped for missing values")
    method = "Gaussian" if posterior.settings.strategy == "gaussian" else "simplified Laplace"
    count = len(posterior.integral.weights)
    over = f"over {count} integration points" if count > 1 else "at the mode of the hyperparameters"
    return {
        "Formula": " ".join(request.formula.split()),
        "Family": ", ".join(family),
        "Rows": ", ".join(rows),
        "Method": f"{method} marginals" + (f" {over}" if len(fit.hyper) else ""),
        "Evidence": f"log p(y) = {fit.log_evidence:,.2f}",
    }


def sections(fit: Fit, specification: Specification) -> list[tuple[str, pd.DataFrame, str]]:
    """Return each table of the summary as text cells, with its title and a note to stand below it."""
    found = []
    if len(fit.fixed):
        table, fixed = rounded(fit.fixed.head(_MAX_ROWS)), specification.predictor.fixed
        if fixed.given:
            table["prior"] = [str(fixed.given.get(name, "default")) for name in table.index]
        more = f"{len(fit.fixed) - _MAX_ROWS} more are in .fixed. " if len(fit.fixed) > _MAX_ROWS else ""
        found.append(("Fixed effects", table, more + _default_prior(fixed)))
    hyperparameters = specification.hyperparameters
    if hyperparameters or hyperparameters.held:
        table = rounded(fit.hyper).assign(prior=[entry.prior for entry in hyperparameters])
        for name, value in hyperparameters.held.items():
            table.loc[name] = [f"{value:.4g}", "", "", "", "", "fixed"]
        found.append(("Hyperparameters", table, ""))
    if terms := specification.predictor.terms:
        found.append(("Latent terms", pd.DataFrame({"": list(map(_describe, terms))}, [t.name for t in terms]), ""))
    return found


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Write each row to the digits that its sd supports."""
    cells = []
    for row, sd in zip(table.to_numpy(), table["sd"], strict=True):
        digits = 1 - int(np.floor(np.log10(sd))) if 0 < sd < np.inf else 3
        plain = digits <= 6 and np.abs(row).max() < 1e9
        cells.append(
            [
                f"{value:z.{max(digits + (sd < 10), 0) if digits < 3 else digits}f}" if plain else f"{value:.3g}"
                for value in row
            ]
        )
    return pd.DataFrame(cells, table.index, table.columns, dtype=object)


def _default_prior(fixed: FixedEffects) -> str:
    if len(fixed.given) == len(fixed.names):
        return ""
    return f"Default prior: together they give a predictor of about Normal({fixed.location:z.3g}, {WIDTH * fixed.unit:.3g})."


def _describe(term: Term) -> str:
    notes = [" x ".join(filter(None, (factor.component.describe() for factor in term.factors)))]
    if any(factor.centering.shape[1] for factor in term.factors):
        notes.append("centred")
    if term.removed is not None:
        notes.append(f"{term.removed.shape[0]} slope(s) or level(s) left to other terms")
    if len(term.anchors):
        notes.append(f"{len(term.anchors)} free slope(s) or level(s) with prior sd {term.wide_sd:.3g}")
    return "; ".join(notes)


def _columns(title: str, table: pd.DataFrame) -> list[str]:
    rows = [[title, *table.columns], *([f"  {name}", *cells] for name, *cells in table.itertuples())]
    widths = [max(len(row[k]) for row in rows) for k in range(len(rows[0]))]
    aligns = ["<", *("<" if column in ("prior", "") else ">" for column in table.columns)]
    cells = ([f"{cell:{align}{width}}" for cell, align, width in zip(row, aligns, widths, strict=True)] for row in rows)
    return ["  ".join(row).rstrip() for row in cells]
