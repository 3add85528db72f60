"""The selected inverse: Takahashi's recursion, a supernode at a time.

With a panel's square L1 and lower rows L2, B = L2 L1^-1, and S22 the inverse among those lower rows,

    S21 = -S22 B,    S11 = (L1 L1')^-1 - B' S21.

S22 lies within later panels, so one sweep from the last panel to the first finds the inverse on the pattern of L.
"""

from typing import Any

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, gemm, lauum, symm, trmm, trtri
from gmrf.cholesky.layout import Layout

# Below this width times height squared, plain loops beat the cost of calling BLAS.
_SMALL = 2000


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
    for node in range(len(first) - 2, -1, -1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        below, start = height - width, starts[node] + width
        for j in range(below):
            source, places = at(inverse, targets[start + j]), at(relative, shifts[start + j] + start)
            column = at(work, j * below)
            for i in range(j, below):
                column[i] = source[places[i]]
        panel, result = at(factor, offsets[node]), at(inverse, offsets[node])
        if width == 1 or width * height * height < _SMALL:
            _invert_small(panel, width, height, at(work, 0), result)
        else:
            _invert_large(panel, width, height, at(work, 0), result)
    storage = at(inverse, 0)
    for entry in range(len(selected)):
        selected[entry] = storage[positions[entry]]


@kernel
def _invert_small(panel: Any, width: int, height: int, known: Any, result: Any) -> None:
    """Apply the recursion to one column at a time; `known` holds the lower triangle of S22."""
    for j in range(width - 1, -1, -1):
        column, out = at(panel, j * height), at(result, j * height)
        for i in range(j + 1, height):
            out[i] = 0.0
        scale, diagonal = 1 / column[j], 0.0
        for k in range(j + 1, height):
            later = at(result, k * height) if k < width else at(known, (k - width) * (height - width) - width)
            weight = column[k]
            total = out[k] + later[k] * weight
            for i in range(k + 1, height):
                out[i] += later[i] * weight
                total += later[i] * column[i]
            out[k] = -scale * total
            diagonal += total * weight
        out[j] = scale * scale * (1 + diagonal)


@kernel
def _invert_large(panel: Any, width: int, height: int, known: Any, result: Any) -> None:
    """Apply the recursion with BLAS; `known` holds the lower triangle of S22, and has room for B after it."""
    below = height - width
    ratio, lower = at(known, below * below), at(result, width)
    for j in range(width):
        for i in range(width):
            result[j * height + i] = panel[j * height + i]
        for i in range(below):
            ratio[j * below + i] = panel[j * height + width + i]
    trtri(LOWER, NON_UNIT, width, result, height, 0)
    if below:
        trmm(RIGHT, LOWER, PLAIN, NON_UNIT, below, width, 1.0, result, height, ratio, below)
    lauum(LOWER, width, result, height, 0)
    if below:
        symm(LEFT, LOWER, below, width, -1.0, known, below, ratio, below, 0.0, lower, height)
        gemm(TRANSPOSED, PLAIN, width, width, below, -1.0, ratio, below, lower, height, 1.0, result, height)
