"""Fill-reducing orderings: try the cheap ones first, and stop when a better one could not repay its cost."""

from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from gmrf._types import Array
from gmrf.cholesky.symbolic import Adjacency, Elimination, eliminate

# A node is dense when its degree exceeds this multiple of the square root of the size.
_DENSE_DEGREE = 10
# The given order is kept when L has at most this many entries for each one of the matrix.
_NEGLIGIBLE_FILL = 1.1
# Nested dissection is tried when a factorisation takes more operations than this for each entry of the matrix.
_DISSECTION_FLOPS = 2500


def choose_elimination(graph: Adjacency, last: int) -> Elimination:
    """Return the cheapest of the given order, minimum degree and nested dissection, each with dense nodes last."""
    degrees = np.diff(graph.starts)
    size = len(degrees)
    is_dense = degrees > _DENSE_DEGREE * np.sqrt(size)
    is_dense[size - last :] = True
    nodes, dense = np.flatnonzero(~is_dense), np.flatnonzero(is_dense)
    entries = size + len(graph.neighbors) // 2

    best = eliminate(graph, np.concatenate([nodes, dense]))
    if best.entries <= _NEGLIGIBLE_FILL * entries:
        return best
    rest = _subgraph(graph, ~is_dense) if len(dense) else graph
    if not len(rest.neighbors):
        return best
    best = _cheaper(best, np.concatenate([nodes[_pendants_first(rest)], dense]))
    if best.flops > _DISSECTION_FLOPS * entries and find_spec("pymetis"):
        best = _cheaper(best, np.concatenate([nodes[nested_dissection(rest)], dense]))
    return best


def _pendants_first(graph: Adjacency) -> Array:
    """Return a minimum degree order. Nodes with one neighbour cause no fill, and SuperLU is slow to find that out."""
    inner = np.diff(graph.starts) > 1
    if inner.mean() > 0.9 or not inner.any():
        return minimum_degree(graph)
    return np.concatenate([np.flatnonzero(~inner), np.flatnonzero(inner)[minimum_degree(_subgraph(graph, inner))]])


def minimum_degree(graph: Adjacency) -> Array:
    """Return SuperLU's multiple minimum degree order.

    SciPy offers it only with a factorisation, so ask for an incomplete one that drops all but the diagonal.
    """
    size = len(graph.starts) - 1
    indices = np.insert(graph.neighbors, graph.starts[:-1], np.arange(size))
    starts = graph.starts + np.arange(size + 1)
    values = np.zeros(len(indices))
    values[starts[:-1]] = 1.0
    matrix = sparse.csc_array((values, indices.astype(np.intc), starts.astype(np.intc)), shape=(size, size))
    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    factor = spilu(
        matrix,
        drop_tol=0.5,
        fill_factor=1,
        drop_rule="basic",
        permc_spec="MMD_AT_PLUS_A",
        relax=1,
        panel_size=1,
        options=options,
    )
    return np.argsort(factor.perm_c)


def nested_dissection(graph: Adjacency) -> Array:
    """Return the order of METIS, whose default seed is fixed."""
    import pymetis

    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(*graph))
    return np.asarray(order, np.int64)


def _cheaper(best: Elimination, order: Array) -> Elimination:
    rival = eliminate(best.graph, order)
    return rival if rival.flops < best.flops else best


def _subgraph(graph: Adjacency, keep: Array) -> Adjacency:
    kept_edges = np.flatnonzero(np.repeat(keep, np.diff(graph.starts)) & keep[graph.neighbors])
    starts = np.searchsorted(kept_edges, graph.starts[np.append(keep, True)])
    return Adjacency(starts, (np.cumsum(keep) - 1)[graph.neighbors[kept_edges]])
