"""What the tables and summaries of the two kinds of functional PCA share."""

import pandas as pd

from inlapy.results.report import MAX_COEFFICIENTS, Section, further_coefficients, rounded
from inlapy.results.tables import COLUMNS


def estimate_table(estimates: pd.Series) -> pd.DataFrame:
    """Return the table of estimates whose uncertainty is unknown."""
    return estimates.to_frame("mean").reindex(columns=COLUMNS)


def fixed_sections(fixed: pd.DataFrame, note: str) -> list[Section]:
    """Return the section of the coefficients, if there are any."""
    more = further_coefficients(len(fixed))
    return [("Fixed effects", rounded(fixed.head(MAX_COEFFICIENTS)), more + note)] if len(fixed) else []


def hyper_section(hyper: pd.DataFrame, note: str) -> Section:
    """Return the section of the hyperparameters, with blanks for what is unknown."""
    known = hyper["sd"].notna()
    cells = pd.DataFrame("", hyper.index, hyper.columns, dtype=object).assign(mean=hyper["mean"].map(three_digits))
    cells[known] = rounded(hyper[known])
    return "Hyperparameters", cells if known.any() else cells[["mean"]], note


def share_section(shares: pd.DataFrame, labels: list[str], note: str) -> Section:
    """Return the section that says where the variance lies."""
    cells = shares.fillna(0).map("{:.1%}".format).assign(variance=shares["variance"].map(three_digits))
    return "Variance shares", cells.set_axis(labels), note


def three_digits(value: float) -> str:
    """Write a number without an exponent below a million, as for ranges in metres."""
    return f"{float(f'{value:.3g}'):,g}"
