"""Leaving groups of rows out, without refits."""

from inlapy.results.cross_validation.result import CrossValidation as CrossValidation
from inlapy.results.cross_validation.result import cross_validate as cross_validate
