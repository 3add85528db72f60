"""The right-looking supernodal Cholesky factorisation."""

import math
from typing import Any

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, potrf, syrk, trsm

# Below this width times height squared, plain loops beat the cost of calling BLAS.
_SMALL = 2000


@kernel
def factorize_panels(
    first: Array,
    starts: Array,
    offsets: Array,
    targets: Array,
    shifts: Array,
    relative: Array,
    positions: Array,
    values: Array,
    factor: Array,
    work: Array,
) -> float:
    """Fill the zeroed `factor` with L. Return the log determinant, which is not finite on failure."""
    storage = at(factor, 0)
    for entry in range(len(values)):
        storage[positions[entry]] = values[entry]
    log_determinant = 0.0
    for node in range(len(first) - 1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, below, start = at(factor, offsets[node]), height - width, starts[node] + width
        small = width == 1 or width * height * height < _SMALL
        if not (
            _factorize_small(panel, width, height) if small else _factorize_large(panel, width, height, at(work, 0))
        ):
            return math.nan
        for j in range(width):
            log_determinant += 2 * math.log(panel[j * height + j])

        # Subtract the outer product of the rows below the square from later panels.
        for j in range(below):
            target, places = at(factor, targets[start + j]), at(relative, shifts[start + j] + start)
            if small:
                for k in range(width):
                    column = at(panel, k * height + width)
                    weight = column[j]
                    for i in range(j, below):
                        target[places[i]] -= weight * column[i]
            else:
                column = at(work, j * below)
                for i in range(j, below):
                    target[places[i]] -= column[i]
    return log_determinant


@kernel
def _factorize_small(panel: Any, width: int, height: int) -> bool:
    for j in range(width):
        column = at(panel, j * height)
        for k in range(j):
            earlier = at(panel, k * height)
            weight = earlier[j]
            for i in range(j, height):
                column[i] -= weight * earlier[i]
        if not column[j] > 0:
            return False
        column[j] = pivot = math.sqrt(column[j])
        for i in range(j + 1, height):
            column[i] /= pivot
    return True


@kernel
def _factorize_large(panel: Any, width: int, height: int, product: Any) -> bool:
    """Factorise a panel, and leave the outer product of its lower rows in `product`."""
    if potrf(LOWER, width, panel, height, 0):
        return False
    below, lower = height - width, at(panel, width)
    if below:
        trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, below, width, 1.0, panel, height, lower, height)
        syrk(LOWER, PLAIN, below, width, 1.0, lower, height, 0.0, product, below)
    return True
