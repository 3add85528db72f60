"""The user's data as a private pandas table with plain types."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy._messages import suggest, warn

_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_MEASUREMENT = re.compile(rf"\s*[<>≤≥~$€£]?=?{_NUMBER.pattern}[^\W\d]{{0,3}}\s*")  # such as "<5" or "12 kg"
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+\s*")
_FEW_LEVELS = 12


def column_names(data: Any) -> list[Any]:
    """Return the names of the columns of a pandas, polars or Arrow table, or of a dict of arrays."""
    if isinstance(data, pd.DataFrame):
        return data.columns.tolist()
    if isinstance(data, Mapping):
        return list(data)
    if type(data).__name__ == "LazyFrame":
        raise ValueError("data is a lazy query, not a table. Pass data.collect().")
    for attribute in ("column_names", "columns"):
        if hasattr(data, attribute):
            return list(getattr(data, attribute))
    raise ValueError(f"data must be a pandas, polars or Arrow table or a dict of arrays, not {type(data).__name__}.")


def select(data: Any, names: Iterable[str]) -> tuple[pd.DataFrame, pd.Index]:
    """Copy the columns `names` into a table indexed from zero. Also returns the user's own index."""
    available = column_names(data)
    columns = {}
    for name in names:
        if name not in available:
            raise ValueError(f"The data have no column {name!r}.{suggest(name, available)}")
        if available.count(name) > 1:
            raise ValueError(f"The data have {available.count(name)} columns called {name!r}. Rename or drop one.")
        columns[name] = as_column(data[name], name)
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"The columns differ in length: {lengths}.")
    if isinstance(data, pd.DataFrame):
        index = data.index
    elif series := [name for name in columns if isinstance(data[name], pd.Series)]:
        index = data[series[0]].index
        columns |= {name: aligned(data[name], name, index) for name in series}
    else:
        index = pd.RangeIndex(next(iter(lengths.values())) if lengths else len(data[available[0]]) if available else 0)
    return pd.DataFrame(columns, index=None if columns else pd.RangeIndex(len(index)), copy=False), index


def aligned(values: Any, name: str, index: pd.Index) -> pd.Series:
    """Return values given beside the table as a column. A Series with the same labels is matched by them."""
    if (
        isinstance(values, pd.Series)
        and index.is_unique
        and len(values) == len(index)
        and index.isin(values.index).all()
    ):
        values = values.loc[index]
    column = as_column(values, name)
    if len(column) != len(index):
        raise ValueError(f"{name} has {len(column)} values, but the data have {len(index)} rows.")
    return column


def as_column(values: Any, name: Any) -> pd.Series:
    """Return one column with NumPy numbers in place of nullable ones, and Python objects in place of text types."""
    if isinstance(values, pd.Series) and values.dtype in (np.float64, np.int64):
        return pd.Series(values.to_numpy(), name=name, copy=True)
    if type(values).__module__.startswith("polars"):
        levels = getattr(values.dtype, "categories", None) if type(values.dtype).__name__ == "Enum" else None
        zone = getattr(values.dtype, "time_zone", None)
        values = values.to_numpy() if levels is None else pd.Categorical(values.to_list(), list(levels), ordered=True)
        values = values if zone is None else pd.DatetimeIndex(values, tz="UTC").tz_convert(zone)
    elif type(values).__module__.startswith("pyarrow"):
        values = values.to_pandas()
    if np.ndim(values) != 1:
        raise ValueError(f"Column {name!r} must be one-dimensional, but its shape is {np.shape(values)}.")
    column = pd.Series(values.array if isinstance(values, pd.Series) else values, name=name, copy=True)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pd.Series(column.array.__arrow_array__().to_pandas(), name=name)
    if isinstance(column.dtype, pd.CategoricalDtype | pd.DatetimeTZDtype | pd.PeriodDtype):
        return column
    if column.dtype.kind == "c":
        raise ValueError(f"Column {name!r} holds complex numbers. Use their real part or their modulus.")
    if column.dtype.kind == "O":
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind not in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
            return column.astype(object)
        column = column.astype(bool) if kind == "boolean" and column.notna().all() else pd.to_numeric(column)
    if not isinstance(column.dtype, np.dtype) or column.dtype == object:
        plain = float if column.isna().any() else getattr(column.dtype, "numpy_dtype", float)
        column = pd.Series(column.to_numpy(dtype=plain, na_value=np.nan if plain is float else 0), name=name)
    if column.dtype.kind in "iuf" and column.dtype.itemsize < 8:  # so that x**2 cannot overflow
        return column.astype(float if column.dtype.kind == "f" else np.int64)
    return column


def unusable(column: pd.Series) -> Array:
    """Mark the missing and infinite values."""
    return ~np.isfinite(column.to_numpy()) if column.dtype.kind == "f" else pd.isna(column.array)


def complete_rows(gaps: Mapping[str, Array], count: int, missing: str) -> Array:
    """Mark the rows to keep, given each column's unusable values: all of them, or an error, unless dropping."""
    if missing not in ("raise", "drop"):
        raise ValueError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    found = {name: mask for name, mask in gaps.items() if mask.any()}
    if not found:
        return np.ones(count, dtype=bool)
    listed = ", ".join(f"{mask.sum()} in column {name!r}" for name, mask in found.items())
    if missing == "raise":
        raise ValueError(f"There are missing or infinite values: {listed}. Fill them, or pass missing='drop'.")
    dropped = np.any(list(found.values()), axis=0)
    if dropped.all():
        raise ValueError(f"Every row has a missing or infinite value: {listed}. Fill them, or leave those columns out.")
    warn(f"Dropped {dropped.sum()} of {count} rows for missing or infinite values: {listed}.")
    return ~dropped


def as_numbers(column: pd.Series, role: str) -> Array:
    """Return a column that must be numeric as floats."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "iufb":
        column = column.astype(float)
    if column.dtype.kind not in "iufb":
        raise ValueError(
            f"The {role} {column.name!r} must be numeric, but it holds text or labels such as {_oddest(column)!r}. "
            "Convert it with pandas.to_numeric."
        )
    return column.to_numpy(dtype=float, copy=True)


def reject_numbers_as_text(column: pd.Series) -> None:
    """Raise if a text column, about to become a factor, looks like measurements."""
    labels = [label for label in column.unique() if isinstance(label, str)]
    numbers = [label for label in labels if _NUMBER.fullmatch(label)]
    measurements = sum(bool(_MEASUREMENT.fullmatch(label)) for label in labels)
    mixed = bool(labels) and any(isinstance(label, Real) for label in column.dropna().unique())
    telling = any("." in label or "," in label for label in numbers) or len(labels) > len(numbers) > 4
    if column.dtype == "category":  # a declared factor, though R and Parquet declare any text so
        decimals = sum(bool(_DECIMAL.fullmatch(label)) for label in labels)
        suspect = decimals > max(_FEW_LEVELS, len(labels) / 2) and not column.cat.ordered
    else:
        many = measurements > max(_FEW_LEVELS, len(labels) / 2)
        suspect = mixed or many or (telling and len(numbers) >= len(labels) / 2)
    if suspect:
        raise ValueError(
            f"Column {column.name!r} looks numeric but holds text, such as {_oddest(column)!r}, and would become a "
            f"factor with {column.nunique()} levels. Convert it with pandas.to_numeric, "
            f"or write C({column.name}) if it is a factor."
        )


def _oddest(column: pd.Series) -> Any:
    """The first value that is not a number, or else the first."""
    values = pd.Series(column.dropna().unique(), dtype=object)
    odd = values[pd.to_numeric(values.astype(str), errors="coerce").isna()]
    return (odd if len(odd) else values).iloc[0] if len(values) else None
