"""The colour scale of a map."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from inlapy.plots.style import DIVERGING, NO_VALUE, SEQUENTIAL, literal, ratio_ticks
from inlapy.plots.values import Values

WIDE = 0.6  # the height over the width below which the colour bar goes under the map


def with_color_scale(values: Values, style: dict[str, Any]) -> dict[str, Any]:
    """Complete `style` with a cmap and a norm: diverging where values lie on both sides of their reference."""
    style = dict(style)
    low, high = values.center.min(), values.center.max()
    diverging = values.straddles_reference(with_bounds=False) and low < high
    if diverging and values.ratio:
        high = max(high, 1 / low)
        low = 1 / high
    elif diverging:
        reach = np.abs(values.center - values.reference).max()
        low, high = values.reference - reach, values.reference + reach
    norm = (colors.LogNorm if values.ratio else colors.Normalize)(style.pop("vmin", low), style.pop("vmax", high))
    cmap = colormaps.get_cmap(style.pop("cmap", DIVERGING if diverging else SEQUENTIAL)).with_extremes(bad=NO_VALUE)
    return {"cmap": cmap, "norm": norm} | style


def add_colorbar(ax: Axes, artist: ScalarMappable, values: Values, *, below: bool) -> None:
    """Put a colour bar beside or below the map, with a point at each end beyond which there are values."""
    low, high = artist.get_clim()
    slack = 1e-9 * (high - low)
    under, over = values.center.min() < low - slack, values.center.max() > high + slack
    extend = ("neither", "min", "max", "both")[int(under) + 2 * int(over)]
    layout: dict[str, Any] = {"location": "bottom" if below else "right", "shrink": 0.6, "aspect": 28, "pad": 0.03}
    bar = ax.figure.colorbar(artist, ax=ax, label=literal(values.label), extend=extend, **layout)
    if isinstance(artist.norm, colors.LogNorm):
        ratio_ticks(bar.ax.xaxis if below else bar.ax.yaxis, low, high)
    elif type(artist.norm) is colors.Normalize:
        bar.locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
