"""Priors for hyperparameters. Each is on the parameter that it is given to; a plain number fixes the parameter."""

from inlapy.priors.complexity import pc_correlation, pc_inverse, pc_proportion, pc_sd
from inlapy.priors.distributions import LKJ, Beta, Gamma, LogNormal, Normal, Uniform, Wishart, pc
from inlapy.priors.parameter import Parameter

__all__ = [
    "LKJ",
    "Beta",
    "Gamma",
    "LogNormal",
    "Normal",
    "Parameter",
    "Uniform",
    "Wishart",
    "pc",
    "pc_correlation",
    "pc_inverse",
    "pc_proportion",
    "pc_sd",
]
