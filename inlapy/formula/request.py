"""What the user asked to fit, reduced to the columns and objects that the formula uses."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.columns import Column
from inlapy.formula.expressions import Expression
from inlapy.formula.parser import Parsed, parse
from inlapy.formula.scope import Objects, Scope
from inlapy.formula.table import aligned, column_names, complete_rows, select, unusable
from inlapy.likelihoods import Likelihood


@dataclass(frozen=True)
class Request:
    """All that is needed to build a model again.

    Attributes
    ----------
    table : DataFrame
        The columns in use, indexed from zero.
    index : pandas.Index
        The user's labels of those rows.
    extras : dict
        For the exposure, weights and inputs of the likelihood that were given, the column in `table` or one value.
    dropped : int
        The number of rows that were dropped for missing values.
    choices : dict
        By the text of a latent factor, keywords that repeat what it chose in an earlier fit, such as its mesh.
    """

    formula: str
    table: pd.DataFrame
    index: pd.Index
    objects: Objects
    likelihood: Likelihood
    extras: Mapping[str, str | float]
    fixed_prior: Any
    dropped: int = 0
    choices: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def parse(self) -> Parsed:
        return parse(self.formula, Scope(self.table.columns, self.objects, {}))

    def inputs_in(self, data: Any) -> list[str]:
        """Return the columns of the `extras` that the observations at new rows need, and that `data` must have."""
        wanted = {role: given for role, given in self.extras.items() if isinstance(given, str) and role != "weights"}
        for role, name in wanted.items():
            if name not in column_names(data):
                raise ValueError(
                    f"The fit was given {role}=, but the new data have no column {name!r}. Add it, with the value for "
                    "each new observation, or predict with scale='response', which needs none."
                )
        return list(wanted.values())

    def extra_columns(self, table: pd.DataFrame) -> dict[str, pd.Series]:
        """Return the `extras` at the rows of `table`. New rows need no weights."""
        return {
            role: table[given] if isinstance(given, str) else pd.Series(given, table.index, name=role)
            for role, given in self.extras.items()
            if role != "weights" or not isinstance(given, str) or given in table
        }


def read_request(
    formula: str,
    data: Any,
    likelihood: Likelihood,
    extras: Mapping[str, Any],
    fixed_prior: Any,
    context: Mapping[str, Any],
    caller: Mapping[str, Any],
    missing: str,
) -> tuple[Request, Parsed]:
    """Gather what `formula` uses, and check that it is complete."""
    scope = Scope(column_names(data), context, caller)
    parsed = parse(formula, scope)
    table, index = select(data, dict.fromkeys([*scope.columns, *(x for x in extras.values() if isinstance(x, str))]))
    if not len(table):
        raise ValueError("The data have no rows.")

    # A variable with one value a row becomes a column, so that it follows the rows.
    pieces = [piece for term in (*parsed.fixed, *parsed.latent) for piece in term]
    covariates = [*parsed.offsets, *(argument for piece in pieces for argument in piece.arguments)]
    for name in _value_names([parsed.response, *covariates]):
        value = scope.objects.get(name)
        if isinstance(value, np.ndarray | pd.Series | pd.Categorical | list) and np.shape(value) == (len(table),):
            table[name] = aligned(scope.objects.pop(name), name, index)

    named: dict[str, str | float] = {}
    for role, given in extras.items():
        if isinstance(given, Real):
            if not np.isfinite(float(given)):
                raise ValueError(f"{role}= must be a column or a finite number, not {given}.")
            named[role] = float(given)
        elif given is not None:
            named[role] = given if isinstance(given, str) else role if role not in table else f"{role} (argument)"
            if not isinstance(given, str):
                table[named[role]] = aligned(given, role, index)

    has_response = _has_response(Column(parsed.response, scope.objects, table), table)
    columns = {role: name for role, name in named.items() if isinstance(name, str)}
    if "weights" in columns:
        has_response = has_response & (table[columns["weights"]] != 0).to_numpy()
    gaps = {name: unusable(table[name]) & has_response for name in columns.values()}
    gaps |= {name: unusable(table[name]) for name in _value_names(covariates) if name in table}
    keep = complete_rows(gaps, len(table), missing)
    if not keep.all():
        table, index = table[keep].reset_index(drop=True), index[keep]
    return Request(formula, table, index, scope.objects, likelihood, named, fixed_prior, int((~keep).sum())), parsed


def _has_response(response: Column, table: pd.DataFrame) -> Array:
    """Mark the rows with a response. One that a transform lost, such as the log of a negative number, is an error."""
    known = ~pd.isna(response.values(table, complete=False).array)
    if known.all() or not response.columns:
        return known
    if lost := np.all([~known, *(~pd.isna(table[name].array) for name in response.columns)], axis=0).sum():
        raise ValueError(
            f"The response {response.expression.label} is not a number in {lost} rows that have data. "
            "Change the transform or, to predict those rows, set them to NaN in the data."
        )
    return known


def _value_names(expressions: list[Expression]) -> list[str]:
    return list(dict.fromkeys(name for entry in expressions for name, role in entry.names() if role == "value"))
