"""The nodes and elements of Gmsh's formats 2 and 4.1, as text or binary.

meshio's reader allocates by the largest tag and by declared counts, takes a tag of 0 for the last node, and refuses a
sound file in which only some entities belong to a physical group.
"""

import re
from typing import Any

import numpy as np

from gmrf._types import Array

DAMAGED = "It is truncated or damaged"

Blocks = list[tuple[str, Array]]  # the kind of some cells, and their vertices in rows

_ELEMENTS = {15: ("vertex", 1), 1: ("line", 2), 2: ("triangle", 3)}
_HEADER = re.compile(rb"\$MeshFormat\s+(\S+) ([01]) ([48])\r?\n")


class _Section:
    """The numbers of one section, in turn. No count is believed beyond the numbers that are left."""

    def __init__(self, content: bytes, name: str, binary: bool, counted: bool) -> None:
        """If `counted`, the section starts with a line of text that holds its `count`, even in a binary file."""
        start, stop = content.find(f"\n${name}\n".encode()), content.find(f"\n$End{name}".encode())
        self._fault = ValueError(f"{DAMAGED}, in the section ${name}. Export the mesh again.")
        self.require(0 <= start < stop)
        body, count = content[start + len(name) + 3 : stop], b"0"
        if counted:
            count, _, body = body.lstrip().partition(b"\n")
        try:
            self.count = int(count)
            self._rest = np.frombuffer(body, np.uint8) if binary else np.array(body.split(), float)
        except ValueError:
            raise self._fault from None
        self._binary = binary

    def require(self, condition: Any) -> None:
        if not condition:
            raise self._fault

    def table(self, rows: int, columns: int, dtype: str) -> Array:
        """Return the next rows, of numbers that a binary file stores as `dtype`."""
        length = rows * columns * (np.dtype(dtype).itemsize if self._binary else 1)
        self.require(rows >= 0 and 0 < columns < 2**31 and length <= len(self._rest))
        values, self._rest = self._rest[:length], self._rest[length:]
        return (values.view(dtype) if self._binary else values).reshape(rows, columns)

    def integers(self, count: int, dtype: str) -> list[int]:
        values = self.table(1, count, dtype)[0].tolist()
        self.require(all(value % 1 == 0 for value in values))
        return [int(value) for value in values]

    def finish(self) -> None:
        self.require(not len(self._rest))


def read_gmsh(content: bytes) -> tuple[Array, Blocks]:
    """Return the points and the cells of a file. Its other sections are passed over."""
    header = _HEADER.search(content)
    if header is None or not re.fullmatch(rb"2(\.[0-2])?|4\.1", header[1]):
        raise ValueError("It is not in Gmsh's format 2 or 4.1. Export the mesh again, in one of those.")
    is_old, binary, size_type = header[1] != b"4.1", header[2] == b"1", f"<u{int(header[3])}"
    parametric = is_old and b"\n$ParametricNodes\n" in content
    names = "ParametricNodes" if parametric else "Nodes", "Elements"
    nodes, elements = (_Section(content, name, binary, is_old) for name in names)
    if is_old:
        tags, points = _parametric_nodes_2(nodes) if parametric else _nodes_2(nodes, binary)
        blocks = _elements_2(elements, binary)
    else:
        (tags, points), blocks = _nodes_4(nodes, size_type), _elements_4(elements, size_type)
    nodes.finish()
    elements.finish()
    ordered, rows = np.unique(tags, return_index=True)
    nodes.require(0 < len(ordered) == len(tags))

    def renumber(cells: Array) -> Array:
        places = np.searchsorted(ordered, cells).clip(max=len(rows) - 1)
        return np.where(ordered[places] == cells, rows[places], -1)

    return points, [(kind, renumber(cells)) for kind, cells in blocks]


def _element(code: int) -> tuple[str, int]:
    if code not in _ELEMENTS:
        raise ValueError(f"It holds elements of type {code}. Export a mesh of lines or of triangles with three nodes.")
    return _ELEMENTS[code]


def _nodes_2(section: _Section, binary: bool) -> tuple[Array, Array]:
    if binary:
        records = section.table(section.count, 1, "<i4, (3,)<f8")[:, 0]
        return records["f0"], records["f1"]
    table = section.table(section.count, 4, "<f8")
    return table[:, 0], table[:, 1:]


def _parametric_nodes_2(section: _Section) -> tuple[Array, Array]:
    """After its place, a node has the dimension and the tag of its entity, and its parameters on a curve or surface."""
    tags, points = [], []
    for _ in range(section.count):
        tags.append(section.table(1, 1, "<i4")[0, 0])
        points.append(section.table(1, 3, "<f8")[0])
        dimension, _ = section.integers(2, "<i4")
        if dimension in (1, 2):
            section.table(1, dimension, "<f8")
    return np.array(tags), np.array(points)


def _elements_2(section: _Section, binary: bool) -> Blocks:
    """In binary, a head gives the type, the count and the tags of a run of elements. In text each has its own."""
    runs: dict[str, list[Array]] = {}
    left = section.count
    while left > 0:
        head = section.integers(3, "<i4")
        code, count, tags = head if binary else (head[1], 1, head[2])
        kind, corners = _element(code)
        section.require(tags >= 0 and count <= left)
        runs.setdefault(kind, []).append(section.table(count, binary + tags + corners, "<i4")[:, -corners:])
        left -= count
    return [(kind, _once(np.concatenate(cells))) for kind, cells in runs.items()]


def _once(cells: Array) -> Array:
    """Keep the first of equal cells. Format 2 repeats one for each of its physical groups, which may also turn it."""
    return cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]


def _nodes_4(section: _Section, size_type: str) -> tuple[Array, Array]:
    entities, total, _, _ = section.integers(4, size_type)
    tags, points = [], []
    for _ in range(entities):
        dimension, _, parametric = section.integers(3, "<i4")
        (count,) = section.integers(1, size_type)
        section.require(0 <= dimension <= 3)
        tags.append(section.table(count, 1, size_type)[:, 0])
        points.append(section.table(count, 3 + (dimension if parametric else 0), "<f8")[:, :3])
    section.require(0 < total == sum(map(len, tags)))
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(section: _Section, size_type: str) -> Blocks:
    entities, total, _, _ = section.integers(4, size_type)
    blocks = []
    for _ in range(entities):
        kind, corners = _element(section.integers(3, "<i4")[2])
        (count,) = section.integers(1, size_type)
        blocks.append((kind, section.table(count, 1 + corners, size_type)[:, 1:]))
    section.require(total == sum(len(cells) for _, cells in blocks))
    return blocks
