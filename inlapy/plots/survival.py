"""Curves over time, and the check of a survival model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gmrf._types import Array
from inlapy.plots.checks import draw_pits
from inlapy.plots.curves import Curves
from inlapy.plots.style import BLUE, GUIDE, new_axes, new_figure
from inlapy.plots.values import values_in

if TYPE_CHECKING:
    from inlapy.time_to_event.curves import SurvivalCurve

_MAX_VERTICES = 400  # of a curve of residuals


def plot_curve(curve: SurvivalCurve, ax: Axes | None, column: str, band: float | None, **style: Any) -> Axes:
    """Draw one summary of a curve for each of its rows."""
    rows, times = np.arange(len(curve)), curve.points["time"].to_numpy()
    if curve._stepped:
        ends = np.r_[0.0, curve._times].repeat(2)[1:-1]
        rows, times = rows.repeat(2), np.tile(ends, len(curve) // len(curve._times))
    ratio = curve.name == "hazard"
    values = replace(values_in(curve.table.iloc[rows], column, curve.name, ratio=ratio), reference=None)
    if band is not None and values.bounds is not None:
        lower, upper = curve.band(band).to_numpy()[rows].T
        values = replace(values, band=(lower, upper))
    group = curve.points.iloc[rows, 0] if len(curve) > len(curve._times) else None
    geometry = Curves(pd.Series(times, name="time (days)" if curve._in_days else "time"), group)
    ax = new_axes(new_figure(*geometry.size)) if ax is None else ax
    geometry.draw(ax, values, **style)
    if curve.name == "survival" and column != "sd":
        ax.set_ylim(0, 1.02)
    return ax


def plot_residuals(pointwise: pd.DataFrame, censored: Array, n: int, seed: Any) -> Figure:
    """Draw `n` imputations of the Cox-Snell residuals against exponential quantiles, and the PITs of one."""
    if n < 1:
        raise ValueError(f"n is the number of sets of residuals, at least 1, not {n!r}.")
    rng, count = np.random.default_rng(seed), len(pointwise)
    middle, mass = pointwise["pit"].to_numpy(), np.exp(np.where(censored, pointwise["loo"], -np.inf))
    ranks = np.unique(count - np.geomspace(1, count, _MAX_VERTICES).round().astype(int))
    expected = -np.log1p(-(ranks + 0.5) / count)
    curves = []
    for _ in range(n):
        pits = np.sort(middle + mass * rng.uniform(-0.5, 0.5, count)).clip(0, 1)
        curves.append(np.column_stack([expected, -np.log(np.maximum(1 - pits[ranks], np.finfo(float).eps))]))

    figure = new_figure(8.0, 3.3)
    ax = new_axes(figure, 1, 2, 1)
    ax.add_collection(LineCollection(curves, color=BLUE, linewidth=0.6, alpha=max(0.05, 1 / n)))
    ax.axline((0, 0), slope=1, **GUIDE).set(zorder=3, color="black")
    ax.autoscale_view()
    ax.set_ylim(0, 1.1 * max(expected[-1], np.quantile([curve[-1, 1] for curve in curves], 0.9)))
    ax.set(xlabel="Exponential quantile", ylabel="Leave-one-out Cox-Snell residual")
    ax = new_axes(figure, 1, 2, 2)
    draw_pits(ax, pits)
    unreliable = pointwise["unreliable"].sum()
    ax.set_xlabel("Randomised leave-one-out PIT" + f"\n({unreliable:,} of {count:,} unreliable)" * bool(unreliable))
    return figure
