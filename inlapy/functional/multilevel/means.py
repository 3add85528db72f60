"""The mean of a multilevel study: its columns, those of a null hypothesis, and the points at which it is reported."""

from collections import defaultdict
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
from inlapy.functional.multilevel.study import triangle, whitener
from inlapy.model.design import row_kronecker
from inlapy.results.points import index_of

_SMOOTH_SIZE = 12  # of the regression spline that stands in for a penalised smooth
_FEW_VALUES = 6  # up to which a number makes groups
_FEW_FUNCTIONS = 8
_MAX_POINTS = 256
_UNSEEN = 1e-3  # the share of a coefficient that no row measures, beyond rounding

Product = frozenset[str]


class Means:
    """The terms of the mean as products of their pieces, each piece coded in full.

    `table` holds the rows that have a response.
    """

    def __init__(self, request: Request, parsed: Parsed, table: pd.DataFrame, argument: str, grid: pd.Index) -> None:
        self._request, self._parsed, self._table, self._argument, self._grid = request, parsed, table, argument, grid
        terms = [*parsed.fixed, *parsed.latent]
        self.is_penalized = bool(parsed.latent)
        self._pieces = {piece.name: piece for term in terms for piece in term}
        self._terms = [frozenset(piece.name for piece in term) for term in terms]
        self._coders = {name: self._coder(piece) for name, piece in self._pieces.items()}
        self._fitted = self._coded(table)
        self._in_time = frozenset(name for name in self._pieces if argument in self._variables(name))
        self._rotations: dict[tuple[Product, ...], Array | None] = {}
        self.design = self._columns(self._terms)
        self.covariates = self._columns([frozenset(), *(term - self._in_time for term in self._terms)])

    @cached_property
    def points(self) -> pd.DataFrame:
        """Each group at each value of the argument. Covariates with many values are held at their mean."""
        names = sorted({name for piece in self._pieces for name in self._variables(piece)} - {self._argument})
        table, grid = self._table, self._grid
        held = [name for name in names if table[name].dtype.kind in "iuf" and table[name].nunique() > _FEW_VALUES]
        held = [name for name in held if not any(name in self._variables(x) for x in self._factors)]
        for name in (x for x in held if table.groupby(self._argument)[x].nunique().max() == 1 < len(table) / len(grid)):
            raise ValueError(
                f"{name!r} is a function of {self._argument!r}, so the means cannot be drawn with it held fixed. "
                f"Write it in the formula, as in I({self._argument}**2)."
            )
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
        terms = [frozenset(), *(term & self._in_time for term in self._terms)]
        columns = self._columns(terms, rows.assign(**{self._argument: self._grid}))
        return columns @ whitener(columns)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The weights on the design's columns that give each fixed effect as written; none beside a smooth term.

        They are NaN for an effect that the data cannot tell from the others.
        """
        if self.is_penalized:
            return pd.DataFrame(np.zeros((0, self.design.shape[1])), pd.Index([], dtype=str))
        count = len(self.written.names)
        left, right = np.hsplit(triangle(sparse.hstack([self.written.fitted, self.design], format="csr")), [count])
        norms = np.linalg.norm(left, axis=0).clip(min=1e-300)
        solved = np.linalg.lstsq(left / norms, np.c_[left / norms, right], 1e-13)[0]
        projection, weights = np.hsplit(solved, [count])
        weights[np.diag(projection) < 1 - _UNSEEN] = np.nan
        return pd.DataFrame(weights / norms[:, None], self.written.names)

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
        """Multiply each product of covariates by the functions of the argument that go with it."""
        coded, functions = self._fitted if rows is None else self._coded(rows), defaultdict(list)
        for term in dict.fromkeys(terms):
            functions[term - self._in_time].append(term & self._in_time)
        count, columns = len(self._table if rows is None else rows), []
        for covariates, products in functions.items():
            in_time, rotation = _products(coded, products, count), self._rotation(tuple(products))
            in_time = in_time if rotation is None else sparse.csr_array(in_time @ rotation)
            columns.append(row_kronecker(_products(coded, [covariates], count), in_time) if covariates else in_time)
        return sparse.hstack(columns, format="csr")

    def _rotation(self, products: tuple[Product, ...]) -> Array | None:
        """Return what makes a few functions orthonormal. Powers of years or of seconds would cost too many digits."""
        if products not in self._rotations:
            columns, self._rotations[products] = _products(self._fitted, products, len(self._table)), None
            if 1 < columns.shape[1] <= _FEW_FUNCTIONS:
                norms = np.linalg.norm(factor := triangle(columns), axis=0).clip(min=1e-300)
                _, singular, directions = np.linalg.svd(factor / norms, full_matrices=False)
                kept = singular > 1e-13 * singular[0]
                self._rotations[products] = directions[kept].T / singular[kept] / norms[:, None]
        return self._rotations[products]


def _products(coded: dict[str, Sparse], products: Iterable[Product], count: int) -> Sparse:
    ones = sparse.csr_array((np.ones(count), np.zeros(count, dtype=np.int32), np.arange(count + 1)), shape=(count, 1))
    columns = [reduce(row_kronecker, (coded[name] for name in sorted(term))) if term else ones for term in products]
    return sparse.hstack(columns, format="csr")
