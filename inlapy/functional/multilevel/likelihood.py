"""The Gaussian likelihood under the covariance (4.5), and generalised least squares.

Scores and spatial effects are eliminated unit by unit and then subject by subject, so no matrix is larger than a
subject's number of units. What is left of each subject is one small Gram matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.components.fpc import interpolated
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.study import Study, least_squares


@dataclass(frozen=True)
class Subjects:
    """Each subject's C' V^-1 C, for C = [F X r] and V its covariance given its own scores.

    F holds the subject-level functions, scaled so that their scores are standard normal, X an orthonormal basis of the
    design, and r the least-squares residual. The coefficients of the design are ``origin + root @ estimate``.
    """

    grams: Array
    components: int
    log_determinant: float
    origin: Array
    root: Array

    @cached_property
    def marginal(self) -> tuple[Array, float]:
        """Each subject's [X r]' Sigma^-1 [X r], and the log determinant of all the Sigma."""
        rest, log_determinant = _eliminated(self.grams, self.components)
        return rest, self.log_determinant + log_determinant

    @cached_property
    def variance(self) -> Array:
        """That of `estimate`."""
        return np.linalg.inv(self.marginal[0].sum(axis=0)[:-1, :-1])

    @cached_property
    def estimate(self) -> Array:
        return self.variance @ self.marginal[0].sum(axis=0)[:-1, -1]

    @property
    def coefficients(self) -> Array:
        """The generalised least-squares coefficients of the design."""
        return self.origin + self.root @ self.estimate

    @property
    def squares(self) -> float:
        """The weighted sum of squared residuals, which should be about the number of values."""
        total = self.marginal[0].sum(axis=0)
        return float(total[-1, -1] - total[-1, :-1] @ self.estimate)

    @property
    def deviance(self) -> float:
        """Minus twice the restricted log likelihood, up to a constant."""
        return float(self.marginal[1] + self.squares - np.linalg.slogdet(self.variance)[1])


class Likelihood:
    """The sums of products from which the likelihood of any leading components of `covariance` follows."""

    def __init__(self, study: Study, covariance: Covariance) -> None:
        self._study, self._counts = study, (len(covariance.subject.values), len(covariance.unit.values))
        sd = np.sqrt(covariance.noise)
        self._origin, self._root = least_squares(study.design, study.root, study.y), sd * study.root
        residuals = study.y - study.design @ self._origin
        functions = pd.concat([covariance.unit.scaled, covariance.subject.scaled], axis=1)
        starts, by_unit, by_subject = np.r_[0, np.cumsum(study.sizes)], [], []
        for units in study.unit_spans:
            rows, own = slice(starts[units.start], starts[units.stop]), starts[units] - starts[units.start]
            values = interpolated(functions, study.t[rows])
            columns = np.c_[np.ones(len(values)), values, study.design[rows] @ self._root, residuals[rows]] / sd
            by_subject.append(columns.T @ columns)
            by_unit.append(
                np.stack([np.add.reduceat(columns * x[:, None], own) for x in columns.T[: self._counts[1] + 1]], 1)
            )
        self._by_unit, self._by_subject = np.concatenate(by_unit), np.array(by_subject)
        spatial = covariance.spatial
        self._spatial = [spatial.matrix(study.location[units]) for units in study.unit_spans] if spatial else []

    def subjects(self, counts: tuple[int, int] | None = None) -> Subjects:
        """Return the subjects under so many components at each level; by default all."""
        (subject, unit), (all_subject, all_unit) = counts or self._counts, self._counts
        first = 1 + all_unit
        outer = np.r_[first : first + subject, first + all_subject : self._by_subject.shape[1]]
        own, rest = self._by_unit[:, 1 : 1 + unit], np.r_[0, outer]
        root = np.linalg.cholesky(own[:, :, 1 : 1 + unit] + np.eye(unit))
        taken = np.linalg.solve(root, own[:, :, rest])
        log_determinant = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum()
        level = self._by_unit[:, 0, rest] - np.einsum("uk,ukm->um", taken[:, :, 0], taken)
        grams = self._by_subject[:, outer][:, :, outer]
        for number, units in enumerate(self._study.unit_spans):
            flat = taken[units, :, 1:].reshape(-1, len(outer))
            grams[number] -= flat.T @ flat
            if self._spatial:
                weights, cross, covariance = level[units, 0], level[units, 1:], self._spatial[number]
                system = np.eye(len(weights)) + covariance * weights
                grams[number] -= cross.T @ np.linalg.solve(system, covariance @ cross)
                log_determinant += np.linalg.slogdet(system)[1]
        return Subjects((grams + grams.mT) / 2, subject, float(log_determinant), self._origin, self._root)

    def select(self, penalty: float) -> tuple[int, int]:
        """Add the better of the next two components for as long as it lowers the deviance by more than `penalty`."""
        counts, deviance = (0, 0), self.subjects((0, 0)).deviance
        while True:
            steps = [(counts[0] + 1, counts[1]), (counts[0], counts[1] + 1)]
            trials = [
                (self.subjects(x).deviance, x) for x in steps if x[0] <= self._counts[0] and x[1] <= self._counts[1]
            ]
            if not trials or min(trials)[0] > deviance - penalty:
                return counts
            deviance, counts = min(trials)


def _eliminated(grams: Array, count: int) -> tuple[Array, float]:
    """Integrate out the first `count` columns, whose coefficients are standard normal."""
    root = np.linalg.cholesky(grams[:, :count, :count] + np.eye(count))
    taken = np.linalg.solve(root, grams[:, :count, count:])
    return grams[:, count:, count:] - taken.mT @ taken, 2 * float(np.log(np.diagonal(root, axis1=1, axis2=2)).sum())
