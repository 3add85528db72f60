"""What the summary of a point-process PCA says."""

from collections.abc import Sequence

import pandas as pd

from inlapy.functional.points.estimates import Estimates
from inlapy.functional.reporting import estimate_table, fixed_sections, hyper_section, share_section, three_digits
from inlapy.results.report import Report, rounded


def report_of(estimates: Estimates, posterior: pd.DataFrame | None, warnings: Sequence[str]) -> Report:
    """Describe the estimates, and the `posterior` of the hyperparameters if the maps have been computed."""
    setting, tuning, fields = estimates.setting, estimates.tuning, estimates.fields
    epochs = len(setting.period.breaks) - 1
    trend = [f"{tuning['trend_splines']:.0f} splines", *[f"covariates change in {epochs} epochs"] * (epochs > 1)]
    trend += ["its intervals are too narrow on a window of few ranges"] * bool(len(fields.ranges))
    facts = {
        "Formula": " ".join(estimates.formula.split()),
        "Process": "log-Gaussian Cox" if len(fields.ranges) else "log-linear Poisson",
        "Events": f"{len(setting.times):,}, {setting.period.span}",
        "Window": f"area {setting.window.area:,.6g}",
        "Trend": "; ".join(trend),
        "Method": f"composite likelihood: {tuning['pairs']:,.0f} pairs within {three_digits(tuning['radius'])} for a "
        f"covariance in {tuning['covariance_splines']:.0f} splines, and those within {three_digits(tuning['reach'])} "
        "for the ranges",
    }
    sections = fixed_sections(estimates.fixed(), "With sandwich errors, which allow for clustering.")
    if not len(fields.ranges):
        none = "none, as no clustering was detected or none was asked for; components=1 fits one anyway"
        return Report(facts | {"Fields": none}, sections, warnings)
    smoothness, shares = fields.correlation.smoothness, estimates.variance_shares()
    note = "exp(-distance / range)" if smoothness is None else f"Matérn of smoothness {smoothness:g}"
    note = f"The correlation is {note}." + " Reading .scores fits the maps, with a posterior." * (posterior is None)
    sections.append(hyper_section(estimate_table(fields.parameters), note))
    if posterior is not None:
        sections.append(("Their posterior", rounded(posterior), "From the score maps, which estimate them afresh."))
    note = f"On average over {setting.period.name}: an eigenvalue over the length of the period."
    sections.append(share_section(shares, [f"score {k}" for k in shares.index], note))
    return Report(facts, sections, warnings)
