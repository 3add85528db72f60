"""The entry point: events, a window and covariates in, a posterior out."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from inlapy._messages import reject_keywords
from inlapy.formula.request import read_request
from inlapy.formula.scope import Scope, outer_names
from inlapy.formula.specification import Specification
from inlapy.inference.posterior import Posterior, Settings
from inlapy.inference.workers import check_executor
from inlapy.point_patterns.cells import Cells
from inlapy.point_patterns.covariates import Covariates, as_sources, offered
from inlapy.point_patterns.fields import laid_over, require_window_in_meshes, shortest_edge
from inlapy.point_patterns.likelihood import PointProcess
from inlapy.point_patterns.locations import complete_locations, read_locations, require_inside, require_one_plane
from inlapy.point_patterns.pattern import EVENT, WEIGHT, Pattern
from inlapy.point_patterns.reading import borrowed_pixels, checked_coordinates, parse_intensity
from inlapy.point_patterns.result import LGCPFit
from inlapy.priors import Normal
from spde.meshing import as_polygon

_FEWEST_CELLS, _MOST_CELLS = 4_000, 250_000  # by default, where the formula reads the coordinates
_CELLS_PER_EDGE, _FEWEST_PER_EDGE = 3.0, 2.0
_ROUNDS = 3  # of refinement: a field over computed coordinates is built from the rows, and changes with them


def lgcp(
    formula: str,
    events: Any,
    window: Any,
    covariates: Any = None,
    coordinates: Sequence[str] = ("x", "y"),
    *,
    resolution: float | None = None,
    fixed_prior: Normal | Mapping[str, Normal] | None = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    strategy: str = "auto",
    integration: str = "auto",
    solver: str = "supernodal",
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> LGCPFit:
    """Fit a log-Gaussian Cox process: a Poisson process whose log intensity is the formula's predictor.

    Parameters
    ----------
    formula : str
        Without a response, such as ``"~ elevation + offset(log(population)) + matern(x, y)"``. Its columns are the
        coordinates and those of `covariates`.
    events : table or GeoDataFrame of points
    window : shapely polygon, GeoPandas object or ring of coordinates
        Where events would have been recorded. It may have holes and several parts.
    covariates : table, GeoDataFrame or list of those, optional
        Pixel centres on a regular grid, or polygons. They must cover the window, but for slivers.
    coordinates : pair of str
        The columns with the location, and its names in the formula.
    resolution : float, optional
        The longest side of an integration cell. By default a third of an edge of the mesh.
    missing : {"raise", "drop"}
        What to do with events that lack a coordinate.
    fixed_prior, context, workers, executor, strategy, integration, solver, max_memory, progress
        As in `inlapy.fit`.

    Returns
    -------
    LGCPFit

    Raises
    ------
    ValueError
        For bad input, before the fit starts.
    """
    reject_keywords(lgcp, unknown)
    settings = Settings(strategy, integration, solver, workers, max_memory, progress)
    check_executor(executor)
    context, caller = outer_names(context)
    sources = as_sources(covariates)
    names = checked_coordinates(coordinates)
    if resolution is not None and not (isinstance(resolution, Real) and 0 < resolution < np.inf):
        raise ValueError(f"resolution= must be a positive length, not {resolution!r}.")
    require_one_plane([events, window, *sources])
    window = as_polygon(window)
    points, index = read_locations(events, names, "events")
    keep = complete_locations(points, names, missing)
    require_inside(points[keep], window)

    scope = Scope([EVENT, *names, *(name for source in sources for name in offered(source))], context, caller)
    text, parsed = parse_intensity(formula, scope)
    choices = laid_over(window, parsed, scope.objects, names)
    require_window_in_meshes(parsed, scope.objects, window, names)
    maps = Covariates.read(sources, scope.columns, names)
    at_events = maps.at(points[keep], "events").assign(**{EVENT: 1.0, WEIGHT: 0.0})

    def specify(spacing: float) -> tuple[Cells, Specification, float]:
        cells = Cells.cut(window, maps, spacing, max_memory)
        at_cells = maps.at(cells.points, "cells of the window", areas=cells.areas)
        table = pd.concat([at_events, at_cells.assign(**{EVENT: 0.0, WEIGHT: cells.areas})], ignore_index=True)
        request, parsed = read_request(
            text, table, PointProcess(), {"weight": WEIGHT}, fixed_prior, context, caller, "raise"
        )
        located = request.table.assign(**table[list(names)])
        request = replace(request, table=located, dropped=int((~keep).sum()), choices=choices)
        specification = Specification(request, parsed, solver, max_memory)
        return cells, specification, shortest_edge(specification, names, len(at_events))

    with one_blas_thread():
        if resolution is not None:
            cells, specification, edge = specify(resolution)
        elif set(names) & set(scope.columns):
            cells, specification, edge = _refined(specify, window.area)
        else:
            cells, specification, edge = specify(np.inf)  # the intensity is constant on each cell, so the sum is exact
        doubts = [*_too_coarse(cells, edge), *borrowed_pixels(maps, cells.points, window)]
        pattern = Pattern(formula, index[keep], window, maps, cells, tuple(doubts))
        return LGCPFit(specification, Posterior.of(specification.model, settings, executor), pattern)


def _refined(
    specify: Callable[[float], tuple[Cells, Specification, float]], area: float
) -> tuple[Cells, Specification, float]:
    """Shrink the cells until they suit the fields, and give only the warnings of the last model."""
    spacing, finest = np.sqrt(area / _FEWEST_CELLS), np.sqrt(area / _MOST_CELLS)
    for _ in range(_ROUNDS):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cells, specification, edge = specify(spacing)
        if cells.spacing <= 1.1 * max(edge / _CELLS_PER_EDGE, finest):
            break
        spacing = max(edge / _CELLS_PER_EDGE, finest)
    for entry in caught:
        warnings.warn(entry.message, stacklevel=3)
    return cells, specification, edge


def _too_coarse(cells: Cells, edge: float) -> list[str]:
    if cells.spacing <= edge / _FEWEST_PER_EDGE:
        return []
    return [
        f"The integration cells, {cells.spacing:.3g} wide, are too coarse for a field whose edges are {edge:.3g} long: "
        f"it can rise at events unseen, which inflates its sd. Set resolution={edge / _CELLS_PER_EDGE:.2g}, or use a "
        "coarser mesh."
    ]
