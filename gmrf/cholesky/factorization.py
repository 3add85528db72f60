"""The right-looking supernodal Cholesky factorisation.

A panel is factorised, and the outer product of its rows below the square is then subtracted from later panels: by
scalar loops if it is narrow, by BLAS if it is large, and otherwise a few columns at a time, in lanes.
"""

import math
from typing import Any

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, potrf, syrk, trsm
from gmrf.cholesky._lanes import LANES, ONE_REGISTER, keep_scalar, load, store
from gmrf.cholesky._product import BLOCK, subtract_product

# From this many entries in a panel, BLAS is faster, since it arranges them for the cache.
_LARGE = 200_000 if ONE_REGISTER else 4000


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
    storage, product = at(factor, 0), at(work, 0)
    for entry in range(len(values)):
        keep_scalar()
        storage[positions[entry]] = values[entry]
    logarithm, pivots = 0.0, 1.0
    for node in range(len(first) - 1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, below, start = at(factor, offsets[node]), height - width, starts[node] + width
        lower, large = at(panel, width), width * height >= _LARGE
        if width <= 2:
            _factorize_narrow(panel, width, height)
        elif not large:
            _factorize_blocks(panel, width, height)
        elif not _factorize_large(panel, width, height, product):
            return math.nan
        for j in range(width):
            pivots *= panel[j * height + j]
            if not 1e-100 < pivots < 1e100:
                logarithm, pivots = logarithm + math.log(pivots), 1.0

        for j in range(below):
            target, places = at(factor, targets[start + j]), at(relative, shifts[start + j] + start)
            if width == 1:
                weight = lower[j]
                for i in range(j, below):
                    keep_scalar()
                    target[places[i]] -= weight * lower[i]
            elif width == 2:
                weight, other = lower[j], lower[height + j]
                for i in range(j, below):
                    keep_scalar()
                    target[places[i]] -= weight * lower[i] + other * lower[height + i]
            else:
                if not large and j % BLOCK == 0:
                    rows, block = below - j, at(lower, j)
                    subtract_product(rows, min(BLOCK, rows), width, block, block, height, 1, at(product, j), height, 0)
                _scatter(at(product, (j if large else j % BLOCK) * height), j, below, target, places)
    return 2 * (logarithm + math.log(pivots))


@inner_kernel
def _scatter(column: Any, start: int, stop: int, target: Any, places: Any) -> None:
    """Add a column to its increasing `places`, in lanes where those are consecutive."""
    while start + LANES <= stop:
        place = places[start]
        if places[start + LANES - 1] - place == LANES - 1:
            store(target, place, LANES, load(target, place, LANES) + load(column, start, LANES))
        else:
            for i in range(LANES):
                target[places[start + i]] += column[start + i]
        start += LANES
    for i in range(start, stop):
        keep_scalar()
        target[places[i]] += column[i]


@inner_kernel
def _factorize_narrow(panel: Any, width: int, height: int) -> None:
    """Factorise one or two columns. A pivot that is not positive leaves zero or NaN on the diagonal."""
    panel[0] = pivot = math.sqrt(panel[0])
    scale = 1 / pivot
    for i in range(1, height):
        keep_scalar()
        panel[i] *= scale
    if width == 2:
        second, weight = at(panel, height), panel[1]
        second[1] = pivot = math.sqrt(second[1] - weight * weight)
        scale = 1 / pivot
        for i in range(2, height):
            keep_scalar()
            second[i] = (second[i] - weight * panel[i]) * scale


@inner_kernel
def _factorize_blocks(panel: Any, width: int, height: int) -> None:
    """Factorise a panel from the left. A pivot that is not positive leaves zero or NaN on the diagonal."""
    for start in range(0, width, BLOCK):
        columns, rows = min(BLOCK, width - start), height - start
        earlier, block = at(panel, start), at(panel, start * height + start)
        if start:
            subtract_product(rows, columns, start, earlier, earlier, height, 1, block, height, 1)
        for j in range(columns):
            column = at(block, j * height)
            column[j] = pivot = math.sqrt(column[j])
            scale = 1 / pivot
            for i in range(j + 1, columns):
                keep_scalar()
                column[i] = weight = column[i] * scale
                for k in range(j + 1, i + 1):
                    keep_scalar()
                    block[k * height + i] -= weight * column[k]
            for i in range(columns, rows, LANES):
                entries = load(column, i, rows - i)
                for k in range(j):
                    keep_scalar()
                    entries -= load(block, k * height + i, rows - i) * block[k * height + j]
                store(column, i, rows - i, entries * scale)


@inner_kernel
def _factorize_large(panel: Any, width: int, height: int, product: Any) -> bool:
    """Factorise a panel, and leave minus the outer product of its lower rows in `product`."""
    if potrf(LOWER, width, panel, height, 0):
        return False
    below, lower = height - width, at(panel, width)
    if below:
        trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, below, width, 1.0, panel, height, lower, height)
        syrk(LOWER, PLAIN, below, width, -1.0, lower, height, 0.0, product, height)
    return True
