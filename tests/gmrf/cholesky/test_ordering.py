import sys

import numpy as np
import pytest
from scipy import sparse
from sparse_patterns import lattice, walk

import gmrf
from gmrf.cholesky.ordering import minimum_degree, nested_dissection
from gmrf.cholesky.symbolic import adjacency, eliminate


def pattern(matrix):
    lower = sparse.tril(sparse.coo_array(matrix), format="coo")
    return lower.row.astype(np.int64), lower.col.astype(np.int64), matrix.shape[0]


@pytest.mark.parametrize("seed", range(10))
def test_column_counts_match_elimination_on_a_dense_mask(seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((60, 60)) < 0.025
    mask = mask | mask.T | np.eye(60, dtype=bool)
    elimination = eliminate(adjacency(*pattern(mask)), rng.permutation(60))
    mask = mask[np.ix_(elimination.order, elimination.order)]
    for column in range(60):
        mask[column:, column:] |= np.outer(mask[column:, column], mask[column:, column])
    assert np.array_equal(elimination.counts, np.tril(mask).sum(axis=0))


@pytest.mark.parametrize("method", [minimum_degree, nested_dissection])
def test_orderings_halve_the_fill_of_a_lattice_reproducibly(method):
    if method is nested_dissection:
        pytest.importorskip("pymetis")
    graph = adjacency(*pattern(lattice(50)))
    order = method(graph)
    assert np.array_equal(np.sort(order), np.arange(2500))
    assert np.array_equal(order, method(graph))
    assert eliminate(graph, order).entries < eliminate(graph, np.arange(2500)).entries / 2


def test_a_shuffled_chain_with_a_dense_first_node_has_no_fill():
    order = np.random.default_rng(0).permutation(500)
    matrix = sparse.block_array([[np.ones((1, 1)), None], [np.ones((500, 1)), walk(500)[order][:, order]]])
    rows, cols, size = pattern(matrix)
    assert gmrf.analyze(rows, cols, size).entries == len(rows)


def test_a_costly_problem_gains_from_metis_and_works_without_it(monkeypatch):
    pytest.importorskip("pymetis")
    matrix = sparse.kron(lattice(12), walk(60)) + sparse.eye_array(8640)
    values = sparse.tril(matrix, format="coo").data
    with_metis = gmrf.analyze(*pattern(matrix))
    monkeypatch.setitem(sys.modules, "pymetis", None)
    without = gmrf.analyze(*pattern(matrix))
    assert with_metis.flops < without.flops
    assert with_metis.factorize(values).log_determinant == pytest.approx(without.factorize(values).log_determinant)
