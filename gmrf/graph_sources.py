"""Other libraries' graphs and maps. They are told by their attributes, so that none of them has to be installed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from gmrf._types import Sparse
from gmrf.labels import as_labels


def matrix_and_labels(source: Any) -> tuple[Sparse, Iterable[Any] | None]:
    """Return the weights as a COO array, and the labels if the source has any."""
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


def geometries_and_labels(shapes: Any, id: Any) -> tuple[list[Any], list[Any]]:
    """Return the rows of a map, and the label that `id` gives each."""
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
    labels = as_labels(id, "id")
    if not geometries or len(labels) != len(geometries):
        raise ValueError(f"There are {len(geometries)} shapes and {len(labels)} labels. Give one label a shape.")
    return geometries, labels
