"""What the summary of a functional CAR regression says."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.functional.car.axes import Slot
from inlapy.functional.car.hyperparameters import hyper_means, inclusion
from inlapy.functional.car.model import CurveModel
from inlapy.functional.car.posterior import CurvePosterior
from inlapy.functional.car.streaming import Functions
from inlapy.results.report import MAX_COEFFICIENTS, Report, Section, further_coefficients

if TYPE_CHECKING:
    from inlapy.functional.car.result import FCARFit

_PRIORS = {"spike_slab": "spike and slab", "ridge": "ridge"}


@dataclass(frozen=True)
class Description:
    """What was asked for, in words, and the labels of the positions along each axis."""

    formula: str
    basis: str
    errors: str
    prior: str
    axes: list[pd.Index]
    empty_curves: int


def report_of(fit: FCARFit, description: Description, functions: Functions) -> Report:
    """Describe the model, and each function by its range. Nothing here needs draws."""
    posterior, induced = functions.posterior, fit.rho if description.errors == "nonseparable" else None
    sections = [*_fixed(functions, description.prior), *_hyper(posterior, induced), *_latent(posterior.model)]
    return Report(_overview(description, functions), sections, fit.warnings)


def _overview(description: Description, functions: Functions) -> dict[str, str]:
    model, transform = functions.posterior.model, functions.transform
    errors = description.errors + (" CAR" if description.errors != "independent" else "")
    errors += f", an sd for each of {len(model.subjects):,} subjects" * bool(len(model.subjects))
    rows = [f"{len(model.fixed):,} observed at {' x '.join(f'{len(axis):,}' for axis in description.axes)} positions"]
    rows += [f"{description.empty_curves:,} without values"] * bool(description.empty_curves)
    rows += [f"{model.request.dropped:,} dropped for missing values"] * bool(model.request.dropped)
    kept = "lossless" if transform.energy > 1 - 1e-9 else f"{transform.energy:.2%} of the energy"
    points = functions.posterior.blocks[0].mixtures.values.shape[1]
    return {
        "Formula": " ".join(description.formula.split()),
        "Errors": errors,
        "Rows": ", ".join(rows),
        "Basis": f"{description.basis}: {transform.size:,} coefficients in {transform.levels.max() + 1} levels, {kept}",
        "Method": "each coefficient apart" + f", averaged over {points:,} values of the hyperparameters" * (points > 1),
    }


def _fixed(functions: Functions, prior: str) -> list[Section]:
    model = functions.posterior.model
    if not (names := model.coding.names[:MAX_COEFFICIENTS]):
        return []
    mean, sd = functions.moments(model.weights_of(names))
    cells = [[*_spread(curve), f"{typical:.3g}"] for curve, typical in zip(mean, np.median(sd, axis=1), strict=True)]
    table = pd.DataFrame(cells, names, ["lowest", "median", "highest", "typical sd"])
    note = further_coefficients(len(model.coding.names)) + "Posterior means, over the positions. "
    if prior == "spike_slab":
        table["included"] = [f"{share:.1%}" for share in functions.posterior.joined(inclusion).mean(0)[: len(names)]]
        note += "Included is the expected share of basis coefficients that are not zero. "
    return [("Fixed effects", table, f"{note}Prior: {_PRIORS[prior]}, estimated for each effect and level.")]


def _hyper(posterior: CurvePosterior, induced: pd.Series | None) -> list[Section]:
    model, means = posterior.model, posterior.joined(hyper_means)
    *sds, rho = model.slots
    subjects, rows = len(model.subjects), {}
    if subjects > 1:
        rows[f"{sds[0].name.partition('.sd[')[0]}.sd[...]"] = _row(sds[:subjects], means[:, :subjects])
    rows |= {sds[k].name: _row([sds[k]], means[:, k]) for k in range(subjects if subjects > 1 else 0, len(sds))}
    if posterior.rho is not None:
        rows[rho.name] = ["", f"{posterior.rho:.3g}", "", f"{rho.prior}, fixed at its mode"]
    elif model.residual_term is not None:
        rows[rho.name] = _row([rho], means[:, -1])
    if induced is not None:
        rows["induced rho"] = [*_spread(induced.to_numpy()), ""]
    note = "Posterior means, over the basis coefficients."
    note += " The induced rho is over the positions." * (induced is not None)
    note += " The spread is the sd of a coefficient over the curves." * any(slot.relative for slot in sds)
    return [("Hyperparameters", pd.DataFrame(rows, ["lowest", "median", "highest", "prior"]).T, note)]


def _row(slots: Sequence[Slot], means: Array) -> list[str]:
    priors = {slot.prior + " x spread" * slot.relative for slot in slots}
    if len(slots) == 1 and isinstance(slots[0].axis, int | float):
        return ["", f"{slots[0].axis:.4g}", "", "fixed"]
    return [*_spread(means), priors.pop() if len(priors) == 1 else "by subject"]


def _latent(model: CurveModel) -> list[Section]:
    terms = [*model.terms, *filter(None, [model.residual_term])]
    notes = [" x ".join(filter(None, (factor.component.describe() for factor in term.factors))) for term in terms]
    notes = [note + "; the residual" * (term is model.residual_term) for note, term in zip(notes, terms, strict=True)]
    return [("Latent terms", pd.DataFrame({"": notes}, [term.name for term in terms]), "")] if terms else []


def _spread(values: Array) -> list[str]:
    """Write the lowest, the median and the highest of the values that are known."""
    known = values[~np.isnan(values)]
    return [f"{value:z.3g}" for value in np.quantile(known, [0, 0.5, 1])] if known.size else [""] * 3
