"""Plots of the functional PCA of a point process."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd
import shapely
from matplotlib.figure import Figure
from matplotlib.path import Path

from inlapy._messages import suggest
from inlapy.functional.points.regions import are_polygons, read_polygons
from inlapy.plots.areas import Areas
from inlapy.plots.components import draw_eigenfunctions
from inlapy.plots.curves import Curves
from inlapy.plots.geometry import choose_geometry
from inlapy.plots.style import BLUE, GRAY, GUIDE, literal, new_axes, new_figure
from inlapy.plots.values import values_in

if TYPE_CHECKING:
    from inlapy.functional.points.result import PointFPCAFit


def plot_overview(fit: PointFPCAFit) -> Figure:
    """See `PointFPCAFit.plot`."""
    figure, time = new_figure(10, 3.8), Curves(fit.trend.index.to_series())
    lower, upper = fit.trend_band().to_numpy().T
    time.draw(
        new_axes(figure, 1, 2, 1), replace(values_in(fit.trend, "mean", "Trend"), band=(lower, upper), reference=None)
    )
    ax = new_axes(figure, 1, 2, 2)
    functions = fit.eigenfunctions.set_axis(pd.Index(time.prepare_axis(ax), name=fit.trend.index.name))
    draw_eigenfunctions(ax, functions, fit.eigenvalues / fit._estimates.spectrum.values.sum())
    return figure


def plot_scores(fit: PointFPCAFit, on: Any, **style: Any) -> Figure:
    """See `PointFPCAFit.plot_scores`."""
    if not (count := len(fit.eigenvalues)):
        raise ValueError("The fit has no components, so it has no scores to map.")
    effects, window = [fit.score(k, on) for k in fit.eigenvalues.index], fit._setting.window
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
    right.plot(k_function["model"], color=BLUE, label="Model")
    right.plot(k_function["empirical"], color="0.1", linestyle="--", label="Empirical")
    right.plot(k_function["poisson"], color=GRAY, linestyle=":", label="Poisson")
    right.set(xlabel="Radius", ylabel="K", xmargin=0)
    right.legend(frameon=False)
    return figure
