"""The commonest fixed terms, coded as formulaic codes them at a small part of its cost."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from scipy import sparse

from gmrf._types import Array, Sparse


class PlainTerms:
    """The intercept, numeric columns and their products, and factors that are in no product.

    Attributes
    ----------
    column_names : list of str
    term_indices : dict of Term to list of int
        The positions of each term's columns.
    levels : dict of str to pandas.Index
        The levels that occur in each factor.
    """

    def __init__(self, terms: Sequence[Term], columns: Mapping[str, pd.Series]) -> None:
        self.column_names: list[str] = []
        self.term_indices: dict[Term, list[int]] = {}
        self.levels: dict[str, pd.Index] = {}
        has_constant = False
        for term in sorted(terms, key=lambda term: term.degree):
            read = _columns_read(term)
            names = [":".join(read) if read else "Intercept"]
            if read and is_factor(columns[read[0]]):
                levels = pd.Categorical(columns[read[0]]).remove_unused_categories().categories.tolist()
                self.levels[read[0]] = pd.Index(levels)
                mark = "T." if has_constant else ""  # against the first level
                names = [f"{read[0]}[{mark}{level}]" for level in levels[int(has_constant) :]]
            has_constant |= not read or read[0] in self.levels
            self.term_indices[term] = list(range(len(self.column_names), len(self.column_names) + len(names)))
            self.column_names += names

    @staticmethod
    def covers(terms: Sequence[Term], columns: Mapping[str, pd.Series]) -> bool:
        """Tell whether all `terms` are plain."""

        def is_plain(factor: Factor, alone: bool) -> bool:
            if factor.eval_method is Factor.EvalMethod.LITERAL:
                return alone and factor.expr == "1"
            column = columns.get(factor.expr) if factor.eval_method is Factor.EvalMethod.LOOKUP else None
            return column is not None and (column.dtype.kind in "iufb" or (alone and is_factor(column)))

        return all(is_plain(factor, len(term.factors) == 1) for term in terms for factor in term.factors)

    def matrix(self, columns: Mapping[str, pd.Series], codes: Mapping[str, Array], count: int) -> Sparse:
        """Code `count` rows, given the position of each among the `levels` of every factor."""
        rows, values, lengths = [], [], [0]
        for term, positions in self.term_indices.items():
            read = _columns_read(term)
            if read and read[0] in codes:
                column = codes[read[0]] - (len(self.levels[read[0]]) - len(positions))
                stored = np.flatnonzero(column >= 0)
                rows.append(stored[np.argsort(column[stored], kind="stable")])
                values.append(np.ones(len(stored)))
                lengths += np.bincount(column[stored], minlength=len(positions)).tolist()
            else:
                product = np.ones(count)
                for name in read:
                    product *= columns[name].to_numpy(dtype=float)
                rows.append(np.flatnonzero(product))
                values.append(product[rows[-1]])
                lengths.append(len(rows[-1]))
        entries = np.concatenate(values), np.concatenate(rows), np.cumsum(lengths)
        return sparse.csc_array(entries, shape=(count, len(self.column_names)))


def _columns_read(term: Term) -> list[str]:
    return [factor.expr for factor in term.factors if factor.eval_method is Factor.EvalMethod.LOOKUP]


def is_factor(column: pd.Series) -> bool:
    """Tell whether a column holds labels."""
    return column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype)
