"""Expressions with one value a row, which new rows get exactly as the fit's did."""

import ast
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.utils.stateful_transforms import stateful_eval

from gmrf._types import Array
from inlapy.formula.expressions import Expression
from inlapy.formula.scope import OURS
from inlapy.formula.table import as_column, unusable

PROBES = [0, -1]  # rows


@contextmanager
def evaluating(text: str) -> Iterator[None]:
    """Report any failure of the user's expression as bad input. NaN is caught afterwards, by name."""
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
            warnings.simplefilter("ignore", DataMismatchWarning)
            yield
    except Exception as error:
        raise ValueError(f"{text} in the formula could not be evaluated: {error}") from error


def is_row_wise(compute: Callable[[list[int]], Array], expected: Array) -> bool:
    """Tell whether the probed rows get the values alone that they got in the table. ``x - x.mean()`` does not."""
    try:
        found = np.concatenate([compute([row]) for row in PROBES])
    except ValueError:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(found, expected, rtol=1e-8, atol=1e-12 * size, equal_nan=True)
    return np.array_equal(found, expected)


def require_same_rows(text: str, table: pd.DataFrame, fitted: pd.DataFrame) -> None:
    if not table.equals(fitted[table.columns]):
        raise ValueError(
            f"{text} in the formula depends on all rows at once, so it cannot be repeated for rows to predict. "
            "Use center(), scale(), poly() or bs(), which remember the fit's data, or compute a column first."
        )


def columns_of(expressions: Sequence[Expression], table: pd.DataFrame) -> list[str]:
    names = (name for expression in expressions for name, role in expression.names() if role != "function")
    return [name for name in dict.fromkeys(names) if name in table]


def evaluate(expression: Expression, objects: Mapping[str, Any], state: dict[str, Any] | None = None) -> Any:
    """Return the value of `expression`. Transforms such as ``scale`` keep what they learn in `state`."""
    if expression.bare_name is not None and expression.bare_name in objects:
        return objects[expression.bare_name]
    quoted = {placeholder: objects[name] for placeholder, name in expression.quoted.items() if name in objects}
    known = {**OURS, **objects, **quoted}
    nodes = list(ast.walk(expression.tree))
    used = {node.id: known[node.id] for node in nodes if isinstance(node, ast.Name) and node.id in known}
    called = (node.func for node in nodes if isinstance(node, ast.Call))
    with evaluating(expression.text):
        if all(isinstance(name, ast.Name) and isinstance(used.get(name.id), type) for name in called):
            # Only classes such as priors are called, so there is no state for formulaic to keep.
            value = eval(compile(ast.Expression(expression.tree), "<formula>", "eval"), {}, used)
        else:
            value = stateful_eval(ast.unparse(expression.tree), used, None, state, None)
    return getattr(value, "__wrapped__", value) if hasattr(value, "__formulaic_metadata__") else value


class Column:
    """An expression with one value a row."""

    def __init__(self, expression: Expression, objects: Mapping[str, Any], table: pd.DataFrame) -> None:
        self.expression, self._objects = expression, objects
        self.columns = columns_of([expression], table)
        self._state: dict[str, Any] = {}
        self._table: pd.DataFrame | None = None
        self._row_wise = True

    def values(self, table: pd.DataFrame, *, complete: bool = True) -> pd.Series:
        """Evaluate on `table`. The first call fixes the state of any transforms."""
        label = self.expression.label
        if self.expression.bare_name in self.columns:
            return table[label]
        column = self._evaluated(table)
        if complete and (count := unusable(column).sum()):
            raise ValueError(f"{label} is missing or infinite in {count} rows. Change the transform, or drop the rows.")
        if self._table is None:
            self._table = table[self.columns]
            self._row_wise = is_row_wise(
                lambda rows: self._evaluated(table.iloc[rows]).to_numpy(), column.iloc[PROBES].to_numpy()
            )
        elif not self._row_wise:
            require_same_rows(label, table[self.columns], self._table)
        return column

    def _evaluated(self, table: pd.DataFrame) -> pd.Series:
        label = self.expression.label
        value = evaluate(
            self.expression, {**self._objects, **{name: table[name] for name in self.columns}}, self._state
        )
        if np.ndim(value) == 0 and isinstance(value, int | float):
            value = np.full(len(table), value)
        if np.shape(value) != (len(table),):
            raise ValueError(
                f"{label} in the formula must have one value for each of the {len(table)} rows. "
                "If it is a setting of a term, give it by keyword, as in graph=."
            )
        return as_column(value, label)
