"""The printed summary of a fit."""

from __future__ import annotations

import textwrap
from functools import singledispatch
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.fixed import WIDTH, FixedEffects
from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods.gaussian import Gaussian

if TYPE_CHECKING:
    from inlapy.results.fit import Fit

_MAX_ROWS = 30
_MAX_DECIMALS = 6
_LINE = 100


def summary_text(fit: Fit, specification: Specification, posterior: Posterior) -> str:
    """Lay the summary out for a terminal."""
    facts = overview(fit, specification, posterior)
    lines = [
        textwrap.fill(text, _LINE, initial_indent=f"{key:<10}", subsequent_indent=" " * 10)
        for key, text in facts.items()
    ]
    parts = sections(fit, specification)
    blocks = [_cells(title, table) for title, table, _ in parts]
    widths = _shared_widths(blocks)
    for block, (*_, note) in zip(blocks, parts, strict=True):
        lines += ["", *(_line(row, widths) for row in block)]
        lines += textwrap.wrap(note, _LINE, initial_indent="  ", subsequent_indent="  ")
    for message in fit.warnings:
        lines += ["", textwrap.fill(f"Warning: {message}", _LINE)]
    return "\n".join(lines)


@singledispatch
def overview(fit: Fit, specification: Specification, posterior: Posterior) -> dict[str, str]:
    """Return the facts that head the summary. A subclass of `Fit` may register its own."""
    request, response = specification.request, specification.response
    family = [request.likelihood.name, f"{request.likelihood.link.name} link"]
    family += [f"{role} {given if isinstance(given, str) else f'{given:g}'}" for role, given in request.extras.items()]
    if response.labels is not None:
        family.append(f"success is {response.labels.tolist()[1]!r}")
    elif "trials" in response.inputs and "trials" not in request.extras:
        family.append("success is 1")
    rows = [f"{len(specification.observed):,} observed"]
    if predicted := len(request.table) - len(specification.observed):
        rows.append(f"{predicted:,} predicted")
    if request.dropped:
        rows.append(f"{request.dropped:,} dropped for missing values")
    return {
        "Formula": " ".join(request.formula.split()),
        "Family": ", ".join(family),
        "Rows": ", ".join(rows),
        "Method": _method(specification, posterior),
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
        table = rounded(fit.hyper).assign(prior=[entry.prior for entry in hyperparameters]).astype(object)
        for name, value in hyperparameters.held.items():
            table.loc[name] = [f"{value:.4g}", "", "", "", "", "fixed"]
        found.append(("Hyperparameters", table, ""))
    if terms := specification.predictor.terms:
        found.append(("Latent terms", pd.DataFrame({"": list(map(_describe, terms))}, [t.name for t in terms]), ""))
    return found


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


def _method(specification: Specification, posterior: Posterior) -> str:
    likelihood = specification.request.likelihood
    if isinstance(likelihood, Gaussian) and likelihood.link.name == "identity":
        marginals = "exact Gaussian marginals"
    else:
        marginals = "Gaussian approximation" if posterior.settings.strategy == "gaussian" else "simplified Laplace"
    if not specification.hyperparameters:
        return marginals
    count = len(posterior.integral.weights)
    if count == 1:
        return f"{marginals} at the mode of the hyperparameters"
    return f"{marginals}, averaged over {count:,} values of the hyperparameters"


def _default_prior(fixed: FixedEffects) -> str:
    if len(fixed.given) == len(fixed.names):
        return ""
    normal = f"Normal({_brief(round(fixed.location / fixed.unit, 9) * fixed.unit)}, {_brief(WIDTH * fixed.unit)})"
    return f"Default prior: about {normal} on the predictor that they give together."


def _describe(term: Term) -> str:
    notes = [" x ".join(filter(None, (factor.component.describe() for factor in term.factors)))]
    if any(factor.centering.shape[1] for factor in term.factors):
        notes.append("centred")
    if term.removed is not None:
        notes.append(f"{_directions(term.removed.shape[0])} left to other terms")
    if len(term.anchors):
        notes.append(f"{_directions(len(term.anchors))} free, with prior sd {_brief(term.wide_sd)}")
    return "; ".join(notes)


def _directions(count: int) -> str:
    return "1 slope or level" if count == 1 else f"{count:,} slopes or levels"


def _brief(value: float) -> str:
    """Write three digits, without an exponent below a million."""
    return f"{float(f'{value:.3g}'):zg}"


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
