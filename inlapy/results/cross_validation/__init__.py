"""Leaving groups of rows out, without refits."""

from inlapy.results.cross_validation.result import CrossValidation, cross_validate

__all__ = ["CrossValidation", "cross_validate"]
