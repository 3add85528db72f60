"""The second-order random walk on a lattice: a discrete thin-plate spline."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gmrf import structures
from gmrf._types import Array, Sparse
from inlapy.components.axis import ROUNDING, common_step, grid_through, interpolation
from inlapy.components.labels import as_index
from inlapy.components.settings import require_flags, whole_number
from inlapy.components.spatial import Spatial, coordinates
from inlapy.components.structured import Structured
from inlapy.model.design import row_kronecker

_MAX_SIDE = 2000


class RW2D(Spatial, Structured):
    """``rw2d(x, y)``: a smooth surface whose level and two slopes are free.

    The lattice is the smallest rectangle that holds the data, and its cells need not all have data. Distances count
    in cells along each side. Points between the nodes are interpolated bilinearly.

    Parameters
    ----------
    x, y : Series
        The coordinates, each on a regular grid unless `knots` is given.
    knots : int or pair of int, optional
        The number of equally spaced nodes along each side.
    scale : bool
        Whether sd is the typical deviation of the surface from a plane.
    """

    def __init__(
        self, x: pd.Series, y: pd.Series, /, *, knots: int | Sequence[int] | None = None, scale: bool = True
    ) -> None:
        require_flags(scale=scale)
        self.points = coordinates([x, y])
        counts = list(knots) if isinstance(knots, Iterable) and pd.api.types.is_list_like(knots) else [knots] * 2
        if len(counts) != 2:
            raise ValueError(f"knots= must be one whole number or two, not {knots!r}.")
        self._names = x.name, y.name
        self.sides = [_side(*side) for side in zip(self._names, self.points.T, counts, strict=True)]
        self.nodes = pd.MultiIndex.from_product(list(map(as_index, self.sides, self._names)))
        self.structure = structures.scaled(structures.thin_plate(*map(len, self.sides)), scale)

    def design(self, *columns: pd.Series) -> Sparse:
        points = coordinates(columns)
        if (outside := ~self.covers(points)).any():
            spans = " and ".join(
                f"{name} from {s[0]:g} to {s[-1]:g}" for name, s in zip(self._names, self.sides, strict=True)
            )
            raise ValueError(
                f"{outside.sum()} point(s), such as {tuple(points[outside][0].tolist())}, lie outside the lattice of "
                f"rw2d, which covers {spans}. Drop them, or use matern, whose mesh reaches beyond the data."
            )
        along = (
            interpolation(side, np.clip(at, side[0], side[-1])) for side, at in zip(self.sides, points.T, strict=True)
        )
        return row_kronecker(*along)

    def covers(self, points: Array) -> Array:
        """Each node stands for its cell, so the field reaches half a step beyond the outermost ones."""
        low, high = np.array([side[[0, -1]] for side in self.sides]).T
        reach = (0.5 + ROUNDING) * (high - low) / [len(side) - 1 for side in self.sides]
        return ((points >= low - reach) & (points <= high + reach)).all(axis=1)

    def describe(self) -> str:
        return f"{len(self.sides[0]):,} by {len(self.sides[1]):,} nodes"


def _side(name: object, values: Array, count: object) -> Array:
    distinct = np.unique(values)
    if len(distinct) < 2:
        raise ValueError(f"A lattice needs at least two values of {name!r}. For a single row of cells use rw2.")
    if count is not None:
        return np.linspace(distinct[0], distinct[-1], whole_number("knots", count, 2, _MAX_SIDE))
    step = common_step(distinct, min(_MAX_SIDE, max(100, 4 * len(distinct))))
    if step is None:
        raise ValueError(
            f"The values of {name!r} do not fill a regular grid of at most {_MAX_SIDE:,} steps. "
            "Set the size of a lattice with knots=, as in knots=40, or use matern."
        )
    return grid_through(distinct, step)
