"""A structure matrix of the user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse import csgraph

import gmrf
from gmrf import structures
from gmrf._types import Array, Sparse
from inlapy.components.labels import as_index, incidence, locate
from inlapy.components.settings import numbers, require_flags
from inlapy.components.structured import Structured

_MAX_DENSE = 4000  # nodes of a connected block whose null space is found by a dense eigendecomposition


class Generic(Structured):
    """``generic(i, structure=)``: precision structure / sd^2.

    Parameters
    ----------
    index : Series
        The label of each row's node.
    structure : sparse or dense matrix, or DataFrame
        Symmetric and positive semi-definite. A DataFrame's index labels the nodes; otherwise they are 0, 1, 2, ...
    null_space : matrix, optional
        A basis of its null space, as columns. By default it is found.
    scale : bool
        Whether a singular structure is scaled like any intrinsic term. A definite one is used as given.
    """

    def __init__(self, index: pd.Series, /, *, structure: Any, null_space: Any = None, scale: bool = True) -> None:
        require_flags(scale=scale)
        labels = None
        if isinstance(structure, pd.DataFrame):
            labels = structure.index
            structure = (structure[labels] if labels.isin(structure.columns).all() else structure).to_numpy()
        given = structure if sparse.issparse(structure) else numbers("structure", structure)
        if given.ndim != 2 or not 0 < given.shape[0] == given.shape[1]:
            raise ValueError(f"structure= must be a finite square matrix, but its shape is {given.shape}.")
        matrix = sparse.csr_array(given, dtype=float)
        numbers("structure", matrix.data)
        if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise ValueError("structure= must be symmetric.")
        matrix = (matrix + matrix.T) / 2
        if labels is not None and not labels.is_unique:
            raise ValueError(f"structure= has several rows labelled {labels[labels.duplicated()][0]!r}.")
        self.nodes = as_index(np.arange(matrix.shape[0]) if labels is None else labels, index.name)
        if null_space is None:
            basis = _by_block(matrix, lambda nodes: _block_null_space(matrix[nodes][:, nodes]))
        else:
            flat = _checked(matrix, null_space).tocsr()
            basis = _by_block(matrix, lambda nodes: _independent_columns(flat[nodes]))
        try:
            self.structure = structures.scaled(structures.Structure(matrix, basis), scale and basis.shape[1] > 0)
        except gmrf.NotPositiveDefiniteError:
            raise ValueError("structure= is not positive semi-definite, or null_space= is incomplete.") from None

    def design(self, *columns: pd.Series) -> Sparse:
        [index] = columns
        return incidence(locate(index, self.nodes, "the structure matrix"), len(self.nodes))


def _checked(matrix: Sparse, null_space: Any) -> Sparse:
    given = null_space if sparse.issparse(null_space) else np.c_[numbers("null_space", null_space)]
    basis = sparse.csc_array(given, dtype=float) if given.shape[:-1] == matrix.shape[:1] else None
    if basis is None or abs(matrix @ basis).sum() > 1e-8 * (abs(matrix) @ abs(basis)).sum():
        raise ValueError("null_space= must have one row for each node, and columns that the structure maps to zero.")
    return basis


def _independent_columns(vectors: Sparse) -> Array:
    columns = vectors[:, np.unique(vectors.indices[vectors.data != 0])].toarray()
    if not columns.size:
        return columns
    triangle, order = linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r", pivoting=True)
    return columns[:, np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-10)])]


def _by_block(matrix: Sparse, null_space_on: Callable[[Array], Array]) -> Sparse:
    """Join the null spaces of the connected blocks, which are scaled and centred one by one."""
    component = csgraph.connected_components(matrix, directed=False)[1]
    sizes = np.bincount(component)
    blocks = np.split(np.argsort(component, kind="stable"), np.cumsum(sizes)[:-1])
    diagonal = matrix.diagonal()
    rows, values = [], []
    for nodes in blocks:
        if len(nodes) > 1 or diagonal[nodes[0]] == 0:
            for vector in null_space_on(nodes).T:
                rows.append(nodes)
                values.append(vector)
    if not rows:
        return sparse.csc_array((matrix.shape[0], 0))
    starts = np.r_[0, np.cumsum([len(nodes) for nodes in rows])]
    return sparse.csc_array((np.concatenate(values), np.concatenate(rows), starts), shape=(len(component), len(rows)))


def _block_null_space(block: Sparse) -> Array:
    """Find the null space of a connected block, with its level first where it has one."""
    size = block.shape[0]
    level = np.ones((size, int(np.abs(block.sum(axis=1)).max() <= 1e-12 * abs(block).max())))
    if size > _MAX_DENSE or (level.size and sparse.tril(block, -1).max() <= 0):  # a graph Laplacian has only its level
        return level
    eigenvalues, vectors = np.linalg.eigh(block.toarray())
    flat = vectors[:, np.abs(eigenvalues) <= 1e-14 * np.abs(eigenvalues).max()]
    if not level.size:
        return flat
    trends = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[0][:, : max(flat.shape[1] - 1, 0)]
    return np.hstack([level, trends])
