"""A Cox model as a piecewise exponential one: the user's rows, cut into pieces of follow-up.

With b the log baseline and w the lengths that a stretch of time has in its intervals, the stretch's cumulative hazard
is exp(eta + g), where g = log(w . exp(b)). A row's log likelihood is a sum over its pieces:

    eta + b_j                            for an event at a known time in interval j,
    -exp(eta + g)                        for a stretch that it survived,
    log(1 - exp(-exp(eta + g)))          for a stretch that holds its event.

Within one interval g is linear in b, and a stretch that was survived can be cut at the breaks. So the model is exactly
a latent Gaussian one unless an event's stretch crosses a break. Then a `Linearization` stands in for g.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from gmrf.blocks import diagonal
from inlapy.components.labels import incidence
from inlapy.formula.specification import Specification
from inlapy.likelihoods import Likelihood
from inlapy.likelihoods.links import Derivatives
from inlapy.model.design import Design
from inlapy.model.memory import require_memory
from inlapy.model.model import Model
from inlapy.model.observations import Block, Observations
from inlapy.model.pattern import PlacedDesign
from inlapy.point_patterns.likelihood import PointProcess
from inlapy.time_to_event.baselines import interval_of, overlaps
from inlapy.time_to_event.follow_up import FollowUp
from inlapy.time_to_event.likelihoods import Exponential
from inlapy.time_to_event.study import BASELINE

_SLIVER = 1e-6  # the share of a stretch below which its reach across a break is taken for rounding


@dataclass(frozen=True)
class Pieces:
    """The exact events, then the stretches that were survived, then those that hold an event.

    Attributes
    ----------
    owner : ndarray
        The place of each piece's row among those that have a response.
    lengths : sparse array, (pieces, intervals)
        The time in each interval. An exact event has a 1 in its own.
    events, bounded : int
        The numbers of the first kind and of the last.
    weights : ndarray or None
        The case weight of each piece's row.
    """

    owner: Array
    lengths: Sparse
    events: int
    bounded: int
    weights: Array | None

    @classmethod
    def of(cls, plain: Specification, breaks: Array) -> Pieces:
        rows, weights = FollowUp.of(plain), plain.block.weights
        exact, bounded = np.flatnonzero(rows.width == 0), np.flatnonzero(rows.bounded)
        within = _lengths(breaks, rows.time[bounded], rows.last_seen[bounded])
        survivors = np.flatnonzero(rows.time > rows.entry)
        survived = _lengths(breaks, rows.entry[survivors], rows.time[survivors])
        if within.nnz == len(bounded):
            survivors = np.repeat(survivors, np.diff(survived.indptr))
            survived = diagonal(survived.data) @ incidence(survived.indices, len(breaks) - 1)
        at_events = incidence(interval_of(breaks, rows.time[exact]), len(breaks) - 1)
        lengths = sparse.vstack([at_events, survived, within], format="csr")
        owner = np.r_[exact, survivors, bounded]
        return cls(owner, lengths, len(exact), len(bounded), None if weights is None else weights[owner])

    @property
    def are_linear(self) -> bool:
        """Whether every piece lies within one interval."""
        return bool(self.lengths.nnz == len(self.owner))

    def blocks(self) -> list[Block]:
        """Return their likelihoods, for predictors that include g."""
        is_event = (np.arange(len(self.owner) - self.bounded) < self.events).astype(float)
        zeros, ones = np.zeros(self.bounded), np.ones(self.bounded)
        first, last = (None, None) if self.weights is None else np.split(self.weights, [len(is_event)])
        blocks = [
            Block(PointProcess(), is_event, inputs={"weight": 1 - is_event}, weights=first),
            Block(Exponential(), zeros, inputs={"entry": zeros, "width": ones, "reference": ones}, weights=last),
        ]
        return [block for block in blocks if len(block.response)]


def _lengths(breaks: Array, start: Array, stop: Array) -> Sparse:
    lengths = overlaps(breaks, start, stop)
    return sparse.csr_array(lengths * (lengths > _SLIVER * lengths.max(axis=1, keepdims=True)))


@dataclass(frozen=True)
class Linearization:
    """Replaces each g by its average tangent over some `draws` of b, and puts back the curvature that this loses.

    Attributes
    ----------
    draws : ndarray, (draws, intervals)
    curvature : ndarray, (directions, intervals)
        The log likelihood gains -|curvature (b - mean of the draws)|^2 / 2, less its average over the draws.
    """

    draws: Array
    curvature: Array

    def tangents(self, lengths: Sparse) -> tuple[Sparse, Array]:
        """Return the slopes in b, and the constants, that match the mean of each g and of its gradient."""
        levels = np.exp(self.draws)
        totals = lengths @ levels.T
        slopes = sparse.csr_array(lengths.multiply((1 / totals) @ levels / len(levels)))
        return slopes, np.log(totals).mean(axis=1) - slopes @ self.draws.mean(axis=0)


class _Curvature(Likelihood):
    """(y - eta^2) / 2: a quadratic whose mean is zero if that of eta^2 is y."""

    def log_density(self, y: Array, eta: Array, **given: Any) -> Array:
        return (y - eta**2) / 2

    def derivatives(self, y: Array, eta: Array, **given: Any) -> Derivatives:
        return self.log_density(y, eta), -eta, -np.ones_like(eta), np.zeros_like(eta)


class CoxSpecification(Specification):
    """A specification whose array model has a row for each piece.

    All else is that of `plain`, which has one row for each of the user's. So codings, knots and default priors do not
    depend on the intervals, and are those that the other baselines get.
    """

    def __init__(self, plain: Specification, pieces: Pieces, linearization: Linearization | None) -> None:
        vars(self).update(vars(plain))
        self.linearization, nodes = linearization, baseline_nodes(plain)
        rows = plain.model.rows.design
        size = pieces.lengths.nnz * (200 + 24 * rows.dense.shape[1])
        require_memory(size, f"Cutting the rows into {pieces.lengths.nnz:,} pieces", self._max_memory)
        others = np.ones(rows.sparse.shape[1])
        others[nodes] = 0
        rows = Design.of(rows.sparse @ diagonal(others), rows.dense, rows.offset)

        blocks, copies = pieces.blocks(), incidence(pieces.owner, len(rows))
        origin = self.observed[pieces.owner]
        if linearization is None:
            slopes, constants = pieces.lengths.sign(), np.log(pieces.lengths.data)
        else:
            slopes, constants = linearization.tangents(pieces.lengths)
            if count := len(linearization.curvature):
                bends = linearization.draws @ linearization.curvature.T
                slopes = sparse.vstack([slopes, sparse.csr_array(linearization.curvature)], format="csr")
                constants, origin = np.r_[constants, -bends.mean(axis=0)], np.r_[origin, np.full(count, -1)]
                copies = sparse.vstack([copies, sparse.csr_array((count, len(rows)))], format="csr")
                blocks.append(Block(_Curvature(), bends.var(axis=0)))
        on_baseline = slopes @ incidence(nodes, len(others))
        design = Design.of(copies @ rows.sparse + on_baseline, copies @ rows.dense, copies @ rows.offset + constants)
        self.model = Model(
            self.hyperparameters,
            self.predictor.prior(self.predictor.images(design, self._max_memory), self.hyperparameters.initial()),
            design,
            Observations(blocks, origin),
            targets=[self.reported, rows],
            coefficients=self.coefficients,
            solver=self._solver,
            max_memory=self._max_memory,
        )
        self._rows = self.model.place(replace(rows, offset=self._offset))

    @property
    def observed_rows(self) -> PlacedDesign:
        """The predictor of the user's rows, without the baseline."""
        return self._rows


def baseline_nodes(specification: Specification) -> Array:
    """Return the nodes of the log baseline, in the order of the intervals."""
    predictor = specification.predictor
    k = [term.name for term in predictor.terms].index(BASELINE)
    return np.arange(predictor.starts[k], predictor.starts[k + 1])
