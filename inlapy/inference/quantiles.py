"""Cumulants and quantiles of many mixtures at once. `inlapy.inference.mixture` defines their curves.

Every inner loop runs over a block of marginals, and has neither branches nor calls, so that it vectorises. That is why
the logarithm and the normal distribution function are written out here. They are good to about nine digits.
"""

import math

import numpy as np
from scipy import special

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import at

MAX_SKEWNESS = 2.0
_SYMMETRIC = 1e-8  # the least s, which stands for a normal curve
_BLOCK = 128  # marginals whose cumulants are summed together
_LANES = 16  # marginals that are inverted together
_FARTHEST = 12.0  # the normal score beyond which a curve has no mass

# Polynomials, from the highest power down. That for Mills' ratio at z interpolates in 4 / (4 + z), from 1/4 to 1.
_KNOTS = (5 + 3 * np.cos(np.linspace(0, np.pi, 14))) / 8
_MILLS = tuple(np.linalg.solve(np.vander(_KNOTS), np.sqrt(np.pi / 2) * special.erfcx((4 / _KNOTS - 4) / np.sqrt(2))))
_ATANH = tuple(1 / (2 * k + 1) for k in range(7, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(7, -1, -1))


@kernel
def cumulants(weights: Array, mean: Array, sd: Array, skewness: Array) -> Array:
    """Each mixture's mean, sd, and standardised cumulants up to the sixth, to leading order in each curve's skewness.

    A seventh number measures how far the curves scatter, which cumulants can hide by cancelling.
    """
    count = mean.shape[1]
    result, sums = np.empty((count, 7)), np.empty(8 * _BLOCK)
    center, variance, unit, scatter = at(sums, 0), at(sums, _BLOCK), at(sums, 2 * _BLOCK), at(sums, 3 * _BLOCK)
    m3, m4, m5, m6 = at(sums, 4 * _BLOCK), at(sums, 5 * _BLOCK), at(sums, 6 * _BLOCK), at(sums, 7 * _BLOCK)
    for first in range(0, count, _BLOCK):
        width = min(_BLOCK, count - first)
        for i in range(len(sums)):
            sums[i] = 0.0
        for k, weight in enumerate(weights):
            means = at(mean, k * count + first)
            for i in range(width):
                center[i] += weight * means[i]
        for k, weight in enumerate(weights):
            means, sds = at(mean, k * count + first), at(sd, k * count + first)
            for i in range(width):
                variance[i] += weight * (sds[i] * sds[i] + (means[i] - center[i]) * (means[i] - center[i]))
        for i in range(width):
            unit[i] = 1 / math.sqrt(variance[i])
        for k, weight in enumerate(weights):
            means, sds, skews = at(mean, k * count + first), at(sd, k * count + first), at(skewness, k * count + first)
            for i in range(width):
                d, s = (means[i] - center[i]) * unit[i], sds[i] * unit[i]
                g, v = min(max(skews[i], -MAX_SKEWNESS), MAX_SKEWNESS) * s, s * s
                c3, c4 = g * v, v * (3 * v + 16 / 9 * g * g)
                c5, c6 = g * v * (10 * v + 125 / 27 * g * g), v * (15 * v * v + g * g * (110 / 3 * v + 16 * g * g))
                scatter[i] += weight * (d * d + abs(v - 1)) ** 4
                m3[i] += weight * (c3 + d * (3 * v + d * d))
                m4[i] += weight * (c4 + d * (4 * c3 + d * (6 * v + d * d)))
                m5[i] += weight * (c5 + d * (5 * c4 + d * (10 * c3 + d * (10 * v + d * d))))
                m6[i] += weight * (c6 + d * (6 * c5 + d * (15 * c4 + d * (20 * c3 + d * (15 * v + d * d)))))
        for i in range(width):
            found = at(result, 7 * (first + i))
            found[0], found[1], found[2], found[3] = center[i], math.sqrt(variance[i]), m3[i], m4[i] - 3
            found[4], found[5] = m5[i] - 10 * m3[i], m6[i] - 15 * m4[i] - 10 * m3[i] * m3[i] + 30
            found[6] = scatter[i]
    return result


@kernel
def expand(cumulants: Array, scores: Array) -> tuple[Array, Array]:
    """Return the quantiles at normal `scores` from `cumulants`, and which mixtures are normal enough for that."""
    result, sound = np.empty((len(cumulants), len(scores))), np.empty(len(cumulants), np.bool_)
    for row in range(len(cumulants)):
        of = at(cumulants, 7 * row)
        center, spread, k3, k4, k5, k6, scatter = of[0], of[1], of[2], of[3], of[4], of[5], of[6]
        sound[row] = abs(k3) < 0.25 and abs(k4) < 0.15 and abs(k5) < 0.12 and abs(k6) < 0.06 and scatter < 0.01
        for q, z in enumerate(scores):
            result[row, q] = center if spread == 0 else center + spread * _cornish_fisher(z, k3, k4, k5, k6)
    return result, sound


@kernel
def invert(
    weights: Array, mean: Array, sd: Array, skewness: Array, cumulants: Array, rows: Array, scores: Array
) -> Array:
    """Find where the mixtures `rows` have the normal `scores`, by Halley's method within a bracket."""
    result, curves = np.empty((len(rows), len(scores))), np.empty((len(weights), 5, _LANES))
    state, sums = np.empty((3, _LANES)), np.empty((3, _LANES))
    for first in range(0, len(rows), _LANES):
        width = min(_LANES, len(rows) - first)
        for k in range(len(weights)):
            for i in range(_LANES):
                row = rows[first + min(i, width - 1)]
                curves[k, 0, i] = mean[k, row] - cumulants[row, 0]
                curves[k, 1, i], curves[k, 2, i] = sd[k, row], skewness[k, row]
        _prepare(curves)
        x, low, high = at(state, 0), at(state, _LANES), at(state, 2 * _LANES)
        for q, score in enumerate(scores):
            side = -1.0 if score > 0 else 1.0  # work with the smaller tail
            wanted = math.erfc(-side * score / math.sqrt(2)) / 2
            for i in range(_LANES):
                row = rows[first + min(i, width - 1)]
                s, a = _shape(cumulants[row, 2])
                x[i], low[i], high[i] = cumulants[row, 1] * math.expm1(a * score - a * a / 2) / s, -np.inf, np.inf
            unsettled = (1 << width) - 1  # a bit for each lane
            for _ in range(200):
                _evaluate(weights, curves, state, side, sums)
                for i in range(width):
                    if unsettled >> i & 1:
                        excess, spread = side * (sums[0, i] - wanted), cumulants[rows[first + i], 1]
                        if excess > 0:
                            high[i] = x[i]
                        else:
                            low[i] = x[i]
                        step, is_last = _halley(excess, sums[1, i], sums[2, i], wanted, spread)
                        x[i] = x[i] + step if is_last or low[i] < x[i] + step < high[i] else (low[i] + high[i]) / 2
                        unsettled ^= is_last << i
                if not unsettled:
                    break
            for i in range(width):
                result[first + i, q] = cumulants[rows[first + i], 0] + x[i]
    return result


@inner_kernel
def _cornish_fisher(z: float, k3: float, k4: float, k5: float, k6: float) -> float:
    """The standardised quantile to fourth order. Where it is used it is good to a thousandth of an sd."""
    w = z * z
    even = k3 * (w - 1) / 6 + k5 * (w * w - 6 * w + 3) / 120 - k3 * k4 * (w * w - 5 * w + 2) / 24
    even += k3**3 * (12 * w * w - 53 * w + 17) / 324
    odd = 1 + k4 * (w - 3) / 24 - k3 * k3 * (2 * w - 5) / 36 + k6 * (w * w - 10 * w + 15) / 720
    odd -= k3 * k5 * (2 * w * w - 17 * w + 21) / 180 + k4 * k4 * (3 * w * w - 24 * w + 29) / 384
    odd += k3 * k3 * k4 * (14 * w * w - 103 * w + 107) / 288 - k3**4 * (252 * w * w - 1688 * w + 1511) / 7776
    return even + z * odd


@inner_kernel
def _prepare(curves: Array) -> None:
    """Turn each curve's mean, sd and skewness into its mean, 1 / sd, s, a and 1 / a."""
    for k in range(len(curves)):
        curve = at(curves, 5 * _LANES * k)
        for i in range(_LANES):
            s, a = _shape(curve[2 * _LANES + i])
            curve[_LANES + i] = 1 / max(curve[_LANES + i], 1e-150)
            curve[2 * _LANES + i], curve[3 * _LANES + i], curve[4 * _LANES + i] = s, a, 1 / a


@inner_kernel
def _evaluate(weights: Array, curves: Array, state: Array, side: float, sums: Array) -> None:
    """Fill `sums` with each mixture's tail on one `side` of its x, its density there, and the slope of that."""
    x, tail, density, slope = at(state, 0), at(sums, 0), at(sums, _LANES), at(sums, 2 * _LANES)
    for i in range(3 * _LANES):
        tail[i] = 0.0
    for k in range(len(weights)):
        weight, curve = weights[k], at(curves, 5 * _LANES * k)
        for i in range(_LANES):
            unit, s, a, over_a = curve[_LANES + i], curve[2 * _LANES + i], curve[3 * _LANES + i], curve[4 * _LANES + i]
            stretch = max(1 + s * (x[i] - curve[i]) * unit, 1e-100)
            z = _log(stretch) * over_a + a / 2
            height, beyond = _normal(abs(z))
            rate = unit * s * over_a / stretch
            tail[i] += weight * (beyond if side * z < 0 else 1 - beyond)
            density[i] += weight * height * rate
            slope[i] -= weight * height * rate * rate * (z + a) if height > 0 else 0.0


@inner_kernel
def _halley(excess: float, density: float, slope: float, wanted: float, spread: float) -> tuple[float, bool]:
    """Return a step of at most `spread`, and whether it is the last."""
    step = -excess / density
    bend = step * slope / (2 * density)
    if abs(bend) < 0.5:
        step /= 1 + bend
    is_last = abs(bend) < 5e-3 and abs(step) < 5e-3 * spread and abs(excess) < 0.02 * wanted
    return step if abs(step) < spread else -math.copysign(spread, excess), is_last


@inner_kernel
def _shape(skewness: float) -> tuple[float, float]:
    size = min(max(abs(skewness), 3 * _SYMMETRIC), MAX_SKEWNESS)
    s = size / 3
    for _ in range(3):
        s -= (s * (s * s + 3) - size) / (3 * (s * s + 1))
    ratio = s * s / (2 + s * s)
    a = math.sqrt(2 * ratio * _polynomial(_ATANH, ratio * ratio))
    return math.copysign(s, skewness), math.copysign(a, skewness)


@inner_kernel
def _log(x: float) -> float:
    """Split off a power of two, which leaves a number near one."""
    exponent = (np.float64(x * math.sqrt(2)).view(np.int64) >> 52) - 1023
    rest = x * np.int64((1023 - exponent) << 52).view(np.float64)
    ratio = (rest - 1) / (rest + 1)
    return float(exponent * math.log(2) + 2 * ratio * _polynomial(_ATANH, ratio * ratio))


@inner_kernel
def _normal(z: float) -> tuple[float, float]:
    """The standard normal density at a positive z, and the mass beyond it."""
    near = min(z, _FARTHEST)
    root = _polynomial(_EXP, near * near / -1024)
    for _ in range(9):
        root *= root
    height = root * (1 / math.sqrt(2 * math.pi)) if z < _FARTHEST else 0.0
    return height, height * _polynomial(_MILLS, 4 / (4 + near))


@inner_kernel
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in coefficients:
        total = total * x + coefficient
    return total
