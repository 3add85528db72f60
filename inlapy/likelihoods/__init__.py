"""Distributions of a response given its linear predictor. Subclass `Likelihood` to add one."""

from inlapy.likelihoods.base import Likelihood as Likelihood
from inlapy.likelihoods.families import FAMILIES as FAMILIES
from inlapy.likelihoods.families import family as family
