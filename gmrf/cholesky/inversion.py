"""The selected inverse: Takahashi's recursion, a supernode at a time.

With a panel's square L1 and lower rows L2, B = L2 L1^-1, and S22 the inverse among those lower rows,

    S21 = -S22 B,    S11 = (L1 L1')^-1 - B' S21.

S22 lies within later panels, so one sweep from the last panel to the first finds the inverse on the pattern of L.
Narrow panels take scalar loops, tall ones BLAS, and the others lanes.
"""

from typing import Any

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, gemm, lauum, symm, trmm, trtri
from gmrf.cholesky._lanes import LANES, ONE_REGISTER, keep_scalar, load, store, total, zeros
from gmrf.cholesky._product import BLOCK, subtract_product
from gmrf.cholesky.layout import Layout

# From this many rows in a panel, BLAS is faster, since it arranges them for the cache.
_TALL = 500 if ONE_REGISTER else 100


def invert(layout: Layout, factor: Array) -> Array:
    """Return the inverse at the entries of the matrix, from the panels of its factor."""
    selected = np.empty(len(layout.positions))
    _invert_panels(*layout.updates, factor, np.empty(len(factor)), np.empty(layout.tallest**2), selected)
    return selected


@kernel
def _invert_panels(
    first: Array,
    starts: Array,
    offsets: Array,
    targets: Array,
    shifts: Array,
    relative: Array,
    positions: Array,
    factor: Array,
    inverse: Array,
    work: Array,
    selected: Array,
) -> None:
    storage = at(inverse, 0)
    for node in range(len(first) - 2, -1, -1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, result, square = at(factor, offsets[node]), at(inverse, offsets[node]), at(work, 0)
        sources, moves = at(targets, starts[node]), at(shifts, starts[node])
        places = at(relative, starts[node])
        if width == 1:
            _invert_narrow(panel, 1, height, storage, sources, moves, places, result)
        elif width == 2:
            _invert_narrow(panel, 2, height, storage, sources, moves, places, result)
        elif height < _TALL:
            _gather(width, height, storage, sources, moves, places, square, True)
            _invert_blocks(panel, width, height, square, result)
        else:
            _gather(width, height, storage, sources, moves, places, square, False)
            _invert_large(panel, width, height, square, result)
    for entry in range(len(selected)):
        keep_scalar()
        selected[entry] = storage[positions[entry]]


@inner_kernel
def _invert_narrow(
    a: Any, width: int, height: int, inverse: Any, targets: Any, shifts: Any, relative: Any, result: Any
) -> None:
    """Apply the recursion to a column a, or to the columns a and b, reading S22 where it is stored."""
    b, second, both = at(a, height), at(result, height), width == 2
    for i in range(width, height):
        keep_scalar()
        result[i] = 0.0
        if both:
            second[i] = 0.0
    scale_a, scale_b, slope = 1 / a[0], 1 / b[1] if both else 0.0, a[1] if both else 0.0
    aa = ab = bb = 0.0
    for j in range(width, height):
        source, places = at(inverse, targets[j]), at(relative, shifts[j])
        known, weight_a, weight_b = source[places[j]], a[j], b[j] if both else 0.0
        sum_a, sum_b = result[j] + known * weight_a, second[j] + known * weight_b if both else 0.0
        for i in range(j + 1, height):
            keep_scalar()
            known = source[places[i]]
            result[i] += known * weight_a
            sum_a += known * a[i]
            if both:
                second[i] += known * weight_b
                sum_b += known * b[i]
        if both:
            second[j] = entry = -scale_b * sum_b
            sum_a += entry * slope
            ab, bb = ab + entry * weight_a, bb + entry * weight_b
        result[j] = entry = -scale_a * sum_a
        aa += entry * weight_a
    if both:
        second[1] = scale_b * (scale_b - bb)
        result[1] = -scale_a * (ab + second[1] * slope)
        aa += result[1] * slope
    result[0] = scale_a * (scale_a - aa)


@inner_kernel
def _gather(
    width: int, height: int, inverse: Any, targets: Any, shifts: Any, relative: Any, square: Any, mirror: bool
) -> None:
    """Copy S22 to the last rows and columns of `square`: its lower triangle, and if `mirror` its upper one."""
    for j in range(width, height):
        source, places = at(inverse, targets[j]), at(relative, shifts[j])
        for i in range(j, height):
            keep_scalar()
            square[j * height + i] = known = source[places[i]]
            if mirror:
                square[i * height + j] = known


@inner_kernel
def _invert_blocks(panel: Any, width: int, height: int, square: Any, result: Any) -> None:
    """Apply the recursion to a few columns at a time, from the right, adding them to the symmetric `square`."""
    for stop in range(width, 0, -BLOCK):
        start, rows = max(stop - BLOCK, 0), height - stop
        known, corner = at(square, stop * height + stop), start * height + stop
        subtract_product(rows, stop - start, rows, known, at(panel, corner), 1, height, at(result, corner), height, 0)
        for j in range(stop - 1, start - 1, -1):
            column, out = at(panel, j * height), at(result, j * height)
            scale = 1 / column[j]
            for i in range(stop, height, LANES):
                entries = load(out, i, height - i)
                for k in range(j + 1, stop):
                    keep_scalar()
                    entries -= load(result, k * height + i, height - i) * column[k]
                store(out, i, height - i, entries * scale)
            for k in range(stop - 1, j - 1, -1):
                later, sums = at(result, k * height), zeros()
                for i in range(stop, height, LANES):
                    keep_scalar()
                    sums += load(later, i, height - i) * load(column, i, height - i)
                rest = (scale if k == j else 0.0) - total(sums)
                for i in range(j + 1, stop):
                    keep_scalar()
                    rest -= later[i] * column[i]
                out[k] = later[j] = rest * scale
            if start:
                for i in range(j, height):
                    keep_scalar()
                    square[j * height + i] = square[i * height + j] = out[i]


@inner_kernel
def _invert_large(panel: Any, width: int, height: int, square: Any, result: Any) -> None:
    """Apply the recursion with BLAS. B goes in the first columns of `square`, beside S22."""
    below = height - width
    known, ratio, lower = at(square, width * height + width), at(square, width), at(result, width)
    for j in range(width):
        for i in range(width):
            result[j * height + i] = panel[j * height + i]
        for i in range(width, height):
            square[j * height + i] = panel[j * height + i]
    trtri(LOWER, NON_UNIT, width, result, height, 0)
    if below:
        trmm(RIGHT, LOWER, PLAIN, NON_UNIT, below, width, 1.0, result, height, ratio, height)
    lauum(LOWER, width, result, height, 0)
    if below:
        symm(LEFT, LOWER, below, width, -1.0, known, height, ratio, height, 0.0, lower, height)
        gemm(TRANSPOSED, PLAIN, width, width, below, -1.0, ratio, height, lower, height, 1.0, result, height)
