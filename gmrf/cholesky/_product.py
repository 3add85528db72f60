"""The matrix product for blocks that are too small to repay a call of BLAS."""

from functools import partial
from typing import Any

from gmrf._jit import inner_kernel
from gmrf.cholesky._blas import at
from gmrf.cholesky._lanes import LANES, load, store, zeros

# The columns of a product that are summed at once, in registers.
BLOCK = 4


@partial(inner_kernel, inline=False)
def subtract_product(
    rows: int, columns: int, depth: int, left: Any, right: Any, down: int, across: int, out: Any, stride: int, keep: int
) -> None:
    """Subtract `left` times `right` from `out` if `keep` is 1, and from zero if it is 0.

    `left` and `out` are column-major, with the same `stride`. `right` has at most `BLOCK` columns, and its entry (k, j)
    is at `k * down + j * across`.
    """
    last = columns - 1
    second, third, fourth = at(right, min(1, last) * across), at(right, min(2, last) * across), at(right, last * across)
    for i in range(0, rows, 2 * LANES):
        count = rows - i
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zeros()
        if count > LANES:
            for k in range(depth):
                a, b = load(left, k * stride + i, LANES), load(left, k * stride + i + LANES, count - LANES)
                w0, w1, w2, w3 = right[k * down], second[k * down], third[k * down], fourth[k * down]
                a0, a1, a2, a3 = a0 + a * w0, a1 + a * w1, a2 + a * w2, a3 + a * w3
                b0, b1, b2, b3 = b0 + b * w0, b1 + b * w1, b2 + b * w2, b3 + b * w3
            _subtract(at(out, i + LANES), stride, count - LANES, columns, keep, b0, b1, b2, b3)
        else:
            for k in range(depth):
                a = load(left, k * stride + i, count)
                w0, w1, w2, w3 = right[k * down], second[k * down], third[k * down], fourth[k * down]
                a0, a1, a2, a3 = a0 + a * w0, a1 + a * w1, a2 + a * w2, a3 + a * w3
        _subtract(at(out, i), stride, count, columns, keep, a0, a1, a2, a3)


@inner_kernel
def _subtract(out: Any, stride: int, count: int, columns: int, keep: int, a0: Any, a1: Any, a2: Any, a3: Any) -> None:
    for j in range(columns):
        store(out, j * stride, count, (load(out, j * stride, count) if keep else zeros()) - a0)
        a0, a1, a2 = a1, a2, a3
