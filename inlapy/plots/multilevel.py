"""Plots of a multilevel functional PCA."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmrf._types import Array
from inlapy.plots.components import draw_eigenfunctions
from inlapy.plots.curves import Curves
from inlapy.plots.style import BLUE, COLORS, GRAY, GUIDE, axes_or_new, literal, new_axes, new_figure
from inlapy.plots.values import Values

if TYPE_CHECKING:
    from inlapy.functional.multilevel.result import MultilevelFPCAFit

_SIZE = 5.6, 3.6
_MOST_LABELS = 16  # of components, along one axis


def plot_overview(fit: MultilevelFPCAFit) -> Figure:
    """See `MultilevelFPCAFit.plot`."""
    figure = new_figure(10, 6.4)
    table = fit.means.table.rename(columns={"mean": "estimate", "q0.025": "lower", "q0.975": "upper"})
    plot_mean_intervals(table, 0.95, new_axes(figure, 2, 2, 1))
    for place, level in enumerate(fit.eigenfunctions):
        ax = new_axes(figure, 2, 2, 3 + place)
        draw_eigenfunctions(ax, fit.eigenfunctions[level], _shares(fit, level))
        ax.set_ylabel(f"Eigenfunctions of {level}s")
    ax = new_axes(figure, 2, 2, 2)
    plot_correlation(fit.correlation, ax) if fit.spatial_variance else plot_scores(fit, ax)
    return figure


def plot_mean_intervals(table: pd.DataFrame, level: float, ax: Axes | None, **style: Any) -> Axes:
    """Draw the estimate, lower and upper of `table`, whose index is any groups and then the argument."""
    points = table.index.to_frame(index=False)
    groups, group = points.iloc[:, :-1], None
    if groups.shape[1]:
        labels = groups.astype(str).agg(", ".join, axis=1)
        group = pd.Series(pd.Categorical(labels, labels.unique()), name=", ".join(groups.columns))
    ax, bounds = axes_or_new(ax, *_SIZE), (table["lower"].to_numpy(), table["upper"].to_numpy())
    values = Values(table["estimate"].to_numpy(), f"Mean, with {100 * level:g}% intervals", bounds)
    Curves(points.iloc[:, -1], group).draw(ax, values, **style)
    return ax


def plot_correlation(correlation: pd.DataFrame, ax: Axes | None, **style: Any) -> Axes:
    """See `MultilevelFPCAFit.plot_correlation`."""
    ax = _correlation_axes(correlation.index, ax)
    style = {"color": BLUE, "label": "Positive semi-definite", **style}
    ax.plot(correlation["adjusted"], **style)
    ax.plot(correlation["raw"], color="0.2", linestyle="--", linewidth=1, label="Nearest neighbours")
    ax.legend(frameon=False)
    return ax


def plot_replicated_correlation(
    replicates: pd.DataFrame, estimate: pd.Series, tail: float | None, ax: Axes | None, **style: Any
) -> Axes:
    """Draw `estimate` with each of `replicates` or, given a `tail`, with their mean and central interval."""
    distance, ax = replicates.columns, _correlation_axes(replicates.columns, ax)
    style = {"color": BLUE, "linewidth": 2, "label": "Estimate", "zorder": 3, **style}
    ax.plot(distance, estimate, **style)
    if tail is None:
        lines = ax.plot(distance, replicates.to_numpy().T, color=GRAY, linestyle="--", linewidth=0.7)
        lines[0].set_label(literal(f"Without one {replicates.index.name}"))
    else:
        lower, upper = replicates.quantile([tail, 1 - tail]).to_numpy()
        ax.plot(distance, replicates.mean(), color="0.2", linestyle="--", linewidth=1, label="Mean of the replicates")
        ax.fill_between(distance, lower, upper, color=BLUE, alpha=0.2, linewidth=0, label=f"{1 - 2 * tail:.0%} of them")
    ax.legend(frameon=False)
    return ax


def plot_components(fit: MultilevelFPCAFit, count: int, group: Mapping[str, Any]) -> Figure:
    """See `MultilevelFPCAFit.plot_components`."""
    shown = [(level, k) for level, values in fit.eigenvalues.items() for k in values.index[:count]]
    if not shown:
        raise ValueError("There are no components to draw.")
    if not isinstance(group, Mapping):
        raise ValueError(f"group= gives a value for some variables, such as {{'diet': 'fish'}}, not {group!r}.")
    means = fit.means.select(**group).table["mean"]
    mean, figure = means.groupby(level=-1).mean(), new_figure(2.9 * len(shown) + 0.4, 5.2)
    for place, (level, k) in enumerate(shown):
        function = fit.eigenfunctions[level][k]
        top, bottom = (new_axes(figure, 2, len(shown), 1 + place + row * len(shown)) for row in range(2))
        top.plot(function, color=BLUE)
        top.axhline(0, **GUIDE)
        top.set(title=f"{level.capitalize()} {k}: {_shares(fit, level).loc[k]:.0%}", xmargin=0)
        change = 1.96 * np.sqrt(fit.eigenvalues[level][k]) * np.interp(mean.index, function.index, function)
        bottom.plot(mean, color="0.2", label="Mean")
        bottom.plot(mean + change, color=COLORS[1], linestyle="--", label="+ 1.96 sd")
        bottom.plot(mean - change, color=BLUE, linestyle=":", label="\N{MINUS SIGN} 1.96 sd")
        bottom.set(xlabel=literal(mean.index.name), xmargin=0)
    figure.axes[0].set_ylabel("Eigenfunction")
    figure.axes[1].set_ylabel(literal(", ".join(["Mean", *(f"{key}={value}" for key, value in group.items())])))
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_scores(fit: MultilevelFPCAFit, ax: Axes | None, **style: Any) -> Axes:
    """See `MultilevelFPCAFit.plot_scores`."""
    ax, labels = axes_or_new(ax, *_SIZE), []
    boxes: list[Array] = []
    step = 1 + sum(map(len, fit.eigenvalues.values())) // _MOST_LABELS
    for level, scores in fit.scores.items():
        if boxes and scores.shape[1]:
            ax.axvline(len(boxes) + 0.5, **GUIDE)
        boxes += list((scores / np.sqrt(fit.eigenvalues[level])).to_numpy().T)
        labels += [f"{k}\n{level}" if k == 1 else "" if (k - 1) % step else str(k) for k in scores]
    if boxes:
        look: dict[str, Any] = {
            "medianprops": {"color": BLUE},
            "flierprops": {"markersize": 3, "markeredgecolor": GRAY},
        }
        ax.boxplot(boxes, **look | style)
    ax.axhline(0, **GUIDE)
    ax.set_xticks(range(1, len(labels) + 1), labels)
    ax.set(xlabel="Component", ylabel="Score over its sd")
    return ax


def _shares(fit: MultilevelFPCAFit, level: str) -> pd.Series:
    return fit.variance_shares.xs(level)["level_share"]


def _correlation_axes(distance: pd.Index, ax: Axes | None) -> Axes:
    if not len(distance):
        raise ValueError("The units have no locations, so there is no spatial correlation to draw. Give location=.")
    ax = axes_or_new(ax, *_SIZE)
    ax.axhline(0, **GUIDE)
    ax.set(xlabel="Distance", ylabel="Correlation between units", xmargin=0)
    return ax
