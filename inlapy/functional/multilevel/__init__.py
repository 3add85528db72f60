"""Multilevel functional PCA with spatially correlated units (Staicu, Crainiceanu and Carroll, 2010)."""
