"""Predictive checks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import stats

from gmrf._types import Array
from inlapy.plots.style import BLUE, GRAY, GUIDE, literal, new_axes, new_figure
from inlapy.results.criteria import evaluate

if TYPE_CHECKING:
    from inlapy.results.fit import Fit

_MAX_BARS = 30
_MAX_CURVES = 100
_MAX_ROWS = 20_000  # that weights may stand for
_MAX_LETTERS = 40  # that fit side by side under the bars
_SKEWED = 30  # the ratio of the largest response to the median, from which the axis is logarithmic
_HEADROOM = 1.35  # leaves space for a legend above the bars


def plot_check(fit: Fit, n: int, seed: Any) -> Figure:
    """Draw the response against `n` simulated ones, and a histogram of the leave-one-out PITs."""
    response, rng = fit._specification.response, np.random.default_rng(seed)
    rows, discrete = np.flatnonzero(response.observed)[response.repeated_rows(_MAX_ROWS)], response.likelihood.discrete
    if response.weights is None:
        simulated, pointwise = fit.sample(n, rng).response.to_numpy()[:, rows], fit.pointwise.iloc[rows]
    else:  # to leave out all the cases of a row would bias the prediction against their common response
        simulated = fit.sample(n, rng, data=fit._specification.request.table.iloc[rows]).response.to_numpy()
        pointwise = evaluate(fit._specification, fit._posterior, one_case=True).pointwise.iloc[rows]
        pointwise = pointwise.assign(loo=pointwise["loo"].to_numpy() / np.minimum(response.weights[rows], 1))
    observed = response.values[rows]
    has_mass = response.likelihood.has_mass(observed)
    pointwise = pointwise.assign(loo=np.where(has_mass, pointwise["loo"], -np.inf)).dropna(subset="pit")

    panels = 2 if len(pointwise) else 1  # a likelihood without a cdf has no PITs
    figure = new_figure(4.0 * panels, 3.3)
    ax = new_axes(figure, 1, panels, 1)
    if discrete and np.ptp(observed) < _MAX_BARS:
        _draw_frequencies(ax, observed, simulated, response.labels)
    else:
        _draw_distributions(ax, observed, simulated)
    ax.set_xlabel(literal(response.name))
    if len(pointwise):
        ax = new_axes(figure, 1, panels, 2)
        draw_pits(ax, _randomized(pointwise, rng))
        label = "Randomised leave-one-out PIT" if has_mass.any() else "Leave-one-out PIT"
        unreliable = pointwise["unreliable"].sum()
        ax.set_xlabel(f"{label}\n({unreliable:,} of {len(pointwise):,} unreliable)" if unreliable else label)
    return figure


def _randomized(pointwise: pd.DataFrame, rng: np.random.Generator) -> Array:
    """Draw each PIT between P(Y < y) and P(Y <= y). Unlike the midpoint, that is uniform under a true model."""
    mass = np.exp(pointwise["loo"].to_numpy())
    return np.clip(pointwise["pit"].to_numpy() + mass * rng.uniform(-0.5, 0.5, len(mass)), 0, 1)


def _draw_frequencies(ax: Axes, observed: Array, simulated: Array, labels: pd.Index | None) -> None:
    """Draw how often each value occurs. The outer bars take in the values beyond them."""
    reach = np.quantile(simulated, [0.005, 0.995], method="nearest")
    low = max(min(observed.min(), reach[0]), observed.min() - _MAX_BARS // 3)
    high = min(max(observed.max(), reach[1]), observed.max() + _MAX_BARS // 3)
    values = np.arange(low, high + 1) if labels is None else np.arange(float(len(labels)))
    codes = (np.clip(np.vstack([observed, simulated]), values[0], values[-1]) - values[0]).astype(int)
    counts = np.array([np.bincount(row, minlength=len(values)) for row in codes])
    lower, median, upper = np.quantile(counts[1:], [0.025, 0.5, 0.975], axis=0)
    ax.bar(values, counts[0], color="0.8", label="Observed")
    errors = median - lower, upper - median
    ax.errorbar(values, median, errors, fmt="o", color=BLUE, markersize=3.5, linewidth=1.2, label="Simulated, 95%")

    texts = [f"{value:.0f}" for value in values] if labels is None else [literal(label) for label in labels]
    texts[0] = "≤" * bool(simulated.min() < values[0]) + texts[0]
    texts[-1] = "≥" * bool(simulated.max() > values[-1]) + texts[-1]
    step = -(-len(values) // 8) if labels is None else 1
    marked = [*range(0, len(values) - step, step), len(values) - 1]
    crowded = labels is not None and len(texts) * max(map(len, texts)) > _MAX_LETTERS
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(values[marked], [texts[k] for k in marked], **slant)
    ax.yaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    ax.set(ylabel="Number of rows", ylim=(0, _HEADROOM * max(counts[0].max(), upper.max())))
    ax.legend(frameon=False, fontsize="small", loc="upper right")


def _draw_distributions(ax: Axes, observed: Array, simulated: Array) -> None:
    """Draw empirical distribution functions, which need no bandwidth and respect the edges of the support."""
    if observed.min() > 0 and simulated.min() > 0 and observed.max() > _SKEWED * np.median(observed):
        x = np.exp(_view(np.log(observed), np.log(simulated)))
        ax.set_xscale("log")
    else:
        x = _view(observed, simulated)

    def distribution(sample: Array) -> Array:
        return np.searchsorted(np.sort(sample), x, side="right") / len(sample)

    curves = [np.column_stack([x, distribution(sample)]) for sample in simulated[:_MAX_CURVES]]
    ax.plot(x, distribution(observed), color="black", linewidth=1.4, zorder=3, label="Observed")
    ax.add_collection(LineCollection(curves, color=BLUE, linewidth=0.6, alpha=0.2))
    ax.plot([], [], color=BLUE, linewidth=0.8, label="Simulated")
    ax.set(ylabel="Cumulative proportion", xlim=(x[0], x[-1]), ylim=(-0.02, 1.02))
    ax.legend(frameon=False, fontsize="small", loc="lower right")


def _view(observed: Array, simulated: Array) -> Array:
    """Return a grid over both samples, without the far outliers that would squeeze the bulk into a step."""
    first, last = np.quantile(observed, [0.01, 0.99])
    reach = np.quantile(simulated, [0.005, 0.995], method="nearest")
    spread = last - first or np.ptp(observed) or np.ptp(reach) or 1.0
    low = max(min(observed.min(), reach[0]), first - spread / 2)
    high = min(max(observed.max(), reach[1]), last + spread / 2)
    return np.linspace(low - spread / 100, high + spread / 100, 600)


def draw_pits(ax: Axes, pits: Array) -> None:
    """Draw a histogram of PITs, over the band in which a calibrated model keeps most bars."""
    bins = int(np.clip(len(pits) // 10, 4, 20))
    lower, upper = np.array(stats.binom.interval(0.95, len(pits), 1 / bins)) * bins / len(pits)
    heights, edges = np.histogram(pits, bins, range=(0, 1), density=True)
    ax.axhspan(lower, upper, color=GRAY, alpha=0.2, linewidth=0, label="95% of bars, if calibrated")
    ax.bar(edges[:-1], heights, 1 / bins, align="edge", color=BLUE, alpha=0.55, edgecolor="white")
    ax.axhline(1, **GUIDE)
    ax.set(ylabel="Density", xlim=(0, 1), ylim=(0, _HEADROOM * max(heights.max(), upper)))
    ax.legend(frameon=False, fontsize="small", loc="upper right")
