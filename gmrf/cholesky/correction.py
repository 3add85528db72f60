"""A low-rank term between the two triangular solves: P' L^-T (I - Y K^-1 Y') L^-1 P, with K = T J T'."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import NON_UNIT, PLAIN, RIGHT, TRANSPOSED, UPPER, at, gemm, gemv, trsm
from gmrf.cholesky._lanes import keep_scalar


class Correction(NamedTuple):
    whitened: Array  # Y
    triangle: Array  # T, which is lower triangular
    positive: int  # J is diagonal, with +1 this many times and then -1


NO_CORRECTION = Correction(np.empty((0, 0)), np.empty((0, 0)), 0)


@partial(inner_kernel, inline=False)
def correct(whitened: Array, triangle: Array, positive: int, b: Any, width: int, weights: Any) -> None:
    """Subtract Y K^-1 Y' b from a C-ordered b with `width` columns. `weights` has room for Y' b."""
    size, rank = whitened.shape
    root, columns = at(triangle, 0), at(whitened, 0)
    if width == 1:
        gemv(PLAIN, rank, size, 1.0, columns, rank, b, 1, 0.0, weights, 1)
    else:
        gemm(PLAIN, TRANSPOSED, width, rank, size, 1.0, b, width, columns, rank, 0.0, weights, width)
    trsm(RIGHT, UPPER, PLAIN, NON_UNIT, width, rank, 1.0, root, rank, weights, width)
    for i in range(positive * width, rank * width):
        keep_scalar()
        weights[i] = -weights[i]
    trsm(RIGHT, UPPER, TRANSPOSED, NON_UNIT, width, rank, 1.0, root, rank, weights, width)
    if width == 1:
        gemv(TRANSPOSED, rank, size, -1.0, columns, rank, weights, 1, 1.0, b, 1)
    else:
        gemm(PLAIN, PLAIN, width, size, rank, -1.0, weights, width, columns, rank, 1.0, b, width)


@kernel
def correct_block(whitened: Array, triangle: Array, positive: int, block: Array, weights: Array) -> None:
    """Apply `correct` to the block that `block` flattens, for a solver whose triangular solves are not kernels."""
    correct(whitened, triangle, positive, at(block, 0), len(block) // len(whitened), at(weights, 0))
