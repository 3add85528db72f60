"""The model matrix of fixed terms, which codes new rows exactly as the fit's were."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal
from inlapy.components.labels import distinct, find, lookalike
from inlapy.formula.algebra import INTERCEPT
from inlapy.formula.columns import Column, columns_of, require_complete
from inlapy.formula.evaluation import evaluating
from inlapy.formula.parser import Piece
from inlapy.formula.plain import PlainTerms, is_factor
from inlapy.formula.table import reject_numbers_as_text
from inlapy.formula.transforms import without_empty_levels

_MAX_COLUMNS = 20_000  # in all products, whose dense prior would then take 40 GB
_LARGEST = 1e100
_MAX_CROSSED = 8  # factors in a product; formulaic goes through all their subsets

_Evaluated = Mapping[str, tuple[Any, pd.Series | Array]]


class Coding:
    """The model matrix of some fixed terms. Their factors are evaluated here, and formulaic is given only the values.

    Attributes
    ----------
    names : list of str
        Of its columns.
    fitted : sparse array
        Its value on the table that defined it.
    levels : dict of str to pandas.Index
        The levels of each factor.
    """

    _spec: Any = None  # PlainTerms, or formulaic's ModelSpec

    def __init__(
        self, terms: Sequence[Term], pieces: Sequence[Piece], objects: Mapping[str, Any], table: pd.DataFrame
    ) -> None:
        self._text, self._table = " + ".join(map(str, terms)), table
        expressions = {piece.name: piece.arguments[0] for piece in pieces}
        self._factors = {name: Column(expression, objects, table) for name, expression in expressions.items()}
        self.columns = columns_of(list(expressions.values()), table)
        self.levels: dict[str, pd.Index] = {}
        if "Intercept" in expressions and INTERCEPT in terms:
            raise ValueError("Column 'Intercept' has the name of the intercept. Rename it, or add '0 +'.")
        for name in (expression.bare_name for expression in expressions.values()):
            if name is not None and name not in table:
                raise ValueError(
                    f"The formula uses {name!r}, which is not a column of the data. "
                    f"The variable of that name does not have one value for each of the {len(table)} rows."
                )
            if name is not None and table[name].dtype in (object, "category"):
                reject_numbers_as_text(table[name])
        matrix = self._learn(terms, self._evaluated(table)) if terms else sparse.csc_array((len(table), 0))
        self.names: list[str] = list(self._spec.column_names) if terms else []
        if len(set(self.names)) < len(self.names) or len(self.names) != matrix.shape[1]:
            raise ValueError(f"Two coefficients of {self._text} have the same name. Rename a column or a level.")
        self.fitted = self._checked(matrix)
        coded = {name for text in self.levels for name in self._factors[text].columns}
        self._numeric = [name for name in self.columns if table[name].dtype.kind in "iuf" and name not in coded]

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The positions of each term's columns, by the term's name."""
        found = {} if self._spec is None else self._spec.term_indices
        return {_term_name(term): at for term, at in found.items()}

    def matrix(self, table: pd.DataFrame) -> Sparse:
        """Code new rows."""
        if self._spec is None or not len(table):
            return sparse.csc_array((len(table), len(self.names)))
        if table is self._table:
            return self.fitted
        for name in self._numeric:
            if table[name].dtype.kind not in "iufb":
                raise ValueError(f"Column {name!r} held numbers in the fit, but now holds {table[name].iloc[0]!r}.")
        evaluated = self._evaluated(table)
        codes = self._codes(evaluated)
        with evaluating(self._text):
            if isinstance(self._spec, PlainTerms):
                matrix = self._spec.matrix({name: rows for name, (_, rows) in evaluated.items()}, codes, len(table))
            else:
                values = {name: _for_formulaic(*pair) for name, pair in evaluated.items()}
                values |= {name: self._as_fitted(name, values[name], codes[name]) for name in codes}
                matrix = sparse.csc_array(self._spec.get_model_matrix(_blank(table), context=values), dtype=float)
        return self._checked(matrix)

    def columns_read(self, term: str) -> list[str]:
        """Return the columns of the data that one term reads."""
        [factors] = (found.factors for found in self._spec.term_indices if _term_name(found) == term)
        return columns_of([self._factors[f.expr].expression for f in factors if f.expr in self._factors], self._table)

    def partial_matrix(self, table: pd.DataFrame, terms: Sequence[str]) -> Sparse:
        """Code new rows with zeros for all but `terms`, whose columns alone are needed."""
        if not terms:
            return sparse.csc_array((len(table), len(self.names)))
        if self.term_columns.keys() == set(terms):
            return self.matrix(table)
        needed = {name for term in terms for name in self.columns_read(term)}
        filler = self._table[self.columns].iloc[np.zeros(len(table), dtype=np.int64)].set_axis(table.index)
        kept = np.zeros(len(self.names))
        kept[[column for term in terms for column in self.term_columns[term]]] = 1
        return self.matrix(filler.assign(**{name: table[name] for name in needed})) @ diagonal(kept)

    def _evaluated(self, table: pd.DataFrame) -> _Evaluated:
        evaluated = {name: factor.evaluated(table) for name, factor in self._factors.items()}
        for name, (_, rows) in evaluated.items():
            if isinstance(rows, pd.Series) and rows.dtype.kind not in "iufb":
                require_complete(rows.rename(name))
        return evaluated

    def _learn(self, terms: Sequence[Term], evaluated: _Evaluated) -> Sparse:
        """Choose the coding and the levels from the fit's values, and return their model matrix."""
        values = {name: _for_formulaic(*pair) for name, pair in evaluated.items()}
        columns = {name: value for name, value in values.items() if type(value) is pd.Series}
        for name in (name for name, column in columns.items() if _holds_dates(column)):
            raise ValueError(f"Column {name!r} holds dates. Use it in rw1, rw2 or ar1, or convert it to numbers.")
        terms = [term if term == INTERCEPT else Term(map(_as_lookup, term.factors)) for term in terms]
        if PlainTerms.covers(terms, columns):
            with evaluating(self._text):
                self._spec = PlainTerms(terms, columns)
            self.levels = self._spec.levels
            return self._spec.matrix(columns, self._codes(evaluated), len(self._table))
        _reject_huge_products(terms, evaluated)
        with evaluating(self._text):
            matrix = SimpleFormula(terms).get_model_matrix(
                _blank(self._table), context=values, output="sparse", na_action="ignore"
            )
            self._spec = matrix.model_spec
            contrasts = {factor.expr: state for factor, state in self._spec.factor_contrasts.items()}
            self.levels = {name: pd.Index(contrasts[name].levels) for name in evaluated if name in contrasts}
            return sparse.csc_array(matrix, dtype=float)

    def _codes(self, evaluated: _Evaluated) -> dict[str, Array]:
        """Return each row's position among the levels of each factor. formulaic codes a new one as the reference."""
        codes = {}
        for text, levels in self.levels.items():
            column = pd.Series(evaluated[text][1])
            codes[text] = find(column, levels)
            if (codes[text] < 0).any():
                unseen = distinct(column[codes[text] < 0]).tolist()
                advice = lookalike(unseen, levels) or f"Its levels are {levels[:10].tolist()}; iid() allows new ones."
                raise ValueError(f"The fit saw no response at the level(s) {unseen[:5]} of {text!r}. {advice}")
        return codes

    def _as_fitted(self, name: str, value: Any, codes: Array) -> Any:
        """Return a factor with the fit's labels and contrasts. Those of ``C(f, levels=f.unique())`` follow the rows."""
        column = pd.Series(pd.Categorical.from_codes(codes, self.levels[name]))
        if not isinstance(value, FactorValues):
            return column
        [fitted] = (state for factor, state in self._spec.factor_contrasts.items() if factor.expr == name)
        spans_intercept = value.__formulaic_metadata__.spans_intercept
        return C(column, fitted.contrasts, levels=fitted.levels, spans_intercept=spans_intercept)

    def _checked(self, matrix: Sparse) -> Sparse:
        if not np.isfinite(matrix.data).all():
            broken = matrix.tocoo()
            columns = broken.col[~np.isfinite(broken.data)]
            raise ValueError(
                f"{self.names[columns[0]]} is missing or infinite in {(columns == columns[0]).sum()} rows. "
                "Change the transform, or drop the rows."
            )
        if np.abs(matrix.data).max(initial=0) > _LARGEST:
            raise ValueError(f"{self._text} has values beyond {_LARGEST}, whose squares overflow. Change the unit.")
        return matrix


class CodedColumn:
    """One column of a coding, which is read like a `Column`."""

    def __init__(self, coding: Coding, position: int) -> None:
        self._coding, self._position, self.columns = coding, position, coding.columns

    def values(self, table: pd.DataFrame) -> pd.Series:
        """Evaluate on `table`."""
        coded = self._coding.matrix(table)[:, [self._position]]
        return pd.Series(coded.toarray().ravel(), name=self._coding.names[self._position])


def _for_formulaic(value: Any, rows: pd.Series | Array) -> Any:
    """Return what a transform marked for coding as it is, and numbers as floats, whose products cannot wrap round."""
    if isinstance(value, FactorValues | dict | pd.DataFrame):
        return value
    if not isinstance(rows, pd.Series):
        return rows
    return rows.astype(float) if rows.dtype.kind in "iub" else without_empty_levels(rows)


def _as_lookup(factor: Factor) -> Factor:
    return Factor(factor.expr, eval_method="lookup")


def _blank(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(index=pd.RangeIndex(len(table)))


def _reject_huge_products(terms: Sequence[Term], evaluated: _Evaluated) -> None:
    products = [[factor.expr for factor in term.factors] for term in terms if len(term.factors) > 1]
    widths, factors = {}, set()
    for name in {name for product in products for name in product}:
        value, rows = evaluated[name]
        if isinstance(rows, pd.Series) and (isinstance(value, FactorValues) or is_factor(rows)):
            widths[name] = len(distinct(rows))
            factors.add(name)
        else:
            widths[name] = math.prod(rows.shape[1:])
    total = 0
    for product in products:
        total += math.prod(widths[name] - (name in factors) or 1 for name in product)
        if total > _MAX_COLUMNS or len(factors.intersection(product)) > _MAX_CROSSED:
            raise ValueError(
                f"With {':'.join(product)} the fixed effects have over {_MAX_COLUMNS:,} columns, or cross over "
                f"{_MAX_CROSSED} factors. Use iid() for a factor, or a combination, with many levels."
            )


def _term_name(term: Term) -> str:
    return "Intercept" if term == INTERCEPT else ":".join(factor.expr for factor in term.factors)


def _holds_dates(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column).startswith(("date", "timedelta", "period"))
