"""The log-gamma function and its derivatives, in a form that does not cancel.

With R(x) = lgamma(x) - (x - 1/2) log x + x - log(2 pi) / 2, the remainder of Stirling's formula, the large terms of a
ratio of gamma functions can be cancelled on paper. What is left stays accurate for a size or a precision of 1e8.
"""

import math
from typing import Any

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array

LOG_TWO_PI = math.log(2 * math.pi)

# R(x) = sum of B_2k / (2k (2k - 1)) x^(1 - 2k), highest k first; the rows are those of R, x R', x^2 R'' and x^3 R'''.
_POWERS = np.arange(15.0, 0.0, -2.0)
_TERMS = np.array([-3617 / 122400, 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_SERIES = np.cumprod([_TERMS, -_POWERS, -_POWERS - 1, -_POWERS - 2], axis=0)
_SHIFT = 8  # from here on, the series is exact to rounding


@kernel
def stirling_remainder(x: float) -> tuple[float, float, float, float]:
    """Return R(x), x R'(x), x^2 R''(x) and x^3 R'''(x), which are all of modest size for any positive x."""
    z = x if x >= _SHIFT else x + _SHIFT
    inverse = 1 / z
    square = inverse * inverse
    r0 = r1 = r2 = r3 = 0.0
    for k in range(8):
        r0 = r0 * square + _SERIES[0, k]
        r1 = r1 * square + _SERIES[1, k]
        r2 = r2 * square + _SERIES[2, k]
        r3 = r3 * square + _SERIES[3, k]
    r0, r1, r2, r3 = r0 * inverse, r1 * inverse, r2 * inverse, r3 * inverse
    if x >= _SHIFT:
        return r0, r1, r2, r3
    # Come back from z by Gamma(x + 1) = x Gamma(x).
    product = sum1 = sum2 = sum3 = 1.0
    for k in range(1, _SHIFT):
        reciprocal = 1 / (x + k)
        ratio = x * reciprocal
        product *= z * reciprocal
        sum1 += ratio
        sum2 += ratio * ratio
        sum3 += ratio * ratio * ratio
    w = x * inverse
    log_w = math.log(w)
    return (
        r0 - (x + 0.5) * log_w + math.log(product) - _SHIFT,
        w * r1 - x * log_w + (1 - w) / 2 - sum1,
        w * w * r2 + x * (w - 1) + (w * w - 1) / 2 + sum2,
        w * w * w * (r3 - 1) + x * (1 - w * w) + 1 - 2 * sum3,
    )


def flatten(*arrays: Any) -> tuple[tuple[int, ...], list[Array]]:
    """Broadcast `arrays`, and return their shape and the 1-D writable float64 arrays that kernels take."""
    if all(_is_flat(array) and len(array) == len(arrays[0]) for array in arrays):
        return arrays[0].shape, list(arrays)
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    spread = (array if np.shape(array) == shape else np.broadcast_to(array, shape) for array in arrays)
    return shape, [np.require(array, np.float64, ["C", "W", "E"]).ravel() for array in spread]


def _is_flat(array: Any) -> bool:
    return type(array) is np.ndarray and array.ndim == 1 and array.dtype == np.float64 and array.flags.carray
