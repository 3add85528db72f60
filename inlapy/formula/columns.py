"""Expressions with one value a row, which new rows get exactly as the fit's did."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array
from inlapy.components.labels import find
from inlapy.formula.evaluation import State, evaluate, evaluating
from inlapy.formula.expressions import Expression
from inlapy.formula.table import as_column, unusable
from inlapy.formula.transforms import unwrapped


class Column:
    """An expression with one value a row or, for a basis, several. Its first table fixes the state of any transforms.

    Attributes
    ----------
    columns : list of str
        Those of the data that it reads.
    """

    def __init__(self, expression: Expression, objects: Mapping[str, Any], table: pd.DataFrame) -> None:
        self.expression, self._objects = expression, objects
        self.columns = columns_of([expression], table)
        self._state: State = {}
        self._table: pd.DataFrame | None = None
        self._row_wise = True

    def values(self, table: pd.DataFrame, *, complete: bool = True) -> pd.Series:
        """Evaluate on `table`, to one value a row. Unless `complete` is false, none may be missing."""
        label = self.expression.label
        if self.expression.bare_name in self.columns:
            return table[label]
        _, rows = self.evaluated(table)
        if not isinstance(rows, pd.Series):
            raise ValueError(f"{label} in the formula must have one value for each row, not {rows.shape[1]}.")
        if complete:
            require_complete(rows)
        return rows

    def evaluated(self, table: pd.DataFrame) -> tuple[Any, pd.Series | Array]:
        """Return the value on `table` as it came, with any notes on its coding, and as a plain column or matrix."""
        if self.expression.bare_name in self.columns:
            return (table[self.expression.label],) * 2
        if self._table is not None and not self._row_wise and not table[self.columns].equals(self._table):
            raise ValueError(
                f"{self.expression.label} in the formula depends on all rows at once, so it cannot be repeated for "
                "rows to predict. Use center(), scale(), poly() or bs(), which remember the fit's data, or compute a "
                "column first."
            )
        value, rows = self._computed(table)
        if self._table is None:
            self._table, self._row_wise = table[self.columns], self._is_row_wise(table, rows)
        return value, rows

    def _computed(self, table: pd.DataFrame) -> tuple[Any, pd.Series | Array]:
        label = self.expression.label
        columns = {name: table[name] for name in self.columns}
        if self._table is not None:
            columns = {name: _in_categories_of(self._table[name], column) for name, column in columns.items()}
        value = evaluate(self.expression, self._objects, columns, self._state)
        with evaluating(label):
            rows = _as_rows(unwrapped(value), len(table))
            rows = as_column(rows, label) if np.ndim(rows) == 1 else rows
        if rows is None:
            raise ValueError(
                f"{label} in the formula must have one value for each of the {len(table)} rows. "
                "If it is a setting of a term, give it by keyword, as in graph=."
            )
        return value, rows

    def _is_row_wise(self, table: pd.DataFrame, rows: pd.Series | Array) -> bool:
        """Tell whether rows get the values alone that they got in the table. ``x - x.mean()`` does not.

        The first and the last are tried, and the extremes, which are all that a cut at a quantile need change.
        """
        if not len(table):
            return True
        with evaluating(self.expression.label):
            expected = np.asarray(rows).reshape(len(table), -1)
            keys = expected[:, 0] if expected.dtype.kind in "iufb" else pd.factorize(rows)[0]
        known = np.flatnonzero(np.isfinite(keys))
        probes = [0, len(table) - 1, *(known[[keys[known].argmin(), keys[known].argmax()]] if len(known) else ())]
        try:
            return all(_same(self._computed(table.iloc[[k]].set_axis([0]))[1], expected, k) for k in set(probes))
        except ValueError:
            return False


def columns_of(expressions: Sequence[Expression], table: pd.DataFrame) -> list[str]:
    """Return the columns of `table` that `expressions` read."""
    names = (name for expression in expressions for name, role in expression.names() if role != "function")
    return [name for name in dict.fromkeys(names) if name in table]


def require_complete(column: pd.Series) -> None:
    """Raise if a computed column has missing or infinite values."""
    if count := unusable(column).sum():
        raise ValueError(
            f"{column.name} is missing or infinite in {count} rows. Change the transform, or drop the rows."
        )


def _in_categories_of(fitted: pd.Series, column: pd.Series) -> pd.Series:
    """Give known labels the fit's categories, so that ``dose > 'low'`` does not compare them by the alphabet."""
    if not isinstance(fitted.dtype, pd.CategoricalDtype) or column.dtype is fitted.dtype:
        return column
    codes = find(column, fitted.dtype.categories)
    if (codes < 0).any():
        return column
    return pd.Series(pd.Categorical.from_codes(codes, dtype=fitted.dtype), column.index, name=column.name)


def _as_rows(value: Any, count: int) -> Any:
    """Return a vector, or a matrix of floats, with `count` rows. None if the value has another shape."""
    if isinstance(value, int | float):
        value = np.full(count, value)
    elif isinstance(value, dict) and value:  # as splines give
        value = np.column_stack([column for key, column in value.items() if not str(key).startswith("__")])
    elif sparse.issparse(value):
        value = value.toarray()
    if not hasattr(value, "__len__") or np.ndim(value) not in (1, 2) or len(value) != count or 0 in np.shape(value)[1:]:
        return None
    return value if np.ndim(value) == 1 else np.asarray(value, dtype=float)


def _same(alone: pd.Series | Array, expected: Array, row: int) -> bool:
    found, wanted = np.asarray(alone).ravel(), expected[row]
    if found.shape != wanted.shape:
        return False
    if found.dtype.kind in "iuf" and wanted.dtype.kind == "f":
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(found, wanted, rtol=1e-8, atol=1e-12 * size, equal_nan=True)
    return bool((pd.isna(found) & pd.isna(wanted)).all()) or found.tolist() == wanted.tolist()
