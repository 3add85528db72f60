"""The events, the window in cells, and what the formula says of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from gmrf._types import Array
from inlapy.formula.algebra import INTERCEPT
from inlapy.formula.coding import Coding
from inlapy.formula.columns import Column
from inlapy.formula.fixed import FixedEffects
from inlapy.formula.parser import Parsed
from inlapy.formula.scope import Scope
from inlapy.formula.table import as_numbers, column_names, complete_rows, select
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.period import Period
from inlapy.model.memory import require_memory
from inlapy.point_patterns.cells import Cells
from inlapy.point_patterns.covariates import Covariates, as_sources, offered
from inlapy.point_patterns.locations import as_text, geometries, read_locations, require_inside, require_one_plane
from inlapy.point_patterns.pattern import EVENT
from inlapy.point_patterns.reading import borrowed_pixels, checked_coordinates, parse_intensity
from spde.meshing import as_polygon

_FEWEST_EVENTS = 20


@dataclass(frozen=True)
class Setting:
    """Where and when events were recorded, and the events. Every cell lies within one pixel of `grid`.

    `crs` is the reference system, if any input had one. `max_memory` limits all the work on them.
    """

    window: shapely.Geometry
    coordinates: tuple[str, str]
    period: Period
    grid: Grid
    cells: Cells
    points: Array
    times: Array
    crs: str | None = None
    max_memory: float | None = None


class Columns(NamedTuple):
    """The covariates without an intercept, and the offset: at the events, and on the cells for each epoch.

    The offset is minus infinity where nobody is at risk.
    """

    names: list[str]
    at_events: Array
    on_cells: Array
    event_offset: Array
    cell_offset: Array


def read_setting(
    formula: str,
    events: Any,
    window: Any,
    period: Any,
    covariates: Any,
    names: tuple[Any, Any],
    scopes: tuple[Mapping[str, Any], Mapping[str, Any]],
    missing: str,
    max_memory: float | None,
) -> tuple[Setting, Columns, list[str]]:
    """Read and check the user's data. `names` are the coordinates and the time. Also returns doubts."""
    coordinates, time, sources = checked_coordinates(names[0]), names[1], as_sources(covariates)
    if not isinstance(time, str) or time in coordinates:
        raise ValueError(f"time= names the column of times, which is not one of the coordinates, not {time!r}.")
    require_one_plane([events, window, *sources])
    crs = next((x.crs.to_string() for x in (events, window, *sources) if geometries(x) is not None and x.crs), None)
    window, points = as_polygon(window), read_locations(events, coordinates, "events")[0]
    axis, times = Period.read(period, select(events, [time])[0][time])
    gaps = dict(zip([*coordinates, time], ~np.isfinite(np.c_[points, times].T), strict=True))
    keep = complete_rows(gaps, len(times), missing)
    points, times = points[keep], times[keep]
    require_inside(points, window)
    axis.require_inside(times)
    if len(times) < _FEWEST_EVENTS or len(np.unique(times)) < 4:
        raise ValueError(
            f"There are {len(times)} events at {len(np.unique(times))} distinct time(s), but a covariance in time "
            f"needs at least {_FEWEST_EVENTS} events at 4 times. Without times use inlapy.lgcp."
        )

    scope = Scope([EVENT, *coordinates, time, *(name for source in sources for name in offered(source))], *scopes)
    parsed = parse_intensity(formula, scope)[1]
    if parsed.latent or time in scope.columns:
        raise ValueError(
            f"The formula takes covariates and offsets only: the trend in {time!r} and the fields are in the model "
            f"already. For a covariate that changes in time, give its table a column {time!r}."
        )
    sources = [source for source in sources if set(offered(source)) & set(scope.columns) - set(coordinates)]
    axis, epochs = _epochs(sources, axis)
    maps = [Covariates.read(tables, scope.columns, coordinates) for tables in epochs]
    every = Covariates([layer for entry in maps for layer in entry.layers], coordinates)
    grid = Grid.over(window, every.rasters, max_memory=max_memory)
    cells = Cells.cut(window, every, np.inf, max_memory, lines=grid.lines)
    require_memory(500.0 * len(cells.shapes) * len(maps), f"Covariates in {len(maps):,} epochs", max_memory)

    setting, epoch = Setting(window, coordinates, axis, grid, cells, points, times, crs, max_memory), axis.epoch(times)
    at_events = [
        entry.at(points[epoch == k], "events").set_axis(np.flatnonzero(epoch == k)) for k, entry in enumerate(maps)
    ]
    on_cells = [entry.at(cells.points, "cells of the window", areas=cells.areas) for entry in maps]
    table = pd.concat([pd.concat(at_events).sort_index(), *on_cells], ignore_index=True)
    doubts = [*dict.fromkeys(borrowed_pixels(every, cells.points, window)), *axis.doubts(times)]
    return setting, _columns(parsed, scope.objects, table, setting), doubts


def _epochs(sources: list[Any], period: Period) -> tuple[Period, list[list[Any]]]:
    """Split the tables that have a column of times. A row holds from its time until the table's next."""
    starts = [
        period.numbers(select(x, [period.name])[0][period.name]) if period.name in offered(x) else None for x in sources
    ]
    changing = [times for times in starts if times is not None]
    for times in changing:
        if not times.min() <= period.breaks[0]:
            raise ValueError(
                f"The covariates hold from their {period.name!r} onwards, so the first must not be missing or after "
                f"the start of the period, {period.labels(period.breaks[:1])[0]}."
            )
    breaks = np.unique(np.concatenate([period.breaks, *changing]).clip(*period.breaks))
    tables = [
        x if times is None or geometries(x) is not None else select(x, column_names(x))[0]
        for x, times in zip(sources, starts, strict=True)
    ]
    epochs = [
        [
            x if times is None else x[times == times[times <= start].max()]
            for x, times in zip(tables, starts, strict=True)
        ]
        for start in breaks[:-1]
    ]
    return replace(period, breaks=breaks), epochs


def _columns(parsed: Parsed, objects: Mapping[str, Any], table: pd.DataFrame, setting: Setting) -> Columns:
    terms = [INTERCEPT, *(term for term in parsed.fixed_terms if term != INTERCEPT)]
    coding = Coding(terms, [piece for term in parsed.fixed for piece in term], objects, table)
    FixedEffects(coding, None, 0.0, 1.0)  # which names collinear columns, and refuses too many
    offset, count = np.zeros(len(table)), len(setting.times)
    for expression in parsed.offsets:
        values = as_numbers(Column(expression, objects, table).values(table, complete=False), "offset")
        if not (values < np.inf).all():
            raise ValueError(
                f"offset({expression.label}) is missing or infinite in {(~(values < np.inf)).sum():,} places."
            )
        offset += values
    if len(unexposed := setting.points[offset[:count] == -np.inf]):
        raise ValueError(
            f"{len(unexposed):,} events lie where the offset says that nobody is at risk, such as at "
            f"{as_text(unexposed[0])}. Correct the population there, or drop them."
        )
    design, shape = coding.fitted[:, 1:].toarray(), (len(setting.period.breaks) - 1, len(setting.cells.shapes))
    on_cells = design[count:].reshape(*shape, design.shape[1])
    return Columns(coding.names[1:], design[:count], on_cells, offset[:count], offset[count:].reshape(shape))
