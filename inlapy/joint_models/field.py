"""The latent field of a joint model, and each outcome's view of it.

The nodes are those of all latent terms, then every outcome's sparse fixed effects, then every outcome's dense ones.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.formula.columns import Column
from inlapy.formula.factors import Factor
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.predictor import LatentField, Predictor
from inlapy.formula.terms import Term
from inlapy.joint_models.copies import Link
from inlapy.model.design import Design
from inlapy.model.flat_directions import Images
from inlapy.model.prior import ConstantPrecision, LatentPrior


class StackedEffects:
    """The fixed effects of all outcomes, which are independent a priori.

    Attributes
    ----------
    nodes : dict of str to ndarray
        The place of each outcome's nodes among them all.
    """

    def __init__(self, parts: Mapping[str, FixedEffects]) -> None:
        self.parts = parts
        self.names = [f"{outcome}.{name}" for outcome, part in parts.items() for name in part.names]
        is_dense = np.concatenate([np.arange(len(part.names)) >= part.sparse_count for part in parts.values()])
        self.dense_count = int(is_dense.sum())
        places = np.argsort(np.argsort(is_dense, kind="stable"))
        ends = np.cumsum([len(part.names) for part in parts.values()])
        self.nodes = dict(zip(parts, np.split(places, ends[:-1]), strict=True))

        matrix = np.zeros((len(places), len(places)))
        for outcome, part in parts.items():
            matrix[np.ix_(self.nodes[outcome], self.nodes[outcome])] = part.precision.matrices[0].toarray()
        log_determinant = sum(part.precision.log_determinant for part in parts.values())
        self.precision = ConstantPrecision([sparse.coo_array(matrix)], len(places), log_determinant)


@dataclass(frozen=True)
class Use:
    """A term of the field in the predictor of one outcome.

    Attributes
    ----------
    name, term : str
        What the outcome calls it, and what the field does.
    link : Link, optional
        For a copy.
    scale : int
        The number of the model's scale factor that multiplies it, or -1.
    constant : float
        A fixed scale.
    ratio : float
        The outcome's unit over that of the term.
    """

    name: str
    term: str
    link: Link | None = None
    scale: int = -1
    constant: float = 1.0
    ratio: float = 1.0

    def view(self, term: Term) -> Term:
        """Return the field's `term` under the outcome's name for it, reading the outcome's columns."""
        if self.link is None:
            return replace(term, name=self.name)
        factors = []
        for factor, piece in zip(term.factors, self.link.original.pieces, strict=True):
            given = {entry.name: getattr(factor, entry.name) for entry in fields(factor)}
            given["name"] = self.link.translated(piece).name
            factors.append(RenamedFactor(**given, renamed=self.link.columns))
        return replace(term, name=self.name, factors=factors)


@dataclass(frozen=True)
class RenamedFactor(Factor):
    """A factor that reads other columns than it was built on. `renamed` leads from those to these."""

    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [self.renamed[name] for name in super().columns]

    def design(self, table: pd.DataFrame) -> Sparse:
        return super().design(_under({name: self.renamed[name] for name in super().columns}, table))

    def table(self) -> tuple[pd.Index, Sparse]:
        labels, design = super().table()
        return labels.set_names([self.renamed.get(name, name) for name in labels.names]), design


@dataclass(frozen=True)
class JointField(LatentField):
    """The terms of all outcomes under their joint names, each once, with what each outcome makes of them.

    `units` has the natural unit of each fitted row's predictor.
    """

    fixed: StackedEffects
    uses: Mapping[str, Sequence[Use]]
    offsets: Mapping[str, Sequence[Column]]
    units: Array

    @cached_property
    def predictors(self) -> dict[str, OutcomePredictor]:
        """The view of each outcome."""
        terms = {term.name: term for term in self.terms}
        return {
            outcome: OutcomePredictor(
                [use.view(terms[use.term]) for use in uses],
                self.fixed.parts[outcome],
                self.offsets[outcome],
                self,
                outcome,
            )
            for outcome, uses in self.uses.items()
        }

    def images(self, design: Design, max_memory: float | None) -> Images:
        """Take each row in its own unit, and each estimated scale at the ratio of units, so that no outcome fades."""
        ratios = {use.scale: use.ratio for uses in self.uses.values() for use in uses if use.scale >= 0}
        design = design.at(np.array([ratios[number] for number in sorted(ratios)]))
        values = design.values / np.repeat(self.units, np.diff(design.starts))
        return super().images(replace(design, values=values, dense=design.dense / self.units[:, None]), max_memory)

    def _within(self, margin: Term, term: Term) -> bool:
        for outcome, predictor in self.predictors.items():
            seen = {use.term: view for use, view in zip(self.uses[outcome], predictor.terms, strict=True)}
            if margin.name in seen and term.name in seen and super()._within(seen[margin.name], seen[term.name]):
                return True
        return False


@dataclass(frozen=True)
class OutcomePredictor(Predictor):
    """The terms of one outcome in its own words. Its nodes and designs are those of the `whole` field."""

    whole: JointField
    outcome: str

    @property
    def uses(self) -> dict[str, Use]:
        """The use behind each of `terms`."""
        return {use.name: use for use in self.whole.uses[self.outcome]}

    @property
    def starts(self) -> list[int]:
        *starts, first_fixed = self.whole.starts
        of_term = {term.name: start for term, start in zip(self.whole.terms, starts, strict=True)}
        return [*(of_term[use.term] for use in self.uses.values()), first_fixed]

    @property
    def size(self) -> int:
        return self.whole.size

    def assemble(self, latent: Mapping[str, Sparse], fixed: tuple[Sparse, Array, Array]) -> Design:
        scaled, own_dense, offset = fixed
        *starts, first_fixed = self.starts
        nodes, split = first_fixed + self.whole.fixed.nodes[self.outcome], self.size - self.whole.fixed.dense_count
        matrices = {-1: _moved(scaled, nodes, split)}
        for use, start in zip(self.uses.values(), starts, strict=True):
            if (block := latent.get(use.name)) is not None:
                block = use.constant * _moved(block, start + np.arange(block.shape[1]), split)
                matrices[use.scale] = matrices[use.scale] + block if use.scale in matrices else block
        dense = np.zeros((len(offset), self.size - split))
        dense[:, nodes[self.fixed.sparse_count :] - split] = own_dense
        return Design.of_scaled(matrices, dense, offset)

    def reported(self) -> tuple[list[pd.Index], Design]:
        tables = [term.table() for term in self.terms]
        designs = [self.of_term(term, design) for term, (_, design) in zip(self.terms, tables, strict=True)]
        labels = [*(labels for labels, _ in tables), pd.Index(self.fixed.names)]
        return labels, Design.stacked([*designs, self.assemble({}, self.fixed.coefficients())])

    def images(self, design: Design, max_memory: float | None) -> Images:
        return self.whole.images(design, max_memory)

    def prior(self, images: Images, theta: Array) -> LatentPrior:
        return self.whole.prior(images, theta)

    def extended(self, tables: Mapping[str, pd.DataFrame], max_memory: float | None) -> tuple[Self, Array]:
        whole, positions = self.whole.extended(tables, max_memory)
        return replace(self, terms=whole.predictors[self.outcome].terms, whole=whole), positions

    def of(self, outcome: str | None) -> Predictor:
        return self.whole.predictors[outcome or self.outcome]

    def origin(self, term: Term, table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        use = self.uses[term.name]
        return use.term, table if use.link is None else _under(use.link.columns, table)

    def synonyms(self, outcome: str | None) -> dict[str, str]:
        other = self.whole.predictors[outcome or self.outcome]
        return {
            theirs: ours
            for own in self.terms
            for term in other.terms
            if other.uses[term.name].term == self.uses[own.name].term
            for own_factor, factor in zip(own.factors, term.factors, strict=True)
            for ours, theirs in zip(own_factor.columns, factor.columns, strict=True)
        }


def _under(columns: Mapping[str, str], table: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of `table` that are the values of `columns`, under its keys."""
    return table[list(columns.values())].set_axis(list(columns), axis=1)


def _moved(matrix: Sparse, columns: Array, width: int) -> Sparse:
    matrix = matrix.tocsr()
    return sparse.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), (matrix.shape[0], width), copy=True)
