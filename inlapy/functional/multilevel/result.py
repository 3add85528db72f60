"""The result of `multilevel_fpca`."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from inlapy.functional.multilevel.bootstrap import MeanIntervals, compare_means, mean_intervals
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.estimates import Estimates
from inlapy.functional.multilevel.latent import Latent, fit_latent
from inlapy.functional.multilevel.replicates import Replicates, on_simulated_curves, without_each_subject
from inlapy.functional.multilevel.summary import report_of
from inlapy.functional.reporting import estimate_table
from inlapy.inference.posterior import Settings
from inlapy.results.base import Result
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.report import Report


class MultilevelFPCAFit(Result):
    """A multilevel functional PCA, which `multilevel_fpca` returns.

    Tables that need a latent Gaussian fit compute it when they are first read.

    Attributes
    ----------
    formula : str
        That of the mean, as it was given.
    eigenvalues : dict of str to Series
        For "subject" and "unit", the variance of the scores of the components 1, 2, ...
    eigenfunctions : dict of str to DataFrame
        For each level, a column a component, indexed by the argument. Each has a unit integral of squares.
    covariogram : Series
        The covariance of the spatial process by distance, up to the cutoff; empty without locations.
    correlation : DataFrame
        The same as a correlation: the raw estimate from nearest neighbours, and the adjusted one, which is valid.
    spatial_variance, noise_variance : float
        The variances of the spatial process and of the noise.
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(self, estimates: Estimates, settings: Settings, warnings: Sequence[str], executor: Any = None) -> None:
        self._estimates, self._sample, self._settings, kept = estimates, estimates.sample, settings, estimates.kept
        self.formula, self.warnings = estimates.sample.request.formula, tuple(warnings)
        self.eigenvalues = {level: spectrum.values.copy() for level, spectrum in kept.levels.items()}
        self.eigenfunctions = {level: spectrum.functions.copy() for level, spectrum in kept.levels.items()}
        self.covariogram, self.correlation = kept.covariogram, kept.correlation
        self.spatial_variance, self.noise_variance = kept.spatial_variance, kept.noise
        if executor is not None and estimates.sample.means.is_penalized:  # it may be closed by the time they are read
            self._latent, self._of_means = (self._fit(x, executor) for x in (kept, estimates.resampler.covariance))

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The coefficients of the mean, by generalised least squares.

        The sds of `fit` trust the eigenfunctions, and can be several times too small. These are the errors of the
        estimator of `means`, which does not, with the gap between the two added.
        """
        return self._of_means.fit.fixed if self._sample.means.is_penalized else self._estimates.coefficients()

    @cached_property
    def hyper(self) -> pd.DataFrame:
        """The sds of the noise, of the scores and of the spatial process, and that of a penalised smooth in the mean.

        The rows are ``gaussian.sd``, ``subject.sd[k]``, ``unit.sd[k]`` and ``spatial.sd``. They are moment estimates,
        so only their mean is filled in: `bootstrap_covariance` gives intervals.
        """
        table = estimate_table(self._estimates.kept.sds)
        return pd.concat([table, self._of_means.fit.hyper]) if self._sample.means.is_penalized else table

    @property
    def variance_shares(self) -> pd.DataFrame:
        """Where the variance of one value lies, on average over the argument.

        Each kept component has a row, and so have the other components of its level together, the spatial process and
        the noise. The columns are the variance, its share of all, and its level_share.
        """
        return self._estimates.variance_shares()

    @property
    def fit(self) -> Fit:
        """The means, scores and spatial effects as a latent Gaussian model, with the variances at their estimates."""
        return self._latent.fit

    @property
    def fitted(self) -> pd.DataFrame:
        """The curves without their noise, at each row of the data, also where the response is missing."""
        return self.fit.predictor

    @cached_property
    def means(self) -> Effect:
        """The mean function of each group, as an effect: ``select`` picks groups, and effects subtract.

        It is the estimate of `bootstrap_means`, in which subjects vary freely in the functions of the mean.
        """
        return self._of_means.means()

    @cached_property
    def scores(self) -> dict[str, pd.DataFrame]:
        """For "subject" and "unit", the best linear unbiased predictions of the scores: a column a component."""
        return {level: self._latent.scores(level, x.index, "mean") for level, x in self.eigenvalues.items()}

    @cached_property
    def score_sds(self) -> dict[str, pd.DataFrame]:
        """The sds of the errors of `scores`."""
        return {level: self._latent.scores(level, x.index, "sd") for level, x in self.eigenvalues.items()}

    @cached_property
    def spatial_effects(self) -> pd.DataFrame:
        """The spatial process, indexed by subject and unit; zero without locations."""
        return self._latent.spatial_effects()

    def curve(self, subject: Any, unit: Any = None, *, mean: bool = True) -> Effect:
        """Return the curve of a subject, or of one of its units, as an effect over the argument.

        Parameters
        ----------
        subject, unit : label
            As in the data.
        mean : bool
            Whether to include the mean, at the covariates of its first row. Otherwise it is the deviation from that.
        """
        return self._latent.curve(subject, unit, bool(mean))

    def bootstrap_means(
        self, n: int = 10_000, level: float = 0.95, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> MeanIntervals:
        """Return intervals for the means that allow for estimating the covariance between subjects.

        Parameters
        ----------
        n : int
            The number of replicates of the parametric bootstrap.
        level : float
            The confidence level.
        seed : int or numpy.random.Generator
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            It does not change the result.
        progress : bool, optional
            Whether to show a bar after a second. By default as in the fit.
        """
        options = self._running(executor, progress)
        return mean_intervals(self._estimates.resampler, self._sample.means, level, n, seed=seed, **options)

    def test_means(
        self, term: str, n: int = 10_000, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> pd.Series:
        """Test by the parametric bootstrap that a variable has no effect on the mean, or that some do not interact.

        Parameters
        ----------
        term : str
            ``"diet"`` tests that all diets have one mean function, ``"diet:t"`` that their functions are parallel, and
            ``"oil:butyrate"`` that two factors add.
        n, seed, executor, progress
            As for `bootstrap_means`.

        Returns
        -------
        Series
            The statistic, which is near one under the null hypothesis, its p_value, and the number of dimensions
            tested.
        """
        null, options = self._sample.means.null_design(term), self._running(executor, progress)
        found = compare_means(self._estimates.resampler, self._sample.study.design, null, n, seed=seed, **options)
        return pd.Series(found, ["statistic", "p_value", "dimensions"], name=term)

    def bootstrap_covariance(
        self, n: int = 200, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> Replicates:
        """Repeat the whole estimation on curves simulated from the fit, with the same numbers of components.

        Parameters
        ----------
        n, seed, executor, progress
            As for `bootstrap_means`.
        """
        return on_simulated_curves(self._estimates.recipe(), n, seed=seed, **self._running(executor, progress))

    def leave_subject_out(self, *, executor: Any = None, progress: bool | None = None) -> Replicates:
        """Repeat the whole estimation without each subject in turn. What cannot be estimated then is NaN.

        Parameters
        ----------
        executor, progress
            As for `bootstrap_means`.
        """
        options = self._running(executor, progress)
        return without_each_subject(self._estimates.recipe(), self._sample.subjects, **options)

    def plot(self) -> Any:
        """Draw the mean functions, the eigenfunctions of both levels and the correlation. Returns the Figure."""
        from inlapy.plots.multilevel import plot_overview

        return plot_overview(self)

    def plot_correlation(self, ax: Any = None, **style: Any) -> Any:
        """Draw `correlation` on `ax`, or on a new figure, with `style` for the adjusted line. Returns the Axes."""
        from inlapy.plots.multilevel import plot_correlation

        return plot_correlation(self.correlation, ax, **style)

    def plot_components(self, count: int = 2, *, group: Mapping[str, Any] | None = None) -> Any:
        """Draw the leading eigenfunctions, above a mean plus and minus 1.96 sds of each. Returns the Figure.

        Parameters
        ----------
        count : int
            How many to draw of each level.
        group : dict, optional
            Picks the mean, as ``{"diet": "fish"}`` does. By default it is the average over the groups.
        """
        from inlapy.plots.multilevel import plot_components

        return plot_components(self, count, group or {})

    def plot_scores(self, ax: Any = None, **style: Any) -> Any:
        """Draw box plots of `scores` over their prior sds on `ax`, with `style` for ``boxplot``. Returns the Axes."""
        from inlapy.plots.multilevel import plot_scores

        return plot_scores(self, ax, **style)

    def _report(self) -> Report:
        return report_of(self._estimates, self.fixed, self.hyper, self.warnings)

    @cached_property
    def _latent(self) -> Latent:
        return self._fit(self._estimates.kept)

    @cached_property
    def _of_means(self) -> Latent:
        return self._fit(self._estimates.resampler.covariance)

    def _fit(self, covariance: Covariance, executor: Any = None) -> Latent:
        latent = fit_latent(self._sample, covariance, self._settings, executor)
        self.warnings = tuple(dict.fromkeys([*self.warnings, *latent.fit.warnings]))
        return latent

    def _running(self, executor: Any, progress: bool | None) -> dict[str, Any]:
        progress = self._settings.progress if progress is None else progress
        return {"workers": self._settings.workers, "executor": executor, "progress": progress}
