"""What the summary of a point-process PCA says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from inlapy.results.report import Report, Section, rounded

if TYPE_CHECKING:
    from inlapy.functional.points.result import PointFPCAFit

_MAX_ROWS = 30


def report_of(fit: PointFPCAFit) -> Report:
    """Describe the estimates, and the latent fit if it has been computed."""
    setting, tuning = fit._setting, fit.tuning
    start, end = (
        f"{x:g}" if setting.period.origin is None else str(x).removesuffix(" 00:00:00")
        for x in fit.trend.index[[0, -1]]
    )
    epochs = len(setting.period.breaks) - 1
    facts = {
        "Formula": " ".join(fit.formula.split()),
        "Events": f"{len(setting.times):,} in an area of {setting.window.area:,.6g}, from {start} to {end}",
        "Trend": f"{tuning.trend_splines:.0f} splines" + f", with covariates in {epochs} epochs" * (epochs > 1),
        "Pairs": f"{tuning.pairs:,.0f} within {_short(tuning.radius)}, for a covariance in "
        f"{tuning.covariance_splines:.0f} splines; dependence reaches {_short(tuning.reach)}",
    }
    sections: list[Section] = []
    if len(fit.fixed):
        more = f" {len(fit.fixed) - _MAX_ROWS} more are in .fixed." * (len(fit.fixed) > _MAX_ROWS)
        sections.append(("Fixed effects", rounded(fit.fixed.head(_MAX_ROWS)), f"With sandwich errors.{more}"))
    if not len(fit.eigenvalues):
        return Report(
            facts | {"Fields": "none, as no clustering was detected; components=1 fits one anyway"},
            sections,
            fit.warnings,
        )
    smoothness = fit._fields.correlation.smoothness
    columns = {
        "eigenvalue": fit.eigenvalues.map(_short),
        "per time": (fit.eigenvalues / setting.period.length).map(_short),
        "share": (fit.eigenvalues / fit._estimates.spectrum.values.sum()).dropna().map("{:.0%}".format),
        "range": fit.ranges.map(_short),
    }
    note = (
        "The correlation is exp(-distance / range)."
        if smoothness is None
        else f"The correlation is Matérn, {smoothness:g}."
    )
    sections.append(
        ("Components", pd.DataFrame(columns), note + " Reading .scores fits their maps." * (fit._fit is None))
    )
    if fit._fit is not None:
        table = fit.comparison.map(_short)
        note = "The posterior beside the estimates above. At these ranges the correlation is 0.14."
        sections.append(("Score maps", table.set_axis([f"{name} {k}" for k, name in table.index]), note))
    return Report(facts, sections, fit.warnings)


def _short(value: float) -> str:
    """Three digits, without an exponent for ranges in metres and eigenvalues over days."""
    return f"{float(f'{value:.3g}'):,g}"
