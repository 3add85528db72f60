"""Plots of effects."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from gmrf._types import Array
from inlapy.plots.curves import Curves
from inlapy.plots.geometry import choose_geometry
from inlapy.plots.intervals import Intervals
from inlapy.plots.style import new_axes, new_figure
from inlapy.plots.values import Values, require_column, values_in
from inlapy.results.tables import as_table, summarize

if TYPE_CHECKING:
    from inlapy.results.effect import Effect


def plot_effect(
    effect: Effect,
    ax: Axes | None = None,
    *,
    column: str = "mean",
    transform: Callable[[Array], Array] | None = None,
    band: float | None = None,
    kind: str | None = None,
    shapes: Any = None,
    id: Any = None,
    **style: Any,
) -> Axes:
    """Draw an effect as curves, a map or sorted intervals. Ribbons and intervals are pointwise, at 95%.

    Parameters
    ----------
    effect : Effect
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    column : {"mean", "sd", "q0.025", "q0.5", "q0.975"}
        The summary to draw. Only the mean and the median get intervals.
    transform : callable, optional
        A monotone vectorised function, applied before summarising. ``np.exp`` draws ratios on a logarithmic axis.
    band : float, optional
        The level of a simultaneous band over all the points, drawn as thin lines. Maps leave it out.
    kind : {"curve", "map", "intervals"}, optional
        By default whichever suits the points.
    shapes : GeoDataFrame or GeoSeries, optional
        The polygons of a map. By default those of the term's graph.
    id : str or array_like, optional
        The column of `shapes` with the labels of the areas, or those labels. By default the column that is named like
        the effect's variable, or else the index.
    **style
        For the lines, the dots or the polygons, such as `color` and `label`, or `cmap`, `vmin` and `vmax`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    geometry = choose_geometry(effect, kind, shapes, id)
    values = values_of(effect, column, transform)
    if band is not None and values.bounds is not None and isinstance(geometry, Curves | Intervals):
        ends = effect.band(band).to_numpy()
        lower, upper = np.sort(ends if transform is None else transform(ends)).T
        values = replace(values, band=(lower, upper))
    ax = new_axes(new_figure(*geometry.size)) if ax is None else ax
    geometry.draw(ax, values, **style)
    return ax


def values_of(effect: Effect, column: str, transform: Callable[[Array], Array] | None) -> Values:
    """Return one summary of the transformed effect at each point, with its interval if it is a central one."""
    require_column(column)
    table, name, reference = effect.table, effect.name, 0.0
    if transform is not None:
        name = f"{getattr(transform, '__name__', 'f').replace('<lambda>', 'f')}({name})"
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
