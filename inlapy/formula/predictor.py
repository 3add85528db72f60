"""The right side of a formula: the layout of the latent field, its prior, and its design for any rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import block_diagonal, side_by_side
from inlapy.formula.columns import Column
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.table import as_numbers
from inlapy.formula.terms import Term
from inlapy.model.design import Design
from inlapy.model.flat_directions import Images
from inlapy.model.memory import require_memory
from inlapy.model.observations import Observations
from inlapy.model.prior import ConstantPrecision, LatentPrior, Precision
from inlapy.model.rounding import STIFF, RoundingFloor


class Coefficients(Protocol):
    """What a field needs of its fixed effects."""

    names: list[str]
    precision: ConstantPrecision


@dataclass(frozen=True)
class LatentField:
    """The nodes of the latent terms in turn, and then those of the fixed effects."""

    terms: Sequence[Term]
    fixed: Coefficients

    @property
    def starts(self) -> list[int]:
        """The first node of each term, and last that of the fixed effects."""
        return np.cumsum([0, *(term.size for term in self.terms)]).tolist()

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.starts[-1] + len(self.fixed.names)

    def images(self, design: Design, max_memory: float | None) -> Images:
        """Return what the rows of `design` see of the flat directions of each term, and of the fixed effects."""
        count = sum(len(term.null_space) for term in self.terms)
        what = f"Handling the {count:,} free levels and slopes of the intrinsic terms"
        require_memory(100 * count**2, what, max_memory)
        return Images(design, [term.null_space for term in self.terms])

    def identified(self, images: Images, uncentered: Collection[str]) -> Self:
        """Remove the flat directions that fixed effects or a term's margins already hold, and anchor the others."""
        last = len(self.terms)
        free = {last: np.eye(len(self.fixed.names))}
        terms = []
        for k, term in enumerate(self.terms):
            own = term.null_space.free(term.constraints)
            if own.shape[1] and term.name not in uncentered:
                margins = {j: basis for j, basis in free.items() if j == last or self._within(self.terms[j], term)}
                if (held := images.shared(k, own, margins)).shape[1]:
                    term = term.without(held)
                    own = term.null_space.free(term.constraints)
            if own.shape[1]:
                self._reject_clash(images, k, own, free)
                free[k], term = own, term.anchored()
            terms.append(term)
        return replace(self, terms=terms)

    def prior(self, images: Images, theta: Array) -> LatentPrior:
        """Return the prior of the whole field; `theta` is any valid point."""
        blocks: list[Precision] = [*(term.precision(theta) for term in self.terms), self.fixed.precision]
        rows = [*(term.constraints for term in self.terms), sparse.csr_array((0, len(self.fixed.names)))]
        constraints = block_diagonal(rows) if any(part.shape[0] for part in rows) else None
        return LatentPrior(blocks, constraints, images.pins())

    def extended(self, tables: Mapping[str, pd.DataFrame], max_memory: float | None) -> tuple[Self, Array]:
        """Return the field with the nodes that each named term's table needs, and where the present ones are."""
        terms, positions = [], []
        for term in self.terms:
            table = tables.get(term.name)
            larger, at = (term, np.arange(term.size)) if table is None else term.extended(table, max_memory)
            terms.append(larger)
            positions.append(at)
        field = replace(self, terms=terms)
        positions.append(np.arange(len(self.fixed.names)))
        return field, np.concatenate([at + start for at, start in zip(positions, field.starts, strict=True)])

    def _within(self, margin: Term, term: Term) -> bool:
        return set(margin.columns) < set(term.columns)

    def _reject_clash(self, images: Images, k: int, own: Array, free: dict[int, Array]) -> None:
        clashes = images.shared(k, own, free).shape[1]
        if not clashes:
            return
        needed = [j for j in free if images.shared(k, own, {i: free[i] for i in free if i != j}).shape[1] < clashes]
        fixed = f"the fixed effects ({', '.join(self.fixed.names[:5])})"
        others = " and ".join(self.terms[j].name if j < len(self.terms) else fixed for j in needed or free)
        raise ValueError(
            f"The model cannot be identified: the data cannot tell the free level or slope of {self.terms[k].name} "
            f"from {others}. Drop one of them, or remove the term's level with center=True, "
            "or its level and slope with center='all'."
        )


@dataclass(frozen=True)
class Predictor(LatentField):
    """The field of one formula, and how rows read it. In a joint model it is one outcome's view of a larger field."""

    fixed: FixedEffects
    offsets: Sequence[Column]

    def assemble(self, latent: Mapping[str, Sparse], fixed: tuple[Sparse, Array, Array]) -> Design:
        """Return the sum of the named terms' designs and of one that `FixedEffects.design` gave."""
        scaled, dense, offset = fixed
        blocks = [
            latent[term.name] if term.name in latent else sparse.csr_array((len(offset), term.size))
            for term in self.terms
        ]
        return Design.of(side_by_side([*blocks, scaled]), dense, offset)

    def of_term(self, term: Term, matrix: Sparse) -> Design:
        """Return rows that are given on the nodes of one term."""
        nothing = sparse.csc_array((matrix.shape[0], len(self.fixed.names)))
        return self.assemble({term.name: matrix}, self.fixed.design(nothing))

    def fitted_design(self, table: pd.DataFrame, offset: Array) -> Design:
        """Return the predictor at the rows that defined it, whose offsets sum to `offset`."""
        scaled, dense, mean = self.fixed.design(self.fixed.coding.fitted)
        return self.assemble({term.name: term.design(table) for term in self.terms}, (scaled, dense, mean + offset))

    def reported(self) -> tuple[list[pd.Index], Design]:
        """Return the labels of each term's table and of the coefficients, and the design of all their rows."""
        tables = [term.table() for term in self.terms]
        scaled, dense, mean = self.fixed.coefficients()
        count = sum(len(labels) for labels, _ in tables)
        matrix = block_diagonal([*(design for _, design in tables), scaled])
        design = Design.of(matrix, np.vstack([np.zeros((count, dense.shape[1])), dense]), np.r_[np.zeros(count), mean])
        return [*(labels for labels, _ in tables), pd.Index(self.fixed.names)], design

    def floored(self, design: Design, observations: Observations, theta: Array) -> Predictor:
        """Give each stiff term a floor under its sd; `theta` is any valid point."""
        squares = np.bincount(design.nodes, design.values**2, design.size)
        terms = []
        for term, start in zip(self.terms, self.starts, strict=False):
            coverage = squares[start : start + term.size].mean()
            diagonal = np.prod([factor.mean_diagonal(theta) for factor in term.factors]) if len(term.null_space) else 0
            # The units of a covariate are in `coverage`, and must not decide whether a term counts as stiff.
            rows_per_node = len(design) / term.size
            if coverage > 0 and diagonal > STIFF * rows_per_node:
                term = replace(term, floor=RoundingFloor(float(diagonal / coverage), observations, design.offset))
            terms.append(term)
        return replace(self, terms=terms)

    def of(self, outcome: str | None) -> Predictor:
        """Return the predictor of another outcome on the same field. None stands for this one."""
        return self

    def origin(self, term: Term, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        """Return a term's name, and the columns that it reads from `table`, as `extended` takes them."""
        return term.name, table

    def synonyms(self, outcome: str | None) -> dict[str, str]:
        """Return our name for each column through which another outcome reads a term that we share."""
        return {}


def total_offset(offsets: Sequence[Column], table: pd.DataFrame) -> Array:
    """Return the sum of `offsets` at the rows of `table`."""
    return sum((as_numbers(offset.values(table), "offset") for offset in offsets), np.zeros(len(table)))
