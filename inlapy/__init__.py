"""Bayesian inference for latent Gaussian models, by integrated nested Laplace approximations."""

from gmrf import Graph
from inlapy import priors
from inlapy._messages import InlapyWarning
from inlapy.fitting import fit
from inlapy.likelihoods import family
from inlapy.results.fit import Fit

__version__ = "0.1.0"

__all__ = ["Fit", "Graph", "InlapyWarning", "family", "fit", "priors"]
