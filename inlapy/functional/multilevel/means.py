"""The mean of a multilevel study: its columns, those of a null hypothesis, and the points at which it is reported."""

from collections.abc import Iterable
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from formulaic.parser.types import Term
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy._messages import suggest
from inlapy.formula.coding import Coding
from inlapy.formula.parser import Parsed, Piece
from inlapy.formula.request import Request
from inlapy.functional.components import Splines
from inlapy.functional.multilevel.study import whitener
from inlapy.model.design import row_kronecker
from inlapy.results.points import index_of

_SMOOTH_SIZE = 12  # of the regression spline that stands in for a penalised smooth
_FEW_VALUES = 6  # up to which a number makes groups
_MAX_POINTS = 256

Product = frozenset[str]


class Means:
    """The terms of the mean as products of their pieces, each piece coded in full.

    `table` holds the rows that have a response.
    """

    def __init__(self, request: Request, parsed: Parsed, table: pd.DataFrame, argument: str, grid: pd.Index) -> None:
        self._request, self._parsed, self._table, self._argument, self._grid = request, parsed, table, argument, grid
        terms = [*parsed.fixed, *parsed.latent]
        self._pieces = {piece.name: piece for term in terms for piece in term}
        self._terms = [frozenset(piece.name for piece in term) for term in terms]
        self._coders = {name: self._coder(piece) for name, piece in self._pieces.items()}
        self._fitted = self._coded(table)
        self.design = self._columns(self._terms)
        timeless = [frozenset(x for x in term if argument not in self._variables(x)) for term in self._terms]
        self.covariates = self._columns([frozenset(), *timeless])

    @cached_property
    def points(self) -> pd.DataFrame:
        """Each group at each value of the argument. Covariates with many values are held at their mean."""
        names = sorted({name for piece in self._pieces for name in self._variables(piece)} - {self._argument})
        table, grid = self._table, self._grid
        held = [name for name in names if table[name].dtype.kind in "iuf" and table[name].nunique() > _FEW_VALUES]
        held = [name for name in held if not any(name in self._variables(x) for x in self._factors)]
        grouping = [name for name in names if name not in held]
        groups = table[grouping].drop_duplicates().sort_values(grouping) if grouping else pd.DataFrame(index=[0])
        along = grid if len(grid) <= _MAX_POINTS else np.linspace(grid[0], grid[-1], _MAX_POINTS)
        points = groups.merge(pd.DataFrame({self._argument: along}), how="cross")
        return points.set_axis(index_of(points)).assign(**{name: table[name].mean() for name in held})

    @cached_property
    def at_points(self) -> Array:
        """The rows of the design at `points`."""
        return self._columns(self._terms, self.points.reset_index(drop=True)).toarray()

    @cached_property
    def shapes(self) -> Array:
        """Orthonormal columns that span, on the grid, the constant and the mean's functions of the argument."""
        rows = self._table.iloc[np.zeros(len(self._grid), dtype=int)].reset_index(drop=True)
        in_time = {name for name in self._pieces if self._argument in self._variables(name)}
        terms = [frozenset(), *(term & in_time for term in self._terms)]
        columns = self._columns(terms, rows.assign(**{self._argument: self._grid}))
        return columns @ whitener(columns)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The weights on the design's columns that give each fixed effect as written; none beside a smooth term."""
        if self._parsed.latent:
            return pd.DataFrame(np.zeros((0, self.design.shape[1])), pd.Index([], dtype=str))
        root, columns = whitener(self.written.fitted), self.written.fitted
        return pd.DataFrame(root @ (root.T @ (columns.T @ self.design).toarray()), self.written.names)

    @cached_property
    def written(self) -> Coding:
        """The fixed effects as the formula has them."""
        pieces = [piece for term in self._parsed.fixed for piece in term]
        return Coding(self._parsed.fixed_terms, pieces, self._request.objects, self._table)

    def null_design(self, term: str) -> Sparse:
        """Return columns that span the means in which a variable has no effect, or several ("a:b") no interaction."""
        known = {name for piece in self._pieces for name in self._variables(piece)}
        names = [name.strip(" `") for name in term.split(":")] if isinstance(term, str) else [term]
        for name in names:
            if name not in known:
                raise ValueError(f"The mean has no variable {name!r}.{suggest(name, sorted(known))}")
        kept: list[Product] = []
        for product in self._terms:
            reduced = [frozenset(x for x in product if name not in self._variables(x)) for name in names]
            kept += [product] if product in reduced else reduced
        return self._columns(kept)

    @cached_property
    def _factors(self) -> list[str]:
        return [name for name in self._pieces if name.startswith("C(")]

    def _variables(self, piece: str) -> set[str]:
        return {name for x in self._pieces[piece].arguments for name, _ in x.names() if name in self._table}

    def _coder(self, piece: Piece) -> Coding | Splines:
        if piece.kind is None:
            return Coding([Term([piece.factor])], [piece], self._request.objects, self._table)
        if [argument.bare_name for argument in piece.arguments] != [self._argument]:
            raise ValueError(
                f"{piece.name} cannot be part of the mean. Subjects and units have their random effects already, and "
                f"the only latent terms allowed are smooths of the argument, such as rw2({self._argument})."
            )
        return Splines.over(self._grid.to_numpy(float), min(_SMOOTH_SIZE, len(self._grid)))

    def _coded(self, rows: pd.DataFrame) -> dict[str, Sparse]:
        return {
            name: coder(rows[self._argument].to_numpy(float))
            if isinstance(coder, Splines)
            else sparse.csr_array(coder.fitted if rows is self._table else coder.matrix(rows))
            for name, coder in self._coders.items()
        }

    def _columns(self, terms: Iterable[Product], rows: pd.DataFrame | None = None) -> Sparse:
        coded = self._fitted if rows is None else self._coded(rows)
        ones = sparse.csr_array(np.ones((len(self._table if rows is None else rows), 1)))
        products = [reduce(row_kronecker, (coded[x] for x in sorted(term)), ones) for term in dict.fromkeys(terms)]
        return sparse.hstack(products, format="csr")
