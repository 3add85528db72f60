"""Events from the model (1) and (2)."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import fft

from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.spatial import Correlation, Fields
from inlapy.model.memory import require_memory
from spde.meshing import as_polygon

_STEPS = 128  # of time, on which the intensity is constant


def simulate_events(
    window: Any,
    period: tuple[float, float],
    mean: Callable[[Array], Any],
    eigenvalues: Sequence[float] = (),
    eigenfunctions: Sequence[Callable[[Array], Any]] = (),
    ranges: Sequence[float] = (),
    *,
    offset: Callable[[Array, Array], Any] | None = None,
    smoothness: float | None = None,
    resolution: float | None = None,
    seed: Any = None,
    max_memory: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate a process whose log intensity is offset(x, y) + mean(t) + sum of score_k(x, y) eigenfunction_k(t).

    Parameters
    ----------
    window : shapely polygon, GeoPandas object or ring of coordinates
    period : pair of float
    mean : callable
        Of an array of times.
    eigenvalues, eigenfunctions, ranges : sequences
        For each component the variance of its scores, its function of time, and the range of its correlation.
    offset : callable, optional
        Of the arrays x and y, such as the effect of covariates.
    smoothness : float, optional
        That of a Matérn correlation. By default it is exp(-distance / range).
    resolution : float, optional
        The side of the pixels on which the scores and the offset are constant; by default about 30,000 fill the window.
    seed : int or numpy.random.Generator, optional
    max_memory : float, optional
        As for `inlapy.fit`.

    Returns
    -------
    events : DataFrame
        With the columns x, y and t, in the order of time.
    scores : DataFrame
        A column for each component, indexed by the centres of the pixels in the window.
    """
    values, ranges = np.asarray(eigenvalues, dtype=float), list(ranges)
    if not len(values) == len(eigenfunctions) == len(ranges) or not np.all(np.r_[values, ranges] > 0):
        raise ValueError("Each component needs a positive eigenvalue, an eigenfunction and a positive range.")
    if np.shape(period) != (2,) or not all(isinstance(x, Real) for x in period) or not period[0] < period[1]:
        raise ValueError(f"period must be two increasing numbers, not {period!r}.")
    if resolution is not None and not resolution > 0:
        raise ValueError(f"resolution= must be a positive length, not {resolution!r}.")
    if smoothness is not None and not smoothness > 0:
        raise ValueError(f"smoothness= must be positive, not {smoothness!r}.")
    if not all(callable(x) for x in (mean, *eigenfunctions)):
        raise ValueError("The mean and the eigenfunctions must be functions of time, such as lambda t: 5.")
    window = as_polygon(window)
    grid, edges = Grid.over(window, side=resolution, max_memory=max_memory), _time_steps(np.array(period, dtype=float))
    t = (edges[:-1] + edges[1:]) / 2
    in_space = np.zeros(grid.size) + (0.0 if offset is None else offset(*grid.centers(np.arange(grid.size)).T))
    in_time, *functions = (np.zeros(len(t)) + function(t) for function in (mean, *eigenfunctions))
    rng = np.random.default_rng(seed)
    scores = _draw_fields(grid, values, np.array(ranges), Correlation(smoothness), rng)
    loadings = np.reshape(functions, (len(values), len(t))).T
    events = _draw_events(window, grid, edges, lambda k: in_space + in_time[k] + loadings[k] @ scores, rng, max_memory)
    return pd.DataFrame(events, columns=["x", "y", "t"]), _score_table(window, grid, scores, ("x", "y"))


def simulate_fitted(
    intensity: Intensity, fields: Fields, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """See `PointFPCAFit.simulate`."""
    setting, values = intensity.setting, fields.spectrum.values.to_numpy()
    grid, period, edges = setting.grid, setting.period, _time_steps(setting.period.breaks)
    t, areas = (edges[:-1] + edges[1:]) / 2, grid.maps(setting.cells.points, setting.cells.areas[:, None])
    with np.errstate(divide="ignore"):
        in_space = np.log(intensity.maps / np.where(areas > 0, areas, 1.0))
    functions, epoch = interpolated(fields.spectrum.functions, t), period.epoch(t)
    in_time = np.log(intensity.in_time(t)) - functions**2 @ values / 2
    scores = _draw_fields(grid, values, fields.ranges, fields.correlation, rng)
    rows = _draw_events(
        setting.window,
        grid,
        edges,
        lambda k: in_space[epoch[k]] + in_time[k] + functions[k] @ scores,
        rng,
        setting.max_memory,
    )
    events = pd.DataFrame(rows[:, :2], columns=list(setting.coordinates))
    events[period.name] = period.recorded(rows[:, 2])
    return events, _score_table(setting.window, grid, scores, setting.coordinates)


def _time_steps(breaks: Array) -> Array:
    """Return the edges of short steps that respect `breaks`."""
    return np.union1d(breaks, np.linspace(breaks[0], breaks[-1], _STEPS + 1))


def _draw_fields(
    grid: Grid, variances: Array, ranges: Array, correlation: Correlation, rng: np.random.Generator
) -> Array:
    """Return a field for each variance, (fields, pixels), by embedding the grid in a torus (Wood and Chan, 1994)."""
    fields = np.zeros((len(variances), grid.size))
    for field, variance, length in zip(fields, variances, ranges, strict=True):
        margin = np.clip(3 * correlation.stretch * length / grid.step, 1, 3 * max(grid.shape)).astype(int)
        shape = [fft.next_fast_len(int(n), real=True) for n in np.maximum(grid.shape + margin, 2 * margin)]
        x, y = (np.minimum(np.arange(n), n - np.arange(n)) * step for n, step in zip(shape, grid.step, strict=True))
        spectrum = fft.rfft2(correlation(np.hypot(x[:, None], y), np.array([length]))[..., 0]).real.clip(0)
        torus = fft.irfft2(np.sqrt(variance * spectrum) * fft.rfft2(rng.standard_normal(shape)), shape)
        field[:] = torus[: grid.shape[0], : grid.shape[1]].ravel()
    return fields


def _draw_events(
    window: shapely.Geometry,
    grid: Grid,
    edges: Array,
    log_intensity: Callable[[int], Array],
    rng: np.random.Generator,
    max_memory: float | None,
) -> Array:
    """Return rows of x, y and t. `log_intensity` gives every pixel's value in one step between `edges`."""
    found = []
    for k, length in enumerate(np.diff(edges)):
        masses = np.exp(log_intensity(k)) * grid.step.prod() * length
        if np.isnan(total := masses.sum()):
            raise ValueError(
                "The log intensity is not a number everywhere in the window's bounding box and the period."
            )
        require_memory(100 * total * len(edges), f"About {total * len(edges):.2g} events", max_memory)
        pixels = np.searchsorted(np.cumsum(masses)[:-1], total * rng.random(rng.poisson(total)), "right")
        places = grid.centers(pixels) + grid.step * (rng.random((len(pixels), 2)) - 0.5)
        found.append(np.c_[places, edges[k] + length * np.sort(rng.random(len(pixels)))])
    events = np.concatenate(found)
    return events[shapely.contains_xy(window, *events[:, :2].T)]


def _score_table(window: shapely.Geometry, grid: Grid, scores: Array, names: tuple[str, str]) -> pd.DataFrame:
    """Label the fields at the pixels whose centre is in the window."""
    centers = grid.centers(np.arange(grid.size))
    inside = shapely.contains_xy(window, *centers.T)
    index = pd.MultiIndex.from_arrays(list(centers[inside].T), names=names)
    return pd.DataFrame(scores.T[inside], index, pd.RangeIndex(1, len(scores) + 1, name="component"))
