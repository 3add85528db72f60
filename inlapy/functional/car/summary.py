"""What the summary of a functional CAR regression says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inlapy.results.report import Report, Section

if TYPE_CHECKING:
    from inlapy.functional.car.result import FCARFit

_MAX_ROWS = 30
_PRIORS = {"spike_slab": "spike and slab", "ridge": "ridge"}


def report_of(fit: FCARFit) -> Report:
    """Describe the model, and each function by its range. Nothing here needs draws."""
    description, model, transform = fit._description, fit._model, fit._functions.transform
    curves = [f"{len(model.fixed):,} at {' x '.join(f'{len(axis):,}' for axis in description.axes)} positions"]
    curves += [f"{description.empty_curves:,} without values"] * bool(description.empty_curves)
    curves += [f"{model.request.dropped:,} dropped for missing values"] * bool(model.request.dropped)
    kept = "lossless" if transform.energy > 1 - 1e-9 else f"{transform.energy:.2%} of the energy"
    errors = description.errors + (" CAR" if description.errors != "independent" else "")
    errors += f", rho = {fit._posterior.rho:.3f}" if fit._posterior.rho is not None else ""
    errors += f", an sd for each of {len(model.subjects):,} subjects" * bool(len(model.subjects))
    facts = {
        "Formula": " ".join(fit.formula.split()),
        "Curves": ", ".join(curves),
        "Basis": f"{description.basis}: {transform.size:,} coefficients in {transform.levels.max() + 1} levels, {kept}",
        "Errors": errors,
        "Prior": f"{_PRIORS[description.prior]}, estimated for each effect and level",
    }
    return Report(facts, [*_fixed(fit), *_hyper(fit)], fit.warnings)


def _fixed(fit: FCARFit) -> list[Section]:
    names = fit._model.coding.names
    if not names:
        return []
    mean, sd = fit._functions.moments(fit._weights(names[:_MAX_ROWS]))
    table = _text({"lowest": mean.min(1), "highest": mean.max(1), "typical sd": np.median(sd, 1)}, names[:_MAX_ROWS])
    note = "The range of the posterior mean over the positions."
    if fit._description.prior == "spike_slab":
        share = fit.coefficients["inclusion"].groupby("effect", sort=False).mean()
        table["included"] = [f"{share[name]:.1%}" for name in table.index]
        note += " Included is the expected share of basis coefficients that are not zero."
    more = f" {len(names) - _MAX_ROWS} more are in .fixed." * (len(names) > _MAX_ROWS)
    return [("Fixed-effect functions", table, note + more)]


def _hyper(fit: FCARFit) -> list[Section]:
    means = {name: part["mean"].dropna() for name, part in fit.hyper.groupby("parameter", sort=False)}
    if len(subjects := fit._model.subjects) > 1:
        own = [means.pop(slot.name) for slot in fit._model.slots[: len(subjects)] if slot.name in means]
        means = ({f"{fit._model.slots[0].name.rpartition('.sd[')[0]}.sd[...]": pd.concat(own)} if own else {}) | means
    if fit._description.errors == "nonseparable":
        means["induced rho, over positions"] = fit.rho.dropna()
    if not means:
        return []
    columns = {key: [values.agg(how) for values in means.values()] for key, how in _SUMMARIES.items()}
    return [("Hyperparameters", _text(columns, list(means)), "Their posterior means, over the basis coefficients.")]


_SUMMARIES = {"lowest": "min", "highest": "max", "median": "median"}


def _text(columns: dict, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({key: [f"{value:z.3g}" for value in values] for key, values in columns.items()}, names)
