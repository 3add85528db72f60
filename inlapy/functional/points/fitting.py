"""The entry point of the functional PCA of point processes."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import reject_keywords, require_choice, warn
from inlapy.formula.scope import outer_names
from inlapy.functional.bases.base import require_count
from inlapy.functional.points.estimates import Estimates
from inlapy.functional.points.first_order import PoissonFit
from inlapy.functional.points.latent import MapSettings
from inlapy.functional.points.result import PointFPCAFit
from inlapy.functional.points.sandwich import sandwich
from inlapy.functional.points.setting import read_setting
from inlapy.functional.points.spatial import Correlation, Fields, WeightedPairs
from inlapy.functional.points.temporal import Neighborhoods
from inlapy.inference.posterior import Settings
from inlapy.inference.workers import check_executor
from inlapy.point_patterns.locations import ROUNDING, width
from spde import Mesh

_UNDERSTATED = 1.25  # the ratio of standard errors at which the smaller is doubted
_MOST_SPLINES = 32  # which the quadrature over the period resolves


def point_fpca(
    formula: str,
    events: Any,
    window: Any,
    period: Any,
    covariates: Any = None,
    coordinates: Sequence[str] = ("x", "y"),
    time: str = "t",
    *,
    components: int | None = None,
    trend_splines: int | None = None,
    covariance_splines: int | None = None,
    radius: float | None = None,
    reach: float | None = None,
    same_place: float = 0.0,
    correlation: str = "exponential",
    smoothness: float = 1.0,
    max_edge: float | None = None,
    mesh: Mesh | None = None,
    context: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    integration: str | None = None,
    missing: str = "raise",
    max_memory: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> PointFPCAFit:
    """Find the main patterns in time of the risk of events, and map where each is strong, as Li and Guan (2014) do.

    Parameters
    ----------
    formula : str
        Covariates and offsets without a response, such as ``"~ deprivation + offset(log(density))"``, or ``"~ 1"``.
    events : table or GeoDataFrame of points
        One row an event.
    window : shapely polygon, GeoPandas object or ring of coordinates
        Where events would have been recorded.
    period : pair of numbers or dates
        When events would have been recorded. If all are plain dates, the last day is included.
    covariates : table, GeoDataFrame or list of those, optional
        Pixel centres or polygons, as for `inlapy.lgcp`. In one with the column `time`, a row holds from then on.
    coordinates : pair of str
        The columns with the place.
    time : str
        The column with the time, as numbers or dates.
    components, trend_splines, covariance_splines : int, optional
        By default chosen by AIC, by AIC and by cross-validation.
    radius : float, optional
        Within which two events count as at one place for the covariance in time; by default by cross-validation.
    reach : float, optional
        Beyond which events are independent, for the ranges and the standard errors; by default from the pairs.
    same_place : float
        Events this near share an address, and their pair is left out.
    correlation : {"exponential", "matern"}
        Of the scores in space.
    smoothness : float
        Of the Matérn correlation.
    max_edge, mesh : optional
        For the score maps: the longest edge of their mesh, which is one and a half blocks, and a mesh of your own.
    integration : str, optional
        For the maps, as in `inlapy.fit`; by default "auto" for up to two components, and else "mode".
    context, workers, executor, missing, max_memory, progress
        As for `inlapy.fit`. The executor serves this call alone, so with one the maps are computed at once.

    Returns
    -------
    PointFPCAFit

    Raises
    ------
    ValueError
        For bad input, such as events outside the window or the period.
    """
    reject_keywords(point_fpca, unknown)
    Settings(integration=integration or "auto", workers=workers, max_memory=max_memory, progress=progress)
    check_executor(executor)
    require_choice("correlation", correlation, ("exponential", "matern"))
    require_count(components, "components", 0)
    _check_splines(trend_splines=trend_splines, covariance_splines=covariance_splines)
    _check_lengths(same_place, radius=radius, reach=reach)
    _check_lengths(0.0, smoothness=smoothness, max_edge=max_edge)
    if smoothness != 1 and correlation != "matern":
        raise ValueError("smoothness= is that of a Matérn correlation. Add correlation='matern'.")
    if not (mesh is None or (isinstance(mesh, Mesh) and mesh.kind == "plane")):
        raise ValueError(f"mesh= must be a Mesh of the plane, not {mesh!r:.60}.")
    scopes = outer_names(context)
    with one_blas_thread():
        setting, columns, doubts = read_setting(
            formula, events, window, period, covariates, (coordinates, time), scopes, missing, max_memory
        )
        same_place = max(same_place, ROUNDING * width(setting.window))
        doubts += _shared_addresses(setting.points, same_place)
        poisson = PoissonFit.best(setting, columns, trend_splines)
        temporal = Neighborhoods(poisson.intensity, radius, same_place).estimate(covariance_splines)
        kept = temporal.spectrum.first(temporal.count if components is None else components)
        count, pairs = len(kept.values), WeightedPairs(poisson.intensity, same_place)
        if components is not None and count < components:
            doubts.append(f"The covariance has {count} positive eigenvalue(s), not the {components} asked for.")
        faded = pairs.reach(temporal.radius)
        reach, shape = reach or faded, Correlation(float(smoothness) if correlation == "matern" else None)
        ranges, unbounded = pairs.ranges(kept, shape, reach) if count else (np.zeros(0), np.zeros(0, dtype=bool))
        fields = Fields(kept, ranges, shape)
        doubts += _range_doubts(fields, unbounded, temporal.radius, reach)
        variance = sandwich(poisson, fields, reach)
        if reach < faded:
            doubts += _reach_doubts(variance, sandwich(poisson, fields, faded), reach, faded)
        coefficients, variance = poisson.as_written(variance)
    tuning = {
        "trend_splines": len(poisson.splines),
        "covariance_splines": temporal.splines,
        "radius": temporal.radius,
        "pairs": temporal.pairs,
        "components": count,
        "reach": float(reach),
        "same_place": same_place,
    }
    means = pd.DataFrame(
        np.average(columns.on_cells, 0, np.diff(setting.period.breaks)) if columns.names else None,
        range(len(setting.cells.shapes)),
        columns.names,
        float,
    )
    estimates = Estimates(
        formula, poisson.intensity, columns.names, coefficients, variance, means, temporal.spectrum, fields, tuning
    )
    for message in doubts:
        warn(message)
    settings = MapSettings(max_edge, mesh, integration, workers, progress)
    return PointFPCAFit(estimates, settings, doubts, executor=executor)


def _check_splines(**sizes: int | None) -> None:
    for name, size in sizes.items():
        require_count(size, name, 1)
        if size is not None and size > _MOST_SPLINES:
            raise ValueError(f"{name} is at most {_MOST_SPLINES}, not {size}. For more detail, fit a shorter period.")


def _check_lengths(least: Any, **lengths: Any) -> None:
    if not (isinstance(least, Real) and 0 <= float(least) < np.inf):
        raise ValueError(f"same_place must be a distance of zero or more, not {least!r}.")
    for name, length in lengths.items():
        if length is not None and not (isinstance(length, Real) and float(least) < float(length) < np.inf):
            raise ValueError(f"{name} must be a number above {float(least):g}, not {length!r}.")


def _shared_addresses(points: Array, same_place: float) -> list[str]:
    from scipy.spatial import KDTree

    distinct, counts = np.unique(points, axis=0, return_counts=True)
    nearest = KDTree(distinct).query(distinct, k=[2], distance_upper_bound=1.001 * same_place)[0][:, 0]
    if not (shared := counts[(counts > 1) | (nearest <= same_place)].sum()):
        return []
    return [
        f"{shared:,} of {len(points):,} events share an address, which would inflate the covariance. Pairs at one "
        "address are left out of the covariance, the ranges and the K function. Every event still counts in the trend, "
        "the standard errors and the score maps. If addresses were jittered, give that distance as same_place=."
    ]


def _range_doubts(fields: Fields, unbounded: Array, radius: float, reach: float) -> list[str]:
    components = fields.spectrum.values.index
    if unbounded.any():
        return [
            f"The pairs within {reach:.3g} do not bound the range of component(s) {components[unbounded].tolist()}. "
            "Try another reach=, or fewer components."
        ]
    if (short := fields.ranges * fields.correlation.stretch < 2 * radius).any():
        return [
            f"The correlation of component(s) {components[short].tolist()} fades within twice the radius, "
            f"{radius:.3g}, so they are noise or too small. Try fewer components, or a smaller radius=."
        ]
    return []


def _reach_doubts(variance: Array, wider: Array, reach: float, faded: float) -> list[str]:
    """Compare the `variance` under the user's `reach` with that where the pair correlation has `faded`."""
    if (ratio := np.sqrt(np.diag(wider) / np.diag(variance)).max()) <= _UNDERSTATED:
        return []
    return [
        f"Events are still dependent beyond reach={reach:.3g}: with pairs up to {faded:.3g} apart, the standard errors "
        f"are up to {ratio:.1f} times as large. Raise reach=, or leave it out."
    ]
