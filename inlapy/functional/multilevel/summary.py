"""What the summary of a multilevel functional PCA says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.functional.multilevel.estimates import Estimates
from inlapy.functional.reporting import fixed_sections, hyper_section, share_section
from inlapy.results.report import Report


def report_of(estimates: Estimates, fixed: pd.DataFrame, hyper: pd.DataFrame, warnings: Sequence[str]) -> Report:
    """Describe the design, the means, and where the variance lies."""
    sample, shares = estimates.sample, estimates.variance_shares()
    study, roles, request = sample.study, sample.roles, sample.request
    rows = [f"{len(study.y):,} observed"]
    rows += [f"{predicted:,} predicted"] if (predicted := len(request.table) - len(study.y)) else []
    rows += [f"{request.dropped:,} dropped for missing values"] * bool(request.dropped)
    facts = {
        "Formula": " ".join(request.formula.split()),
        "Family": "gaussian, identity link",
        "Rows": ", ".join(rows),
        "Curves": f"{len(study.subject):,} of {_range(study.sizes)} values, {_range(np.bincount(study.subject))} "
        "for each subject",
        "Method": f"moments and generalised least squares; components {estimates.tuning.rule}",
    }
    sections = [
        *fixed_sections(fixed, "With few subjects, take conclusions from bootstrap_means() and test_means()."),
        hyper_section(hyper, "bootstrap_covariance() gives intervals for the moment estimates."),
        share_section(
            shares,
            [f"{level} {component}".strip() for level, component in shares.index],
            f"On average over {roles.argument}: an eigenvalue over the length of its range.",
        ),
        ("Latent terms", pd.Series(_terms(estimates)).to_frame(""), ""),
    ]
    return Report(facts, sections, warnings)


def _terms(estimates: Estimates) -> dict[str, str]:
    sample, tuning, spatial = estimates.sample, estimates.tuning, estimates.whole.spatial
    terms = {
        "subject": f"{len(sample.subjects):,} curves ({sample.roles.subject}) of {tuning.counts[0]} component(s)",
        "unit": f"{len(sample.study.subject):,} curves ({sample.roles.unit}) of {tuning.counts[1]} component(s)",
    }
    if spatial:
        how = "" if tuning.neighbors else ", by cross-validation"
        place = ", ".join(sample.roles.location)
        terms["spatial"] = f"over {place}; cutoff {spatial.cutoff:.4g}; {spatial.neighbors:,} neighbours{how}"
    return terms


def _range(counts: Array) -> str:
    return f"{counts.min():,}" if counts.min() == counts.max() else f"{counts.min():,} to {counts.max():,}"
