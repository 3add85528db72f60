"""Undirected graphs with labelled nodes and positive weights."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gmrf._types import Array, Sparse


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
        matrix, own_labels = _matrix_and_labels(adjacency)
        nodes = own_labels if nodes is None else nodes
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise ValueError(f"An adjacency matrix must be square and not empty, but its shape is {matrix.shape}.")
        size = matrix.shape[0]
        labels = list(range(size)) if nodes is None else _as_labels(nodes, "nodes")
        if len(labels) != size:
            raise ValueError(f"The graph has {size} nodes but {len(labels)} labels were given.")
        _positions(labels)
        _check_weights(matrix.row, matrix.col, matrix.data, labels)
        keep = (matrix.row != matrix.col) & (matrix.data != 0)
        weights = sparse.csr_array((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), shape=matrix.shape)
        self.adjacency: Sparse = _symmetric(weights, labels)
        self.nodes: Array = _label_array(labels)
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
        first, second = _as_labels(a, "a"), _as_labels(b, "b")
        values = np.ones(len(first)) if weights is None else np.asarray(weights, dtype=float)
        if len(first) != len(second) or values.shape != (len(first),):
            raise ValueError(f"a, b and weights differ in length: {len(first)}, {len(second)} and {values.size}.")
        labels = _sorted({*first, *second}) if nodes is None else _as_labels(nodes, "nodes")
        position = _positions(labels)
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
        labels, areas = areas_by_label(*_geometries_and_labels(shapes, id))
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
        if rows < 1 or columns < 1:
            raise ValueError(f"A lattice needs at least one row and one column, not {rows} by {columns}.")
        down, across = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in (rows, columns))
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
        row = _positions(self.nodes.tolist()).get(node)
        if row is None:
            raise ValueError(f"The graph has no node {node!r}.")
        return self.nodes[self.adjacency.indices[self.adjacency.indptr[row] : self.adjacency.indptr[row + 1]]]

    def __eq__(self, other: object) -> bool:
        """Graphs are equal when they join the same labels with the same weights, in whatever order."""
        if not isinstance(other, Graph):
            return NotImplemented
        position = _positions(other.nodes.tolist())
        if set(self.nodes.tolist()) != set(position):
            return False
        order = [position[label] for label in self.nodes.tolist()]
        return bool((self.adjacency != other.adjacency[order][:, order]).nnz == 0)

    def __repr__(self) -> str:
        return (
            f"Graph(nodes={len(self)}, edges={self.adjacency.nnz // 2}, "
            f"components={self.components.max() + 1}, islands={len(self.islands)})"
        )


def _matrix_and_labels(source: Any) -> tuple[Sparse, Iterable[Any] | None]:
    """Other libraries' objects are told by their attributes, so that none of them has to be installed."""
    labels = None
    if hasattr(source, "columns") and hasattr(source, "loc"):  # pandas
        labels = source.index
        if not labels.is_unique or len(labels) != len(source.columns) or set(labels) != set(source.columns):
            raise ValueError(
                "An adjacency table needs the same labels on its rows and its columns. "
                "For a table of edges, use Graph.from_edges."
            )
        source = source[labels].to_numpy()
    elif hasattr(source, "is_multigraph"):
        import networkx

        labels = list(source)
        source = networkx.to_scipy_sparse_array(source) if labels else np.zeros((0, 0))
    elif hasattr(source, "sparse"):  # libpysal's W and Graph
        labels = source.unique_ids if hasattr(source, "unique_ids") else source.id_order
        source = source.sparse
    if not (sparse.issparse(source) or isinstance(source, np.ndarray | list)):
        raise ValueError(
            "A graph must be a Graph, an adjacency matrix, or a NetworkX or libpysal object, "
            f"not {type(source).__name__}. For a list of edges, use Graph.from_edges."
        )
    return sparse.coo_array(source if sparse.issparse(source) else np.atleast_2d(source), dtype=float), labels


def _geometries_and_labels(shapes: Any, id: Any) -> tuple[list[Any], list[Any]]:
    is_table = hasattr(shapes, "columns")
    if isinstance(shapes, str) or not hasattr(shapes, "__iter__") or (is_table and not hasattr(shapes, "geometry")):
        raise ValueError(
            f"shapes must be a GeoDataFrame, a GeoSeries or a sequence of polygons, not a {type(shapes).__name__}. "
            "Read a file with geopandas.read_file first."
        )
    geometries = list(shapes.geometry if is_table else shapes)
    if id is None or (isinstance(id, str) and hasattr(shapes, "loc") and id == shapes.index.name):
        id = shapes.index if hasattr(shapes, "loc") else range(len(geometries))
    elif is_table and np.isscalar(id):
        if id not in shapes.columns:
            raise ValueError(f"The shapes have no column {id!r}. Their columns are {list(shapes.columns)}.")
        id = shapes[id]
    labels = _as_labels(id, "id")
    if not geometries or len(labels) != len(geometries):
        raise ValueError(f"There are {len(geometries)} shapes and {len(labels)} labels. Give one label a shape.")
    return geometries, labels


def _as_labels(values: Iterable[Any], name: str) -> list[Any]:
    """Plain Python labels, with whole floats as the integers that they were before a spreadsheet read them."""
    if isinstance(values, str):
        raise ValueError(f"{name} must hold the labels themselves, such as a column, not the text {values!r}.")
    convert = getattr(values, "tolist", None) or getattr(values, "to_pylist", None)
    labels = convert() if convert else list(values)
    if set(map(type, labels)) <= {int, str}:
        return labels
    labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
    missing = sum(label is None or (label == label) is not True for label in labels)
    if missing:
        raise ValueError(f"{name} has {missing} missing labels. Drop or fill them.")
    return [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]


def _sorted(labels: set[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        numbers = {str(label).lstrip("0"): label for label in labels if isinstance(label, int)}
        for text in sorted(label for label in labels if isinstance(label, str)):
            if (number := numbers.get(text.strip().lstrip("0"))) is not None:
                raise ValueError(f"The edges have both {number} and the text {text!r}. Use one type.") from None
        return sorted(labels, key=repr)


def _label_array(labels: list[Any]) -> Array:
    if set(map(type, labels)) == {int} and max(map(abs, labels)) < 2**63:
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))


def _positions(labels: list[Any]) -> dict[Any, int]:
    position = {label: index for index, label in enumerate(labels)}
    if len(position) < len(labels):
        repeated = next(label for index, label in enumerate(labels) if position[label] != index)
        raise ValueError(f"The label {repeated!r} names more than one node. Labels must be distinct.")
    return position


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
