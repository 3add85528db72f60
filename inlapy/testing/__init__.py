"""Checks for the authors of components and likelihoods."""

from inlapy.testing.components import check_component
from inlapy.testing.likelihoods import check_likelihood

__all__ = ["check_component", "check_likelihood"]
