"""Linear combinations of the latent field, which may need nodes that the fit lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal, identity
from inlapy.formula.predictor import Predictor
from inlapy.formula.selection import Selection, all_names
from inlapy.formula.specification import Specification
from inlapy.formula.table import select, unusable
from inlapy.inference.posterior import Posterior
from inlapy.model.design import Design
from inlapy.model.pattern import PlacedDesign


@dataclass(frozen=True)
class Rows:
    """The sum of some terms at the rows of a table. In a joint model, they may be those of a named outcome."""

    selection: Selection
    table: pd.DataFrame
    outcome: str | None = None

    def design(self, predictor: Predictor, positions: Array) -> Design:
        return self.selection.design(predictor.of(self.outcome), self.table)


@dataclass(frozen=True)
class Nodes:
    """Rows that are given on the fitted nodes."""

    rows: Design

    def design(self, predictor: Predictor, positions: Array) -> Design:
        return self.rows.moved(positions, predictor.size)


@dataclass(frozen=True)
class Combination:
    """``constant + sum of weights @ rows`` over its parts."""

    parts: Sequence[tuple[Sparse, Rows | Nodes]]
    constant: Array

    @classmethod
    def of(cls, source: Rows | Nodes) -> Combination:
        count = len(source.table) if isinstance(source, Rows) else len(source.rows)
        return cls([(identity(count), source)], np.zeros(count))

    @classmethod
    def stacked(cls, sources: Sequence[Rows]) -> Combination:
        """Return the rows of several tables, one after another."""
        starts = np.cumsum([0, *(len(source.table) for source in sources)]).tolist()
        parts = [
            (sparse.eye_array(starts[-1], len(source.table), k=-start, format="csr"), source)
            for source, start in zip(sources, starts, strict=False)
        ]
        return cls(parts, np.zeros(starts[-1]))

    def __add__(self, other: Combination) -> Combination:
        return Combination([*self.parts, *other.parts], self.constant + other.constant)

    def scaled(self, factor: Array | float) -> Combination:
        """Multiply each row by its factor."""
        scale = diagonal(np.zeros(len(self.constant)) + factor)
        return Combination([(scale @ weights, source) for weights, source in self.parts], factor * self.constant)

    def shifted(self, amount: Array | float) -> Combination:
        """Add a known amount to each row."""
        return replace(self, constant=self.constant + amount)

    def take(self, rows: Array) -> Combination:
        """Return the given rows, which may repeat."""
        return Combination([(weights[rows], source) for weights, source in self.parts], self.constant[rows])

    def resolve(self, specification: Specification, posterior: Posterior) -> Query:
        """Find a posterior that knows the variances of these rows.

        That is the fit's own where its pattern holds them. Otherwise the model gains the nodes and the pairs that they
        need, and is factorised once more at each integration point: the same numbers as a refit, without the search.
        """
        predictor, positions = specification.extended(self._tables(specification.predictor))
        design = self._design(predictor, positions)
        placed = posterior.model.pattern.place(design) if design.size == posterior.model.size else None
        if placed is None:
            posterior = posterior.on(specification.model_for(predictor, positions, design), positions)
            placed = posterior.model.place(design)
        return Query(posterior, placed, positions)

    def _tables(self, predictor: Predictor) -> dict[str, pd.DataFrame]:
        """Return all the rows at which each latent term is read."""
        found: dict[str, list[pd.DataFrame]] = {}
        for _, source in self.parts:
            if isinstance(source, Rows) and len(source.table):
                own = predictor.of(source.outcome)
                for term in source.selection.terms(own):
                    name, table = own.origin(term, source.table)
                    found.setdefault(name, []).append(table)
        return {
            name: tables[0] if len(tables) == 1 else pd.concat(tables, join="inner", ignore_index=True)
            for name, tables in found.items()
        }

    def _design(self, predictor: Predictor, positions: Array) -> Design:
        designs = [(weights, source.design(predictor, positions)) for weights, source in self.parts]
        by_scale: dict[int, list[tuple[Sparse, Sparse]]] = {}
        for weights, design in designs:
            for factor, matrix in design.by_scale().items():
                by_scale.setdefault(factor, []).append((weights, matrix))
        return Design.of_scaled(
            {factor: _sum(pairs) for factor, pairs in by_scale.items()},
            _sum([(weights, design.dense) for weights, design in designs]),
            self.constant + _sum([(weights, design.offset) for weights, design in designs]),
        )


def _sum(pairs: Sequence[tuple[Sparse, Any]]) -> Any:
    """Add up weighted rows. What cancels to rounding becomes zero, or it would pass for a tiny but certain effect."""
    total = sum(weights @ rows for weights, rows in pairs)
    if len(pairs) == 1 and np.diff(pairs[0][0].tocsr().indptr).max(initial=0) <= 1:
        return total
    return total * (abs(total) > 1e-12 * sum(abs(weights) @ abs(rows) for weights, rows in pairs))


@dataclass(frozen=True)
class Query:
    """Rows in the pattern of a posterior, among whose nodes the fitted ones are at `positions`."""

    posterior: Posterior
    rows: PlacedDesign
    positions: Array

    def values(self, field: Array, point: int) -> Array:
        """Return the rows for draws of the field, one a column, at an integration point."""
        design = self.rows.design.at(self.posterior.model.scale_factors(self.posterior.integral.theta[point]))
        return design.times(field) + design.offset[:, None]


def listed(names: Any) -> list[Any]:
    """Return one name, several or None as a list."""
    return list(names) if pd.api.types.is_list_like(names) else [] if names is None else [names]


def predictor_rows(specification: Specification, data: Any, exclude: str | Sequence[str] = ()) -> tuple[Rows, pd.Index]:
    """Return the predictor less some terms at the rows of `data`, or else at the fit's own, and their index."""
    predictor, request = specification.predictor, specification.request
    left_out = Selection.of(predictor, listed(exclude))
    selection = Selection(frozenset(all_names(predictor)) - left_out.names)
    table, index = (request.table, request.index) if data is None else read_points(data, selection.columns(predictor))
    return Rows(selection, table, specification.outcome), index


def read_points(data: Any, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
    """Copy `columns` from new data, where they must be complete. Also returns the user's index."""
    table, index = select(data, columns)
    gaps = [f"{count} in column {name!r}" for name in table if (count := unusable(table[name]).sum())]
    if gaps:
        raise ValueError(f"The new data have missing or infinite values: {', '.join(gaps)}. Fill or drop them.")
    return table, index
