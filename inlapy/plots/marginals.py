"""Posterior densities against their priors."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import cbook
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gmrf._types import Array
from inlapy.plots.style import BLUE, GRAY, axes_or_new, literal, new_axes, new_figure
from inlapy.results.combination import listed
from inlapy.results.marginal import Marginal

if TYPE_CHECKING:
    from inlapy.results.fit import Fit

_POINTS = 300
_PANEL = 2.3, 1.7  # inches


def plot_marginal(marginal: Marginal, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Draw a density with its equal-tailed 95% interval shaded, and its prior where that is known."""
    ax = axes_or_new(ax, 4.5, 3.0)
    earlier = (*ax.get_xlim(), ax.get_ylim()[1]) if ax.has_data() else None
    _draw_density(ax, marginal, **style)
    if earlier is not None:  # what the axes already show stays in view
        (left, right), top = ax.get_xlim(), ax.get_ylim()[1]
        ax.set(xlim=(min(left, earlier[0]), max(right, earlier[1])), ylim=(0, max(top, earlier[2])))
    ax.set(xlabel=literal(marginal.name), ylabel="Density")
    ax.legend(handles=_entries([ax]), frameon=False, fontsize="small")
    return ax


def plot_marginals(fit: Fit, names: str | Sequence[str] | None = None) -> Figure:
    """Draw one panel for each of the named coefficients and hyperparameters, by default all."""
    if names is None:
        names = [*fit.fixed.index, *fit.hyper.index]
    marginals = [fit.marginal(name) for name in listed(names)]
    if not marginals:
        raise ValueError("There is no coefficient or hyperparameter to draw. For a latent term, use fit.effect(name).")
    columns = min(len(marginals), 2 if len(marginals) == 4 else max(3, round(len(marginals) ** 0.5 * 0.85)))
    rows = -(-len(marginals) // columns)
    figure = new_figure(max(_PANEL[0] * columns, 4.0), _PANEL[1] * rows + 0.5)
    for k, marginal in enumerate(marginals):
        ax = new_axes(figure, rows, columns, k + 1)
        _draw_density(ax, marginal)
        ax.set_xlabel(literal(textwrap.fill(marginal.name, 28)), fontsize="small")
        ax.set_ylabel("" if k % columns else "Density", fontsize="small")
        ax.tick_params(labelsize="small")
        ax.locator_params(nbins=4)
    figure.legend(handles=_entries(figure.axes), loc="outside upper center", ncols=3, frameon=False, fontsize="small")
    return figure


def _entries(axes: Sequence[Axes]) -> list[Artist]:
    """Return one artist for each label of a legend."""
    pairs = (pair for ax in axes for pair in zip(*ax.get_legend_handles_labels(), strict=True))
    return list({label: handle for handle, label in pairs}.values())


def _draw_density(ax: Axes, marginal: Marginal, **style: Any) -> None:
    low, high = marginal.interval()
    # A long tail is cut short, lest it squeeze the bulk into a corner.
    first, last = np.clip(marginal.interval(0.999), low - (high - low) / 2, high + (high - low) / 2)
    x = np.unique(np.r_[np.linspace(first, last, _POINTS), low, high, marginal.ppf(np.linspace(0.03, 0.97, 95))])
    density, inside = _density(marginal, x), (x >= low) & (x <= high)
    style = {"color": BLUE, "label": "Posterior", **cbook.normalize_kwargs(style, Line2D)}
    [line] = ax.plot(x, density, **style)
    ax.fill_between(x[inside], density[inside], color=line.get_color(), alpha=0.2, linewidth=0, label="95% interval")
    if marginal.prior is not None:
        prior = _density(marginal.prior, x)
        ax.plot(x, prior, color=GRAY, linestyle="--", linewidth=1.1, label="Prior")
    # A density may be unbounded at an edge, so the height comes from a little way inside.
    margin = 0.01 * (last - first)
    ax.set_ylim(0, 1.12 * np.nanmax(density[(x >= first + margin) & (x <= last - margin)]))
    ax.set_xlim(first - margin, last + margin)


def _density(marginal: Marginal, x: Array) -> Array:
    density = marginal.pdf(x)
    return np.where(np.isfinite(density), density, np.nan)
