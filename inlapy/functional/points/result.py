"""The result of `point_fpca`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from inlapy._messages import warn
from inlapy.functional.points.estimates import Estimates
from inlapy.functional.points.latent import MapSettings
from inlapy.functional.points.maps import ScoreMaps
from inlapy.functional.points.regions import Partition
from inlapy.functional.points.simulation import simulate_fitted
from inlapy.functional.points.summary import report_of
from inlapy.functional.points.trend import TrendEffect
from inlapy.functional.reporting import estimate_table
from inlapy.results.base import Result
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.report import Report


class PointFPCAFit(Result):
    """A functional PCA of a spatiotemporal point process, which `point_fpca` returns.

    The score maps take most of the time, so they are computed when they are first needed.

    Attributes
    ----------
    formula : str
        As it was given.
    fixed : DataFrame
        The coefficients. Their sds and normal quantiles allow for clustering.
    trend : DataFrame
        The same for the log intensity over time, where the covariates and the offset are zero.
    hyper : DataFrame
        ``score.sd[k]`` and ``score.range[k]``: the roots of `eigenvalues`, and `ranges`. They are composite likelihood
        estimates, so only their mean is filled in: see `posterior_hyper`.
    eigenvalues, ranges : Series
        The variance of the scores of the components 1, 2, ..., and the range of their correlation.
    eigenfunctions : DataFrame
        A column a component, indexed by time. Each has a unit integral of squares, over days for dates.
    tuning : Series
        trend_splines, covariance_splines, radius, pairs (within it), components, reach and same_place.
    warnings : tuple of str
        Doubts about the fit, and about the maps once they are computed.
    """

    def __init__(
        self,
        estimates: Estimates,
        settings: MapSettings,
        warnings: Sequence[str],
        latent: Fit | None = None,
        executor: Any = None,
    ) -> None:
        self._estimates, self._settings, fields = estimates, settings, estimates.fields
        self.formula, self.warnings, self.tuning = estimates.formula, tuple(warnings), pd.Series(estimates.tuning)
        self.fixed, self.trend = estimates.fixed(), estimates.trend(False).table
        self.hyper, self.eigenvalues = estimate_table(fields.parameters), fields.spectrum.values.copy()
        self.eigenfunctions = fields.spectrum.functions.copy().set_axis(self.trend.index)
        self.ranges = pd.Series(fields.ranges, self.eigenvalues.index, name="range", copy=True)
        self._blocks = settings.blocks(estimates.setting, len(fields.ranges))
        self._computed = None if latent is None else ScoreMaps(estimates, self._blocks, latent)
        if executor is not None:  # it may be closed by the time the maps are read
            self._maps(executor)

    @property
    def variance_shares(self) -> pd.DataFrame:
        """Where the variance of the log intensity lies, on average over time.

        Each kept component has a row, and so have the others together. The columns are the variance and its share.
        """
        return self._estimates.variance_shares()

    @property
    def fit(self) -> Fit:
        """The latent Gaussian fit of the counts in blocks of space and time, with a Matérn field a component."""
        return self._maps().fit

    @property
    def scores(self) -> pd.DataFrame:
        """The posterior mean of the scores, a column a component, indexed by the centres of the blocks."""
        return self._maps().summary("mean")

    @property
    def score_sds(self) -> pd.DataFrame:
        """The posterior sds of `scores`."""
        return self._maps().summary("sd")

    @property
    def posterior_hyper(self) -> pd.DataFrame:
        """The rows of `hyper`, as the score maps estimate them afresh.

        A range is converted to that of `hyper`: for the exponential correlation it is half the Matérn range in `fit`.
        """
        return self._maps().hyper()

    def trend_effect(self, *, centered: bool = False) -> TrendEffect:
        """Return `trend` as an effect, with draws, a simultaneous band and a plot.

        Parameters
        ----------
        centered : bool
            Whether to hold the covariates at their mean over the expected events, and not at zero. That moves the curve
            by a constant, and keeps a rare reference level or a distant zero from swamping its uncertainty.
        """
        return self._estimates.trend(bool(centered))

    def score_map(self, component: int = 1, on: Any = None) -> Effect:
        """Return the map of one component's scores, as an effect.

        Parameters
        ----------
        component : int
            Counted from 1.
        on : "mesh", table or polygons, optional
            By default the centres of the blocks. "mesh" gives its vertices, a table with the coordinates those points,
            and a GeoDataFrame, GeoSeries or list of polygons the mean over each.
        """
        if component not in (components := self.eigenvalues.index.tolist()):
            raise ValueError(f"There is no component {component!r}: the fit has {components}.")
        return self._maps().effect(int(component), on)

    def hot_spots(
        self, component: int = 1, threshold: float = 0.0, level: float = 0.95, *, on: Any = None, seed: Any = 0
    ) -> pd.DataFrame:
        """Return the places at all of which a score is above `threshold` with probability `level`.

        It is ``score_map(component, on).excursions(threshold, ">", level, seed=seed)``, with the columns function,
        marginal and set.
        """
        return self.score_map(component, on).excursions(threshold, ">", level, seed=seed)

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
        estimates = self._estimates
        with one_blas_thread():
            partition = Partition.of(estimates.setting, on)
            return partition.residuals(estimates.intensity, estimates.fields, estimates.covariates)

    def k_function(self, radii: Any = None) -> pd.DataFrame:
        """Return the sum over the pairs of events within each radius of one over their intensities.

        Parameters
        ----------
        radii : array_like, optional
            Increasing distances; by default 50 up to the reach.

        Returns
        -------
        DataFrame
            The columns empirical, model and poisson, for a unit of area and of time squared. So the last is pi r^2,
            less what the edge of the window cuts off.
        """
        return self._estimates.k_function(radii)

    def simulate(self, seed: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return new events from the fitted model and their new scores, as `simulate_events` does for a given one.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
        """
        return simulate_fitted(self._estimates.intensity, self._estimates.fields, np.random.default_rng(seed))

    def plot(self) -> Any:
        """Draw the centred `trend_effect` with its 95% band, and the eigenfunctions. Returns the Figure."""
        from inlapy.plots.point_fpca import plot_overview

        return plot_overview(self)

    def plot_score_maps(self, on: Any = None, **style: Any) -> Any:
        """Map each component's scores above their sds. Returns the Figure.

        Parameters
        ----------
        on : optional
            As for `score_map`.
        **style
            For the maps, such as `cmap`.
        """
        from inlapy.plots.point_fpca import plot_score_maps

        effects = [self.score_map(k, on) for k in self.eigenvalues.index]
        return plot_score_maps(effects, self._estimates.setting.window, on, **style)

    def plot_check(self, on: Any = None, *, against: str | None = None) -> Any:
        """Draw the `residuals`, and the `k_function` over that of a Poisson process. Returns the Figure.

        Parameters
        ----------
        on : optional
            As for `residuals`.
        against : str, optional
            A covariate, a coordinate of the squares or "expected"; by default the first of these.
        """
        from inlapy.plots.point_fpca import plot_check

        return plot_check(self.residuals(on), self.k_function(), against)

    def _report(self) -> Report:
        return report_of(self._estimates, None if self._computed is None else self.posterior_hyper, self.warnings)

    def _maps(self, executor: Any = None) -> ScoreMaps:
        """Not a cached property, or the warnings would point into functools."""
        if self._computed is None:
            estimates = self._estimates
            latent = self._settings.fit(estimates.intensity, estimates.fields.spectrum, executor)
            self._computed = ScoreMaps(estimates, self._blocks, latent)
            doubts = self._computed.doubts()
            self.warnings += tuple(doubts)
            for message in doubts:
                warn(message)
        return self._computed
