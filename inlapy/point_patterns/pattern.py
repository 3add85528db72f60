"""What a point-process fit knows beyond its rows."""

from dataclasses import dataclass

import pandas as pd
import shapely

from inlapy.point_patterns.cells import Cells
from inlapy.point_patterns.covariates import Covariates

EVENT, WEIGHT = "(event)", "(weight)"
"""The columns of the model's table that mark the events and hold the areas of the cells."""


@dataclass(frozen=True)
class Pattern:
    """The setting of the events. The model's rows are the events, followed by one row for each of `cells`.

    Attributes
    ----------
    formula : str
        As it was given, without a response.
    index : pandas.Index
        The user's labels of the events.
    doubts : tuple of str
        About the integration cells.
    """

    formula: str
    index: pd.Index
    window: shapely.Geometry
    covariates: Covariates
    cells: Cells
    doubts: tuple[str, ...]
