"""The centring of numeric covariates, on which the meaning of a spike at zero depends."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.formula.coding import Coding
from inlapy.formula.columns import Column
from inlapy.formula.parser import Parsed
from inlapy.formula.request import Request


def coding_of(parsed: Parsed, request: Request, table: pd.DataFrame) -> Coding:
    """Return the model matrix of the fixed effects on `table`."""
    return Coding(parsed.fixed_terms, [piece for term in parsed.fixed for piece in term], request.objects, table)


def centered(parsed: Parsed, request: Request, coding: Coding) -> tuple[pd.DataFrame, Array, Array]:
    """Centre each numeric covariate where that leaves the model as it is, so that no origin changes a conclusion.

    Returns the table, its columns, and the matrix that turns their coefficients into those as written.
    """
    table, written = request.table, coding.fitted.toarray()
    columns, change = written, np.eye(written.shape[1])
    latent = {name for term in parsed.latent for piece in term for x in piece.arguments for name, _ in x.names()}
    for name in coding.columns:
        if table[name].dtype.kind not in "iuf" or name in latent or table[name].isin([0, 1]).all():
            continue
        for moved in _centerings(name, parsed, request):
            trial = table.assign(**{name: moved})
            with suppress(ValueError):  # such as the root of a negative number
                other = coding_of(parsed, request, trial)
                found = other.fitted.toarray()
                if other.names == coding.names and (link := _change_of_basis(written, found)) is not None:
                    table, columns, change = trial, found, link
                    break
    return table, columns, change


def _centerings(name: str, parsed: Parsed, request: Request) -> Iterator[Array]:
    """Yield the column `name` shifted or scaled so as to centre what the formula makes of it, and then itself.

    Taking its mean from ``year`` would move ``I(year - 2000)`` far off centre, and only a scale centres a logarithm.
    """
    x = request.table[name].to_numpy(float)
    axes: list[tuple[Array, Any]] = [(x, np.asarray), *([(np.log(x), np.exp)] if (x > 0).all() else [])]
    for piece in (piece for term in parsed.fixed for piece in term):
        factor = Column(piece.arguments[0], request.objects, request.table)
        rows = factor.evaluated(request.table)[1] if factor.columns == [name] else None
        if not (isinstance(rows, pd.Series) and rows.dtype.kind in "iuf" and rows.nunique() > 1):
            continue
        values = rows.to_numpy(float)
        for axis, back in axes:
            run, rise = axis - axis.mean(), values - values.mean()
            slope = run @ rise / (run @ run)
            if np.abs(rise - slope * run).max() <= 1e-6 * np.abs(rise).max():
                yield back(axis - values.mean() / slope)
    yield x - x.mean()


def _change_of_basis(old: Array, new: Array) -> Array | None:
    """Return the matrix that turns the columns `old` into `new`, if both are bases of one space.

    A hinge or a step that a shift makes constant stays in the space, but no longer spans it.
    """
    old_sizes, new_sizes = (np.abs(x).max(axis=0).clip(min=np.finfo(float).tiny ** 0.25) for x in (old, new))
    old, new = old / old_sizes, new / new_sizes
    link = np.linalg.lstsq(old, new)[0]
    independent = np.linalg.matrix_rank(old) == np.linalg.matrix_rank(new, rtol=1e-10) == len(link)
    if not (independent and np.abs(old @ link - new).max() <= 1e-6):
        return None
    return np.where(np.abs(link) < 1e-9, 0.0, link) * new_sizes / old_sizes[:, None]
