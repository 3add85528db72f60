"""Intervals and tests for the means, by the parametric bootstrap (section 6.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gmrf._types import Array, Sparse
from inlapy.functional.multilevel.means import Means
from inlapy.functional.multilevel.resampler import Resampler
from inlapy.functional.multilevel.study import whitener
from inlapy.functional.replication import replicate, require_level


@dataclass(frozen=True, eq=False, repr=False)
class MeanIntervals:
    """Studentised bootstrap intervals for the means. `MultilevelFPCAFit.bootstrap_means` returns them.

    Attributes
    ----------
    means : DataFrame
        Each group's mean function, indexed like the fit's `means`. The columns are the estimate, and the lower and
        upper ends of its pointwise interval. They are NaN where a group has no data.
    fixed : DataFrame
        The same for each coefficient. A mean with a penalised smooth has none.
    level : float
        The confidence level.
    n : int
        The number of replicates.
    """

    means: pd.DataFrame
    fixed: pd.DataFrame
    level: float
    n: int

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the mean functions with their intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure.
        **style
            For the lines.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from inlapy.plots.multilevel import plot_mean_intervals

        return plot_mean_intervals(self.means, self.level, ax, **style)

    def __repr__(self) -> str:
        table = self.fixed if len(self.fixed) else self.means
        return f"{100 * self.level:g}% intervals from {self.n:,} bootstrap replicates\n{table!r}"


def mean_intervals(resampler: Resampler, means: Means, level: float, n: int, **options: Any) -> MeanIntervals:
    """See `MultilevelFPCAFit.bootstrap_means`."""
    require_level(level)
    rows = np.vstack([means.at_points, means.coefficients])
    readout = rows @ resampler.root
    pivots = np.concatenate(replicate(_pivots, (resampler, readout), n, resampler.batch, **options))
    estimate, reach = rows @ resampler.coefficients, np.quantile(pivots, level, axis=0) * resampler.sds(rows)
    # Where a group has no data, nothing but the pseudo-inverse decides its mean.
    unseen = np.abs(rows - readout @ resampler.dual).max(axis=1) > 1e-6 * np.abs(rows).max(axis=1)
    values = np.where(unseen[:, None], np.nan, np.c_[estimate, estimate - reach, estimate + reach])
    parts = zip(np.split(values, [len(means.points)]), (means.points.index, means.coefficients.index), strict=True)
    curves, fixed = (pd.DataFrame(part, index, ["estimate", "lower", "upper"]) for part, index in parts)
    return MeanIntervals(curves, fixed, level, n)


def compare_means(
    resampler: Resampler, design: Sparse, null: Sparse, n: int, **options: Any
) -> tuple[float, float, int]:
    """Return the statistic, its p-value and the number of directions of `design` that `null` lacks.

    The statistic is the sum of squares by which the fitted means depart from the null, over what the estimated
    covariance leads one to expect. Unlike Wald's, it is not ruled by directions in which few subjects happen to agree.
    """
    scale = np.linalg.norm(design @ resampler.root[:, 0])
    overlap = whitener(null).T @ ((null.T @ design) @ resampler.root) / scale
    _, cosines, directions = np.linalg.svd(overlap)
    tested = directions[np.count_nonzero(cosines > 1 - 1e-7) :]
    if not len(tested):
        raise ValueError("The formula's mean has no such effect to test. Add it to the formula, as in diet * t.")
    found = tested @ (resampler.root.T @ (design.T @ (design @ resampler.coefficients))) / scale**2
    [statistic] = _statistics(found[None], (tested @ resampler.variance @ tested.T)[None])
    draws = np.concatenate(replicate(_null_statistics, (resampler, tested), n, resampler.batch, **options))
    return float(statistic), (1 + np.count_nonzero(draws >= statistic)) / (1 + n), len(tested)


def _pivots(shared: tuple[Resampler, Array], rng: np.random.Generator, n: int) -> Array:
    resampler, readout = shared
    errors, variances = resampler.draw(rng, n)
    sds = np.sqrt(np.array([((readout @ variance) * readout).sum(axis=1) for variance in variances]))
    return (np.abs(errors @ readout.T) / np.where(sds > 0, sds, np.inf)).astype(np.float32)


def _null_statistics(shared: tuple[Resampler, Array], rng: np.random.Generator, n: int) -> Array:
    resampler, tested = shared
    errors, variances = resampler.draw(rng, n)
    return _statistics(errors @ tested.T, tested @ variances @ tested.T)


def _statistics(departures: Array, variances: Array) -> Array:
    return (departures**2).sum(axis=1) / np.trace(variances, axis1=1, axis2=2)
