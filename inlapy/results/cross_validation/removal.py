"""Taking groups of rows out of the approximation at one theta, by dense algebra on each group.

A group's predictors are Z b, for a basis b with covariance S. Its sites have the curvatures C, and the slopes g at the
mean. With W = Z' C Z and F = (I - W S)^-1, the removal adds cov(s, b) F W cov(b, t) to the covariance of any s and t,
and -cov(s, b) F Z' g to the mean of s. S is never inverted, so it may be singular.

That is exact for Gaussian rows. Other rows also have a third derivative l'''. The group's own leave with the shift that
they gave to the mean. Each row j outside adds to the log density of a predictor its expected cubic term,

    l'''_j (a^3 + 3 a w) / 6,

where a and w are the mean and the variance of its own predictor's move, given the former. This is computed for the rows
near the group. For the others it is taken to stay as in the fit.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy.inference.approximation import Conditional
from inlapy.inference.posterior import Posterior
from inlapy.inference.skewness import can_skew, tempered
from inlapy.results.criteria.cavity import FLATTEST, ROUNDING, Cavity, least_sd
from inlapy.results.cross_validation.covariances import Covariances
from inlapy.results.cross_validation.stacks import Stack

_POOR = 0.5  # a correction of the mean in sds, or of the log curvature, beyond which the expansion is in doubt


class Removal(NamedTuple):
    """The `cavity` of each of the model's `rows`, with its group left out.

    `covariance` gives the joint covariances of sets of them, from their places in `rows` of shape (sets, members).
    """

    rows: Array
    cavity: Cavity
    covariance: Callable[[Array], Array]

    @classmethod
    def joined(cls, parts: Sequence[Removal]) -> Removal:
        starts = np.cumsum([0, *(len(part.rows) for part in parts)])

        def covariance(places: Array) -> Array:
            found, source = np.empty((*places.shape, places.shape[1])), starts.searchsorted(places[:, 0], "right") - 1
            for k in np.unique(source):
                found[source == k] = parts[k].covariance(places[source == k] - starts[k])
            return found

        cavity = Cavity(*map(np.concatenate, zip(*(part.cavity for part in parts), strict=True)))
        return cls(np.concatenate([part.rows for part in parts]), cavity, covariance)


@dataclass(frozen=True)
class Sites:
    """The approximation at one point. Each array has a value for each row, and then a zero for padding."""

    matrix: Sparse
    center: Array
    mean: Array
    variance: Array
    gross_sd: Array
    value: Array
    slope: Array
    curvature: Array
    third: Array

    @classmethod
    def at(cls, posterior: Posterior, point: Conditional) -> Sites:
        model = posterior.model
        placed = model.rows.at(model.scale_factors(point.theta))
        design, matrix, variance = placed.design, placed.design.matrix, placed.covariances(point.covariance)[0]
        center, mean = (design.times(x) + design.offset for x in (point.center, point.mean))
        gross_sd = abs(matrix) @ np.sqrt(np.abs(point.covariance[model.pattern.diagonal]))
        _, slope, second, third = posterior.approximation.sites(point)
        third = np.zeros_like(third) if posterior.settings.strategy == "gaussian" else third
        third = tempered(third, variance, model.observations.unit_free)
        value = model.observations.log_density(center, point.theta)
        arrays = center, mean, variance, gross_sd, value, slope, -second, third
        return cls(matrix, *(np.append(array, 0.0) for array in arrays))

    @property
    def skewed(self) -> bool:
        """Whether any row can give a skewness that matters."""
        return can_skew(self.curvature, self.third, self.variance)


def nearest_rows(sites: Sites, covariances: Covariances, left_out: Sparse, counts: Array) -> Sparse:
    """List for each group the `counts` rows outside it that add most to the third cumulant of its predictors' sum."""
    if not counts.any():
        return sparse.csr_array(left_out.shape)
    sd = np.sqrt(sites.variance[:-1])
    totals = left_out @ sparse.diags_array(1 / np.where(sd > 0, sd, np.inf)) @ sites.matrix

    def of_span(shares: Array, span: slice) -> Sparse:
        shares = np.abs(shares, order="C")
        shares[left_out[span].nonzero()] = 0
        cuts = [np.partition(row, -count)[-count] for row, count in zip(shares, counts[span], strict=True)]
        chosen = shares > np.array(cuts)[:, None] * (1 + 1e-9)  # the order of the rows must not break ties
        return sparse.csr_array(chosen)

    weighted = sparse.diags_array(np.cbrt(sites.third[:-1])) @ sites.matrix
    return sparse.vstack(covariances.map(totals, weighted, of_span), format="csr")


def remove(sites: Sites, stack: Stack, blocks: Array) -> tuple[Removal, Array]:
    """Leave each group out, given the covariances of its basis with itself and then with its near rows.

    Also returns log p(y of the group | the other rows), which is NaN where rounding hides it or it does not exist.
    """
    rows, targets, width = stack.rows, stack.targets, stack.basis.shape[1]
    unit = np.sqrt(np.einsum("gii->gi", blocks[:, :, :width]))[:, :, None]
    unit = np.where(unit > 0, unit, 1.0)  # in these units, pivoting does not depend on the scales of the nodes
    among, with_near = blocks[:, :, :width] / (unit * unit.mT), blocks[:, :, width:] / unit
    loadings, of_targets = (stack.loadings(sites.matrix, chosen) * unit.mT for chosen in (rows, targets))

    curvature, slope = sites.curvature[rows], sites.slope[rows]
    own_shift = _times(among, _times(loadings.mT, sites.third[rows] * sites.variance[rows] / 2))
    gap = sites.mean[rows] - _times(loadings, own_shift) - sites.center[rows]
    force = _times(loadings.mT, slope - curvature * gap)
    gram = loadings.mT @ (curvature[:, :, None] * loadings)
    remainder = np.eye(width) - gram @ among
    sign, log_determinant = np.linalg.slogdet(remainder)
    inverse = np.linalg.inv(np.where((sign > 0)[:, None, None], remainder, np.eye(width)))
    cancellation = np.nan_to_num(sites.gross_sd[rows] ** 2 / sites.variance[rows]).max(axis=1)
    lost = ~((sign > 0) & (ROUNDING * cancellation * np.abs(np.einsum("gii->g", inverse)) < 1))
    pull, without = -_times(inverse, force), among @ inverse
    shift = _times(among, pull)

    third, near_move = sites.third[stack.near], _times(with_near.mT, pull)
    near_without = inverse.mT @ with_near
    widening = np.einsum("gbn,gbn->gn", gram @ near_without, with_near)
    log_density = (sites.value[rows] + (slope - curvature * gap / 2) * gap).sum(axis=1)
    log_density += (log_determinant + (force * shift).sum(axis=1)) / 2
    log_density -= (third * near_move * (near_move**2 + 3 * widening)).sum(axis=1) / 6

    origin, move = sites.mean[targets] - _times(of_targets, own_shift), _times(of_targets, shift)
    floor = least_sd(origin) ** 2
    variance = np.einsum("gtb,gtb->gt", of_targets @ without, of_targets)
    improper = lost[:, None] | ~(variance > -floor)
    variance = np.maximum(np.abs(variance), floor)
    regression = of_targets @ near_without / variance[:, :, None]
    at_origin = near_move[:, None] - regression * move[:, :, None]
    squares = regression * regression
    cubic = _times(squares * regression, third)
    tilt = (_times(regression * (at_origin * at_origin + widening[:, None]), third) - cubic * variance) / 2
    stiffness = np.maximum(1 - variance * _times(squares * at_origin, third), FLATTEST)
    poor = (np.abs(tilt) * np.sqrt(variance) > _POOR) | (np.abs(np.log(stiffness)) > _POOR)

    group, _ = real = np.nonzero(targets >= 0)
    curve = origin, move / variance + tilt, stiffness / variance, cubic, improper | poor
    cavity = cavity_of(*(part[real] for part in curve))

    def covariance(places: Array) -> Array:
        chosen = of_targets[group[places], real[1][places]]
        found = np.empty((*places.shape, places.shape[1]))
        for number in np.unique(owner := group[places[:, 0]]):
            found[owner == number] = chosen[owner == number] @ without[number] @ chosen[owner == number].mT
        return found

    return Removal(targets[real], cavity, covariance), np.where(lost, np.nan, log_density)


def cavity_of(origin: Array, slope: Array, curvature: Array, cubic: Array, doubtful: Array) -> Cavity:
    """Return the cavities whose log densities have the derivatives `slope`, -`curvature` and `cubic` at `origin`."""
    zero = np.zeros_like(origin)
    cavity = Cavity.of(origin, curvature**-0.5, zero, origin, (-slope, zero, -cubic), zero)
    return cavity._replace(doubtful=cavity.doubtful | doubtful)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]
