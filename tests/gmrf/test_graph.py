import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from gmrf import Graph

MATRIX = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
PATH = Graph(MATRIX, [7, 5, 9])


@pytest.mark.parametrize(
    "build",
    [
        lambda: Graph.from_edges([7, 5], [5, 9]),
        lambda: Graph.from_edges([7, 5, 5, 9, 9], [5, 7, 9, 5, 9]),
        lambda: Graph.from_edges(pd.Series([7.0, 5.0]), pl.Series([5, 9])),
        lambda: Graph.from_edges(pa.array([7, 5]), np.array([5, 9]), nodes=[9, 7, 5]),
        lambda: Graph(sparse.csc_matrix(MATRIX + np.eye(3)), [7, 5, 9]),
        lambda: Graph(pd.DataFrame(MATRIX, [7, 5, 9], [7, 5, 9])[[5, 9, 7]]),
        lambda: Graph(nx.Graph([(9, 5), (5, 7)])),
    ],
)
def test_same_graph(build):
    assert build() == PATH
    assert build() != Graph(MATRIX, [5, 7, 9])


def test_libpysal():
    libpysal = pytest.importorskip("libpysal")
    weights = libpysal.weights.W({9: [5], 5: [7, 9], 7: [5]})
    assert Graph(weights) == Graph(libpysal.graph.Graph.from_W(weights)) == PATH


def test_lattice():
    assert Graph.lattice(3, 4) == Graph(nx.relabel_nodes(nx.grid_2d_graph(3, 4), lambda c: 4 * c[0] + c[1]))
    assert sorted(Graph.lattice(2, 3, diagonal=True).neighbors(0)) == [1, 3, 4]


def test_components_and_islands():
    graph = Graph.from_edges(["a", "c", "e"], ["b", "d", "e"])
    assert graph.islands.tolist() == ["e"]
    assert graph.components.tolist() == [0, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Graph(np.triu(MATRIX), list("abc")), "'a' has 'b' as a neighbour"),
        (lambda: Graph(nx.DiGraph([(1, 2)])), "asymmetric"),
        (lambda: Graph(MATRIX / MATRIX.sum(axis=1)[:, None]), "row-standardised"),
        (lambda: Graph(-MATRIX), "weight -1"),
        (lambda: Graph(MATRIX[:2]), "square"),
        (lambda: Graph(MATRIX, [1, 1, 2]), "more than one node"),
        (lambda: Graph.lattice(2.5, 3), "positive whole numbers"),
        (lambda: Graph(None), "A graph must be"),
        (lambda: Graph(pd.DataFrame({"a": [0, 1], "b": [1, 2]})), "from_edges"),
        (lambda: Graph.from_edges("from", "to"), "labels themselves"),
        (lambda: Graph.from_edges([1, np.nan], [2, 3]), "1 missing"),
        (lambda: Graph.from_edges([1], [2], nodes=[1]), "ends at 2"),
        (lambda: Graph.from_edges([1, 2], [2, 1], weights=[1, 3]), "two weights"),
    ],
)
def test_errors(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("ends", [["2", "3"], ["002", "003"]])
def test_ends_read_as_numbers_and_as_text_do_not_become_separate_nodes(ends):
    with pytest.raises(ValueError, match="both 2 and the text"):
        Graph.from_edges([1, 2], ends)
