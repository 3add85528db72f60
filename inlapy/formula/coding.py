"""The model matrix of fixed terms, which codes new rows exactly as the fit's were."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term
from scipy import sparse

from gmrf._types import Sparse
from gmrf.blocks import diagonal
from inlapy.components.labels import distinct, find, lookalike
from inlapy.formula.columns import PROBES, Column, columns_of, evaluating, is_row_wise, require_same_rows
from inlapy.formula.parser import Piece
from inlapy.formula.plain import PlainTerms
from inlapy.formula.table import reject_numbers_as_text

INTERCEPT = Term([Factor("1", eval_method="literal")])


class Coding:
    """The model matrix of some fixed terms.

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
        self._text, self._objects = " + ".join(map(str, terms)), objects
        self._pieces = {piece.name: piece.arguments[0] for piece in pieces}
        self.columns = columns_of(list(self._pieces.values()), table)
        self.levels: dict[str, pd.Index] = {}
        columns = {name: table[name] for name in self.columns}
        for expression in self._pieces.values():
            name = expression.bare_name
            if name is not None and name not in table:
                raise ValueError(
                    f"The formula uses {name!r}, which is not a column of the data. "
                    f"The variable of that name does not have one value for each of the {len(table)} rows."
                )
            if name in columns and _holds_dates(columns[name]):
                raise ValueError(f"Column {name!r} holds dates. Use it in rw1, rw2 or ar1, or convert it to numbers.")
            if name in columns and columns[name].dtype == object:
                reject_numbers_as_text(columns[name])
        self._row_wise, self._table = True, table
        self._numeric = [name for name, column in columns.items() if column.dtype.kind in "iuf"]
        matrix = self._learn(terms, columns) if terms else sparse.csc_array((len(table), 0))
        self.names: list[str] = list(self._spec.column_names) if terms else []
        if self.names.count("Intercept") > 1 or ("Intercept" in self._pieces and INTERCEPT in terms):
            raise ValueError("Column 'Intercept' has the name of the intercept. Rename it, or add '0 +'.")
        self._require_levels(table)
        self.fitted = self._checked(matrix)
        if not all(expression.bare_name for expression in self._pieces.values()):
            self._row_wise = is_row_wise(
                lambda rows: self.matrix(table.iloc[rows]).toarray(), self.fitted[PROBES].toarray()
            )

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The positions of each term's columns, by the term's name."""
        found = {} if self._spec is None else self._spec.term_indices
        return {_term_name(term): at for term, at in found.items()}

    def matrix(self, table: pd.DataFrame) -> Sparse:
        """Code new rows."""
        if self._spec is None or not len(table):
            return sparse.csc_array((len(table), len(self.names)))
        if not self._row_wise:
            require_same_rows(self._text, table[self.columns], self._table)
        if table is self._table or not self._row_wise:
            return self.fitted
        columns = {name: table[name] for name in self.columns}
        for name in self._numeric:
            if columns[name].dtype.kind not in "iufb" and name not in self._coded:
                raise ValueError(f"Column {name!r} held numbers in the fit, but now holds {columns[name].iloc[0]!r}.")
        codes = {}
        for text, levels in self.levels.items():
            column = Column(self._pieces[text], self._objects, table).values(table)
            codes[text] = find(column, levels)
            if (codes[text] < 0).any():
                unseen = distinct(column[codes[text] < 0]).tolist()
                advice = lookalike(unseen, levels) or f"Its levels are {levels[:10].tolist()}; iid() allows new ones."
                raise ValueError(f"The fit saw no response at the level(s) {unseen[:5]} of {text!r}. {advice}")
        with evaluating(self._text):
            if isinstance(self._spec, PlainTerms):
                matrix = self._spec.matrix(columns, codes, len(table))
            else:
                coded = {x: pd.Categorical.from_codes(codes[x], self.levels[x]) for x in codes if x in columns}
                used = table[self.columns].assign(**coded)
                matrix = _unwrapped(self._spec.get_model_matrix(used, context=self._context(used)))
        return self._checked(matrix)

    def columns_read(self, term: str) -> list[str]:
        """Return the columns of the data that one term reads."""
        [factors] = (found.factors for found in self._spec.term_indices if _term_name(found) == term)
        return columns_of([self._pieces[f.expr] for f in factors if f.expr in self._pieces], self._table)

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

    @property
    def _coded(self) -> list[str]:
        """The columns from which factors are made."""
        return columns_of([self._pieces[text] for text in self.levels], self._table)

    def _learn(self, terms: Sequence[Term], columns: Mapping[str, pd.Series]) -> Sparse:
        """Choose the coding and the levels from the fit's `columns`, and return their model matrix."""
        with evaluating(self._text):
            if PlainTerms.covers(terms, columns):
                self._spec = PlainTerms(terms, columns)
                self.levels = self._spec.levels
                codes = {name: find(columns[name], levels) for name, levels in self.levels.items()}
                return self._spec.matrix(columns, codes, len(self._table))
            used = pd.DataFrame({name: _without_empty_levels(x) for name, x in columns.items()}, self._table.index)
            matrix = SimpleFormula(terms).get_model_matrix(
                used, context=self._context(used), output="sparse", na_action="ignore"
            )
        self._spec = matrix.model_spec
        for text, (kind, state) in self._spec.encoder_state.items():
            if kind is Factor.Kind.CATEGORICAL and "categories" in state:
                self.levels[text] = pd.Index(state["categories"])
        return _unwrapped(matrix)

    def _require_levels(self, table: pd.DataFrame) -> None:
        """Raise if a computed factor leaves rows without a level, which formulaic would code as the reference."""
        for text, levels in self.levels.items():
            if text not in table:
                column = Column(self._pieces[text], self._objects, table).values(table)
                if count := (find(column, levels) < 0).sum():
                    raise ValueError(f"{count} rows have none of the levels of {text}. Add theirs, or drop them.")

    def _context(self, table: pd.DataFrame) -> dict[str, Any]:
        # formulaic's own Q fails within a transform.
        return {"sqrt": np.sqrt, "Q": table.__getitem__, **self._objects}

    def _checked(self, matrix: Sparse) -> Sparse:
        if not np.isfinite(matrix.data).all():
            broken = matrix.tocoo()
            columns = broken.col[~np.isfinite(broken.data)]
            raise ValueError(
                f"{self.names[columns[0]]} is missing or infinite in {(columns == columns[0]).sum()} rows. "
                "Change the transform, or drop the rows."
            )
        return matrix


class CodedColumn:
    """One column of a coding, which is read like a `Column`."""

    def __init__(self, coding: Coding, position: int) -> None:
        self._coding, self._position, self.columns = coding, position, coding.columns

    def values(self, table: pd.DataFrame) -> pd.Series:
        """Evaluate on `table`."""
        coded = self._coding.matrix(table)[:, [self._position]]
        return pd.Series(coded.toarray().ravel(), name=self._coding.names[self._position])


def _unwrapped(model_matrix: Any) -> Sparse:
    return sparse.csc_array(model_matrix.__wrapped__, dtype=float)


def _term_name(term: Term) -> str:
    return "Intercept" if term == "1" else ":".join(factor.expr for factor in term.factors)


def _holds_dates(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column).startswith(("date", "timedelta", "period"))


def _without_empty_levels(column: pd.Series) -> pd.Series:
    return column.cat.remove_unused_categories() if isinstance(column.dtype, pd.CategoricalDtype) else column
