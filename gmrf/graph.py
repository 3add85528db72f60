"""Undirected graphs with labelled nodes and positive weights."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gmrf._types import Array, Sparse
from gmrf.graph_sources import geometries_and_labels, matrix_and_labels
from gmrf.labels import as_labels, label_array, positions, sorted_labels


class Graph:
    """A neighbourhood graph, such as the map of districts that share a border.

    Parameters
    ----------
    adjacency : sparse or dense square matrix, DataFrame, NetworkX graph, or libpysal weights or graph
        Symmetric and non-negative: the weight of each edge. The diagonal is dropped.
    nodes : iterable, optional
        One distinct label for each row. By default those that `adjacency` carries, or else 0, 1, 2, ...
    shapes : iterable of shapely geometries, optional
        One for each node, in the same order, to draw maps with.

    Attributes
    ----------
    nodes : ndarray
        The labels.
    adjacency : scipy.sparse.csr_array
        The weights, in the order of `nodes`.
    shapes : ndarray or None
        The shapely geometry of each node, in the order of `nodes`, if the graph has them.
    """

    def __init__(
        self, adjacency: Any, nodes: Iterable[Any] | None = None, *, shapes: Iterable[Any] | None = None
    ) -> None:
        matrix, own_labels = matrix_and_labels(adjacency)
        nodes = own_labels if nodes is None else nodes
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise ValueError(f"An adjacency matrix must be square and not empty, but its shape is {matrix.shape}.")
        size = matrix.shape[0]
        labels = list(range(size)) if nodes is None else as_labels(nodes, "nodes")
        if len(labels) != size:
            raise ValueError(f"The graph has {size} nodes but {len(labels)} labels were given.")
        positions(labels)
        _check_weights(matrix.row, matrix.col, matrix.data, labels)
        keep = (matrix.row != matrix.col) & (matrix.data != 0)
        weights = sparse.csr_array((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), shape=matrix.shape)
        self.adjacency: Sparse = _symmetric(weights, labels)
        self.nodes: Array = label_array(labels)
        self.shapes: Array | None = None if shapes is None else np.fromiter(shapes, dtype=object)
        if self.shapes is not None and len(self.shapes) != size:
            raise ValueError(f"The graph has {size} nodes but {len(self.shapes)} shapes were given.")

    @classmethod
    def from_edges(
        cls, a: Iterable[Any], b: Iterable[Any], nodes: Iterable[Any] | None = None, weights: Any = None
    ) -> Graph:
        """Build a graph from the two ends of each edge.

        Parameters
        ----------
        a, b : iterable
            Labels. An edge may be listed once or in both directions; self-loops are dropped.
        nodes : iterable, optional
            All labels, which is how islands enter the graph. By default the sorted labels of `a` and `b`.
        weights : array_like, optional
            One non-negative weight for each edge; 1 by default.
        """
        first, second = as_labels(a, "a"), as_labels(b, "b")
        values = np.ones(len(first)) if weights is None else np.asarray(weights, dtype=float)
        if len(first) != len(second) or values.shape != (len(first),):
            raise ValueError(f"a, b and weights differ in length: {len(first)}, {len(second)} and {values.size}.")
        labels = sorted_labels({*first, *second}) if nodes is None else as_labels(nodes, "nodes")
        position = positions(labels)
        try:
            ends = np.array([[position[label] for label in side] for side in (first, second)], dtype=np.int64)
        except KeyError as error:
            raise ValueError(
                f"An edge ends at {error.args[0]!r}, which is not among the nodes (such as {labels[:3]}). "
                "Add it to nodes=, or drop its edges."
            ) from None
        _check_weights(ends[0], ends[1], values, labels)
        low, high = ends.min(axis=0), ends.max(axis=0)
        _, kept, repeat = np.unique(low * len(labels) + high, return_index=True, return_inverse=True)
        for edge in np.flatnonzero(~np.isclose(values, values[kept][repeat], rtol=1e-9, atol=0) & (low != high))[:1]:
            raise ValueError(
                f"The edge between {labels[low[edge]]!r} and {labels[high[edge]]!r} has two weights, "
                f"{values[kept][repeat][edge]:g} and {values[edge]:g}. Weights must be symmetric."
            )
        pairs = np.concatenate([low[kept], high[kept]]), np.concatenate([high[kept], low[kept]])
        return cls(sparse.coo_array((np.tile(values[kept], 2), pairs), shape=(len(labels), len(labels))), labels)

    @classmethod
    def from_polygons(
        cls, shapes: Any, id: Any = None, *, contiguity: str = "queen", tolerance: float | None = None
    ) -> Graph:
        """Build the graph of the areas that touch on a map, and keep their shapes.

        Parameters
        ----------
        shapes : GeoDataFrame, GeoSeries or sequence of shapely geometries
            Polygons or multipolygons. Invalid ones are repaired.
        id : str or iterable, optional
            The name of a column, or a label for each shape. By default the index, or else 0, 1, 2, ...
            Shapes with the same label are merged into one area.
        contiguity : {"queen", "rook"}
            Whether a common point makes two areas neighbours, or only a stretch of border.
        tolerance : float, optional
            The widest gap between neighbours, in the units of the coordinates.
            By default, for each pair, a thousandth of the square root of the smaller area.
        """
        from gmrf.contiguity import areas_by_label, neighbor_pairs

        if contiguity not in ("queen", "rook"):
            raise ValueError(f"contiguity must be 'queen' or 'rook', not {contiguity!r}.")
        if tolerance is not None and not 0 <= tolerance < np.inf:
            raise ValueError(f"tolerance must be a finite distance that is not negative, not {tolerance!r}.")
        labels, areas = areas_by_label(*geometries_and_labels(shapes, id))
        pairs = neighbor_pairs(areas, contiguity, tolerance)
        one_way = sparse.coo_array((np.ones(len(pairs[0])), pairs), shape=(len(labels), len(labels)))
        return cls(one_way + one_way.T, labels, shapes=areas)

    @classmethod
    def lattice(cls, rows: int, columns: int, *, diagonal: bool = False) -> Graph:
        """Build a rectangular lattice whose cell (i, j) has the label ``i * columns + j``.

        Parameters
        ----------
        rows, columns : int
            The size of the lattice.
        diagonal : bool
            Whether cells that share only a corner are neighbours too.
        """
        if not all(isinstance(count, Integral) and count >= 1 for count in (rows, columns)):
            raise ValueError(f"rows and columns must be positive whole numbers, not {rows!r} and {columns!r}.")
        down, across = (sparse.eye_array(n, k=1, format="csr") + sparse.eye_array(n, k=-1) for n in (rows, columns))
        adjacency = sparse.kronsum(across, down)
        return cls(adjacency + sparse.kron(down, across) if diagonal else adjacency)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def components(self) -> Array:
        """The number of each node's connected component."""
        return csgraph.connected_components(self.adjacency, directed=False)[1]

    @property
    def islands(self) -> Array:
        """The labels of the nodes that have no neighbour."""
        return self.nodes[np.diff(self.adjacency.indptr) == 0]

    def neighbors(self, node: Any) -> Array:
        """Return the labels of the neighbours of the node labelled `node`."""
        row = self._positions.get(node)
        if row is None:
            raise ValueError(f"The graph has no node {node!r}.")
        return self.nodes[self.adjacency.indices[self.adjacency.indptr[row] : self.adjacency.indptr[row + 1]]]

    def __eq__(self, other: object) -> bool:
        """Graphs are equal when they join the same labels with the same weights, in whatever order."""
        if not isinstance(other, Graph):
            return NotImplemented
        position = other._positions
        if set(self.nodes.tolist()) != set(position):
            return False
        order = [position[label] for label in self.nodes.tolist()]
        return bool((self.adjacency != other.adjacency[order][:, order]).nnz == 0)

    def __repr__(self) -> str:
        return (
            f"Graph(nodes={len(self)}, edges={self.adjacency.nnz // 2}, "
            f"components={self.components.max() + 1}, islands={len(self.islands)})"
        )

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return positions(self.nodes.tolist())


def _check_weights(rows: Array, columns: Array, weights: Array, labels: list[Any]) -> None:
    for edge in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise ValueError(
            f"The edge between {labels[rows[edge]]!r} and {labels[columns[edge]]!r} has the weight "
            f"{weights[edge]:g}. Weights must be finite and not negative."
        )


def _symmetric(weights: Sparse, labels: list[Any]) -> Sparse:
    transposed = weights.T.tocsr()
    if all(np.array_equal(getattr(weights, part), getattr(transposed, part)) for part in ("indptr", "indices", "data")):
        return weights
    excess = (weights - (1 + 1e-9) * transposed).tocoo()
    for edge in np.flatnonzero(excess.data > 0)[:1]:
        row, column = excess.row[edge], excess.col[edge]
        a, b, back = labels[row], labels[column], weights[column, row]
        cause = (
            f"the weight from {a!r} to {b!r} is {weights[row, column]:g}, and {back:g} the other way"
            if back
            else f"{a!r} has {b!r} as a neighbour, but {b!r} does not have {a!r}"
        )
        remedy = "Use symmetric weights, not row-standardised ones." if back else "List each pair both ways."
        raise ValueError(f"The graph is asymmetric: {cause}. {remedy}")
    return (weights + transposed) / 2
