"""Functional PCA of spatiotemporal point processes (Li and Guan, 2014)."""
