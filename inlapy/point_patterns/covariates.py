"""Maps of covariates, looked up by location."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array
from inlapy.formula.table import column_names, select, unusable
from inlapy.point_patterns.locations import as_text, geometries, read_locations
from inlapy.point_patterns.raster import Raster
from inlapy.point_patterns.regions import Regions


@dataclass(frozen=True)
class Covariates:
    """Rasters and maps of polygons, of which each has its own columns."""

    layers: Sequence[Raster | Regions]
    coordinates: tuple[str, str]

    @classmethod
    def read(cls, sources: Sequence[Any], names: Collection[str], coordinates: tuple[str, str]) -> "Covariates":
        """Keep the columns `names` of `sources`. A cell with a missing value counts as a missing cell."""
        owned = [[name for name in offered(source) if name in names and name not in coordinates] for source in sources]
        for name in names:
            if (count := sum(name in columns for columns in owned)) > 1:
                raise ValueError(f"{count} tables of covariates have a column {name!r}. Rename or drop all but one.")
        pairs = zip(sources, owned, strict=True)
        return cls([_layer(source, columns, coordinates) for source, columns in pairs if columns], coordinates)

    @property
    def rasters(self) -> list[Raster]:
        return [layer for layer in self.layers if isinstance(layer, Raster)]

    @property
    def regions(self) -> list[Regions]:
        return [layer for layer in self.layers if isinstance(layer, Regions)]

    def at(
        self, points: Array, what: str, names: Collection[str] | None = None, areas: Array | None = None
    ) -> pd.DataFrame:
        """Return the coordinates of `points` with the covariates there: all, or the layers that hold `names`.

        Points that are not covered are an error, which calls them `what` and adds up their `areas`.
        """
        parts = [pd.DataFrame(points, columns=list(self.coordinates))]
        for layer in self.layers:
            if names is not None and not layer.values.columns.isin(names).any():
                continue
            rows = layer.locate(points)
            if (lacking := rows < 0).any():
                share = "" if areas is None else f" ({100 * areas[lacking].sum() / areas.sum():.3g}% of its area)"
                raise ValueError(
                    f"The covariates {', '.join(map(repr, layer.values))} do not cover {lacking.sum():,} of "
                    f"{len(points):,} {what}{share}, such as at {as_text(points[lacking][0])}. "
                    "Extend them and fill their missing values, or leave those places out."
                )
            parts.append(layer.values.iloc[rows].reset_index(drop=True))
        return pd.concat(parts, axis=1)


def as_sources(covariates: Any) -> list[Any]:
    """Return the user's ``covariates=`` as a list of tables. The named index of a map of polygons becomes a column."""
    sources = [] if covariates is None else list(covariates) if isinstance(covariates, list | tuple) else [covariates]
    for k, source in enumerate(sources):
        if not (isinstance(source, dict) or hasattr(source, "columns")):
            raise ValueError(
                "covariates must be a table of pixel centres, a GeoDataFrame of polygons or a list of those, "
                f"not {type(source).__name__}."
            )
        if geometries(source) is not None and source.index.name not in (None, *source.columns):
            sources[k] = source.reset_index()
    return sources


def offered(source: Any) -> list[Any]:
    """Return the columns of a table of covariates that a formula can use."""
    shapes = None if geometries(source) is None else source.geometry.name
    return [name for name in column_names(source) if name != shapes]


def _layer(source: Any, columns: list[str], coordinates: tuple[str, str]) -> Raster | Regions:
    values, shapes = select(source, columns)[0], geometries(source)
    complete = np.flatnonzero(~np.any([unusable(values[name]) for name in columns], axis=0))
    if not len(complete):
        raise ValueError(f"No cell of the covariates has a value in each of {', '.join(map(repr, columns))}.")
    if shapes is not None and (shapely.get_dimensions(shapes) > 0).any():
        return Regions.of(shapes, values).take(complete)
    return Raster.of(read_locations(source, coordinates, "covariates")[0], values).take(complete)
