"""The contract between what is drawn and where it is drawn."""

from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
from matplotlib.axes import Axes

from gmrf._types import Array
from inlapy._messages import suggest
from inlapy.results.tables import COLUMNS


@dataclass(frozen=True)
class Values:
    """A number at each point, in the order of the points.

    Attributes
    ----------
    label : str
        For the axis or the colour bar.
    bounds : pair of ndarray, optional
        The lower and upper ends of an interval at each point. Maps leave them out.
    reference : float, optional
        The value that means no effect.
    ratio : bool
        Whether the values are positive and belong on a logarithmic axis.
    band : pair of ndarray, optional
        The ends of a simultaneous band, drawn around the bounds.
    """

    center: Array
    label: str
    bounds: tuple[Array, Array] | None = None
    reference: float | None = None
    ratio: bool = False
    band: tuple[Array, Array] | None = None

    def straddles_reference(self, *, with_bounds: bool = True) -> bool:
        """Whether the reference is among the values. One that is far from them would only squeeze the plot."""
        lower, upper = self.band or self.bounds if self.bounds and with_bounds else (self.center, self.center)
        return self.reference is not None and bool(lower.min() <= self.reference <= upper.max())


def require_column(column: str) -> None:
    """Raise unless the table of an effect has this column."""
    if column not in COLUMNS:
        raise ValueError(f"An effect has no column {column!r}.{suggest(column, COLUMNS)}")


def values_in(table: pd.DataFrame, column: str, name: str, reference: float = 0.0, ratio: bool = False) -> Values:
    """Return one column of the table of an effect, with its interval if it is a central one."""
    require_column(column)
    center, lower, upper = (table[key].to_numpy() for key in (column, "q0.025", "q0.975"))
    if column == "sd":
        return Values(center, f"sd of {name}")
    if column in ("mean", "q0.5"):
        return Values(center, name, (lower, upper), reference, ratio)
    return Values(center, f"{float(column[1:]):.1%} quantile of {name}", None, reference, ratio)


class Geometry(Protocol):
    """A layout of points, on which any values can be drawn."""

    @property
    def size(self) -> tuple[float, float]:
        """The width and height, in inches, of a figure that suits it."""

    def draw(self, ax: Axes, values: Values, **style: Any) -> None:
        """Draw `values`, passing `style` on to the main artist."""
