"""The whole estimation repeated: without each subject in turn, or on data simulated from the fit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.multilevel.covariance import Covariance, estimate_covariance
from inlapy.functional.multilevel.likelihood import Likelihood
from inlapy.functional.multilevel.study import Study, whitener


class Figures(NamedTuple):
    """What is kept of one estimation. `variances` are the eigenvalues, then the spatial and the noise variance."""

    variances: Array
    correlation: Array
    fixed: Array


@dataclass(frozen=True)
class Recipe:
    """How to repeat an estimation. `readout` turns the coefficients of the design into the fixed effects."""

    study: Study
    covariance: Covariance
    neighbors: int | None
    splines: int
    readout: Array
    mean: Array

    @property
    def counts(self) -> tuple[int, int]:
        return len(self.covariance.subject.values), len(self.covariance.unit.values)

    def estimate(self, study: Study) -> Figures:
        """Estimate as many components on another study. What it cannot estimate is NaN."""
        spatial = self.covariance.spatial
        try:
            found = estimate_covariance(study, spatial.cutoff if spatial else None, self.neighbors, self.splines)
        except ValueError:  # such as a study that has lost its only far pairs
            return Figures(*(np.nan * part for part in self.figures(self.study, self.covariance)))
        return self.figures(study, found.truncated(self.counts))

    def figures(self, study: Study, covariance: Covariance) -> Figures:
        """Return the figures of `study` under a given covariance."""
        levels, spatial = (covariance.subject, covariance.unit), covariance.spatial
        eigenvalues = [
            np.pad(x.values, (0, count - len(x.values))) for x, count in zip(levels, self.counts, strict=True)
        ]
        variances = np.r_[*eigenvalues, [covariance.spatial_variance] * bool(spatial), covariance.noise]
        correlation = spatial(spatial.distances) / (spatial.variance or np.nan) if spatial else np.zeros(0)
        subjects = Likelihood(study, covariance).subjects()
        lost = subjects.root.shape[1] < whitener(self.study.design).shape[1]  # a group has no subject left
        return Figures(variances, correlation, self.readout @ subjects.coefficients * (np.nan if lost else 1.0))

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


def without_subject(recipe: Recipe, subject: int) -> Figures:
    return recipe.estimate(recipe.study.without(subject))


def simulated(recipe: Recipe, rng: np.random.Generator, count: int) -> list[Figures]:
    return [recipe.estimate(replace(recipe.study, y=recipe.simulate(rng))) for _ in range(count)]


@dataclass(frozen=True, eq=False, repr=False)
class Replicates:
    """Repeated estimates, one a row: for each subject that was left out, or for each bootstrap replicate.

    Attributes
    ----------
    variances : DataFrame
        The eigenvalues, the spatial variance and the noise variance.
    correlation : DataFrame
        The spatial correlation, with a column for each distance.
    fixed : DataFrame
        The coefficients. A mean with a penalised smooth has none.
    """

    variances: pd.DataFrame
    correlation: pd.DataFrame
    fixed: pd.DataFrame
    _original: Figures
    _simulated: bool

    @classmethod
    def of(
        cls, recipe: Recipe, found: list[Figures], index: pd.Index, coefficients: pd.Index, is_simulated: bool
    ) -> "Replicates":
        spatial, levels = recipe.covariance.spatial, zip(("subject", "unit"), recipe.counts, strict=True)
        names = [f"{level} {k + 1}" for level, count in levels for k in range(count)]
        names += ["spatial", "noise"] if spatial else ["noise"]
        columns = names, pd.Index(spatial.distances if spatial else [], name="distance"), coefficients
        parts = zip(zip(*found, strict=True), columns, strict=True)
        variances, correlation, fixed = (pd.DataFrame(np.array(rows), index, labels) for rows, labels in parts)
        return cls(variances, correlation, fixed, recipe.figures(recipe.study, recipe.covariance), is_simulated)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each variance and coefficient with its range over the subjects, or its percentile interval."""
        table, tail = pd.concat([self.variances, self.fixed], axis=1), self._tail(level)
        estimate = np.r_[self._original.variances, self._original.fixed]
        return pd.DataFrame({"estimate": estimate, "lower": table.quantile(tail), "upper": table.quantile(1 - tail)})

    def plot(self, ax: Any = None, *, level: float = 0.9, **style: Any) -> Any:
        """Draw the spatial correlation with a line for each subject left out, or with its bootstrap interval.

        Returns the matplotlib axes.
        """
        from inlapy.plots.multilevel import plot_replicated_correlation

        tail = self._tail(level) if self._simulated else None
        return plot_replicated_correlation(self.correlation, self._original.correlation, tail, ax, **style)

    def __repr__(self) -> str:
        count = len(self.variances)
        title = f"90% intervals from {count:,} bootstrap replicates" if self._simulated else ""
        return f"{title or f'The range of the estimates without each of {count:,} subjects'}\n{self.summary()!r}"

    def _tail(self, level: float) -> float:
        if not 0 < level < 1:
            raise ValueError(f"level is a probability strictly between 0 and 1, such as 0.9, not {level!r}.")
        return (1 - level) / 2 if self._simulated else 0.0
