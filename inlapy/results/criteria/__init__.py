"""DIC, WAIC and leaving one row out."""

from inlapy.results.criteria.scores import Criteria, evaluate

__all__ = ["Criteria", "evaluate"]
