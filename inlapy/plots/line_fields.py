"""Curves of a field on a mesh of the line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from inlapy.plots.curves import Curves
from inlapy.plots.values import Values

_MARGIN = 0.04  # of the span in view


@dataclass(frozen=True, kw_only=True)
class LineField(Curves):
    """Curves in view from `low` to `high`, the ends of the data. The mesh's extension would dwarf that stretch."""

    low: float
    high: float

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        super().draw(ax, values, **style)
        margin = _MARGIN * (self.high - self.low)
        left, right = ax.set_xlim(self.low - margin, self.high + margin)
        outlines = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_gid() != "reference"]
        outlines += [np.asarray(path.vertices) for collection in ax.collections for path in collection.get_paths()]
        points = np.vstack(outlines)
        visible = points[(points[:, 0] >= left) & (points[:, 0] <= right)]
        if len(visible):
            ax.ignore_existing_data_limits = True
            ax.update_datalim(visible)
            ax.autoscale_view(scalex=False)
