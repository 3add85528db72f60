"""Sparse Cholesky factorisation: analyse a pattern once, then factorise many matrices that share it."""
