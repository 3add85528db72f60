"""formulaic's transforms, guarded where they would be wrong in silence or would not end."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic import transforms as formulaic

from inlapy.components.labels import distinct, find
from inlapy.formula.table import as_column
from inlapy.priors.distributions import is_number

_LARGEST = {"degree": 30, "df": 1000, "levels": 10_000}


def unwrapped(value: Any) -> Any:
    """Return a value without the notes on its coding that a transform attached."""
    return value.__wrapped__ if isinstance(value, FactorValues) else value


def C(data: Any, contrasts: Any = None, *, levels: Iterable[Any] | None = None, **options: Any) -> Any:
    """Mark a factor. formulaic would code a label that `levels` lacks as the reference."""
    column = as_column(unwrapped(data), getattr(data, "name", None))
    if levels is None:
        return formulaic.C(without_empty_levels(column), contrasts, **options)
    listed = list(levels)
    codes = find(column, pd.Index(listed))
    if (codes < 0).any():
        raise ValueError(f"its levels lack {distinct(column[codes < 0])[:5].tolist()}. Add them, or drop the rows.")
    return formulaic.C(pd.Series(pd.Categorical.from_codes(codes, listed)), contrasts, levels=listed, **options)


def exp10(x: Any) -> Any:
    """Return 10 to the power x. formulaic's function of this name returns x to the power 10."""
    return np.power(10.0, x)


def without_empty_levels(column: pd.Series) -> pd.Series:
    """Drop the categories that have no row."""
    return column.cat.remove_unused_categories() if isinstance(column.dtype, pd.CategoricalDtype) else column


def _limited(basis: Callable[..., Any]) -> Callable[..., Any]:
    names = list(inspect.signature(basis).parameters)

    @functools.wraps(basis)
    def limited(*arguments: Any, **keywords: Any) -> Any:
        for key, value in (dict(zip(names, arguments, strict=False)) | keywords).items():
            if key in _LARGEST and is_number(value) and not 0 <= value <= _LARGEST[key]:
                raise ValueError(f"{key}= must lie between 0 and {_LARGEST[key]:,}.")
        return basis(*arguments, **keywords)

    return limited


TRANSFORMS: dict[str, Any] = {
    **formulaic.TRANSFORMS,
    **{name: _limited(formulaic.TRANSFORMS[name]) for name in ("bs", "cc", "cr", "cs", "hashed", "poly")},
    "C": C,
    "exp10": exp10,
    "sqrt": np.sqrt,
}
