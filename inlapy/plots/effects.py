"""Plots of effects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from gmrf._types import Array
from inlapy.plots.curves import Curves
from inlapy.plots.intervals import Intervals
from inlapy.plots.style import axes_or_new
from inlapy.plots.values import Geometry, Values, require_column, values_in
from inlapy.results.marginal import transformed_name
from inlapy.results.tables import as_table, summarize

if TYPE_CHECKING:
    from inlapy.results.effect import Effect


def plot_effect(
    effect: Effect,
    geometry: Geometry,
    ax: Axes | None,
    column: str,
    transform: Callable[[Array], Array] | None,
    band: float | None,
    style: dict[str, Any],
) -> Axes:
    """Draw what `Effect.plot` describes."""
    values = values_of(effect, column, transform)
    if band is not None and values.bounds is not None and isinstance(geometry, Curves | Intervals):
        ends = effect.band(band).to_numpy()
        lower, upper = np.sort(ends if transform is None else transform(ends)).T
        values = replace(values, band=(lower, upper))
    ax = axes_or_new(ax, *geometry.size)
    geometry.draw(ax, values, **style)
    return ax


def values_of(effect: Effect, column: str, transform: Callable[[Array], Array] | None) -> Values:
    """Return one summary of the transformed effect at each point, with its interval if it is a central one."""
    require_column(column)
    table, name, reference = effect.table, effect.name, 0.0
    if transform is not None:
        name = transformed_name(transform, name)
        with np.errstate(all="ignore"):
            summaries = summarize(effect._query.posterior, effect._query.rows, transform)
            reference = float(transform(np.zeros(1))[0])
        steps = np.diff(summaries[:, 2:])
        summaries[:, 2:].sort()  # a decreasing transform reverses the quantiles
        table = as_table(summaries, table.index)
        if steps.min() < 0 < steps.max() or not np.isfinite(table[[column, "q0.025", "q0.975"]]).all(axis=None):
            raise ValueError(
                f"The transform must be monotone and give a finite {column} wherever {effect.name} lies. "
                "Try column='q0.5', or transform the draws of effect.sample."
            )
    return values_in(table, column, name, reference, transform is np.exp and table["q0.025"].min() > 0)
