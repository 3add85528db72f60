"""Sparse algebra for Gaussian Markov random fields."""

from gmrf.cholesky.analysis import analyze
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, Solver
from gmrf.constraints import ConstrainedFactor, ConstrainedSolver
from gmrf.graph import Graph
from gmrf.graph_files.reader import read_graph

__all__ = [
    "ConstrainedFactor",
    "ConstrainedSolver",
    "Factor",
    "Graph",
    "NotPositiveDefiniteError",
    "Solver",
    "analyze",
    "read_graph",
]
