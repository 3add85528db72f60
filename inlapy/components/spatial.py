"""What the fields over continuous coordinates share."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.base import Component


class Spatial(Component):
    """A field that can be read at any point of a region.

    Attributes
    ----------
    points : ndarray
        The coordinates of the fitted rows.
    on_sphere : bool
        Whether they are longitudes and latitudes on a globe.
    """

    points: Array
    on_sphere: bool = False

    @abstractmethod
    def covers(self, points: Array) -> Array:
        """Mark the points at which the field can be read."""


def coordinates(columns: Sequence[pd.Series]) -> Array:
    """Return numeric columns side by side."""
    for column in columns:
        kind = column.cat.categories.dtype.kind if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype.kind
        if kind not in "iuf" and len(column):
            raise ValueError(
                f"The coordinate {column.name!r} must be numeric, but it holds values such as {column.iloc[0]!r}. "
                "Convert it to numbers."
            )
    return np.column_stack([column.to_numpy(dtype=float) for column in columns])
