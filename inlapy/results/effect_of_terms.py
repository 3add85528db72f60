"""Building an effect from the names of terms."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Sparse
from gmrf.blocks import kronecker
from inlapy.formula.coding import Coding
from inlapy.formula.factors import Factor
from inlapy.formula.selection import Selection, all_names, fixed_margin, signed_terms
from inlapy.formula.specification import Specification
from inlapy.formula.terms import Term
from inlapy.inference.posterior import Posterior
from inlapy.model.design import row_kronecker
from inlapy.results.combination import Combination, Nodes, Rows, listed, read_points
from inlapy.results.effect import Effect
from inlapy.results.points import index_of


def effect_of(
    specification: Specification, posterior: Posterior, terms: str | Sequence[str] | None, at: Any, margin: bool
) -> Effect:
    """Return the effect that `Fit.effect` describes."""
    predictor, qualified = specification.predictor, specification.qualified
    if isinstance(terms, str) and terms in predictor.fixed.names and terms not in all_names(predictor):
        if at is not None:
            raise ValueError(f"{terms} is one coefficient, which has no points. Name its term to use at=.")
        row = predictor.fixed.names.index(terms)
        coefficient = Combination.of(Nodes(specification.coefficients.part(row, row + 1)))
        return Effect(
            qualified(terms), pd.DataFrame(index=pd.Index([terms])), coefficient, specification, posterior, []
        )

    if isinstance(terms, str) and terms.endswith("]") and (part := _part(specification, terms)) is not None:
        if at is not None:
            raise ValueError(f"{terms} is shown at its own points. Pick among them with select.")
        return Effect(qualified(terms), *_on_nodes(specification, part), specification, posterior, [part])

    signs = _signs(specification, terms)
    whole = Selection(frozenset(signs))
    latent = whole.terms(predictor)
    margins = {fixed_margin(predictor, term): term for term in latent} if margin else {}
    if at is None and len(signs) == len(latent) == 1:
        points, combination = _on_nodes(specification, latent[0])
        combination = combination.scaled(signs[latent[0].name])
    else:
        points = _points(specification, whole.columns(predictor), at)
        groups = ((sign, [name for name in signs if signs[name] == sign]) for sign in set(signs.values()))
        parts = (_at(specification, names, points).scaled(sign) for sign, names in groups)
        combination = reduce(Combination.__add__, parts)
    implied = {
        qualified(name): _margin(specification, name, term, points).scaled(signs[term.name])
        for name, term in margins.items()
        if name is not None and signs.get(name) != signs[term.name]
    }
    text = " ".join(f"{'+' if sign > 0 else '-'} {qualified(name)}" for name, sign in signs.items())
    fixed = frozenset(map(qualified, whole.names - {term.name for term in latent}))
    name = qualified("predictor") if terms is None else text.removeprefix("+ ")
    return Effect(name, points, combination, specification, posterior, latent, at is not None, fixed, implied)


def _part(specification: Specification, text: str) -> Term | None:
    """Return the part that a name such as ``sanova(area, cancer)[0]`` stands for."""
    parts = {name: part for term in specification.predictor.terms for name, part in term.parts().items()}
    found = next((part for name, part in parts.items() if name.replace(" ", "") == text.replace(" ", "")), None)
    if found is None and parts:
        raise ValueError(f"The model has no part {text!r}. Name one at a time, out of {', '.join(parts)}.")
    return found


def _signs(specification: Specification, terms: str | Sequence[str] | None) -> dict[str, float]:
    predictor = specification.predictor
    known = all_names(predictor)
    texts = known if terms is None else listed(terms)
    signs: dict[str, float] = {}
    for text in texts:
        for sign, piece in signed_terms(text) if isinstance(text, str) and text not in known else [(1.0, text)]:
            for name in sorted(Selection.of(predictor, [piece]).names):
                if name in signs:
                    raise ValueError(f"{name} is named twice. To contrast its points, subtract effects.")
                signs[name] = sign
    if not signs:
        raise ValueError(f"Name at least one term, out of {', '.join(known)}.")
    return signs


def _at(specification: Specification, names: Sequence[str], points: pd.DataFrame) -> Combination:
    return Combination.of(Rows(Selection(frozenset(names)), points.reset_index(drop=True), specification.outcome))


def _margin(specification: Specification, name: str, term: Term, points: pd.DataFrame) -> Combination:
    """Return the fixed term `name` in the coding of `term`, which differs from its own in ``0 + A*rw2(t)``."""
    frames, weights = [], []
    for factor in term.factors:
        if isinstance(factor.source, Coding):
            frame, design = _levels(specification, factor)
            basis, first = np.unique(design.toarray(), axis=0, return_index=True)
            reduced = len(basis) > factor.size
            coefficients = np.linalg.pinv(np.c_[basis, np.ones((len(basis), int(reduced)))])[: factor.size]
            coefficients[np.abs(coefficients) < 1e-12] = 0
            frames.append(frame.iloc[first])
            weights.append(factor.design(points.reset_index(drop=True)) @ sparse.csr_array(coefficients))
    cells = Rows(Selection(frozenset([name])), _crossed(frames), specification.outcome)
    return Combination([(reduce(row_kronecker, weights), cells)], np.zeros(len(points)))


def _levels(specification: Specification, factor: Factor) -> tuple[pd.DataFrame, Sparse]:
    """Return the distinct values from which a factor is made, and its design at them."""
    values = specification.request.table[factor.columns].iloc[specification.observed]
    values = values.drop_duplicates().sort_values(factor.columns).reset_index(drop=True)
    return values, factor.design(values)


def _crossed(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return all combinations of rows, with the last frame running fastest."""
    positions = np.indices([len(frame) for frame in frames]).reshape(len(frames), -1)
    parts = [frame.iloc[at].reset_index(drop=True) for frame, at in zip(frames, positions, strict=True)]
    return pd.concat(parts, axis=1)


def _points(specification: Specification, columns: list[str], at: Any) -> pd.DataFrame:
    """Return the user's points, or else the distinct values in the data."""
    if at is not None:
        if len(columns) == 1 and pd.api.types.is_scalar(at):
            at = [at]
        if len(columns) == 1 and np.ndim(at) == 1 and not isinstance(at, dict):
            at = at.to_frame(columns[0]) if isinstance(at, pd.Series) else {columns[0]: at}
        table, index = read_points(at, columns)
        return table.set_axis(index)
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(1))
    points = specification.request.table[columns].drop_duplicates().sort_values(columns)
    return points.set_axis(index_of(points))


def _on_nodes(specification: Specification, term: Term) -> tuple[pd.DataFrame, Combination]:
    """Return a term where its components report it, for each level of its factors at which it is not zero."""
    frames, designs = [], []
    for factor in term.factors:
        if isinstance(factor.source, Coding) and factor.source.levels:
            levels, design = _levels(specification, factor)
            used = np.flatnonzero(abs(design).sum(axis=1))
            frame, design = levels.iloc[used], design[used]
        else:
            labels, design = factor.table()
            frame = labels.to_frame(index=False)
            frame = frame.iloc[:, :0] if isinstance(factor.source, Coding) and factor.size == 1 else frame
        frames.append(frame)
        designs.append(design)
    points = _crossed(frames)
    rows = specification.predictor.of_term(term, sparse.csr_array(reduce(kronecker, designs)))
    return points.set_axis(index_of(points)), Combination.of(Nodes(rows))
