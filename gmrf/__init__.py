"""Sparse algebra for Gaussian Markov random fields."""
