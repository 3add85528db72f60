"""The functional PCA of a point process: its setting and the paper's estimates, beside its latent fit."""

from collections.abc import Mapping
from typing import Any

from inlapy.functional.components import Splines
from inlapy.functional.points.estimates import Estimates
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.grid import Grid
from inlapy.functional.points.latent import MapSettings
from inlapy.functional.points.period import Period
from inlapy.functional.points.result import PointFPCAFit
from inlapy.functional.points.setting import Setting
from inlapy.functional.points.spatial import Correlation, Fields
from inlapy.point_patterns.cells import Cells
from inlapy.results.fit import Fit
from inlapy.storage.integral import finite
from inlapy.storage.multilevel import rebuild_spectrum
from inlapy.storage.patterns import packed, unpacked

_PLAIN = ("formula", "names", "coefficients", "variance", "covariates", "tuning")


def describe_point_fpca(fit: PointFPCAFit) -> dict[str, Any]:
    """Return what a file holds of `fit`, beside its latent fit."""
    estimates, setting, intensity = fit._estimates, fit._estimates.setting, fit._estimates.intensity
    return {
        **{name: getattr(estimates, name) for name in _PLAIN},
        **{name: getattr(setting, name) for name in ("window", "coordinates", "points", "times", "crs")},
        **{name: getattr(intensity, name) for name in ("trend", "on_cells", "at_events")},
        "period": {name: getattr(setting.period, name) for name in ("name", "breaks", "origin", "whole_days")},
        "grid": dict(vars(setting.grid)),
        "cells": packed(setting.cells.shapes),
        "splines": dict(vars(intensity.splines)),
        "spectrum": estimates.spectrum._asdict(),
        "ranges": estimates.fields.ranges,
        "smoothness": estimates.fields.correlation.smoothness,
        "max_edge": fit._settings.max_edge,
        "warnings": list(fit.warnings),
    }


def rebuild_point_fpca(latent: Fit, stored: Mapping[str, Any]) -> PointFPCAFit:
    """Undo `describe_point_fpca`."""
    grid, period, ranges = Grid(**stored["grid"]), Period(**stored["period"]), finite(stored["ranges"])
    cells = Cells(unpacked(**stored["cells"]), float(grid.step.max()))
    setting = Setting(
        stored["window"],
        stored["coordinates"],
        period,
        grid,
        cells,
        finite(stored["points"]),
        finite(stored["times"]),
        stored["crs"],
    )
    intensity = Intensity(
        setting, Splines(**stored["splines"]), *(finite(stored[x]) for x in ("trend", "on_cells", "at_events"))
    )
    spectrum = rebuild_spectrum(stored["spectrum"])
    if (
        intensity.on_cells.shape != (len(period.breaks) - 1, len(cells.shapes))
        or not len(setting.points) == len(setting.times) == len(intensity.at_events)
        or not len(latent.random) == len(ranges) <= len(spectrum.values)
    ):
        raise ValueError("its events, its cells and its components do not belong together")
    fields = Fields(spectrum.first(len(ranges)), ranges, Correlation(stored["smoothness"]))
    estimates = Estimates(intensity=intensity, spectrum=spectrum, fields=fields, **{x: stored[x] for x in _PLAIN})
    return PointFPCAFit(estimates, MapSettings(stored["max_edge"]), list(map(str, stored["warnings"])), latent)
