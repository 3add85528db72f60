"""The inner loops. The normal distribution function and its inverse come from tables, as they are most of the work."""

import math

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import at

# Scores beyond this are as good as infinite, and their probabilities are about to underflow.
FAR = 37.0
_NEAR_ONE = 8.5
_TINY = 1e-290

_STEPS = 128
_SCORES = np.arange(-FAR * _STEPS, _NEAR_ONE * _STEPS + 1) / _STEPS
_CDF = np.where(_SCORES > -FAR, ndtr(_SCORES), 0.0)
_DENSITY = np.exp(-(_SCORES**2) / 2) / math.sqrt(2 * math.pi)

# The inverse is linear between knots: in p at the centre, and in sqrt(-2 log p) in the tails. It is good to 2e-6.
_CENTRAL_STEPS, _TAIL = 8192, 0.02
_CENTRAL_QUANTILES = ndtri(np.arange(_CENTRAL_STEPS + 1) / _CENTRAL_STEPS)
_TAIL_QUANTILES = ndtri_exp(-((np.arange(FAR * _STEPS) / _STEPS) ** 2) / 2)


@kernel
def normal_cdf(score: float) -> float:
    """Expand to third order about the nearest knot."""
    score = min(max(score, -FAR), _NEAR_ONE)
    knot = np.uint32((score + FAR) * _STEPS + 0.5)
    center = knot / _STEPS - FAR
    step = score - center
    return _CDF[knot] + _DENSITY[knot] * step * (1 - step * (center / 2 - step * (center * center - 1) * (1 / 6)))


@kernel
def normal_quantile(p: float) -> float:
    if _TAIL < p < 1 - _TAIL:
        place = p * _CENTRAL_STEPS
        knot = np.uint32(place)
        return _CENTRAL_QUANTILES[knot] + (place - knot) * (_CENTRAL_QUANTILES[knot + 1] - _CENTRAL_QUANTILES[knot])
    place = math.sqrt(-2 * math.log(max(min(p, 1 - p), _TINY))) * _STEPS
    knot = np.uint32(place)
    score = _TAIL_QUANTILES[knot] + (place - knot) * (_TAIL_QUANTILES[knot + 1] - _TAIL_QUANTILES[knot])
    return score if p < 0.5 else -score


@kernel
def _add_parents(begin: int, end: int, parents: Array, slopes: Array, state: Array, step: int) -> None:
    """Add a combination of earlier rows of `state` to row `step`, four at a time to spare loads and stores."""
    lanes = state.shape[1]
    mean = at(state, step * lanes)
    split = end - (end - begin) % 4
    for entry in range(begin, split, 4):
        a, b = at(state, parents[entry] * lanes), at(state, parents[entry + 1] * lanes)
        c, d = at(state, parents[entry + 2] * lanes), at(state, parents[entry + 3] * lanes)
        p, q, r, s = slopes[entry], slopes[entry + 1], slopes[entry + 2], slopes[entry + 3]
        for lane in range(lanes):
            mean[lane] += p * a[lane] + q * b[lane] + r * c[lane] + s * d[lane]
    for entry in range(split, end):
        a, p = at(state, parents[entry] * lanes), slopes[entry]
        for lane in range(lanes):
            mean[lane] += p * a[lane]


@kernel
def advance(
    begin: int,
    end: int,
    starts: Array,
    parents: Array,
    slopes: Array,
    sd: Array,
    carry: float,
    lower: Array,
    upper: Array,
    strides: Array,
    shifts: Array,
    points: int,
    state: Array,
    weights: Array,
    curve: Array,
) -> None:
    """Take the steps from `begin` to `end` for one lattice of `points` samples, the columns of `state`.

    A step's conditional mean is its row of `state` plus its parents' rows times their slopes. Each sample's weight is
    multiplied by the conditional probability of the limits, and `curve` gets the mean weight. The row becomes a draw
    within the limits: the value itself if `carry` is 1, and its standardised innovation if it is 0.
    """
    lanes = state.shape[1]
    for step in range(begin, end):
        _add_parents(starts[step], starts[step + 1], parents, slopes, state, step)
        row, weight = at(state, step * lanes), at(weights, 0)
        low, high, precision = lower[step], upper[step], 1 / sd[step]
        scale = sd[step] if carry else 1.0
        place, stride, total = shifts[step], strides[step] / points, 0.0
        for lane in range(points):
            turn = place + lane * stride
            uniform = abs(2 * (turn - math.floor(turn)) - 1)
            a, b, sign = (low - row[lane]) * precision, (high - row[lane]) * precision, 1.0
            if a > 4:  # mirror, as probabilities near one have no relative accuracy
                a, b, sign, uniform = -b, -a, -1.0, 1 - uniform
            below = normal_cdf(a) if low > -math.inf or sign < 0 else 0.0
            mass = (normal_cdf(b) if high < math.inf or sign < 0 else 1.0) - below
            product = weight[lane] * mass
            if product > _TINY:
                row[lane] = carry * row[lane] + sign * scale * normal_quantile(below + uniform * mass)
                weight[lane] = product
                total += product
            else:
                row[lane] = weight[lane] = 0.0
        curve[step] = total / points


@kernel
def widen(draws: Array, lower: Array, upper: Array, places: Array) -> None:
    """Raise each draw's place among nested bands, the columns of the limits, until that band holds it.

    Limits are linear between columns. A draw that the widest band does not hold is placed at infinity.
    """
    last = lower.shape[1] - 1
    for node in range(len(draws)):
        for draw in range(len(places)):
            value, band = draws[node, draw], int(min(places[draw], last))
            if lower[node, band] <= value <= upper[node, band]:
                continue
            while band < last and not lower[node, band + 1] <= value <= upper[node, band + 1]:
                band += 1
            if band == last:
                places[draw] = math.inf
            else:
                limits = upper if value > upper[node, band] else lower
                fraction = (value - limits[node, band]) / (limits[node, band + 1] - limits[node, band])
                places[draw] = max(places[draw], band + fraction)
