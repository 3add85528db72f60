"""Functional CAR regression (Zhang et al., 2015): one small Gaussian model for each basis coefficient."""
