"""What the summary of a multilevel functional PCA says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.results.report import Report, rounded

if TYPE_CHECKING:
    from inlapy.functional.multilevel.result import MultilevelFPCAFit

_MAX_ROWS = 30


def report_of(fit: MultilevelFPCAFit) -> Report:
    """Describe the design, where the variance lies, and the means."""
    sample, tuning, spatial = fit._sample, fit._tuning, fit._whole.spatial
    study, roles, request = sample.study, sample.roles, sample.request
    values = [f"{len(study.y):,} in {len(study.subject):,} curves, {_range(study.sizes)} each"]
    values += [f"{missing:,} missing"] if (missing := len(request.table) - len(study.y)) else []
    values += [f"{request.dropped:,} rows dropped"] * bool(request.dropped)
    facts = {
        "Formula": " ".join(fit.formula.split()),
        "Subjects": f"{len(sample.subjects):,} ({roles.subject}), with {_range(np.bincount(study.subject))} units "
        f"({roles.unit}) each",
        "Values": ", ".join(values),
        "Space": "independent units",
        "Kept": f"{tuning.counts[0]} + {tuning.counts[1]} components, {tuning.rule}",
    }
    if spatial:
        how = "" if tuning.neighbors else ", by cross-validation"
        facts["Space"] = (
            f"{', '.join(roles.location)}; cutoff {spatial.cutoff:.4g}; {spatial.neighbors:,} neighbours{how}"
        )
    variance = fit.variance
    cells = {"variance": variance["variance"].map("{:.3g}".format)}
    cells |= {name: variance[name].fillna(0).map("{:.1%}".format) for name in ("share", "of level")}
    table = pd.DataFrame(cells).set_axis([" ".join(label).strip() for label in variance.index])
    sections = [("Variance", table, f"On average over {roles.argument}: an eigenvalue over the length of its range.")]
    if len(fit.fixed):
        more = f" {len(fit.fixed) - _MAX_ROWS} more are in .fixed." * (len(fit.fixed) > _MAX_ROWS)
        note = f"With few subjects, take intervals and tests from bootstrap() and test().{more}"
        sections.append(("Mean", rounded(fit.fixed.head(_MAX_ROWS)), note))
    return Report(facts, sections, fit.warnings)


def _range(counts: Array) -> str:
    return f"{counts.min():,}" if counts.min() == counts.max() else f"{counts.min():,} to {counts.max():,}"
