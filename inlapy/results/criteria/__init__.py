"""DIC, WAIC and leaving one row out."""

from inlapy.results.criteria.scores import Criteria as Criteria
from inlapy.results.criteria.scores import evaluate as evaluate
