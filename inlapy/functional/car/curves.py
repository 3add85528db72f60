"""Reading the response of a functional regression: a curve or an image for each row."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from gmrf._types import Array
from inlapy.formula.evaluation import evaluate
from inlapy.formula.expressions import Expression
from inlapy.formula.scope import Scope
from inlapy.formula.table import column_names, select
from inlapy.functional.reshaping import position_axes
from inlapy.results.points import index_of

_AXES = {1: ["position"], 2: ["row", "column"], 3: ["row", "column", "layer"]}
_FILLING_ROUNDS = 5


@dataclass(frozen=True)
class Curves:
    """`values` has a row for each curve and a column for each combination of the positions in `axes`."""

    values: Array
    axes: list[pd.Index]

    @classmethod
    def read(
        cls, response: Expression, data: Any, context: Mapping[str, Any], caller: Mapping[str, Any], positions: Any
    ) -> "Curves":
        """Evaluate the left side of the formula, and put its rows in the order of `data`."""
        scope, label = Scope(column_names(data), context, caller), response.label
        objects = {name: _stacked(data[name], name) for name in scope.resolve(response)}
        for name, x in scope.objects.items():
            if isinstance(x, pd.Series) and _holds_arrays(x):
                x = x.iloc[_rows_for(data, x.index, name)]
            objects[name] = _stacked(x, name) if _holds_arrays(x) else x
        given = evaluate(response, objects)
        if isinstance(given, pd.DataFrame):
            if stray := [name for name in given.columns if isinstance(name, str) and name in column_names(data)]:
                raise ValueError(
                    f"{label} has the column {stray[0]!r} of the data among its positions. Make it the index."
                )
            given = given.iloc[_rows_for(data, given.index, label)]
        values = _as_numbers(given, label)
        if values.ndim - 1 not in _AXES or not values.size:
            raise ValueError(
                f"{label} has shape {values.shape}, but must hold a curve for each row, as (rows, positions), or an "
                "image, as (rows, height, width). From a long table make it with pivot; for one number a row use "
                "inlapy.fit."
            )
        if infinite := np.isinf(values).sum():
            raise ValueError(f"{label} has {infinite:,} infinite values. Correct them, or set them to NaN.")
        names = _AXES[values.ndim - 1]
        axes = position_axes(given, positions, names, values.shape[1:])
        axes = [_checked(axis.rename(axis.name or name)) for axis, name in zip(axes, names, strict=True)]
        return cls(values.reshape(len(values), -1), axes)

    @property
    def coordinates(self) -> list[Array]:
        """Increasing numbers along each axis. Labels count as equally spaced."""
        found = []
        for axis in self.axes:
            steps = np.abs(np.asarray(axis - axis[0]).astype(float)) if _is_ordered(axis) else np.arange(len(axis))
            found.append(steps.astype(float))
        return found


def in_one_order(data: Any) -> Any:
    """Put the Series of a dict that have the same labels in one order, which the curves can then follow."""
    if not isinstance(data, Mapping) or (index := _row_labels(data)) is None or not index.is_unique:
        return data
    alike = (name for name, x in data.items() if isinstance(x, pd.Series) and len(x) == len(index))
    return {**data, **{name: data[name].loc[index] for name in alike if index.isin(data[name].index).all()}}


def position_index(axes: list[pd.Index]) -> pd.Index:
    """Return the labels of the columns of `Curves.values`."""
    return axes[0] if len(axes) == 1 else pd.MultiIndex.from_product(axes)


def filled(values: Array, design: Array, coordinates: list[Array]) -> Array:
    """Fill the gaps of each curve with its least-squares fit, plus its residual interpolated from elsewhere."""
    gaps, values = np.isnan(values), values.copy()
    counts = (~gaps).sum(axis=0)
    mean = _interpolated(np.nansum(values, axis=0) / np.maximum(counts, 1), counts == 0, coordinates)
    fit = np.broadcast_to(mean, values.shape)
    basis = np.linalg.svd(design, full_matrices=False)[0][:, : np.linalg.matrix_rank(design)]
    for _ in range(_FILLING_ROUNDS):
        for row in np.flatnonzero(gaps.any(axis=1)):
            guess = fit[row] + _interpolated(values[row] - fit[row], gaps[row], coordinates)
            values[row, gaps[row]] = guess[gaps[row]]
        fit = basis @ (basis.T @ values)
        fit[:, counts == 0] = [_interpolated(row, counts == 0, coordinates)[counts == 0] for row in fit]
    return values


def _interpolated(values: Array, lost: Array, coordinates: list[Array]) -> Array:
    """Linearly along a curve, and from the nearest pixel in an image."""
    if len(coordinates) == 1 or not lost.any():
        return np.interp(coordinates[0], coordinates[0][~lost], values[~lost]) if lost.any() else values
    shape = [len(axis) for axis in coordinates]
    nearest = ndimage.distance_transform_edt(lost.reshape(shape), return_distances=False, return_indices=True)
    return values.reshape(shape)[tuple(nearest)].ravel()


def _stacked(column: Any, name: str) -> Any:
    """Turn a column that holds a curve in each cell into a matrix."""
    if isinstance(column, pd.DataFrame) or (isinstance(column, np.ndarray) and column.dtype != object):
        return column
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column
    return _as_numbers(cells.to_list() if hasattr(cells, "to_list") else list(cells), name)


def _as_numbers(given: Any, label: str) -> Array:
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(float), np.nan)
    try:
        values = given.to_numpy(float, na_value=np.nan) if isinstance(given, pd.DataFrame) else np.asarray(given)
        if values.dtype.kind in "cmM":
            raise TypeError(f"they are of type {values.dtype}")
        return values.astype(float)
    except (TypeError, ValueError) as error:
        if "inhomogeneous" in str(error):
            raise ValueError(f"The curves in {label} differ in length. Pad the shorter ones with NaN.") from None
        raise ValueError(f"{label} must hold real numbers only ({error}). Convert or drop the others.") from None


def _holds_arrays(value: Any) -> bool:
    return isinstance(value, pd.Series | np.ndarray) and value.dtype == object and value.ndim == 1


def _rows_for(data: Any, labels: pd.Index, name: str) -> Array:
    """Match the `labels` of curves to the data: by the columns that they are named after, or else by their index."""
    if all(level in column_names(data) for level in labels.names):
        wanted = index_of(select(data, labels.names)[0])
    else:
        wanted = labels if (index := _row_labels(data)) is None else index
    if labels.equals(wanted):
        return np.arange(len(labels))
    if len(lacking := wanted[~wanted.isin(labels)]):
        fault = f"The index of {name} lacks the rows {lacking[:3].tolist()} of the data."
    elif not labels.is_unique:
        fault = f"The index of {name} repeats labels."
    elif not wanted.is_unique:
        fault = f"Several rows of the data would share the curve {wanted[wanted.duplicated()].tolist()[0]!r} of {name}."
    else:
        return labels.get_indexer(wanted)
    raise ValueError(f"{fault} Index both alike, with one row a curve, or pass {name}.to_numpy() to match in order.")


def _row_labels(data: Any) -> pd.Index | None:
    """Return the index of a pandas table, or of the first Series in a dict."""
    if isinstance(data, Mapping):
        return next((column.index for column in data.values() if isinstance(column, pd.Series)), None)
    return data.index if isinstance(data, pd.DataFrame) else None


def _is_ordered(axis: pd.Index) -> bool:
    return axis.dtype.kind in "ifmM"


def _checked(axis: pd.Index) -> pd.Index:
    axis = axis.astype(np.int64) if axis.dtype.kind == "u" else axis
    if not axis.is_unique or axis.hasnans or (axis.dtype.kind == "f" and np.isinf(axis).any()):
        raise ValueError(f"The values of {axis.name} must be distinct and finite. Correct positions=, or the headers.")
    if _is_ordered(axis) and not (axis.is_monotonic_increasing or axis.is_monotonic_decreasing):
        raise ValueError(f"The values of {axis.name} are not in order. Sort the columns of the curves by them.")
    return axis
