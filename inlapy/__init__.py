"""Bayesian inference for latent Gaussian models, by integrated nested Laplace approximations."""

import importlib

from gmrf import Graph, read_graph
from inlapy import priors
from inlapy._messages import InlapyWarning
from inlapy.components import Component
from inlapy.fitting import fit
from inlapy.joint_models import JointDraws, JointFit, Outcome, joint
from inlapy.likelihoods import Likelihood, family
from inlapy.point_patterns import LGCPFit, lgcp
from inlapy.results.comparison import compare
from inlapy.results.cross_validation import CrossValidation, cross_validate
from inlapy.results.draws import Draws
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.marginal import Marginal
from inlapy.storage import load
from inlapy.time_to_event import SurvivalCurve, SurvivalFit, survival
from spde import Mesh, read_mesh

__version__ = "0.1.0"

__all__ = [
    "Component",
    "CrossValidation",
    "Draws",
    "Effect",
    "Fit",
    "Graph",
    "InlapyWarning",
    "JointDraws",
    "JointFit",
    "LGCPFit",
    "Likelihood",
    "Marginal",
    "Mesh",
    "Outcome",
    "SurvivalCurve",
    "SurvivalFit",
    "compare",
    "cross_validate",
    "family",
    "fit",
    "joint",
    "lgcp",
    "load",
    "priors",
    "read_graph",
    "read_mesh",
    "survival",
]


def __getattr__(name: str) -> object:
    """Import the functional models when they are first used."""
    if name == "functional":
        return importlib.import_module("inlapy.functional")
    raise AttributeError(f"module 'inlapy' has no attribute {name!r}")
