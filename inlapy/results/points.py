"""Indexing the points of effects, and matching those of two."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gmrf._types import Array

if TYPE_CHECKING:
    from inlapy.results.effect import Effect


def index_of(points: pd.DataFrame) -> pd.Index:
    """Return an index of the values of the variables."""
    if not points.shape[1]:
        return pd.RangeIndex(len(points))
    levels = [
        pd.Index(column.to_numpy() if column.dtype == object else column, name=name) for name, column in points.items()
    ]
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def aligned(values: pd.Series, index: pd.Index) -> pd.Series:
    """Return the values by label if they have all of `index`. Labels that mean something else leave them in order."""
    if not values.index.is_unique or values.index.nlevels != index.nlevels:
        return values
    known = index.isin(values.index)
    if known.all():
        return values.reindex(index)
    if None not in index.names and values.index.names == index.names:
        raise ValueError(
            f"The Series lacks the points {index[~known][:3].tolist()}. "
            "Index it like the effect's table, or pass .to_numpy() to match it in order."
        )
    return values


def matched(a: Effect, b: Effect) -> tuple[pd.DataFrame, Array, Array]:
    """Return the points of a sum, and the row of each operand at each of them."""
    if a._chosen and b._chosen and len(a) == len(b):
        left, right = a.points.reset_index(drop=True), b.points.reset_index(drop=True)
        differing = [name for name in left if name in right and (left[name].to_numpy() != right[name].to_numpy()).any()]
        points = left.join(right[right.columns.difference(left.columns)]).drop(columns=differing)
        return points.set_axis(a.points.index), np.arange(len(a)), np.arange(len(a))
    for first, second in sorted([(a, b), (b, a)], key=lambda pair: (-len(pair[0]), -pair[0].points.shape[1])):
        variables = second.points.columns
        if len(second) == 1:
            rows = np.zeros(len(first), dtype=np.int64)
        elif variables.isin(first.points.columns).all() and index_of(second.points).is_unique:
            rows = index_of(second.points).get_indexer(index_of(first.points[variables]))
        else:
            continue
        if (rows >= 0).all():
            own = np.arange(len(first))
            return (first.points, own, rows) if first is a else (first.points, rows, own)
    raise ValueError(
        f"The effects {a.name} and {b.name} are at different points ({len(a)} and {len(b)}). "
        "Give both the same at=, or name them together in one call of fit.effect."
    )
