"""From a pattern to a solver."""

import numpy as np

from gmrf._types import Array
from gmrf.cholesky.cholmod import CholmodSolver
from gmrf.cholesky.interface import Solver
from gmrf.cholesky.ordering import choose_elimination
from gmrf.cholesky.supernodal import SupernodalSolver
from gmrf.cholesky.symbolic import adjacency

_SOLVERS: dict[str, type[SupernodalSolver | CholmodSolver]] = {"supernodal": SupernodalSolver, "cholmod": CholmodSolver}


def analyze(rows: Array, cols: Array, size: int, *, solver: str = "supernodal", last: int = 0) -> Solver:
    """Order and analyse the pattern of a symmetric matrix, without allocating its factor.

    Parameters
    ----------
    rows, cols : array of int
        Each structural entry of one triangle, once, in any order, with the whole diagonal.
    size : int
        The number of nodes.
    solver : {"supernodal", "cholmod"}
        The built-in solver, or CHOLMOD through scikit-sparse.
    last : int
        How many trailing nodes are dense, and so are eliminated last. Other very dense nodes are detected.

    Returns
    -------
    Solver
        It factorises any matrix with this pattern.
    """
    if solver not in _SOLVERS:
        raise ValueError(f"There is no solver {solver!r}. Choose {' or '.join(map(repr, _SOLVERS))}.")
    if not 0 <= last <= size:
        raise ValueError(f"last={last} must lie between 0 and the size, {size}.")
    rows, cols = as_nodes(rows, size, "rows"), as_nodes(cols, size, "cols")
    if len(rows) != len(cols):
        raise ValueError(f"rows and cols must be equally long; got {len(rows)} and {len(cols)}.")
    on_diagonal = np.bincount(rows[rows == cols], minlength=size)
    if (wrong := np.flatnonzero(on_diagonal != 1)).size:
        raise ValueError(f"List each diagonal entry once; node {wrong[0]} has {on_diagonal[wrong[0]]}.")
    return _SOLVERS[solver](rows, cols, choose_elimination(adjacency(rows, cols, size), last))


def as_nodes(nodes: Array, size: int, name: str) -> Array:
    """Return a checked copy of node indices; kernels do not check bounds."""
    nodes = np.asarray(nodes)
    if nodes.ndim != 1 or (nodes.size and (nodes.dtype.kind not in "iu" or nodes.min() < 0 or nodes.max() >= size)):
        raise ValueError(f"{name} must be a vector of integers from 0 to {size - 1}.")
    return nodes.astype(np.int64)
