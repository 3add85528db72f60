"""What the summary of a fit says."""

from __future__ import annotations

from functools import singledispatch
from typing import TYPE_CHECKING

import pandas as pd

from inlapy.formula.fixed import WIDTH, FixedEffects
from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior
from inlapy.likelihoods.gaussian import Gaussian
from inlapy.results.categories import ordinal_family
from inlapy.results.report import MAX_COEFFICIENTS, Report, Section, further_coefficients, rounded

if TYPE_CHECKING:
    from inlapy.results.fit import Fit


def report_of(fit: Fit, specification: Specification, posterior: Posterior) -> Report:
    """Return what the summary of a fit says."""
    return Report(overview(fit, specification, posterior), sections(fit, specification), fit.warnings)


@singledispatch
def overview(fit: Fit, specification: Specification, posterior: Posterior) -> dict[str, str]:
    """Return the facts that head the summary. A subclass of `Fit` may register its own."""
    request, response = specification.request, specification.response
    family = [request.likelihood.name, f"{request.likelihood.link.name} link"]
    family += [f"{role} {given if isinstance(given, str) else f'{given:g}'}" for role, given in request.extras.items()]
    if response.likelihood.ordered:
        family.append(" < ".join(map(str, ordinal_family(response, "")[1])))
    elif response.labels is not None:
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


def sections(fit: Fit, specification: Specification) -> list[Section]:
    """Return each table of the summary as text cells, with its title and a note to stand below it."""
    found = []
    if len(fit.fixed):
        table, fixed = rounded(fit.fixed.head(MAX_COEFFICIENTS)), specification.predictor.fixed
        if fixed.given:
            table["prior"] = [str(fixed.given.get(name, "default")) for name in table.index]
        found.append(("Fixed effects", table, further_coefficients(len(fit.fixed)) + _default_prior(fixed)))
    if specification.response.likelihood.ordered:
        note = "P(Y <= k) = F(threshold k - the predictor without its intercept), with F the inverse link."
        found.append(("Thresholds", rounded(fit.thresholds), note))
    hyperparameters = specification.hyperparameters
    if hyperparameters or hyperparameters.held:
        table = rounded(fit.hyper).assign(prior=[entry.prior for entry in hyperparameters]).astype(object)
        for name, value in hyperparameters.held.items():
            table.loc[name] = [f"{value:.4g}", "", "", "", "", "fixed"]
        found.append(("Hyperparameters", table, ""))
    if terms := specification.predictor.terms:
        found.append(("Latent terms", pd.DataFrame({"": list(map(_describe, terms))}, [t.name for t in terms]), ""))
    return found


def _method(specification: Specification, posterior: Posterior) -> str:
    likelihood = specification.request.likelihood
    if isinstance(likelihood, Gaussian) and likelihood.link.name == "identity":
        marginals = "exact Gaussian marginals"
    else:
        marginals = "Gaussian approximation" if posterior.settings.strategy == "gaussian" else "simplified Laplace"
    if posterior.integrated_block is not None:
        marginals += f" with quadrature over {specification.predictor.terms[posterior.integrated_block].name}"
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
