"""Sparse algebra for Gaussian Markov random fields."""

from gmrf import scaling
from gmrf.cholesky import Factor, NotPositiveDefiniteError, Solver, analyze
from gmrf.constraints import ConstrainedFactor, ConstrainedSolver
from gmrf.graph import Graph
from gmrf.graph_files import read_graph

__all__ = [
    "ConstrainedFactor",
    "ConstrainedSolver",
    "Factor",
    "Graph",
    "NotPositiveDefiniteError",
    "Solver",
    "analyze",
    "read_graph",
    "scaling",
]
