"""Draws in the layout that ArviZ reads."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._extras import require
from inlapy.results.draws import Draws

if TYPE_CHECKING:
    from inlapy.results.fit import Fit

_SAMPLE = ("chain", "draw")


def to_datatree(fit: Fit, n: int, seed: Any) -> Any:
    """Return the tree that `Fit.to_datatree` describes, with the draws as one chain."""
    xarray = require("xarray")
    draws, response = fit.sample(n, seed), fit._specification.response
    sample = {"chain": [0], "draw": np.arange(n)}
    rows = _row_coordinates(fit.predictor.index, response.observed)

    def dataset(variables: dict[str, Any], coordinates: dict[str, Any]) -> Any:
        named = {_storable(name): variable for name, variable in variables.items()}
        return xarray.Dataset(named, coordinates, attrs={"inference_library": "inlapy", "formula": fit.formula})

    def by_row(values: Array) -> Any:
        return dataset({response.name: ((*_SAMPLE, "row"), values[None])}, sample | rows)

    variables, labels = _posterior(draws)
    groups = {
        "posterior": dataset(variables, sample | labels),
        "log_likelihood": by_row(_log_likelihood(fit, draws)),
        "observed_data": dataset({response.name: ("row", response.values[response.observed])}, rows),
    }
    with suppress(NotImplementedError):  # a user's likelihood need not simulate
        groups["posterior_predictive"] = by_row(draws.response.to_numpy()[:, response.observed])
    return xarray.DataTree.from_dict(groups)


def _posterior(draws: Draws) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the variables and their coordinates. A term has one dimension for each level of its index."""
    scalars = [*draws.fixed.items(), *draws.hyper.items()]
    names = {*(name for name, _ in scalars), *draws.random}
    variables: dict[str, Any] = {
        f"{name}_" if name in _SAMPLE else name: (_SAMPLE, column.to_numpy()[None]) for name, column in scalars
    }
    coordinates: dict[str, pd.Index] = {}
    for term, table in draws.random.items():
        dimensions: list[str] = []
        codes, levels = zip(
            *(table.columns.get_level_values(k).factorize() for k in range(table.columns.nlevels)), strict=True
        )
        for variable, level in zip(table.columns.names, levels, strict=True):
            # Terms share a dimension only where they have the same labels, and none is named like a variable.
            name, labels = _storable(variable or "node"), pd.Index(level.to_numpy())
            while name in (*_SAMPLE, *names, *dimensions) or not coordinates.setdefault(name, labels).equals(labels):
                name += "_"
            dimensions.append(name)
        values = np.full((len(table), *map(len, levels)), np.nan)
        values[:, *codes] = table.to_numpy()
        variables[term] = ((*_SAMPLE, *dimensions), values[None])
    return variables, {name: labels.to_numpy() for name, labels in coordinates.items()}


def _row_coordinates(index: pd.Index, observed: Array) -> dict[str, Any]:
    """Label the rows by the data's index. Where that repeats or has levels, number them and keep it beside."""
    if index.nlevels == 1 and index.is_unique:
        return {"row": index[observed].to_numpy()}
    levels = {
        _storable(f"row_{name or k}"): ("row", index.get_level_values(k)[observed].to_numpy())
        for k, name in enumerate(index.names)
    }
    return {"row": np.flatnonzero(observed)} | levels


def _log_likelihood(fit: Fit, draws: Draws) -> Array:
    """Return the log density of each observed row at each draw, with the parameters that drew its field."""
    response, block = fit._specification.response, fit._specification.block
    eta = draws.predictor.to_numpy()[:, response.observed]
    if response.exposure is not None:
        eta = eta + np.log(response.exposure[response.observed])
    values = np.empty(eta.shape)
    for point, rows in draws._by_point():
        values[rows] = block.log_density(eta[rows], **block.parameters.at(fit._posterior.integral.theta[point]))
    return values


def _storable(name: object) -> str:
    """A slash would be read as a path in the tree."""
    return str(name).replace("/", "\N{DIVISION SLASH}")
