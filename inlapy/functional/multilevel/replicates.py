"""The whole estimation repeated: without each subject in turn, or on data simulated from the fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.multilevel.covariance import Covariance, CovarianceEstimator
from inlapy.functional.multilevel.likelihood import Likelihood
from inlapy.functional.multilevel.study import Study
from inlapy.functional.replication import replicate, require_level, spread

_BATCH = 5


class Figures(NamedTuple):
    """What is kept of one estimation: a row of each table of `Replicates`."""

    hyper: pd.Series
    correlation: pd.Series
    fixed: pd.Series


@dataclass(frozen=True)
class Recipe:
    """How to repeat an estimation. `readout` turns the coefficients of the design into the fixed effects."""

    study: Study
    covariance: Covariance
    neighbors: int | None
    splines: int
    readout: pd.DataFrame
    mean: Array

    @cached_property
    def original(self) -> Figures:
        with one_blas_thread():
            return self.figures(self.study, self.covariance)

    def estimator(self, study: Study) -> CovarianceEstimator:
        """Return the estimator of the fit, for the positions of `study`."""
        spatial = self.covariance.spatial
        return CovarianceEstimator(study, spatial.cutoff if spatial else None, self.neighbors, self.splines)

    def figures(self, study: Study, covariance: Covariance) -> Figures:
        """Return the figures of `study` under a covariance, with as many components as the fit has."""
        covariance = covariance.truncated((len(self.covariance.subject.values), len(self.covariance.unit.values)))
        fixed = self.readout @ Likelihood(study, covariance).subjects().coefficients
        lost = study.root.shape[1] < self.study.root.shape[1]  # a group has no subject left
        hyper = covariance.sds.reindex(self.covariance.sds.index, fill_value=0.0)
        return Figures(hyper, covariance.correlation["adjusted"], fixed * (np.nan if lost else 1.0))

    def simulate(self, rng: np.random.Generator) -> Array:
        """Draw the study's values from the model (3.3)."""
        study, covariance = self.study, self.covariance
        y = rng.normal(self.mean, np.sqrt(covariance.noise))
        for level, owner in (covariance.subject, study.subject[study.unit]), (covariance.unit, study.unit):
            scores = rng.standard_normal((owner.max() + 1, len(level.values)))
            y += np.einsum("ik,ik->i", interpolated(level.scaled, study.t), scores[owner])
        if covariance.spatial and covariance.spatial_variance:
            roots = (np.linalg.cholesky(covariance.spatial.matrix(study.location[x])) for x in study.unit_spans)
            y += np.concatenate([root @ rng.standard_normal(len(root)) for root in roots])[study.unit]
        return y


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """Repeated estimates of a multilevel functional PCA: a row for each replicate, or each subject that was left out.

    `MultilevelFPCAFit.bootstrap_covariance` and `MultilevelFPCAFit.leave_subject_out` return them.

    Attributes
    ----------
    fixed : DataFrame
        A column for each coefficient. A mean with a penalised smooth has none.
    hyper : DataFrame
        A column for each sd of the covariance, named as in the fit's `hyper`.
    correlation : DataFrame
        The adjusted spatial correlation, with a column for each distance.
    """

    hyper: pd.DataFrame
    correlation: pd.DataFrame
    fixed: pd.DataFrame
    _original: Figures
    _simulated: bool

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Return each coefficient and sd with its percentile interval, or its range over the subjects left out.

        Parameters
        ----------
        level : float
            Of the percentile intervals.

        Returns
        -------
        DataFrame
            With the columns estimate, lower and upper.
        """
        table, tail = pd.concat([self.fixed, self.hyper], axis=1), self._tail(level)
        estimate = np.r_[self._original.fixed, self._original.hyper]
        return pd.DataFrame({"estimate": estimate, "lower": table.quantile(tail), "upper": table.quantile(1 - tail)})

    def plot(self, ax: Any = None, *, level: float = 0.95, **style: Any) -> Any:
        """Draw the spatial correlation with its bootstrap interval, or with a line for each subject left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        level : float
            Of the pointwise interval.
        **style
            For the line of the estimate.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.multilevel import plot_replicated_correlation

        tail = self._tail(level) if self._simulated else None
        return plot_replicated_correlation(self.correlation, self._original.correlation, tail, ax, **style)

    def __repr__(self) -> str:
        count = len(self.hyper)
        title = f"95% intervals from {count:,} bootstrap replicates" if self._simulated else ""
        return f"{title or f'The range of the estimates without each of {count:,} subjects'}\n{self.intervals()!r}"

    def _tail(self, level: float) -> float:
        require_level(level)
        return (1 - level) / 2 if self._simulated else 0.0


def on_simulated_curves(recipe: Recipe, n: int, **options: Any) -> Replicates:
    """See `MultilevelFPCAFit.bootstrap_covariance`."""
    with one_blas_thread():
        estimator = recipe.estimator(recipe.study)
    batches = replicate(_simulated, (recipe, estimator), n, _BATCH, **options)
    return _collected(recipe, [x for batch in batches for x in batch], pd.RangeIndex(n, name="replicate"), True)


def without_each_subject(recipe: Recipe, subjects: pd.Index, **options: Any) -> Replicates:
    """See `MultilevelFPCAFit.leave_subject_out`."""
    found = spread(_without_subject, recipe, list(range(len(subjects))), "Leaving out", "subjects", **options)
    return _collected(recipe, found, subjects, False)


def _simulated(shared: tuple[Recipe, CovarianceEstimator], rng: np.random.Generator, count: int) -> list[Figures]:
    recipe, estimator = shared
    studies = (replace(recipe.study, y=recipe.simulate(rng)) for _ in range(count))
    return [recipe.figures(study, estimator(study.y)) for study in studies]


def _without_subject(recipe: Recipe, subject: int) -> Figures:
    study = recipe.study.without(subject)
    try:
        covariance = recipe.estimator(study)(study.y)
    except ValueError:  # such as a study that has lost its only far pairs
        return Figures(*(np.nan * part for part in recipe.original))
    return recipe.figures(study, covariance)


def _collected(recipe: Recipe, found: list[Figures], index: pd.Index, is_simulated: bool) -> Replicates:
    parts = zip(*found, strict=True)
    hyper, correlation, fixed = (pd.DataFrame(np.array(rows), index, rows[0].index) for rows in parts)
    return Replicates(hyper, correlation, fixed, recipe.original, is_simulated)
