"""Turning a matrix of curves into the long table that formulas read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.table import as_column, column_names, select


def long_form(
    curves: Any,
    covariates: Any = None,
    *,
    argument: str | Sequence[str] = "t",
    value: str = "y",
    positions: Any = None,
    curve: str = "curve",
) -> pd.DataFrame:
    """Return a table with one row for each curve and position.

    Parameters
    ----------
    curves : array_like or DataFrame
        Of shape (curves, positions), or (surfaces, positions, positions). Missing values stay, so a fit predicts them.
    covariates : DataFrame, polars or Arrow table, or dict of arrays, optional
        One row a curve. Two pandas tables are matched by their index, and anything else in order.
    argument : str or pair of str
        The name of the column of positions; two names for surfaces.
    value : str
        The name of the column of values.
    positions : array_like or pair of array_like, optional
        By default the columns of a DataFrame, or else 0, 1, 2, ... Headers such as "0.5" are read as numbers, unless
        one has a leading zero, as codes of areas do.
    curve : str
        The name of the column that labels the curves: by the index of `curves`, else that of `covariates`, else
        0, 1, 2, ...

    Returns
    -------
    DataFrame
        The curve, its covariates, the positions and the value, with the last position running fastest.

    Examples
    --------
    >>> long_form([[1.0, 2.0], [3.0, 4.0]], {"diet": ["fish", "corn"]}, positions=[0, 5]).y.tolist()
    [1.0, 2.0, 3.0, 4.0]
    """
    arguments = [argument] if isinstance(argument, str) else list(argument)
    values = _as_array(curves, len(arguments))
    axes = position_axes(curves, positions, arguments, values.shape[1:])
    table = _one_row_a_curve(curves, covariates, len(values))
    names = pd.Index([curve, *table.columns, *arguments, value])
    if names.has_duplicates:
        raise ValueError(
            f"The long table would have two columns called {names[names.duplicated()][0]!r}. "
            "Rename the covariate, or choose another name with curve=, argument= or value=."
        )
    table.insert(0, curve, table.index.to_flat_index())
    rows, *places = np.indices(values.shape).reshape(values.ndim, -1)
    long = table.iloc[rows].reset_index(drop=True)
    for name, axis, at in zip(arguments, axes, places, strict=True):
        long[name] = axis[at]
    long[value] = as_column(values.ravel(), value)
    return long


def _as_array(curves: Any, dimensions: int) -> Array:
    if np.ma.isMaskedArray(curves):
        curves = np.ma.filled(curves.astype(float), np.nan)
    try:
        values = np.asarray(curves)
    except ValueError:
        raise ValueError("The curves differ in length. Pad the shorter ones with NaN.") from None
    if values.ndim != dimensions + 1 or not values.size:
        raise ValueError(
            f"curves has shape {values.shape}, but needs one axis for the curves and one for each of the {dimensions} "
            "name(s) in argument=, none of them empty. Surfaces take two names, as in argument=('x', 'z')."
        )
    return values


def position_axes(curves: Any, positions: Any, arguments: Sequence[str], shape: Sequence[int]) -> list[pd.Index]:
    """Return the positions along each axis."""
    if positions is None:
        return [_headers(pd.Index(curves.columns))] if hasattr(curves, "columns") else list(map(pd.RangeIndex, shape))
    given = [positions] if len(arguments) == 1 else positions
    if not pd.api.types.is_list_like(given) or len(given) != len(arguments):
        raise ValueError(f"positions must hold one sequence for each of {', '.join(arguments)}.")
    for name, axis, size in zip(arguments, given, shape, strict=True):
        if np.shape(axis) != (size,):
            raise ValueError(f"positions must give {size} values of {name}, but has shape {np.shape(axis)}.")
    return [pd.Index(axis) for axis in given]


def _headers(columns: pd.Index) -> pd.Index:
    if columns.inferred_type != "string" or columns.str.match(r"0\d").any():
        return columns.to_flat_index()
    numbers = pd.to_numeric(columns, errors="coerce")
    return columns if numbers.hasnans else numbers


def _one_row_a_curve(curves: Any, covariates: Any, count: int) -> pd.DataFrame:
    """Return a copy of the covariates in the order of the curves, indexed by their labels."""
    labels = curves.index if isinstance(curves, pd.DataFrame) else None
    if covariates is None:
        return pd.DataFrame(index=pd.RangeIndex(count) if labels is None else labels)
    if isinstance(covariates, pd.DataFrame | pd.Series):
        table = pd.DataFrame(covariates).copy()
        if labels is not None and not labels.equals(table.index):
            if not (table.index.is_unique and labels.is_unique and labels.isin(table.index).all()):
                lacking = labels[~labels.isin(table.index)][:3].tolist()
                fault = f"The index of covariates lacks the curves {lacking}." if lacking else "Labels repeat."
                raise ValueError(
                    f"{fault} Give both tables one label a curve, or pass curves.to_numpy() to match them in order."
                )
            table = table.loc[labels]
    else:
        columns, index = select(covariates, column_names(covariates))
        table = columns.set_axis(index)
    if len(table) != count:
        raise ValueError(f"covariates has {len(table)} rows, but there are {count} curves. Give one row a curve.")
    return table if labels is None else table.set_axis(labels)
