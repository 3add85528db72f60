"""The estimator of the means that the bootstrap repeats, and its replicates.

A replicate draws each subject's sufficient statistics, which have the distribution that drawing its curves would give
them. The covariance between subjects is then estimated again, since with few subjects that is the uncertainty which
matters. The levels below rest on all the units, and are held.

For the statistics to be pivotal, the data and the replicates go through the same estimator. Subjects vary there in
the span of the mean's own functions, with a covariance from one step of restricted likelihood scoring. Estimated
eigenfunctions would not do: where one just misses a function of the mean, the gap passes for free of subject variance.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gmrf._types import Array
from inlapy.functional.components import Spectrum, trapezoid_weights
from inlapy.functional.multilevel.covariance import Covariance
from inlapy.functional.multilevel.likelihood import Likelihood
from inlapy.functional.multilevel.study import Study

_SOME = 0.02  # of all the variance
_VALUES = 1 << 21  # in a batch of replicates


class Resampler:
    """Estimates the means from the data and from replicates, with their variance, in an orthonormal basis.

    Attributes
    ----------
    root, dual : ndarray
        They turn that basis into the coefficients of the design, and back.
    coefficients, variance : ndarray
        The estimate from the data as such coefficients, and its variance in the basis.
    covariance : Covariance
        Under which that estimate is generalised least squares.
    batch : int
        How many replicates to draw at once.
    """

    def __init__(self, study: Study, covariance: Covariance, shapes: Array) -> None:
        working = _working(covariance, shapes)
        subjects = Likelihood(study, working).subjects()
        count, self._grams, self.root = subjects.components, subjects.grams[:, :-1, :-1], subjects.root
        self.dual = self.root.T @ (study.design.T @ study.design) / covariance.noise
        values, vectors = np.linalg.eigh(self._grams)
        self._noise = vectors * np.sqrt(values.clip(0))[:, None]
        self._own, self._cross = self._grams[:, :count, :count], self._grams[:, :count, count:]
        self._keep, self._variance = np.linalg.inv(np.eye(count) + self._own), subjects.variance
        self.batch = int(np.clip(_VALUES // self._grams.size, 1, 250))

        # The blocks of P, the residual precision, between the scores of subjects r and s are J_r [r = s] - E_r E_s'.
        own, self._pull = self._keep @ self._own, self._keep @ self._cross
        spent = self._pull @ np.linalg.cholesky(self._variance)
        lost, pairs = spent @ spent.mT, np.einsum("rai,rbj->abij", spent, spent, optimize=True)
        information = np.einsum("rac,rbd->abcd", own - lost, own) - np.einsum("rac,rbd->abcd", own, lost)
        information += np.tensordot(pairs, pairs, ([2, 3], [2, 3]))
        self._step = np.linalg.pinv(information.reshape(count**2, count**2), 1e-10)
        self._expected = (own - lost).sum(axis=0)

        [estimate], [self.variance], [[between]] = self._estimate(subjects.grams[None, :, :-1, -1:])
        self.coefficients, self._signal = subjects.origin + self.root @ estimate, self._grams[:, :, :count] @ between
        self.covariance = replace(working, subject=Spectrum.of_sum(working.subject.scaled @ between))

    def sds(self, rows: Array) -> Array:
        """Return the standard error of each combination of `coefficients`."""
        readout = rows @ self.root
        return np.sqrt(((readout @ self.variance) * readout).sum(axis=1))

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Return the errors of `n` replicates, and their estimated variances."""
        sums = (part @ rng.standard_normal((n, len(part), part.shape[2], 1)) for part in (self._signal, self._noise))
        return self._estimate(next(sums) + next(sums))[:2]

    def _estimate(self, sums: Array) -> tuple[Array, Array, Array]:
        """From each subject's [F X]' V^-1 y: the means, their variance, and a root of the covariance of the scores."""
        (n, subjects, size), count = sums.shape[:3], self._own.shape[1]
        scores, means = sums[:, :, :count], sums[:, :, count:].sum(axis=1)
        first = self._variance @ (means - (self._pull.mT @ scores).sum(axis=1))
        residuals = (self._keep @ scores - self._pull @ first[:, None])[..., 0]
        change = (residuals.mT @ residuals - self._expected).reshape(n, -1) @ self._step
        values, vectors = np.linalg.eigh(np.eye(count) + change.reshape(n, count, count))
        root = (vectors * np.sqrt(values.clip(0))[:, None])[:, None]

        cross = (root.mT @ self._cross).reshape(n, subjects * count, size - count)
        weighted = np.linalg.solve(np.eye(count) + root.mT @ self._own @ root, root.mT @ self._cross).reshape(
            cross.shape
        )
        variance = np.linalg.inv(self._grams[:, count:, count:].sum(axis=0) - weighted.mT @ cross)
        errors = variance @ (means - weighted.mT @ (root.mT @ scores).reshape(n, -1, 1))
        return errors[..., 0], variance, root


def _working(covariance: Covariance, shapes: Array) -> Covariance:
    """Move the subject level into the span of `shapes`, with some variance in every direction."""
    functions, unit = covariance.subject.scaled, covariance.unit
    basis = Spectrum.of_sum(pd.DataFrame(shapes, functions.index)).functions
    weights = trapezoid_weights(basis.index.to_numpy(float))
    inside = basis @ (basis.T * weights @ functions)
    total = (
        covariance.subject.values.sum()
        + unit.values.sum()
        + (covariance.spatial_variance + covariance.noise) * weights.sum()
    )
    subject = Spectrum.of_sum(pd.concat([inside, basis * np.sqrt(_SOME * total / basis.shape[1])], axis=1))
    return replace(covariance, subject=subject)
