"""The checks that the models of point patterns share."""

from typing import Any

import pandas as pd
import shapely

from gmrf._types import Array
from inlapy.formula.expressions import QUOTED
from inlapy.formula.parser import Parsed, parse
from inlapy.formula.scope import Scope
from inlapy.point_patterns.covariates import Covariates
from inlapy.point_patterns.pattern import EVENT


def checked_coordinates(coordinates: Any) -> tuple[str, str]:
    """Return the user's ``coordinates=``."""
    names = list(coordinates) if isinstance(coordinates, list | tuple | pd.Index) else []
    if len(names) != 2 or not all(isinstance(name, str) for name in names) or names[0] == names[1]:
        raise ValueError(f"coordinates= must be the names of two columns, such as ('x', 'y'), not {coordinates!r}.")
    return names[0], names[1]


def parse_intensity(formula: str, scope: Scope) -> tuple[str, Parsed]:
    """Return the formula with the mark of the events as its response, and its parts."""
    if not isinstance(formula, str):
        raise ValueError(f"The formula must be text, such as '~ z + matern(x, y)', not {type(formula).__name__}.")
    terms = formula.strip().removeprefix("~")
    outside_calls = QUOTED.sub("", terms).partition("(")[0]
    if "~" in outside_calls:
        raise ValueError(f"The events are the response, so remove what stands left of ~ in {formula!r}.")
    text = f"`{EVENT}` ~ {terms}"
    try:
        return text, parse(text, scope)
    except ValueError as error:
        message = str(error).replace(repr(text), repr(formula)).replace(f"{EVENT!r}, ", "")
        raise ValueError(message.replace("of the data.", "of covariates=, nor a coordinate.")) from None


def borrowed_pixels(covariates: Covariates, points: Array, window: shapely.Geometry) -> list[str]:
    """Return a doubt for each raster with gaps under `points`."""
    return [
        f"{count:,} pixel(s) with their centre in the window have no value of {', '.join(map(repr, raster.values))}, "
        "and take that of a neighbour. Fill them, or cut them out of the window."
        for raster in covariates.rasters
        if (count := raster.count_gaps(points, window))
    ]
