"""Each row's predictive distribution without its group, over all the integration points.

A group leaves in one of two ways. Small ones are taken out of the fit's approximation by dense algebra. For a large one
it is cheaper to approximate the latent field again, at the same points, with the weights of its rows set to zero.
"""

from __future__ import annotations

import threading
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from gmrf._threads import in_threads
from gmrf._types import Array, Sparse
from inlapy.components.labels import incidence
from inlapy.inference.approximation import ApproximationError, Conditional
from inlapy.inference.posterior import Posterior
from inlapy.inference.progress import Progress
from inlapy.model.design import Design
from inlapy.model.memory import memory_limit, require_memory
from inlapy.model.observations import Observations
from inlapy.results.criteria.cavity import least_sd
from inlapy.results.criteria.leave_one_out import DOUBTFUL_WEIGHT, has_collapsed, normalized
from inlapy.results.criteria.leverage import informed_by_group_alone
from inlapy.results.cross_validation.covariances import Covariances
from inlapy.results.cross_validation.groups import Groups
from inlapy.results.cross_validation.removal import Removal, Sites, cavity_of, nearest_rows, remove
from inlapy.results.cross_validation.scores import score
from inlapy.results.cross_validation.stacks import Stack, bases_of, numbers_held, passes

_NEAR = (48, 2)  # the rows near a group: a constant, and a multiple of its basis
_OVERHEAD = 1e7  # of an evaluation, in operations of dense algebra
_SPARSE = 3  # what one operation of sparse algebra costs in them
_FEW = 12  # groups, which are worth approximating again if the likelihood is not Gaussian


class LeaveGroupOut:
    """The cross-validation of an array model.

    Parameters
    ----------
    posterior : Posterior
    groups : Groups
    owner : ndarray
        For each row of the model, the row of `groups` that it is a piece of, or -1 if it never leaves.
    in_pieces : bool
        Whether even a row with a single piece has another likelihood and predictor than the user knows.
    """

    def __init__(self, posterior: Posterior, groups: Groups, owner: Array, in_pieces: bool = False) -> None:
        self._posterior, self._groups, self._owner, self._in_pieces = posterior, groups, owner, in_pieces
        self._threads, self._max_memory = posterior.settings.threads(posterior.model), posterior.settings.max_memory
        points, (count, rows) = len(posterior.points), groups.members.shape
        require_memory(64 * points * rows, f"Scoring {rows:,} rows at {points:,} points", self._max_memory)
        pieces = incidence(owner % (rows + 1), rows + 1)[:, :rows].T
        self._left_out = sparse.csr_array(groups.members @ pieces)
        self._targets = sparse.csr_array(incidence(groups.of_row, count).T @ pieces)
        self._scores = np.full((5, points, rows), np.nan)
        self._of_groups = np.full((points, count), np.nan)  # log p(a group's rows | the others), at each point
        self._progress = Progress(posterior.settings.progress, "Cross-validating", "removals", points * count)
        self._lock = threading.Lock()

    @np.errstate(all="ignore")
    def run(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the columns lgo, pit, mean and sd, and the rows that are flagged for each cause."""
        posterior = self._posterior
        sites = Sites.at(posterior, posterior.points[0])
        bases = bases_of(self._left_out, posterior.model.rows.design.matrix)
        rows, targets, basis = (np.diff(lists.indptr) * 1.0 for lists in (self._left_out, self._targets, bases))
        near = np.minimum(_NEAR[0] + _NEAR[1] * basis, len(self._owner)).astype(int) * sites.skewed
        size = 8 * self._threads * numbers_held(rows, targets, basis, near)
        solves = bases.sign() @ (1 / np.maximum(bases.sign().sum(axis=0), 1))  # groups that overlap share them
        cost = 2 * basis * (basis * (4 * basis + rows + targets + 2 * near) + targets * near) + 60 * targets * near
        cost += _SPARSE * 4 * posterior.model.solver.entries * solves
        again = (cost > self._cost_again(sites)) | (size > memory_limit(self._max_memory) / 4)

        with self._progress:
            large = np.flatnonzero(again).tolist()
            again[large] = in_threads(self._approximate_again, large, self._threads)
            if len(small := np.flatnonzero(~again)):
                what = f"Leaving out a group of {rows[small].max():,.0f} rows (take smaller groups)"
                require_memory(size[small].max(), what, self._max_memory)
                self._remove(small, sites, bases, near[small])
        return self._mixed()

    def _cost_again(self, sites: Sites) -> float:
        """Return the cost of approximating again at one point, or zero where its greater accuracy is worth it."""
        if sites.skewed and self._left_out.shape[0] <= _FEW:
            return 0.0
        model, steps = self._posterior.model, 3 if sites.third.any() else 1
        return steps * _OVERHEAD + _SPARSE * ((2 + steps) * model.factor_cost + 4 * steps * model.step_cost)

    def _remove(self, groups: Array, central: Sites, bases: Sparse, counts: Array) -> None:
        posterior, size, points = self._posterior, self._posterior.model.size, range(len(self._posterior.points))
        covariances = Covariances(posterior.approximation.factor(posterior.points[0]), size, self._threads)
        near = incidence(groups, bases.shape[0]).T @ nearest_rows(central, covariances, self._left_out[groups], counts)
        outer = min(self._threads, len(points))
        for stacks in passes(groups, self._left_out, self._targets, bases, sparse.csr_array(near)):
            in_threads(partial(self._remove_at, stacks, self._threads // outer), points, outer)

    @np.errstate(all="ignore")
    def _remove_at(self, stacks: list[Stack], threads: int, k: int) -> None:
        posterior, point, size = self._posterior, self._posterior.points[k], self._posterior.model.size
        sites = Sites.at(posterior, point)
        covariances = Covariances(posterior.approximation.factor(point), size, threads)
        quantities = sparse.vstack([sites.matrix, sparse.eye_array(size)], format="csr")
        blocks = covariances.blocks(quantities, [(s.basis, np.hstack([s.basis, s.near])) for s in stacks])

        def of_stack(number: int) -> Removal:
            with np.errstate(all="ignore"):
                removal, self._of_groups[k, stacks[number].groups] = remove(sites, stacks[number], blocks[number])
            return removal

        self._record(k, sites.center, Removal.joined(in_threads(of_stack, range(len(stacks)), threads)))
        self._advance(sum(len(stack.groups) for stack in stacks))

    @np.errstate(all="ignore")
    def _approximate_again(self, group: int) -> bool:
        """Leave one group out of the model itself, and tell whether an approximation exists without it."""
        posterior, model = self._posterior, self._posterior.model
        rows = self._targets[[group]].indices
        kept = _without(model.observations, self._left_out[[group]].indices)
        approximation = posterior.approximation.for_model(model.with_observations(kept))
        try:
            points = [approximation.evaluate(point.theta, point.center) for point in posterior.points]
        except ApproximationError:
            return False
        targets = _taken(model.rows.design, rows)
        curves = approximation.moments(points, model.place(targets))(0, len(rows))

        def covariance(point: Conditional, places: Array) -> Array:
            matrix = targets.at(model.scale_factors(point.theta)).matrix
            return Covariances(approximation.factor(point), model.size).blocks(matrix, [(places, places)])[0]

        for k, (fitted, point, mean, sd, skewness) in enumerate(zip(posterior.points, points, *curves, strict=True)):
            sd, design = np.maximum(sd, least_sd(mean)), model.rows.design.at(model.scale_factors(point.theta))
            cavity = cavity_of(mean - skewness * sd / 2, 0 * sd, sd**-2.0, skewness / sd**3, np.zeros(len(sd), bool))
            center = design.times(fitted.center) + design.offset
            self._record(k, center, Removal(rows, cavity, partial(covariance, point)))
            self._of_groups[k, group] = fitted.log_posterior - point.log_posterior
        self._advance(len(points))
        return True

    def _advance(self, count: int) -> None:
        with self._lock:
            self._progress.advance(count)

    def _record(self, k: int, center: Array, removal: Removal) -> None:
        observations, theta = self._posterior.model.observations, self._posterior.points[k].theta
        for rows, *values in score(observations, self._owner, theta, center, removal, self._in_pieces):
            self._scores[:, k, rows] = values

    def _mixed(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """Average over the points, whose weights are divided by the predictive density of the group."""
        log_density, pit, means, variances, doubtful = self._scores
        weights, of_group = self._posterior.integral.weights, self._of_groups[:, self._groups.of_row]
        lost = ~np.isfinite(of_group)
        of_group = np.where(self._groups.sizes == 1, log_density, of_group)  # which quadrature gave
        of_group[:, ~np.isfinite(of_group).any(axis=0)] = 0
        log_weights = np.where(np.isfinite(of_group), np.log(weights)[:, None] - of_group, -np.inf)
        log_total, shares = normalized(log_weights)

        def average(values: Array) -> Array:
            return np.where(shares > 0, shares * values, 0.0).sum(axis=0)

        mean = average(means)
        columns = {
            "lgo": normalized(np.where(shares > 0, log_weights + log_density, -np.inf))[0] - log_total,
            "pit": np.clip(average(pit), 0, 1),
            "mean": mean,
            "sd": np.sqrt(average(variances + (means - mean) ** 2)),
        }
        sound = (np.maximum(average(doubtful), weights @ lost) < DOUBTFUL_WEIGHT) & np.isfinite(columns["lgo"])
        alone = informed_by_group_alone(self._posterior.model, self._left_out, self._targets)
        return columns, {
            "coefficient": np.bincount(self._owner[alone], minlength=len(mean)) > 0,
            "hyperparameters": has_collapsed(weights, shares),
            "approximation": ~sound,
        }


def _without(observations: Observations, rows: Array) -> Observations:
    kept = np.ones(len(observations.origin))
    kept[rows] = 0
    blocks = [
        replace(block, weights=kept[span] * (1 if block.weights is None else block.weights))
        for block, span in observations.blocks
    ]
    return Observations(blocks, observations.origin)


def _taken(design: Design, rows: Array) -> Design:
    """Return some `rows` of a design."""
    counts = np.diff(design.starts)[rows]
    starts = np.r_[0, np.cumsum(counts)]
    entries = np.arange(starts[-1]) + np.repeat(design.starts[rows] - starts[:-1], counts)
    scaled_by = None if design.scaled_by is None else design.scaled_by[entries]
    parts = design.nodes[entries], design.values[entries], design.dense[rows], design.offset[rows]
    return Design(starts, *parts, design.size, scaled_by)
