"""Adaptive sums and integrals of many densities at once.

Panels of doubling length spread from the bulk of each density until its mass is found and its tails are negligible.
The density on a panel is the polynomial through 16 points, and a panel is halved until that fits. For whole numbers
the points are whole too and the polynomial is summed, which is exact on the shortest panels.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import bernoulli

from gmrf._types import Array
from inlapy.likelihoods.density import Density

_POINTS = 16
_TOLERANCE = 1e-9
_MAX_SPLITS = 300  # for one case; rounding in a log density could otherwise be chased for ever
_SIDES = np.array([-1.0, 1.0])


class Panels:
    """The distributions `cases` of a density, as piecewise polynomials. Methods take positions in `cases`.

    Attributes
    ----------
    mass
        The integral of each density, by which all results are divided.
    """

    def __init__(self, density: Density, cases: Array, moments: bool = False) -> None:
        self._density, self._cases, self._discrete = density, cases, density.discrete
        self._center, width = density.bulk(cases)
        self._origin = density.line.value(self._center)
        self._unit = np.abs(density.line.value(self._center + np.minimum(width, 1.0)) - self._origin)
        self._unit *= np.maximum(width, 1.0)
        first = 2 ** np.ceil(np.log2(np.maximum(2 * width, _POINTS))) if self._discrete else width
        owner, left, length, values, sums = self._refine(first, moments)
        order = np.lexsort((left, owner))
        owner, self._left, self._length = owner[order], left[order], length[order]
        self._values, self._sums = values[:, order], sums[:, order]
        self._first = np.searchsorted(owner, np.arange(len(cases) + 1))
        self.mass = self._totals(self._sums[0])
        shares = np.nan_to_num(self._sums[0] / self.mass[owner])
        before = np.cumsum(shares) - shares
        self._before = before - before[self._first[owner]]

    def moments(self) -> tuple[Array, Array]:
        """Return each mean and variance. One that the far tails dominate does not exist."""
        _, first, second, far_first, far_second = (self._totals(row) / self.mass for row in self._sums)
        mean = np.where(far_first > 1e-3, np.nan, self._origin + self._unit * first)
        variance = self._unit**2 * np.maximum(second - first**2, 0.0)
        return mean, np.where((far_second > 1e-2 * second) | (far_first > 1e-3), np.inf, variance)

    def cdf(self, t: Array, which: Array) -> Array:
        panel = self._search(self._left, t, which)
        inside = self._partial_mass(panel)(t - self._left[panel])
        return np.clip(self._before[panel] + inside / self.mass[which], 0.0, 1.0)

    def quantile(self, level: Array, which: Array) -> Array:
        panel = self._search(self._before, level, which)
        partial_mass, wanted = self._partial_mass(panel), (level - self._before[panel]) * self.mass[which]
        low, step = np.zeros(len(panel)), self._length[panel]
        for _ in range(int(np.log2(step.max())) if self._discrete else 36):
            step = step / 2
            trial = low + (np.floor(step) if self._discrete else step)
            low = np.where(partial_mass(trial - self._discrete) <= wanted, trial, low)
        return np.where(np.isfinite(wanted) & (self.mass[which] > 0), self._left[panel] + low, np.nan)

    def _refine(self, first: Array, moments: bool) -> list[Array]:
        """Return the case, left end, length, density values and sums of every panel."""
        count, (lower, upper) = len(first), self._density.support if self._discrete else (-np.inf, np.inf)
        reach, growing = np.zeros((count, 2)), np.ones((count, 2), dtype=bool)
        limit = 2.0**50 if self._discrete else first[:, None] * 2.0**200
        owner: Array = np.zeros(0, dtype=np.int64)
        left: Array = np.zeros(0)
        length: Array = np.zeros(0)
        totals, splits, kept = np.zeros((2, count)), np.zeros(count), []
        while len(owner) or growing.any():
            case, side = np.nonzero(growing)
            added = np.maximum(reach[case, side], first[case])
            start = self._center[case] + np.where(side, reach[case, side], -reach[case, side] - added)
            reach[case, side] += added
            owner, left, length = (np.concatenate(pair) for pair in ((case, owner), (start, left), (added, length)))

            values, sums, errors = self._evaluate(owner, left, length, moments)
            watched = sums[[0, 2 * moments]]
            known = totals + [np.bincount(owner, row, count) for row in watched]
            rough = (errors > _TOLERANCE * known[:, owner]).any(axis=0) & (splits[owner] < _MAX_SPLITS)
            if self._discrete:  # a bound must be one of the points, since it may hold a spike
                last = left + length - 1
                rough |= (left < lower) & (lower <= last) | (left <= upper) & (upper < last)
                rough &= length > _POINTS
            kept.append([part[..., ~rough] for part in (owner, left, length, values, sums)])
            totals += [np.bincount(owner, row * ~rough, count) for row in watched]
            splits += np.bincount(owner, rough, count)

            # Missing mass is sought further out, once no halving could account for it.
            settled = np.bincount(owner, rough, count) == 0
            growing = (settled & (known[0] < 1 - 1e-6))[:, None] & (reach < first[:, None] * 2.0**40)
            growing[case, side] |= (np.abs(watched[:, : len(case)]) > 0.1 * _TOLERANCE * known[:, case]).any(axis=0)
            edges = self._center[:, None] + _SIDES * reach
            growing &= (reach < limit) & (lower < edges) & (edges <= upper)
            half = length[rough] / 2
            owner, left, length = np.tile(owner[rough], 2), np.r_[left[rough], left[rough] + half], np.tile(half, 2)
        return [np.concatenate(parts, axis=-1) for parts in zip(*kept, strict=True)]

    def _evaluate(self, owner: Array, left: Array, length: Array, moments: bool) -> tuple[Array, Array, Array]:
        """Return the density at the panels' points, their mass and moments, and the errors of mass and variance."""
        groups = self._by_rule(length)
        t = np.empty((_POINTS, len(owner)))
        for (points, *_), at in groups:
            t[:, at] = left[at] + points[:, None] * length[at]
        logs = self._density.log_at(t, self._cases[owner])
        integrands = np.exp(logs)[None]
        if moments:
            gap = np.nan_to_num((self._density.line.value(t) - self._origin[owner]) / self._unit[owner])
            log_gap = np.log(np.abs(gap))
            linear, square = (np.exp(logs + power * log_gap) * (log_gap < 200) for power in (1, 2))
            linear, square = np.nan_to_num([linear, square])
            far = np.abs(gap) > (1e11 if self._discrete else 1e45)
            integrands = np.array([integrands[0], np.sign(gap) * linear, square, far * linear, far * square])
        sums, errors = np.empty((len(integrands), len(owner))), np.empty((2, len(owner)))
        for (_, cumulative, highest), at in groups:
            part = integrands[..., at]
            sums[:, at] = cumulative.sum(axis=0) @ part * length[at]
            errors[:, at] = np.abs(highest @ part[[0, 2 * moments]]).sum(axis=1) * length[at]
        return integrands[0], sums, errors

    def _partial_mass(self, panel: Array) -> Callable[[Array], Array]:
        """Return the mass of each panel up to a distance from its left end, as a function of that distance."""
        length, series = self._length[panel], np.empty((_POINTS + 1, len(panel)))
        for (_, cumulative, _), at in self._by_rule(length):
            series[:, at] = cumulative @ self._values[:, panel[at]] * length[at]

        def up_to(distance: Array) -> Array:
            share = np.clip((np.floor(distance) + 1 if self._discrete else distance) / length, 0.0, 1.0)
            return np.where(share == 0, 0.0, legendre.legval(2 * share - 1, series, tensor=False))

        return up_to

    def _by_rule(self, length: Array) -> list[tuple[tuple[Array, Array, Array], Array | slice]]:
        if not self._discrete:
            return [(_rule(math.inf), slice(None))]
        return [(_rule(size), np.flatnonzero(length == size)) for size in np.unique(length).tolist()]

    def _search(self, keys: Array, targets: Array, which: Array) -> Array:
        """Return each case's last panel whose key is at most the target, or else its first."""
        low, high = self._first[which], self._first[which + 1]
        while (high - low > 1).any():
            middle = (low + high) // 2
            reached = keys[middle] <= targets
            low, high = np.where(reached, middle, low), np.where(reached, high, np.maximum(middle, low + 1))
        return low

    def _totals(self, values: Array) -> Array:
        return np.add.reduceat(values, self._first[:-1])


@cache
def _rule(count: float) -> tuple[Array, Array, Array]:
    """Return the points of a unit panel that holds `count` whole numbers, and two maps from the values at them.

    The first map gives the Legendre series of the cumulative mass, by the Euler-Maclaurin formula. The second gives
    the two highest coefficients of the interpolant, which measure its error.
    """
    points = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
    if math.isfinite(count):
        points = (np.arange(_POINTS) + np.rint((count - _POINTS) * points)) / count
    series = np.linalg.inv(legendre.legvander(2 * points - 1, _POINTS - 1))
    cumulative = legendre.legint(series, scl=0.5)
    for order, number in enumerate(bernoulli(_POINTS - 1)[1:], start=1):
        derivative = legendre.legder(series, order - 1, scl=2.0)
        cumulative[: len(derivative)] += number / math.factorial(order) * count**-order * derivative
    cumulative[0] -= legendre.legval(-1.0, cumulative)
    return points, cumulative, series[-2:]
