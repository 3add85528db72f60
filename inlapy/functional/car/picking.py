"""Reading the points, regions and covariates at which the user asks for an effect."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy._messages import suggest
from inlapy.components.labels import distinct, find
from inlapy.formula.table import column_names
from inlapy.functional.car.model import CurveModel
from inlapy.results.combination import read_points
from inlapy.results.points import aligned


def rows_at(index: pd.Index, points: Any, name: str) -> Array:
    """Find labels, a slice of labels, a mask, or a table with a column for each axis, among the points of an effect."""
    try:
        if isinstance(points, Mapping | pd.DataFrame):
            points = pd.DataFrame(points).set_index(list(index.names)).index
        elif isinstance(points, np.ndarray) and points.dtype == bool:
            points = points.ravel()
        single = pd.api.types.is_scalar(points)
        rows = pd.Series(np.arange(len(index)), index).loc[[points] if single else points]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"{name} lacks some of those points ({str(error)[:200]}). Its values of "
            f"{' and '.join(map(str, index.names))} run from {index[0]} to {index[-1]}."
        ) from None
    return np.reshape(np.asarray(rows), -1)


def rows_with(index: pd.Index, labels: Mapping[str, Any], name: str) -> Array:
    """Return the points that have, on each axis named, one of the labels or the slice given for it."""
    keep = np.ones(len(index), dtype=bool)
    for axis, wanted in labels.items():
        if axis not in index.names:
            raise ValueError(f"{name} has no variable {axis!r}.{suggest(axis, index.names)}")
        present = index.unique(axis)
        keep &= index.get_level_values(axis).isin(present[rows_at(present, wanted, name)])
    return np.flatnonzero(keep)


def averaging(index: pd.Index, regions: Any) -> tuple[Sparse, pd.Index]:
    """Return the matrix that takes the mean over each region, and their names."""
    if isinstance(regions, pd.Series):
        regions = aligned(regions, index)
    elif isinstance(regions, np.ndarray):
        regions = regions.ravel()
    labels = pd.Series(["all"] * len(index) if regions is None else regions)
    if len(labels) != len(index) or labels.isna().all():
        raise ValueError(f"regions needs a label for each of the {len(index):,} points, and not all missing.")
    names = distinct(labels.dropna().rename(labels.name or "region"))
    points = np.flatnonzero(labels.notna())
    rows = find(labels.iloc[points], names)
    return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, points)), shape=(len(names), len(index))), names


def covariate_row(model: CurveModel, at: Any) -> pd.DataFrame:
    """Return the row of covariates at which a mean curve is wanted. Only a row of a table may hold other columns."""
    if not (isinstance(at, Mapping | pd.Series) or hasattr(at, "columns")):
        raise ValueError("Without a term, at= gives the covariates, as in {'age': 60}. For positions use select.")
    given = at
    if isinstance(at, Mapping | pd.Series):
        given = {name: value if pd.api.types.is_list_like(value) else [value] for name, value in at.items()}
    wanted = model.columns_read(column_names(given))
    if isinstance(at, Mapping) and (unread := [name for name in at if name not in wanted]):
        for term in model.terms:
            if unread[0] in term.columns:
                raise ValueError(f"at= needs all of {', '.join(term.columns)} for {term.name}, or none.")
        known = model.columns_read(model.request.table.columns)
        raise ValueError(f"No effect of the model reads {unread[0]!r}.{suggest(unread[0], known)}")
    if lacking := [name for name in wanted if name not in column_names(given)]:
        raise ValueError(f"Name an effect, or for a mean curve give at= a value of {' and '.join(lacking)}.")
    row = read_points(given, wanted)[0] if wanted else pd.DataFrame(index=range(1))
    if len(row) != 1:
        raise ValueError(f"A mean curve is that of one row of covariates, but at= has {len(row):,}.")
    return row
