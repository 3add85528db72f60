"""A latent term: the Kronecker product of its factors, with one sd."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import kronecker, side_by_side
from gmrf.scaling import pivot_nodes
from inlapy.components.labels import incidence
from inlapy.formula.coding import Coding
from inlapy.formula.factors import Factor
from inlapy.model.design import row_kronecker
from inlapy.model.flat_directions import NullSpace
from inlapy.model.memory import require_memory
from inlapy.model.parameters import Parameters
from inlapy.model.prior import ConstantPrecision, ProductPrecision
from inlapy.model.rounding import RoundingFloor

_BYTES_PER_NODE = 1000  # a low estimate over a whole fit


@dataclass(frozen=True)
class Term:
    """A latent term. Its nodes are all combinations of its factors' nodes, with the last factor running fastest.

    Attributes
    ----------
    scale : Parameters
        Holds the sd.
    wide_sd : float
        Of the prior on each level or slope that stays free.
    null_space : NullSpace
    centering : sparse array, (k, nodes)
        The constraints that centre the factors.
    removed : sparse array, (k, nodes), optional
        Constraints beyond centring: flat directions that the rest of the model already holds.
    anchors : ndarray
        The nodes that carry the wide prior.
    anchor_log_determinant : float
        What a unit precision on them adds to the log determinant.
    """

    name: str
    factors: Sequence[Factor]
    scale: Parameters
    wide_sd: float
    null_space: NullSpace
    centering: Sparse
    removed: Sparse | None = None
    anchors: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    anchor_log_determinant: float = 0.0
    floor: RoundingFloor | None = None

    @classmethod
    def of(cls, name: str, factors: Sequence[Factor], scale: Parameters, wide_sd: float) -> Term:
        """Return the product of `factors`, whose flat directions are not yet removed or anchored."""
        flat = _crossed([factor.null_space for factor in factors], factors)
        same = all(factor.centering is factor.null_space for factor in factors)
        centering = flat if same else _crossed([factor.centering for factor in factors], factors)
        return cls(name, factors, scale, wide_sd, flat, centering.basis.T.tocsr())

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(factor.size for factor in self.factors)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it reads."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @cached_property
    def constraints(self) -> Sparse:
        """One row for each constraint."""
        return self.centering if self.removed is None else sparse.vstack([self.centering, self.removed], format="csr")

    def design(self, table: pd.DataFrame) -> Sparse:
        """Return the weight of each node in each row of `table`."""
        return reduce(row_kronecker, (factor.design(table) for factor in self.factors))

    def table(self) -> tuple[pd.Index, Sparse]:
        """Return the labels and the design of the rows of ``fit.random``."""
        labels, designs = zip(*(factor.table() for factor in self.factors), strict=True)
        shown = [index for factor, index in zip(self.factors, labels, strict=True) if not _is_number(factor)]
        design = reduce(kronecker, designs)
        if len(shown) == 1:
            return shown[0], design
        positions = np.unravel_index(np.arange(design.shape[0]), [len(index) for index in shown])
        levels = [
            index.get_level_values(k)[at]
            for index, at in zip(shown, positions, strict=True)
            for k in range(index.nlevels)
        ]
        return pd.MultiIndex.from_arrays(levels), design

    def parts(self) -> dict[str, Term]:
        """Return, by name, the term with each part of a factor as its table."""
        return {
            f"{self.name}[{label}]": replace(
                self, factors=[replace(f, part=part) if f is factor else f for f in self.factors]
            )
            for factor in self.factors
            for label, part in factor.component.parts().items()
        }

    def precision(self, theta: Array) -> ProductPrecision:
        """Return the prior precision; `theta` is any valid point."""
        wide, count = None, len(self.anchors)
        if count:
            entries = np.full(count, self.wide_sd**-2), (self.anchors, self.anchors)
            log_determinant = self.anchor_log_determinant - 2 * count * np.log(self.wide_sd)
            wide = ConstantPrecision([sparse.coo_array(entries, shape=(self.size, self.size))], count, log_determinant)
        return ProductPrecision([factor.precision(theta) for factor in self.factors], self.scale, wide, self.floor)

    def without(self, directions: Array) -> Term:
        """Return the term with flat directions removed, given as coefficients in the basis of the null space."""
        rows = self.null_space.basis @ directions
        rows[np.abs(rows) < 1e-12 * np.abs(rows).max(axis=0)] = 0
        return replace(self, removed=sparse.csr_array(rows.T))

    def anchored(self) -> Term:
        """Return the term with an anchor for each flat direction that constraints and anchors still leave free."""
        if not len(self.null_space):
            return self
        held = self.constraints
        if len(self.anchors):
            held = sparse.vstack([held, incidence(self.anchors, self.size)], format="csr")
        nodes, log_determinant = self.null_space.anchors(held)
        if not len(nodes):
            return self
        return replace(self, anchors=np.r_[self.anchors, nodes], anchor_log_determinant=log_determinant)

    def extended(self, table: pd.DataFrame, max_memory: float | None) -> tuple[Term, Array]:
        """Return the term with the nodes that `table` needs, and where the present nodes are among them."""
        factors = [factor.extended(table) for factor in self.factors]
        shape = tuple(factor.size for factor in factors)
        if shape == self.shape:
            return self, np.arange(self.size)
        require_room(self.name, shape, max_memory)
        larger = Term.of(self.name, factors, self.scale, self.wide_sd)
        term = replace(self, factors=factors, null_space=larger.null_space, centering=larger.centering)
        positions = np.ravel_multi_index(np.indices(self.shape), term.shape).ravel()
        removed = self.removed
        if removed is not None:
            entries = removed.data, positions[removed.indices], removed.indptr
            removed = sparse.csr_array(entries, shape=(removed.shape[0], term.size))
        return replace(term, removed=removed, anchors=positions[self.anchors]).anchored(), positions


def require_room(name: str, shape: Sequence[int], max_memory: float | None) -> None:
    """Refuse a hopelessly large product before anything of its size is built."""
    size = np.prod(shape, dtype=float)
    require_memory(_BYTES_PER_NODE * size, f"The term {name}, with {size:,.0f} nodes,", max_memory)


def _is_number(factor: Factor) -> bool:
    return isinstance(factor.source, Coding) and not factor.source.levels and factor.size == 1


def _crossed(bases: Sequence[Sparse], factors: Sequence[Factor]) -> NullSpace:
    """Span each factor's directions, repeated over all nodes of the other factors, with independent columns.

    A later factor's directions are not repeated at an earlier factor's pivots, where the two spans would overlap.
    Pivots are fitted nodes, so that the anchor of a new group does not depend on what else is predicted.
    """
    sizes = [basis.shape[0] for basis in bases]
    over = [np.arange(size) for size in sizes]
    columns, pivots = [], []
    for k, (basis, factor) in enumerate(zip(bases, factors, strict=True)):
        if basis.shape[1]:
            own = np.sort(pivot_nodes(basis if factor.fitted_size is None else basis[: factor.fitted_size]))
            if len(bases) == 1:
                return NullSpace(basis, own)
            columns.append(
                reduce(kronecker, [basis if j == k else incidence(over[j], size).T for j, size in enumerate(sizes)])
            )
            pivots.append(np.ravel_multi_index(np.ix_(*over[:k], own, *over[k + 1 :]), sizes).ravel())
            over[k] = np.delete(over[k], own)
    if not columns:
        return NullSpace(sparse.csr_array((math.prod(sizes), 0)), np.zeros(0, dtype=np.int64))
    return NullSpace(side_by_side(columns), np.concatenate(pivots))
