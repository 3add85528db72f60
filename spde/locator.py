"""Find the cell that holds each point, and the point's barycentric weights in it.

Triangles hang in a balanced binary tree of bounding boxes, whose depth does not depend on how their sizes vary.
Node k has the children 2k and 2k + 1, and each leaf is one triangle. The plane is z = 0, so that one search serves it
and the sphere.
"""

import numpy as np

from gmrf._jit import kernel
from gmrf._types import Array
from spde.geometry import anticlockwise, longest_edges, signed_areas

# A point is in a cell if it misses by this share of the cell, or by the rounding of the coordinates.
_TOLERANCE = 1e-9
_ROUNDING = 8 * np.finfo(float).eps

_Vector = tuple[float, float, float]


class SegmentLocator:
    def __init__(self, vertices: Array, cells: Array) -> None:
        ends = vertices[cells, 0]
        self._order = ends.min(axis=1).argsort()
        self._corners = np.take_along_axis(cells, ends.argsort(axis=1), axis=1)[self._order]
        self._left, self._right = vertices[self._corners.T, 0]
        self._slack = _TOLERANCE * (self._right - self._left) + _ROUNDING * np.abs(vertices).max()

    def find(self, points: Array) -> tuple[Array, Array, Array]:
        """Return each point's cell (-1 outside), the cell's vertices and the weights on them."""
        x = points[:, 0]
        nearest = np.searchsorted((self._right[:-1] + self._left[1:]) / 2, x)
        left, right = self._left[nearest], self._right[nearest]
        clipped = np.clip(x, left, right)
        share = (clipped - left) / (right - left)
        cells = np.where(np.abs(x - clipped) <= self._slack[nearest], self._order[nearest], -1)
        return cells, self._corners[nearest], np.column_stack([1 - share, share])


class TriangleLocator:
    """Triangles in the plane, or on the unit sphere, where a point is moved along its radius to the flat triangle."""

    def __init__(self, vertices: Array, cells: Array) -> None:
        from scipy.spatial import KDTree

        self._order = KDTree(vertices[cells.T].sum(axis=0), leafsize=2, compact_nodes=False).indices
        self._corners = cells = anticlockwise(vertices, cells[self._order])
        sizes, areas = longest_edges(vertices, cells), signed_areas(vertices, cells)
        self._tolerances = _TOLERANCE + _ROUNDING * np.abs(vertices).max() * sizes / (2 * areas)
        self._triangles = _in_space(vertices)[cells]
        margins = 2 * self._tolerances * sizes
        if vertices.shape[1] == 3:
            margins += 1 - np.sqrt(np.maximum(1 - sizes**2 / 3, 0))  # the most that the sphere rises above a triangle
        self._boxes, self._leaves = _box_tree(self._triangles, margins)

    def find(self, points: Array) -> tuple[Array, Array, Array]:
        """Return each point's cell (-1 outside), the cell's vertices and the weights on them."""
        visits = _nearby_order(points, self._boxes[1])
        found, weights = np.full(len(points), -1, np.int64), np.zeros((len(points), 3))
        tree = self._boxes, self._leaves, self._triangles, self._tolerances
        _search(*tree, points.take(visits, axis=0), np.empty(64, np.int64), found, weights)
        ranks = np.empty_like(visits)
        ranks[visits] = np.arange(len(visits))
        found = found[ranks]
        return np.append(self._order, -1)[found], self._corners.take(found, axis=0), weights.take(ranks, axis=0)


def _in_space(points: Array) -> Array:
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


def _box_tree(triangles: Array, margins: Array) -> tuple[Array, Array]:
    """Return each node's lower and upper corner, and each leaf's triangle. Spare leaves have empty boxes."""
    starts = np.array([0, len(triangles)])
    while len(starts) <= len(triangles):  # halve each run, as the k-d tree that ordered the triangles did
        starts = np.sort(np.concatenate([starts, (starts[:-1] + starts[1:]) // 2]))
    width, leaves = len(starts) - 1, starts[:-1].astype(np.int64)
    boxes = np.full((2 * width, 2, 3), [[np.inf], [-np.inf]])
    filled = width + np.flatnonzero(np.diff(starts))
    a, b, c = triangles.transpose(1, 0, 2)
    boxes[filled, 0] = np.minimum(np.minimum(a, b), c) - margins[:, None]
    boxes[filled, 1] = np.maximum(np.maximum(a, b), c) + margins[:, None]
    while width := width // 2:
        left, right = boxes[2 * width : 4 * width : 2], boxes[2 * width + 1 : 4 * width : 2]
        boxes[width : 2 * width, 0] = np.minimum(left[:, 0], right[:, 0])
        boxes[width : 2 * width, 1] = np.maximum(left[:, 1], right[:, 1])
    return boxes, leaves


def _nearby_order(points: Array, box: Array) -> Array:
    """Order points by the squares of a coarse grid, so that each is found near the one before."""
    column, row = (
        ((np.clip(points[:, axis], low, high) - low) * (255 / (high - low))).astype(np.uint16)
        for axis, (low, high) in enumerate(box.T[:2])
    )
    return np.argsort(256 * column + row, kind="stable")


@kernel
def _span(u: _Vector, v: _Vector, up: _Vector) -> float:
    """Return twice the signed area between two vectors, as seen from the direction `up`."""
    return (
        up[0] * (u[1] * v[2] - u[2] * v[1]) + up[1] * (u[2] * v[0] - u[0] * v[2]) + up[2] * (u[0] * v[1] - u[1] * v[0])
    )


@kernel
def _search(
    boxes: Array,
    leaves: Array,
    triangles: Array,
    tolerances: Array,
    points: Array,
    stack: Array,
    found: Array,
    weights: Array,
) -> None:
    """Give each point a triangle that holds it, or else the one that it misses least within the tolerance.

    A search starts at the leaf where the last one ended, and climbs through the siblings of that leaf's ancestors.
    """
    spherical, last = points.shape[1] == 3, len(leaves)
    for point in range(len(points)):
        x, y, z = points[point, 0], points[point, 1], points[point, 2] if spherical else 0.0
        up = (x, y, z) if spherical else (0.0, 0.0, 1.0)
        stack[0], depth, searched, best = last, 1, last, -np.inf
        while best < 0 and (depth > 0 or searched > 1):
            if depth > 0:
                depth -= 1
                node = stack[depth]
            else:
                node, searched = searched ^ 1, searched // 2
            within = (boxes[node, 0, 0] <= x) & (boxes[node, 0, 1] <= y) & (boxes[node, 0, 2] <= z)
            if not within & (x <= boxes[node, 1, 0]) & (y <= boxes[node, 1, 1]) & (z <= boxes[node, 1, 2]):
                continue
            if node < len(leaves):
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            cell = leaves[node - len(leaves)]
            u = triangles[cell, 0, 0] - x, triangles[cell, 0, 1] - y, triangles[cell, 0, 2] - z
            v = triangles[cell, 1, 0] - x, triangles[cell, 1, 1] - y, triangles[cell, 1, 2] - z
            w = triangles[cell, 2, 0] - x, triangles[cell, 2, 1] - y, triangles[cell, 2, 2] - z
            a, b, c = _span(v, w, up), _span(w, u, up), _span(u, v, up)
            least = min(a, b, c) / (a + b + c)
            if a + b + c > 0 and least >= -tolerances[cell] and least > best:
                best, last, found[point] = least, node, cell
                a, b, c = max(a, 0.0), max(b, 0.0), max(c, 0.0)
                total = a + b + c
                weights[point, 0], weights[point, 1], weights[point, 2] = a / total, b / total, c / total
