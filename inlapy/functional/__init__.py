"""Models and tools for data that are curves or surfaces."""

from inlapy.functional.reshaping import long_form

__all__ = ["long_form"]
