"""The look that the plots share. Nothing here changes matplotlib's global settings."""

from typing import Any

from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness, without the yellow that is faint on white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE = COLORS[0]
DASHES = ("-", "--", "-.", ":")  # so that curves stay apart in grey print
GRAY = "0.45"
NO_VALUE = "0.8"  # on a map, where white would pass for a value
DIVERGING, SEQUENTIAL = "RdBu_r", "viridis"
GUIDE: dict[str, Any] = {"color": GRAY, "linewidth": 0.8, "linestyle": ":", "zorder": 1.5}


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of this size in inches, which a notebook or ``pyplot.show`` displays."""
    return pyplot.figure(figsize=(width, height), layout="constrained")


def new_axes(figure: Figure, *position: int) -> Axes:
    """Add axes without the top and right of the frame."""
    ax = figure.add_subplot(*position)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the user's axes, or else those of a new figure of this size in inches."""
    if ax is None:
        return new_axes(new_figure(width, height))
    if not isinstance(ax, Axes):
        raise ValueError(f"The first argument is the matplotlib Axes to draw on, not {ax!r:.40}. Name the others.")
    return ax


def literal(label: object) -> str:
    """Return the user's label as text that matplotlib does not read as mathematics."""
    return str(label).replace("$", r"\$")


def ratio_ticks(axis: Axis, low: float, high: float) -> None:
    """Mark a logarithmic axis from `low` to `high` with plain numbers."""
    if high < 6 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
