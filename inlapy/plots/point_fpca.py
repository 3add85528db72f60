"""Plots of the functional PCA of a point process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from inlapy._messages import suggest
from inlapy.functional.points.regions import are_polygons, read_polygons
from inlapy.plots.areas import Areas
from inlapy.plots.components import draw_eigenfunctions
from inlapy.plots.curves import Curves
from inlapy.plots.functions import reject_transform
from inlapy.plots.geometry import choose_geometry
from inlapy.plots.style import BLUE, GUIDE, axes_or_new, literal, new_axes, new_figure
from inlapy.plots.values import values_in

if TYPE_CHECKING:
    from inlapy.functional.points.result import PointFPCAFit
    from inlapy.functional.points.trend import TrendEffect
    from inlapy.results.effect import Effect


def plot_overview(fit: PointFPCAFit) -> Figure:
    """See `PointFPCAFit.plot`."""
    figure, time = new_figure(10, 3.8), Curves(fit.trend.index.to_series())
    plot_trend(fit.trend_effect(centered=True), new_axes(figure, 1, 2, 1), 0.95)
    ax = new_axes(figure, 1, 2, 2)
    functions = fit.eigenfunctions.set_axis(pd.Index(time.prepare_axis(ax), name=fit.trend.index.name))
    draw_eigenfunctions(ax, functions, fit.variance_shares["share"])
    return figure


def plot_trend(trend: TrendEffect, ax: Axes | None, band: float | None, **style: Any) -> Axes:
    """See `TrendEffect.plot`."""
    reject_transform(style)
    time, values = Curves(trend.points.iloc[:, 0]), values_in(trend.table, "mean", trend.name)
    if band is not None:
        lower, upper = trend.band(band).to_numpy().T
        values = replace(values, band=(lower, upper))
    ax = axes_or_new(ax, *time.size)
    time.draw(ax, replace(values, reference=None), **style)
    return ax


def plot_score_maps(effects: Sequence[Effect], window: shapely.Geometry, on: Any, **style: Any) -> Figure:
    """See `PointFPCAFit.plot_score_maps`."""
    if not (count := len(effects)):
        raise ValueError("The fit has no components, so it has no scores to map.")
    if are_polygons(on):
        shapes, labels = read_polygons(on)
        geometry: Any = Areas.match(labels.to_series(), shapes, labels, geographic=False)
    else:
        geometry = choose_geometry(effects[0])
    rings = [shapely.get_coordinates(x) for x in shapely.get_rings(shapely.get_parts(shapely.normalize(window)))]
    outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))  # whose holes run the other way
    figure = new_figure(0.7 * geometry.size[0] * count, 1.3 * geometry.size[1])
    for place, effect in enumerate(effects):
        for row, column in enumerate(("mean", "sd")):
            ax = new_axes(figure, 2, count, 1 + place + row * count)
            geometry.draw(ax, values_in(effect.table, column, effect.name), **style)
            if on is None:  # the blocks overhang the window
                ax.collections[0].set_clip_path(outline, ax.transData)
            for ring in rings:
                ax.plot(*ring.T, color="0.2", linewidth=0.7)
            ax.set_axis_off()
    return figure


def plot_check(residuals: pd.DataFrame, k_function: pd.DataFrame, against: str | None) -> Figure:
    """See `PointFPCAFit.plot_check`."""
    # Without covariates, equal squares expect equally many events, so their coordinates show more.
    places = list(residuals.index.names) if residuals.index.nlevels > 1 else []
    choices = [*residuals.columns[4:], *places, "expected"]
    residuals = residuals.assign(**{name: residuals.index.get_level_values(name) for name in places})
    if against is not None and against not in choices:
        raise ValueError(f"There is no covariate {against!r}.{suggest(against, choices)}")
    figure, against = new_figure(10, 3.8), against or choices[0]
    left, right = new_axes(figure, 1, 2, 1), new_axes(figure, 1, 2, 2)
    left.scatter(residuals[against], residuals["residual"], s=10, color=BLUE, alpha=0.6, linewidths=0)
    for height in (-2, 0, 2):
        left.axhline(height, **GUIDE)
    left.set(xlabel=literal(against), ylabel="Standardised residual")
    ratios = k_function.div(k_function["poisson"], axis=0)
    right.plot(ratios["model"], color=BLUE, label="Model")
    right.plot(ratios["empirical"], color="0.1", linestyle="--", label="Empirical")
    right.axhline(1, **GUIDE)
    right.set(xlabel="Radius", ylabel="K over that of a Poisson process", xmargin=0)
    right.legend(frameon=False)
    return figure
