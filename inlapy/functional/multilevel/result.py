"""The result of `multilevel_fpca`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from inlapy.components.labels import locate
from inlapy.functional.multilevel import replicates
from inlapy.functional.multilevel.bootstrap import Bootstrap, Resampler, compare_means, intervals
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.latent import UNIT_NUMBER, Latent, fit_latent
from inlapy.functional.multilevel.likelihood import Likelihood, Subjects
from inlapy.functional.multilevel.reading import Sample
from inlapy.functional.multilevel.summary import report_of
from inlapy.functional.replication import replicate, spread
from inlapy.functional.reporting import estimate_table
from inlapy.inference.posterior import Settings
from inlapy.results.base import Result
from inlapy.results.effect import Effect
from inlapy.results.fit import Fit
from inlapy.results.report import Report
from inlapy.results.tables import COLUMNS, normal_table

LEVELS = ("subject", "unit")


@dataclass(frozen=True)
class Tuning:
    """The number of splines, the user's number of neighbours, and the numbers of components with their rule."""

    splines: int
    neighbors: int | None
    counts: tuple[int, int]
    rule: str


class MultilevelFPCAFit(Result):
    """A multilevel functional PCA. Tables that need the latent Gaussian fit compute it when they are first read.

    Attributes
    ----------
    formula : str
    eigenvalues, eigenfunctions : dict
        For "subject" and "unit": a Series, and a DataFrame indexed by the argument, with components 1, 2, ... Each
        function has a unit integral of squares.
    covariogram : Series
        The covariance of the spatial process by distance, up to the cutoff; empty without locations.
    spatial_variance, noise_variance : float
    warnings : tuple of str
        Doubts about the fit.
    """

    def __init__(
        self, sample: Sample, covariance: Covariance, tuning: Tuning, settings: Settings, warnings: Sequence[str]
    ) -> None:
        self._sample, self._whole, self._tuning, self._settings = sample, covariance, tuning, settings
        self._covariance, spatial = covariance.truncated(tuning.counts), covariance.spatial
        spectra = dict(zip(LEVELS, (self._covariance.subject, self._covariance.unit), strict=True))
        self.formula, self.warnings = sample.request.formula, tuple(warnings)
        self.eigenvalues = {level: spectrum.values.copy() for level, spectrum in spectra.items()}
        self.eigenfunctions = {level: spectrum.functions.copy() for level, spectrum in spectra.items()}
        distances = pd.Index(spatial.distances if spatial else [], float, name="distance")
        self.covariogram = pd.Series(spatial(spatial.distances) if spatial else [], distances, float, "covariance")
        self.spatial_variance, self.noise_variance = covariance.spatial_variance, covariance.noise

    @property
    def correlation(self) -> pd.DataFrame:
        """The spatial correlation by distance: the raw nearest-neighbour estimate, and the adjusted one."""
        raw = self._whole.spatial.raw if self._whole.spatial else self.covariogram.to_numpy()
        scale = raw[0] if len(raw) and raw[0] > 0 else np.nan
        return pd.DataFrame({"raw": raw / scale, "adjusted": self.covariogram / (self.spatial_variance or np.nan)})

    @property
    def variance(self) -> pd.DataFrame:
        """Where the variance of one value lies, on average over the argument.

        Each kept component has a row, and so have the other components of its level together, the spatial process and
        the noise. The columns are the variance, its share of all, and its share of its level.
        """
        rows: dict[tuple[str, str], float] = {}
        length = np.ptp(self._sample.study.grid.to_numpy(float))
        for level, spectrum, count in zip(
            LEVELS, (self._whole.subject, self._whole.unit), self._tuning.counts, strict=True
        ):
            values = spectrum.values / length
            rows |= {(level, str(k)): value for k, value in values.iloc[:count].items()}
            rows[level, "others"] = values.iloc[count:].sum()
        rows |= {("spatial", ""): self.spatial_variance} if self._whole.spatial else {}
        variance = pd.Series(rows | {("noise", ""): self.noise_variance}).rename_axis(["level", "component"])
        shares = {"share": variance / variance.sum(), "of level": variance / variance.groupby("level").transform("sum")}
        return pd.DataFrame({"variance": variance, **shares})

    @property
    def fit(self) -> Fit:
        """The means, scores and spatial effects as a latent Gaussian model, with the variances at their estimates."""
        return self._latent.fit

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """The coefficients of the mean, by generalised least squares.

        The sds of `fit` trust the eigenfunctions, and can be several times too small. These are the errors of the
        estimator of `means`, which does not, with the gap between the two added.
        """
        weights, resampler = self._sample.means.coefficients, self._resampler
        if self._sample.means.is_penalized:
            return self._of_means.fit.fixed
        mean, readout = weights.to_numpy() @ self._subjects.coefficients, weights.to_numpy() @ resampler.root
        gap = mean - weights.to_numpy() @ resampler.coefficients
        return normal_table(
            mean, np.sqrt(((readout @ resampler.variance) * readout).sum(axis=1) + gap**2), weights.index
        )

    @cached_property
    def hyper(self) -> pd.DataFrame:
        """The sds of the noise, of the scores and of the spatial process, and that of a penalised smooth in the mean.

        The rows are ``gaussian.sd``, ``subject.sd[k]``, ``unit.sd[k]`` and ``spatial.sd``. They are moment estimates,
        so only their mean is filled in: `bootstrap_covariance` gives intervals.
        """
        table = estimate_table(self._covariance.sds)
        return pd.concat([table, self._of_means.fit.hyper]) if self._sample.means.is_penalized else table

    @property
    def fitted(self) -> pd.DataFrame:
        """The curves without their noise, at each row of the data, also where the response is missing."""
        return self.fit.predictor

    @cached_property
    def means(self) -> Effect:
        """The mean function of each group, as an effect: ``select`` picks groups, and effects subtract.

        It is the estimate of `bootstrap`, in which subjects vary freely in the functions that the mean is made of.
        """
        means, latent = self._sample.means, self._of_means
        terms = [name for name in latent.mean if not name.startswith("offset(")]
        effect, shown = latent.fit.effect(terms, at=means.points), means.points[list(means.points.index.names)]
        return replace(effect, name="mean", points=shown, _chosen=False)

    @cached_property
    def scores(self) -> dict[str, pd.DataFrame]:
        """For "subject" and "unit", the best linear unbiased predictions of the scores: a column a component."""
        return {level: self._scores(level, "mean") for level in LEVELS}

    @cached_property
    def score_sds(self) -> dict[str, pd.DataFrame]:
        """The sds of the errors of `scores`."""
        return {level: self._scores(level, "sd") for level in LEVELS}

    @cached_property
    def spatial_effects(self) -> pd.DataFrame:
        """The spatial process at each unit."""
        if "spatial" not in self._latent.terms:
            return pd.DataFrame(0.0, self._sample.units, COLUMNS)
        return self.fit.random[self._latent.terms["spatial"]].set_axis(self._sample.units)

    def curve(self, subject: Any, unit: Any = None, *, mean: bool = True) -> Effect:
        """Return the curve of a subject, or of one of its units, as an effect over the argument.

        Parameters
        ----------
        subject, unit
            Their labels.
        mean : bool
            Whether to include the mean, at the covariates of its first row. Otherwise it is the deviation from that.
        """
        sample, latent = self._sample, self._latent
        roles, table = sample.roles, sample.request.table.assign(**{UNIT_NUMBER: sample.unit_of_row})
        for level, label in enumerate([subject] if unit is None else [subject, unit]):
            codes = sample.units.codes[level][table[UNIT_NUMBER]]
            present = np.unique(codes)
            [at] = locate(
                pd.Series([label], name=sample.units.names[level]), sample.units.levels[level][present], "the fit"
            )
            table = table[codes == present[at]]
        grid = sample.study.grid
        rows = table.iloc[np.zeros(len(grid), dtype=int)].assign(**{roles.argument: grid}).set_axis(grid)
        terms = [name for level, name in latent.terms.items() if unit is not None or level == "subject"]
        effect = self.fit.effect([*latent.mean * mean, *terms], at=rows)
        name = f"{roles.subject} {subject}" + ("" if unit is None else f", {roles.unit} {unit}")
        return replace(effect, name=name, points=rows[[roles.argument]], _chosen=False)

    def bootstrap(
        self, n: int = 10_000, level: float = 0.95, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> Bootstrap:
        """Return intervals for the means that allow for estimating the covariance between subjects.

        Parameters
        ----------
        n : int
            The number of replicates of the parametric bootstrap.
        level : float
        seed : int or numpy.random.Generator
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            It does not change the result.
        progress : bool, optional
            Whether to show a bar after a second. By default on a terminal or in a notebook.
        """
        means = self._sample.means
        rows = np.vstack([means.at_points, means.coefficients])
        values = intervals(self._resampler, rows, level, n, seed=seed, **self._running(executor, progress))
        parts = zip(np.split(values, [len(means.points)]), (means.points.index, means.coefficients.index), strict=True)
        curves, fixed = (pd.DataFrame(part, index, ["estimate", "lower", "upper"]) for part, index in parts)
        return Bootstrap(curves, fixed, level, n)

    def test(
        self, term: str, n: int = 10_000, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> pd.Series:
        """Test by the parametric bootstrap that a variable has no effect on the mean, or that some do not interact.

        Parameters
        ----------
        term : str
            ``"diet"`` tests that all diets have one mean function, ``"diet:t"`` that their functions are parallel, and
            ``"oil:butyrate"`` that two factors add.
        n, seed, executor, progress
            As for `bootstrap`.

        Returns
        -------
        Series
            The statistic, which is near one under the null hypothesis, its p_value, and the number of dimensions
            tested.
        """
        null, options = self._sample.means.null_design(term), self._running(executor, progress)
        found = compare_means(self._resampler, self._sample.study.design, null, n, seed=seed, **options)
        return pd.Series(found, ["statistic", "p_value", "dimensions"], name=term)

    def bootstrap_covariance(
        self, n: int = 200, *, seed: Any = 0, executor: Any = None, progress: bool | None = None
    ) -> replicates.Replicates:
        """Repeat the whole estimation on curves simulated from the fit. The arguments are those of `bootstrap`."""
        batches = replicate(replicates.simulated, self._recipe, n, 5, seed=seed, **self._running(executor, progress))
        return self._replicates(
            [found for batch in batches for found in batch], pd.RangeIndex(n, name="replicate"), True
        )

    def leave_one_out(self, *, executor: Any = None, progress: bool | None = None) -> replicates.Replicates:
        """Repeat the whole estimation without each subject in turn, with the same numbers of components."""
        subjects, options = self._sample.subjects, self._running(executor, progress)
        numbers = list(range(len(subjects)))
        found = spread(replicates.without_subject, self._recipe, numbers, "Leaving out", "subjects", **options)
        return self._replicates(found, subjects, False)

    def plot(self) -> Any:
        """Draw the mean functions, the eigenfunctions of both levels and the correlation. Returns the figure."""
        from inlapy.plots.multilevel import plot_overview

        return plot_overview(self)

    def plot_correlation(self, ax: Any = None, **style: Any) -> Any:
        """Draw the spatial correlation with and without its adjustment. Returns the matplotlib axes."""
        from inlapy.plots.multilevel import plot_correlation

        return plot_correlation(self.correlation, ax, **style)

    def plot_components(self, count: int = 2, **group: Any) -> Any:
        """Draw the first `count` eigenfunctions of each level, above a mean plus and minus 1.96 sds of each.

        `group` picks the mean, as in ``diet="fish"``; by default it is the average over groups. Returns the figure.
        """
        from inlapy.plots.multilevel import plot_components

        return plot_components(self, count, group)

    def plot_scores(self, ax: Any = None) -> Any:
        """Draw box plots of the scores over the roots of their eigenvalues. Returns the matplotlib axes."""
        from inlapy.plots.multilevel import plot_scores

        return plot_scores(self, ax)

    def _report(self) -> Report:
        return report_of(self)

    @cached_property
    def _latent(self) -> Latent:
        return fit_latent(self._sample, self._covariance, self._settings)

    @cached_property
    def _of_means(self) -> Latent:
        return fit_latent(self._sample, self._resampler.covariance, self._settings)

    @cached_property
    def _subjects(self) -> Subjects:
        with one_blas_thread():
            return Likelihood(self._sample.study, self._covariance).subjects()

    @cached_property
    def _resampler(self) -> Resampler:
        with one_blas_thread():
            return Resampler(self._sample.study, self._covariance, self._sample.means.shapes)

    @cached_property
    def _recipe(self) -> replicates.Recipe:
        study, tuning, readout = self._sample.study, self._tuning, self._sample.means.coefficients.to_numpy()
        mean = study.design @ self._subjects.coefficients
        return replicates.Recipe(study, self._covariance, tuning.neighbors, tuning.splines, readout, mean)

    def _replicates(self, found: list[replicates.Figures], index: pd.Index, simulated: bool) -> replicates.Replicates:
        return replicates.Replicates.of(self._recipe, found, index, self._sample.means.coefficients.index, simulated)

    def _running(self, executor: Any, progress: bool | None) -> dict[str, Any]:
        return {"workers": self._settings.workers, "executor": executor, "progress": progress}

    def _scores(self, level: str, column: str) -> pd.DataFrame:
        sample, components = self._sample, self.eigenvalues[level].index
        observed = np.unique(sample.unit_of_row[sample.rows])
        index = sample.subjects if level == "subject" else sample.units[observed]
        values = self.fit.random[self._latent.terms[level]][column] if len(components) else pd.Series([], dtype=float)
        return pd.DataFrame(values.to_numpy().reshape(len(index), len(components)), index, components)
