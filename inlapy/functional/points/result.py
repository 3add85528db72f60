"""The result of `point_fpca`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy._messages import warn
from inlapy.components.fpc import interpolated
from inlapy.functional.components import Spectrum
from inlapy.functional.points import simulation
from inlapy.functional.points.first_order import Intensity
from inlapy.functional.points.latent import MapSettings, function_name
from inlapy.functional.points.regions import Partition, are_polygons, read_places
from inlapy.functional.points.spatial import Fields, WeightedPairs
from inlapy.functional.points.summary import report_of
from inlapy.functional.reporting import estimate_table
from inlapy.results.base import Result
from inlapy.results.combination import Combination
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.report import Report
from inlapy.results.tables import normal_table


@dataclass(frozen=True)
class Estimates:
    """What the paper's estimators give.

    Attributes
    ----------
    names : list of str
        Of the covariates' coefficients, which lead `coefficients`; the trend's follow.
    variance : ndarray
        Their sandwich variance.
    covariates : DataFrame
        Each covariate's column on the cells, on average over time.
    spectrum : Spectrum
        With all its positive eigenvalues; `fields` has those that are kept.
    tuning : dict
        See `PointFPCAFit.tuning`.
    """

    formula: str
    intensity: Intensity
    names: list[str]
    coefficients: Array
    variance: Array
    covariates: pd.DataFrame
    spectrum: Spectrum
    fields: Fields
    tuning: dict[str, float]


class PointFPCAFit(Result):
    """A functional PCA of a spatiotemporal point process. The score maps are computed when they are first needed.

    Attributes
    ----------
    formula : str
    fixed, trend : DataFrame
        The coefficients, and the log intensity over time where the covariates and the offset are zero. Their sds and
        normal quantiles allow for clustering.
    eigenvalues, ranges : Series
        The variance of each component's scores, and the range of their correlation.
    eigenfunctions : DataFrame
        Indexed by time, with a column for each component. Each has a unit integral of squares, over days for dates.
    tuning : Series
        trend_splines, covariance_splines, radius, pairs (within it), components, reach and same_place.
    warnings : tuple of str
        Doubts about the fit, and about the maps once they are computed.
    """

    def __init__(
        self, estimates: Estimates, maps: MapSettings, options: dict[str, Any], warnings: Sequence[str], fit: Fit | None
    ) -> None:
        self._estimates, self._maps, self._options, self._fit = estimates, maps, options, fit
        self._intensity, self._fields, self._setting = (
            estimates.intensity,
            estimates.fields,
            estimates.intensity.setting,
        )
        self.formula, self.warnings, self.tuning = estimates.formula, tuple(warnings), pd.Series(estimates.tuning)
        period, spectrum = self._setting.period, self._fields.spectrum
        self.fixed = self._table(
            np.eye(len(estimates.coefficients))[: len(estimates.names)], pd.Index(estimates.names, str)
        )
        self.trend = self._table(self._trend_rows, period.labels(period.grid))
        self.eigenvalues, self.eigenfunctions = spectrum.values.copy(), spectrum.functions.set_axis(self.trend.index)
        self.ranges = pd.Series(self._fields.ranges, spectrum.values.index, name="range")
        self.hyper = estimate_table(self._fields.parameters)
        self._score_summaries: list[pd.DataFrame] = []

    @property
    def fit(self) -> Fit:
        """The latent Gaussian fit of the counts in blocks of space and time, with a Matérn field a component."""
        if self._fit is None:
            self._fit = self._maps.fit(self._intensity, self._fields.spectrum, **self._options)
            doubts = [f"In the score maps: {message}" for message in self._fit.warnings]
            self.warnings += tuple(doubts)
            for message in doubts:
                warn(message)
        return self._fit

    @property
    def scores(self) -> pd.DataFrame:
        """The posterior mean of the scores, a column a component, indexed by the centres of the blocks."""
        return self._score_table("mean")

    @property
    def score_sds(self) -> pd.DataFrame:
        """The posterior sds of `scores`."""
        return self._score_table("sd")

    @property
    def comparison(self) -> pd.DataFrame:
        """Each component's eigenvalue and range by composite likelihood, beside their posterior quantiles in `fit`.

        Both ranges are here the distance at which the correlation is about 0.14: twice an exponential range.
        """
        rows, quantiles = {}, ["q0.025", "q0.5", "q0.975"]
        for k, term in zip(self.eigenvalues.index, self.fit.random, strict=True):
            rows[k, "eigenvalue"] = [self.eigenvalues[k], *self.fit.hyper.loc[f"{term}.sd", quantiles] ** 2]
            rows[k, "range"] = [
                self.ranges[k] * self._fields.correlation.stretch,
                *self.fit.hyper.loc[f"{term}.range", quantiles],
            ]
        index = pd.MultiIndex.from_tuples(list(rows), names=["component", "parameter"])
        return pd.DataFrame(list(rows.values()), index, ["composite", *quantiles], float)

    def trend_band(self, level: float = 0.95, *, seed: Any = 0) -> pd.DataFrame:
        """Return a simultaneous confidence band of `trend`, with the columns lower and upper."""
        if not 0 < level < 1:
            raise ValueError(f"level is a probability strictly between 0 and 1, such as 0.95, not {level!r}.")
        values, vectors = np.linalg.eigh(self._estimates.variance)
        root = self._trend_rows @ vectors * np.sqrt(values.clip(0)) / self.trend[["sd"]].to_numpy()
        farthest = np.abs(np.random.default_rng(seed).standard_normal((20_000, len(values))) @ root.T).max(axis=1)
        reach = np.quantile(farthest, level) * self.trend["sd"]
        return pd.DataFrame({"lower": self.trend["mean"] - reach, "upper": self.trend["mean"] + reach})

    def score(self, component: int = 1, on: Any = None) -> Effect:
        """Return the map of one component's scores, as an effect.

        Parameters
        ----------
        component : int
            Counted from 1.
        on : optional
            By default the centres of the blocks. "mesh" gives its vertices, a table with the coordinates those points,
            and a GeoDataFrame, GeoSeries or list of polygons the mean over each.
        """
        if component not in self.eigenvalues.index:
            raise ValueError(f"There is no component {component!r}: the fit has {self.eigenvalues.index.tolist()}.")
        term, name, names = list(self.fit.random)[component - 1], f"score {component}", list(self._setting.coordinates)
        if isinstance(on, str):
            if on != "mesh":
                raise ValueError(f"on= is 'mesh', a table of points or polygons, not {on!r}.")
            return replace(self.fit.effect(term), name=name)
        partition = Partition.of(self._setting, on) if are_polygons(on) else None
        points = self._centers if on is None or partition is not None else read_places(on, self._setting.coordinates)
        effect = self.fit.effect(term, at=points.assign(**{function_name(component): 1.0}))
        if partition is None:
            return replace(effect, name=name, points=points[names])
        weights = self._block_weights(partition)
        parts = [(weights @ own, source) for own, source in effect._combination.parts]
        combination, labels = Combination(parts, np.zeros(len(partition.index))), partition.index.to_frame()
        return replace(effect, name=name, points=labels, _combination=combination, _terms=[], _chosen=False)

    def hot_spots(
        self, component: int = 1, threshold: float = 0.0, level: float = 0.95, on: Any = None
    ) -> pd.DataFrame:
        """Return the places at all of which a score is above `threshold` with probability `level`.

        It is ``score(component, on).excursions(threshold, ">", level)``, with the columns function, marginal and set.
        """
        return self.score(component, on).excursions(threshold, ">", level)

    def residuals(self, on: Any = None) -> pd.DataFrame:
        """Compare the events in regions with the first-order intensity.

        Parameters
        ----------
        on : GeoDataFrame, GeoSeries or list of polygons, optional
            By default about 400 squares.

        Returns
        -------
        DataFrame
            The observed and the expected events, the sd of their difference under the model, the standardised
            residual, and the mean of each covariate.
        """
        with one_blas_thread():
            return Partition.of(self._setting, on).residuals(self._intensity, self._fields, self._estimates.covariates)

    def k_function(self, radii: Any = None) -> pd.DataFrame:
        """Return the K function: empirical, under the model and under a Poisson process, by default up to the reach.

        It is the sum over pairs of events within each radius of one over their intensities, for a unit of area and of
        time squared. So a Poisson process gives pi r^2, less what the edge of the window cuts off.
        """
        same_place, setting = self.tuning["same_place"], self._setting
        radii = (
            np.linspace(same_place, self.tuning["reach"], 51)[1:] if radii is None else np.ravel(radii).astype(float)
        )
        if not (len(radii) and np.isfinite(radii).all() and (np.diff(radii, prepend=same_place) > 0).all()):
            raise ValueError(f"radii must be increasing distances above {same_place:g}.")
        with one_blas_thread():
            pairs = WeightedPairs(self._intensity, same_place)
            sums = {
                "empirical": pairs.observed(radii),
                "model": pairs.modelled(radii, self._fields),
                "poisson": pairs.independent(radii),
            }
        return pd.DataFrame(sums, pd.Index(radii, name="radius")) / (setting.window.area * setting.period.length**2)

    def simulate(self, seed: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return new events from the fitted model, and their new scores, as `simulate_events` does."""
        setting, fields, rng = self._setting, self._fields, np.random.default_rng(seed)
        grid, period, edges = setting.grid, setting.period, simulation.time_steps(setting.period.breaks)
        t, areas = (edges[:-1] + edges[1:]) / 2, grid.maps(setting.cells.points, setting.cells.areas[:, None])
        with np.errstate(divide="ignore"):
            in_space = np.log(self._intensity.maps / np.where(areas > 0, areas, 1.0))
        functions, values = interpolated(fields.spectrum.functions, t), fields.spectrum.values.to_numpy()
        in_time, epoch = np.log(self._intensity.in_time(t)) - functions**2 @ values / 2, period.epoch(t)
        scores = simulation.draw_fields(grid, values, fields.ranges, fields.correlation, rng)
        rows = simulation.draw_events(
            setting.window, grid, edges, lambda k: in_space[epoch[k]] + in_time[k] + functions[k] @ scores, rng
        )
        events = pd.DataFrame(rows[:, :2], columns=list(setting.coordinates)).assign(
            **{period.name: period.labels(rows[:, 2])}
        )
        return events, simulation.score_table(setting.window, grid, scores, setting.coordinates)

    def plot(self) -> Any:
        """Draw the trend with its intervals and its band, and the eigenfunctions. Returns the matplotlib figure."""
        from inlapy.plots.point_fpca import plot_overview

        return plot_overview(self)

    def plot_scores(self, on: Any = None, **style: Any) -> Any:
        """Map each component's scores above their sds. `on` is as for `score`. Returns the matplotlib figure."""
        from inlapy.plots.point_fpca import plot_scores

        return plot_scores(self, on, **style)

    def plot_check(self, on: Any = None, against: str | None = None) -> Any:
        """Draw the `residuals` and the K function. Returns the matplotlib figure.

        `against` is a covariate, a coordinate of the squares or "expected"; by default the first of these.
        """
        from inlapy.plots.point_fpca import plot_check

        return plot_check(self.residuals(on), self.k_function(), against)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_options": self._options | {"executor": None}}

    def _report(self) -> Report:
        return report_of(self)

    @cached_property
    def _trend_rows(self) -> Array:
        splines = self._intensity.splines(self._setting.period.grid.to_numpy()).toarray()
        return np.c_[np.zeros((len(splines), len(self._estimates.names))), splines]

    @cached_property
    def _blocks(self) -> tuple[Array, Array]:
        """The centres of the blocks that meet the window, and the block of each cell."""
        blocks = self._maps.blocks(self._setting, len(self.eigenvalues))
        used, of_cell = np.unique(blocks.pixel(self._setting.cells.points), return_inverse=True)
        return blocks.centers(used), of_cell

    @cached_property
    def _centers(self) -> pd.DataFrame:
        points = pd.DataFrame(self._blocks[0], columns=list(self._setting.coordinates))
        return points.set_axis(pd.MultiIndex.from_frame(points))

    def _score_table(self, column: str) -> pd.DataFrame:
        """Not a cached property, or the warnings of the maps would point into functools."""
        tables = self._score_summaries = self._score_summaries or [self.score(k).table for k in self.eigenvalues.index]
        values = np.reshape([table[column] for table in tables], (len(tables), len(self._centers)))
        return pd.DataFrame(values.T, self._centers.index, self.eigenvalues.index)

    def _block_weights(self, partition: Partition) -> sparse.csr_array:
        """The share of each region that lies in each block."""
        areas, (centers, of_cell) = self._setting.cells.areas, self._blocks
        weights = partition.shares @ sparse.csr_array(
            (areas, (np.arange(len(areas)), of_cell)), (len(areas), len(centers))
        )
        return sparse.csr_array(weights / weights.sum(axis=1)[:, None])

    def _table(self, rows: Array, index: pd.Index) -> pd.DataFrame:
        mean, sd = rows @ self._estimates.coefficients, np.sqrt(((rows @ self._estimates.variance) * rows).sum(axis=1))
        return normal_table(mean, sd, index)
