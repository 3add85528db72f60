"""Where each entry of the factor is stored.

A supernode is a run of columns of L that share their rows. Its panel is a dense column-major block: the square on the
diagonal, then the rows below it. All panels lie end to end in one vector.
"""

from typing import NamedTuple

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from gmrf.cholesky.symbolic import Elimination


class Layout(NamedTuple):
    """The index arrays that the numerical kernels follow.

    Take two rows of one supernode, both below its square, at `rows[p]` and `rows[q]` with p >= q. The entry of L in
    that row and column is stored at `targets[q] + relative[shifts[q] + p]`.
    """

    first: Array  # the first column of each supernode, then the size
    starts: Array  # where each supernode's rows start in `rows`
    offsets: Array  # where each panel starts
    rows: Array
    targets: Array
    shifts: Array
    relative: Array
    positions: Array  # where each entry of the matrix is stored
    tallest: int  # the most rows in a panel

    @property
    def panels(self) -> tuple[Array, ...]:
        """The arguments of kernels that visit each panel alone."""
        return self[:4]

    @property
    def updates(self) -> tuple[Array, ...]:
        """The arguments of kernels that move entries between panels."""
        return self.first, self.starts, self.offsets, self.targets, self.shifts, self.relative, self.positions


def lay_out(rows: Array, cols: Array, elimination: Elimination) -> Layout:
    """Group the columns into supernodes, and locate the matrix's entries and every update among their panels."""
    graph, order, rank, parent, counts = elimination
    opens = np.ones(len(order) + 1, np.bool_)
    opens[1:-1] = (parent[:-1] != np.arange(1, len(order))) | (counts[:-1] != counts[1:] + 1)
    _amalgamate(np.flatnonzero(opens), parent, counts, opens)
    first = np.flatnonzero(opens)
    widths = np.diff(first)
    owner = np.repeat(np.arange(len(widths)), widths)

    heights, above = np.zeros_like(widths), np.full_like(widths, -1)
    _list_rows(*graph, order, rank, owner, above, above.copy(), heights, heights[:0])
    starts, offsets = _running_total(heights), _running_total(heights * widths)
    panel_rows = np.empty(starts[-1], np.int64)
    _list_rows(*graph, order, rank, owner, above, np.full_like(widths, -1), starts.copy(), panel_rows)

    columns = offsets[owner] + (np.arange(len(order)) - first[owner]) * heights[owner]
    shifts = np.zeros_like(panel_rows)
    relative = np.empty(_link(first, starts, panel_rows, owner, shifts, np.empty(0, np.int32)), np.int32)
    _link(first, starts, panel_rows, owner, shifts, relative)
    positions = np.empty_like(rows)
    _locate(rank[rows], rank[cols], starts, panel_rows, owner, columns, positions)
    tallest = int(heights.max(initial=0))
    return Layout(first, starts, offsets, panel_rows, columns[panel_rows], shifts, relative, positions, tallest)


def _running_total(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)])


@kernel
def _amalgamate(first: Array, parent: Array, counts: Array, opens: Array) -> None:
    """Join each supernode to the group before it where a few stored zeros buy larger dense blocks."""
    width = nonzeros = 0
    for node in range(len(first) - 1):
        start, stop = first[node], first[node + 1]
        own, below = stop - start, counts[stop - 1] - 1
        own_nonzeros = own * below + own * (own + 1) // 2
        width += own
        nonzeros += own_nonzeros
        above = parent[start - 1] if start else -1
        if start <= above < stop:  # the group is a child
            zeros = 1 - nonzeros / (width * below + width * (width + 1) / 2)
            join = zeros < (0.05 if width > 48 or below < 6 else 0.15 if width > 16 else 0.4)
        else:  # siblings pay when each fills much of their parent, as when many nodes hang from a few dense ones
            join = above >= 0 and above == parent[stop - 1] and width <= 24 and 12 <= below >= 0.4 * counts[above]
        if join:
            opens[start] = False
        else:
            width, nonzeros = own, own_nonzeros


@kernel
def _list_rows(
    starts: Array,
    neighbors: Array,
    order: Array,
    rank: Array,
    owner: Array,
    above: Array,
    seen: Array,
    cursor: Array,
    rows: Array,
) -> None:
    """Add each row to the supernodes on the paths from its entries to its diagonal; only count if `rows` is empty."""
    for row in range(len(order)):
        node = order[row]
        for edge in range(starts[node] - 1, starts[node + 1]):
            column = row if edge < starts[node] else rank[neighbors[edge]]
            supernode = owner[column]
            while column <= row and seen[supernode] != row:
                seen[supernode] = row
                if len(rows):
                    rows[cursor[supernode]] = row
                cursor[supernode] += 1
                if supernode != owner[row]:
                    if above[supernode] < 0:
                        above[supernode] = owner[row]
                    supernode = above[supernode]


@kernel
def _bisect(rows: Array, low: int, high: int, row: int) -> int:
    """Find `row`, which is present, in the sorted `rows[low:high]`."""
    if rows[low] == row:
        return low
    while high - low > 1:
        middle = (low + high) >> 1
        if rows[middle] <= row:
            low = middle
        else:
            high = middle
    return low


@kernel
def _link(first: Array, starts: Array, rows: Array, owner: Array, shifts: Array, relative: Array) -> int:
    """Find each supernode's rows in the panels that it updates; only count them if `relative` is empty."""
    total = 0
    for node in range(len(first) - 1):
        stop, target, shift = starts[node + 1], node, 0
        for q in range(starts[node] + first[node + 1] - first[node], stop):
            if owner[rows[q]] != target:
                target, shift = owner[rows[q]], total - q
                total += stop - q
                if len(relative):
                    found = starts[target] - 1
                    for p in range(q, stop):
                        found = _bisect(rows, found + 1, starts[target + 1], rows[p])
                        relative[shift + p] = found - starts[target]
            shifts[q] = shift
    return total


@kernel
def _locate(left: Array, right: Array, starts: Array, rows: Array, owner: Array, columns: Array, out: Array) -> None:
    for entry in range(len(out)):
        row, column = max(left[entry], right[entry]), min(left[entry], right[entry])
        start, stop = starts[owner[column]], starts[owner[column] + 1]
        out[entry] = columns[column] + _bisect(rows, start, stop, row) - start
