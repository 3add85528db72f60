"""The window, covariates and integration cells of a point-process fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array
from inlapy.formula.request import Request
from inlapy.point_patterns.cells import Cells
from inlapy.point_patterns.covariates import Covariates
from inlapy.point_patterns.pattern import WEIGHT, Pattern
from inlapy.point_patterns.raster import Raster
from inlapy.point_patterns.regions import Regions
from inlapy.storage.integral import finite


def describe_pattern(pattern: Pattern) -> dict[str, Any]:
    """Return what a file holds of `pattern`."""
    covariates = pattern.covariates
    return {
        "formula": pattern.formula,
        "index": pattern.index,
        "window": pattern.window,
        "coordinates": list(covariates.coordinates),
        "rasters": [
            {"values": x.values, "pixels": x.pixels, "corner": x.corner, "step": x.step} for x in covariates.rasters
        ],
        "regions": [{"values": x.values, "shapes": packed(x.shapes)} for x in covariates.regions],
        "cells": packed(pattern.cells.shapes),
        "spacing": pattern.cells.spacing,
        "doubts": list(pattern.doubts),
    }


def rebuild_pattern(stored: Mapping[str, Any], request: Request) -> Pattern:
    """Undo `describe_pattern`, and check that the cells are those of the model's rows."""
    if not (isinstance(stored["index"], pd.Index) and isinstance(stored["window"], shapely.Geometry)):
        raise ValueError("its events have no index or no window")
    rasters, regions = [_raster(**x) for x in stored["rasters"]], [_regions(**x) for x in stored["regions"]]
    cells = Cells(unpacked(**stored["cells"]), float(stored["spacing"]))
    weights = request.table[WEIGHT].to_numpy()[len(stored["index"]) :]
    if weights.shape != cells.areas.shape or not np.allclose(weights, cells.areas, atol=1e-12 * weights.sum()):
        raise ValueError("its integration cells and its rows do not belong together")
    x, y = stored["coordinates"]
    covariates, doubts = Covariates([*rasters, *regions], (str(x), str(y))), tuple(map(str, stored["doubts"]))
    return Pattern(str(stored["formula"]), stored["index"], stored["window"], covariates, cells, doubts)


def _raster(values: pd.DataFrame, pixels: Array, corner: Array, step: Array) -> Raster:
    corner, step = finite([corner, step]).reshape(2, 2)
    if pixels.shape != (len(values.index), 2) or pixels.dtype.kind != "i" or (step <= 0).any():
        raise ValueError("its pixels and their values do not belong together")
    return Raster(values, pixels, corner, step)


def _regions(values: pd.DataFrame, shapes: Mapping[str, Array]) -> Regions:
    if len(values.index) != len(shapes["ends"]):
        raise ValueError("its polygons and their values do not belong together")
    return Regions(values, unpacked(**shapes))


def packed(shapes: Array) -> dict[str, Array]:
    """Join the well-known binary of many shapes into one array."""
    parts = shapely.to_wkb(shapes)
    return {"wkb": np.frombuffer(b"".join(parts), np.uint8), "ends": np.cumsum([len(part) for part in parts])}


def unpacked(wkb: Array, ends: Array) -> Array:
    """Undo `packed`."""
    joined, stops = wkb.tobytes(), ends.tolist()
    return shapely.from_wkb(np.array([joined[a:b] for a, b in zip([0, *stops], stops, strict=False)], dtype=object))
