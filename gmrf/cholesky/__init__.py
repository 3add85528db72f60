"""Sparse Cholesky factorisation: analyse a pattern once, then factorise many matrices that share it."""

from gmrf.cholesky.analysis import analyze
from gmrf.cholesky.interface import Factor, NotPositiveDefiniteError, Solver

__all__ = ["Factor", "NotPositiveDefiniteError", "Solver", "analyze"]
