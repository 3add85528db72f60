"""The check that a copy meets the term that it copies.

The nodes of ``iid(g)`` are independent. If a copy reads none that another outcome reads, the two share only an sd.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from inlapy.formula.terms import Term
from inlapy.joint_models.copies import blaming
from inlapy.joint_models.field import JointField


def overlap_doubts(field: JointField, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return a message for each copy that meets no other use of its term, or raise if its scale is to be estimated."""
    uses = [
        (outcome, use, view)
        for outcome, predictor in field.predictors.items()
        for use, view in zip(field.uses[outcome], predictor.terms, strict=True)
    ]
    found = []
    for outcome, use, view in uses:
        others = [(x, tables[name]) for name, other, x in uses if other.term == use.term and other is not use]
        if use.link is None or _meets(view, tables[outcome], others):
            continue
        read = ", ".join(f"{ours!r} for {theirs!r}" for theirs, ours in use.link.columns.items())
        message = (
            f"The copy of {use.term} has no group in common with it, so the two share only their prior. "
            f"It reads {read}: check the order of the columns, and their labels."
        )
        if use.scale >= 0:
            with blaming(outcome):
                raise ValueError(message)
        found.append(f"In the outcome {outcome!r}: {message}")
    return found


def _meets(term: Term, table: pd.DataFrame, others: list[tuple[Term, pd.DataFrame]]) -> bool:
    """Tell whether, in every factor, the rows of `table` reach a connected set of nodes that some `others` reach."""
    for k, factor in enumerate(term.factors):
        count, sets = connected_components(sum(abs(matrix) for matrix in factor.matrices), directed=False)
        if count > 1:
            theirs = np.concatenate([other.factors[k].design(rows).indices for other, rows in others])
            if not np.isin(sets[factor.design(table).indices], sets[theirs]).any():
                return False
    return True
