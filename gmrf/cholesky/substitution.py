"""Triangular solves with the panels of L.

Several right-hand sides are solved a strip at a time, with each row of the strip in one set of lanes. The same sweeps
serve a single one, whose rows are plain numbers.
"""

from functools import partial
from typing import Any

import numpy as np

from gmrf._jit import inner_kernel, kernel
from gmrf._types import Array
from gmrf.cholesky._blas import at
from gmrf.cholesky._lanes import LANES, aligned, as_lanes, is_zero, keep_scalar, load, prefetch, store
from gmrf.cholesky.correction import correct

# How many numbers beyond the next four columns of L to fetch early. The processor does not foresee four short runs.
_AHEAD = 512
# The most strips that share one pass over L.
_STRIPS = 4


def work_space(size: int, count: int, rank: int) -> Array:
    """Return the room that `substitute` needs for `count` right-hand sides and a correction of this `rank`."""
    return np.empty(size + rank if count == 1 else LANES * ((size + rank) * min(-(-count // LANES), _STRIPS) + 1))


@kernel
def substitute(
    first: Array,
    starts: Array,
    offsets: Array,
    rows: Array,
    order: Array,
    factor: Array,
    forward: bool,
    whitened: Array,
    bands: Array,
    triangle: Array,
    positive: int,
    backward: bool,
    b: Array,
    work: Array,
    out: Array,
) -> None:
    """Apply L^-1 P if `forward`, any correction, and P' L^-T if `backward`, to the C-ordered block in `b`."""
    size = len(order)
    count, source, target = len(b) // size, at(b, 0), at(out, 0)
    panels = len(first) - 1, at(first, 0), at(starts, 0), at(offsets, 0), at(rows, 0), at(factor, 0)
    if count == 1:
        x = at(work, 0)
        for i in range(size):
            keep_scalar()
            x[i] = source[order[i] if forward else i]
        if forward:
            _sweep_down(panels, x, None)
        if len(triangle):
            correct(whitened, bands, triangle, positive, x, count, at(work, size))
        if backward:
            _sweep_up(panels, x, None)
        for i in range(size):
            keep_scalar()
            target[order[i] if backward else i] = x[i]
        return
    x = aligned(at(work, 0))
    strips = as_lanes(x)
    for start in range(0, count, _STRIPS * LANES):
        columns = min(_STRIPS * LANES, count - start)
        number = (columns + LANES - 1) // LANES
        for i in range(size):
            row = at(source, (order[i] if forward else i) * count + start)
            for k in range(number):
                keep_scalar()
                strips[i * number + k] = load(row, k * LANES, columns - k * LANES)
        if forward:
            _sweep_down(panels, strips, number)
        if len(triangle):
            correct(whitened, bands, triangle, positive, x, number * LANES, at(x, number * LANES * size))
        if backward:
            _sweep_up(panels, strips, number)
        for i in range(size):
            row = at(target, (order[i] if backward else i) * count + start)
            for k in range(number):
                keep_scalar()
                store(row, k * LANES, columns - k * LANES, strips[i * number + k])


@partial(inner_kernel, inline=False)
def _sweep_down(panels: Any, x: Any, strips: int | None) -> None:
    """Solve with L, four, two or one columns at a time. A row of x is `strips` sets of lanes, or one number."""
    nodes, first, starts, offsets, rows, factor = panels
    step = 1 if strips is None else strips
    for node in range(nodes):
        width, height, j = first[node + 1] - first[node], starts[node + 1] - starts[node], 0
        panel, index = at(factor, offsets[node]), at(rows, starts[node])
        while j < width:
            columns = 4 if width - j >= 4 else min(width - j, 2)
            for k in range(step):
                _forward(at(panel, j * height + j), columns, height - j, height, at(index, j), at(x, k), step)
            j += columns


@partial(inner_kernel, inline=False)
def _sweep_up(panels: Any, x: Any, strips: int | None) -> None:
    """Solve with L', in the same way."""
    nodes, first, starts, offsets, rows, factor = panels
    step = 1 if strips is None else strips
    for node in range(nodes - 1, -1, -1):
        j, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, index = at(factor, offsets[node]), at(rows, starts[node])
        while j:
            columns = 4 if j >= 4 else min(j, 2)
            j -= columns
            for k in range(step):
                _backward(at(panel, j * height + j), columns, height - j, height, at(index, j), at(x, k), step)


@inner_kernel
def _forward(a: Any, columns: int, rows: int, stride: int, index: Any, x: Any, step: int) -> None:
    """Solve for the first rows of the columns a, b, c and d, and subtract them from the rows below."""
    b, c, d, own = at(a, stride), at(a, 2 * stride), at(a, 3 * stride), at(x, index[0] * step)
    own[0] = x0 = own[0] * (1 / a[0])
    if columns == 1:
        for i in range(1, rows):
            keep_scalar()
            x[index[i] * step] -= x0 * a[i]
        return
    own[step] = x1 = (own[step] - x0 * a[1]) * (1 / b[1])
    if columns == 2:
        for i in range(2, rows):
            keep_scalar()
            x[index[i] * step] -= x0 * a[i] + x1 * b[i]
        return
    own[2 * step] = x2 = (own[2 * step] - x0 * a[2] - x1 * b[2]) * (1 / c[2])
    own[3 * step] = x3 = (own[3 * step] - x0 * a[3] - x1 * b[3] - x2 * c[3]) * (1 / d[3])
    if is_zero(x0) and is_zero(x1) and is_zero(x2) and is_zero(x3):  # a sparse right-hand side reaches few panels
        return
    for i in range(4, rows):
        keep_scalar()
        prefetch(a, 4 * (i + stride) + _AHEAD)
        x[index[i] * step] -= x0 * a[i] + x1 * b[i] + x2 * c[i] + x3 * d[i]


@inner_kernel
def _backward(a: Any, columns: int, rows: int, stride: int, index: Any, x: Any, step: int) -> None:
    """Solve for the first rows of the columns a, b, c and d, given the rows below."""
    b, c, d, own = at(a, stride), at(a, 2 * stride), at(a, 3 * stride), at(x, index[0] * step)
    x0 = own[0]
    if columns == 1:
        for i in range(rows - 1, 0, -1):  # upwards, since the nearest rows were found last
            keep_scalar()
            x0 -= x[index[i] * step] * a[i]
        own[0] = x0 * (1 / a[0])
        return
    x1 = own[step]
    if columns == 2:
        for i in range(rows - 1, 1, -1):
            keep_scalar()
            known = x[index[i] * step]
            x0, x1 = x0 - known * a[i], x1 - known * b[i]
    else:
        x2, x3 = own[2 * step], own[3 * step]
        for i in range(rows - 1, 3, -1):
            keep_scalar()
            prefetch(a, 4 * (i - stride) - _AHEAD)
            known = x[index[i] * step]
            x0, x1, x2, x3 = x0 - known * a[i], x1 - known * b[i], x2 - known * c[i], x3 - known * d[i]
        own[3 * step] = x3 = x3 * (1 / d[3])
        own[2 * step] = x2 = (x2 - x3 * c[3]) * (1 / c[2])
        x0, x1 = x0 - x3 * a[3] - x2 * a[2], x1 - x3 * b[3] - x2 * b[2]
    own[step] = x1 = x1 * (1 / b[1])
    own[0] = (x0 - x1 * a[1]) * (1 / a[0])
