"""Triangular solves with the panels of L, in place.

Several right-hand sides form a C-ordered block, which BLAS sees transposed, so L acts on it from the right.
"""

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky._blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED, at, gemm, trsm

# Below this many multiplications in a panel, plain loops beat the cost of calling BLAS.
_SMALL = 400
# From this width, a vector's entries are gathered once for the whole panel, so that the loops vectorise.
_WIDE = 4


@kernel
def forward_vector(
    first: Array, starts: Array, offsets: Array, rows: Array, factor: Array, b: Array, work: Array
) -> None:
    x, local = at(b, 0), at(work, 0)
    for node in range(len(first) - 1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        index = at(rows, starts[node])
        if width < _WIDE:
            for j in range(width):
                column = at(factor, offsets[node] + j * height)
                x[index[j]] = value = x[index[j]] / column[j]
                for i in range(j + 1, height):
                    x[index[i]] -= value * column[i]
            continue
        for i in range(height):
            local[i] = x[index[i]]
        for j in range(width):
            column = at(factor, offsets[node] + j * height)
            local[j] = value = local[j] / column[j]
            for i in range(j + 1, height):
                local[i] -= value * column[i]
        for i in range(height):
            x[index[i]] = local[i]


@kernel
def backward_vector(
    first: Array, starts: Array, offsets: Array, rows: Array, factor: Array, b: Array, work: Array
) -> None:
    x, local = at(b, 0), at(work, 0)
    for node in range(len(first) - 2, -1, -1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        index = at(rows, starts[node])
        if width >= _WIDE:
            for i in range(height):
                local[i] = x[index[i]]
        for j in range(width - 1, -1, -1):
            column, total = at(factor, offsets[node] + j * height), 0.0
            if width >= _WIDE:
                for i in range(j + 1, height):
                    total += column[i] * local[i]
            else:
                for i in range(j + 1, height):
                    total += column[i] * x[index[i]]
            x[index[j]] = local[j] = (x[index[j]] - total) / column[j]


@kernel
def forward_block(
    first: Array, starts: Array, offsets: Array, rows: Array, factor: Array, b: Array, work: Array
) -> None:
    count = b.shape[1]
    for node in range(len(first) - 1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, index, own = at(factor, offsets[node]), at(rows, starts[node]), at(b, first[node] * count)
        if width == 1 or width * height * count < _SMALL:
            for j in range(width):
                source, scale = at(own, j * count), 1 / panel[j * height + j]
                for k in range(count):
                    source[k] *= scale
                for i in range(j + 1, height):
                    target, weight = at(b, index[i] * count), panel[j * height + i]
                    for k in range(count):
                        target[k] -= weight * source[k]
            continue
        below, lower = height - width, at(panel, width)
        trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, count, width, 1.0, panel, height, own, count)
        gemm(PLAIN, TRANSPOSED, count, below, width, 1.0, own, count, lower, height, 0.0, at(work, 0), count)
        for i in range(below):
            target, source = at(b, index[width + i] * count), at(work, i * count)
            for k in range(count):
                target[k] -= source[k]


@kernel
def backward_block(
    first: Array, starts: Array, offsets: Array, rows: Array, factor: Array, b: Array, work: Array
) -> None:
    count = b.shape[1]
    for node in range(len(first) - 2, -1, -1):
        width, height = first[node + 1] - first[node], starts[node + 1] - starts[node]
        panel, index, own = at(factor, offsets[node]), at(rows, starts[node]), at(b, first[node] * count)
        if width == 1 or width * height * count < _SMALL:
            for j in range(width - 1, -1, -1):
                target, scale = at(own, j * count), 1 / panel[j * height + j]
                for i in range(j + 1, height):
                    source, weight = at(b, index[i] * count), panel[j * height + i]
                    for k in range(count):
                        target[k] -= weight * source[k]
                for k in range(count):
                    target[k] *= scale
            continue
        below, lower = height - width, at(panel, width)
        for i in range(below):
            target, source = at(work, i * count), at(b, index[width + i] * count)
            for k in range(count):
                target[k] = source[k]
        gemm(PLAIN, PLAIN, count, width, below, -1.0, at(work, 0), count, lower, height, 1.0, own, count)
        trsm(RIGHT, LOWER, PLAIN, NON_UNIT, count, width, 1.0, panel, height, own, count)
