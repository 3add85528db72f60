"""Principal components of curves."""

import pandas as pd
from matplotlib.axes import Axes

from inlapy.plots.style import COLORS, DASHES, GUIDE, literal

_MOST = 4  # functions in one panel


def draw_eigenfunctions(ax: Axes, functions: pd.DataFrame, shares: pd.Series) -> None:
    """Draw the first few `functions`, each labelled with its share of the variance."""
    for place, k in enumerate(functions.columns[:_MOST]):
        ax.plot(functions[k], color=COLORS[place], linestyle=DASHES[place], label=f"{k}: {shares.loc[k]:.0%}")
    ax.axhline(0, **GUIDE)
    ax.set(xlabel=literal(functions.index.name), ylabel="Eigenfunctions", xmargin=0)
    if functions.shape[1]:
        ax.legend(frameon=False, ncols=_MOST, loc="lower center", bbox_to_anchor=(0.5, 1), columnspacing=1.2)
