"""What the paper's estimators give, and what follows from that without a latent Gaussian fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmrf._threads import one_blas_thread
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.likelihood import Likelihood, Subjects
from inlapy.functional.multilevel.reading import Sample
from inlapy.functional.multilevel.replicates import Recipe
from inlapy.functional.multilevel.resampler import Resampler
from inlapy.results.tables import normal_table


@dataclass(frozen=True)
class Tuning:
    """The number of splines, the user's number of neighbours, and the numbers of components with their rule."""

    splines: int
    neighbors: int | None
    counts: tuple[int, int]
    rule: str


@dataclass(frozen=True)
class Estimates:
    """A sample with its covariance. `whole` has all its positive eigenvalues, of which `tuning` keeps some."""

    sample: Sample
    whole: Covariance
    tuning: Tuning

    @cached_property
    def kept(self) -> Covariance:
        return self.whole.truncated(self.tuning.counts)

    @cached_property
    def subjects(self) -> Subjects:
        with one_blas_thread():
            return Likelihood(self.sample.study, self.kept).subjects()

    @cached_property
    def resampler(self) -> Resampler:
        with one_blas_thread():
            return Resampler(self.sample.study, self.kept, self.sample.means.shapes)

    def recipe(self) -> Recipe:
        """Return how to repeat the estimation."""
        study, tuning, readout = self.sample.study, self.tuning, self.sample.means.coefficients
        mean = study.design @ self.subjects.coefficients
        return Recipe(study, self.kept, tuning.neighbors, tuning.splines, readout, mean)

    def coefficients(self) -> pd.DataFrame:
        """Return generalised least squares, with the errors of the resampler's estimate and the gap between the two."""
        weights, resampler = self.sample.means.coefficients, self.resampler
        mean = weights.to_numpy() @ self.subjects.coefficients
        gap = mean - weights.to_numpy() @ resampler.coefficients
        return normal_table(mean, np.hypot(resampler.sds(weights.to_numpy()), gap), weights.index)

    def variance_shares(self) -> pd.DataFrame:
        """See `MultilevelFPCAFit.variance_shares`."""
        rows: dict[tuple[str, int | str], float] = {}
        length = np.ptp(self.sample.study.grid.to_numpy(float))
        for (level, spectrum), count in zip(self.whole.levels.items(), self.tuning.counts, strict=True):
            values = spectrum.values / length
            rows |= {(level, k): value for k, value in values.iloc[:count].items()}
            rows[level, "others"] = values.iloc[count:].sum()
        rows |= {("spatial", ""): self.whole.spatial_variance} if self.whole.spatial else {}
        variance = pd.Series(rows | {("noise", ""): self.whole.noise}).rename_axis(["level", "component"])
        of_level = variance.groupby("level").transform("sum")
        return pd.DataFrame(
            {"variance": variance, "share": variance / variance.sum(), "level_share": variance / of_level}
        )
