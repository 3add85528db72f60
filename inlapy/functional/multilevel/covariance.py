"""The moment estimators of the covariance at each level (sections 4.2, 4.3 and 4.7).

The paper's differences between two units need both at the same positions. Multiplied out, they are products within a
unit less products between the two. Each kind is smoothed where it was observed, so any positions will do.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from gmrf._types import Array, Sparse
from inlapy.functional.components import Spectrum
from inlapy.functional.multilevel.covariogram import Covariogram
from inlapy.functional.multilevel.study import Study, least_squares, whitener
from inlapy.functional.multilevel.surfaces import Bins, Smoother
from inlapy.model.design import row_kronecker

_SPLINES = (8, 35)  # the range of the default number
_VALUES_A_SPLINE = 8  # that a subject needs for its own mean to be taken out
_LEADING = 0.95  # the share of the variance of those means that is taken out
_LEAST_NOISE = 1e-4  # as a share of the variance


@dataclass(frozen=True)
class Covariance:
    """The model (3.3) without its means.

    Attributes
    ----------
    subject, unit : Spectrum
    spatial : Covariogram or None
    noise : float
        Its variance.
    """

    subject: Spectrum
    unit: Spectrum
    spatial: Covariogram | None
    noise: float

    @property
    def levels(self) -> dict[str, Spectrum]:
        return {"subject": self.subject, "unit": self.unit}

    @property
    def spatial_variance(self) -> float:
        return self.spatial.variance if self.spatial else 0.0

    @property
    def covariogram(self) -> pd.Series:
        """The spatial covariance up to the cutoff; empty without locations."""
        distances = pd.Index(self.spatial.distances if self.spatial else [], float, name="distance")
        return pd.Series(self.spatial(distances.to_numpy()) if self.spatial else [], distances, float, "covariance")

    @property
    def correlation(self) -> pd.DataFrame:
        """The same as a correlation, raw and adjusted."""
        raw = self.spatial.raw if self.spatial else np.zeros(0)
        scale = raw[0] if len(raw) and raw[0] > 0 else np.nan
        return pd.DataFrame({"raw": raw / scale, "adjusted": self.covariogram / (self.spatial_variance or np.nan)})

    @property
    def sds(self) -> pd.Series:
        """The sds of the noise, of each component's scores and of the spatial process, named as hyperparameters."""
        variances = {"gaussian.sd": self.noise}
        for level, spectrum in self.levels.items():
            variances |= {f"{level}.sd[{k}]": value for k, value in spectrum.values.items()}
        return pd.Series(variances | ({"spatial.sd": self.spatial_variance} if self.spatial else {})) ** 0.5

    def truncated(self, counts: tuple[int, int]) -> "Covariance":
        """Return the model with the leading components of each level."""
        return replace(self, subject=self.subject.first(counts[0]), unit=self.unit.first(counts[1]))


def default_splines(study: Study) -> int:
    """Return two splines for three values of a typical curve, within limits."""
    return int(np.clip(2 * np.median(study.sizes) // 3, *_SPLINES))


class CovarianceEstimator:
    """Estimates the covariance from any values at the positions of a study, for which it prepares once.

    Without a `cutoff` the units are independent.
    """

    def __init__(self, study: Study, cutoff: float | None, neighbors: int | None, splines: int) -> None:
        self._study, self._cutoff, self._neighbors = study, cutoff, neighbors
        self._bins = bins = Bins.of(study.t, splines, study.sizes.max())
        self._far = _far_pairs(study, cutoff)
        self._explained, self._spent = _leverage(study)
        self._curves = _free_curves(study, bins)
        self._root, self._counts = whitener(self._curves), bins.sums(None, study.unit)
        self._is_regular = (self._counts == self._counts[0]).all()
        self._weights = self._products(self._counts, self._counts)
        if self._is_regular:  # the three weights are then multiples of each other
            self._smoothers = [Smoother(bins, self._weights[0])] * 3
        else:
            self._smoothers = [Smoother(bins, weights) for weights in self._weights]

    def __call__(self, y: Array) -> Covariance:
        """Return the covariance with all its positive eigenvalues."""
        study, bins, centered = self._study, self._bins, self._centered(y)
        within = centered if self._is_regular else _without_subjects(study, bins, centered)
        spatial = None if self._cutoff is None else _covariogram(study, within, self._cutoff, self._neighbors)
        products = self._products(bins.sums(within, study.unit), bins.sums(centered, study.unit))
        means = [sums / np.where(x > 0, x, np.inf) for sums, x in zip(products, self._weights, strict=True)]
        between = self._smoothers[0](means[0])
        apart = self._smoothers[1](means[1] - bins.surface(between))  # (4.2)
        shared = (self._smoothers[2](means[2] - bins.surface(apart)) + self._spent * apart) / (1 - self._explained)
        own = apart - (spatial.variance if spatial else 0.0)  # the splines sum to one
        subjects, units = (Spectrum.of(level, bins.splines, study.grid) for level in (shared, own))
        return Covariance(subjects, units, spatial, self._noise(within, apart + between))

    def _centered(self, y: Array) -> Array:
        y = y - y.mean()
        residuals = y - self._curves @ least_squares(self._curves, self._root, y)
        if not np.abs(residuals).max() > 1e-9 * np.abs(y).max():
            raise ValueError("The curves do not vary around their means, so they have no components.")
        return residuals

    def _products(self, within: Array, total: Array) -> list[Array]:
        """From sums by unit and bin: `within` between far units, `within` in each of them, and `total` in any unit."""
        # A unit's products weigh as much in all as its squares, so that long curves do not tilt the diagonal.
        scale, partners = self._study.sizes[:, None] ** -0.5, self._far.sum(axis=1)[:, None]
        within, total = scale * within, scale * total
        return [within.T @ (self._far @ within), within.T @ (partners * within), total.T @ total]

    def _noise(self, within: Array, smooth: Array) -> float:
        """Return the variance of the noise, given the `smooth` covariance of the values `within` subjects."""
        study, bins = self._study, self._bins
        if self._is_regular or (noise := _noise_around_splines(study, bins, within, self._counts)) is None:
            points, at = np.unique(study.t, return_inverse=True)
            diagonal = bins.splines(points).multiply(bins.splines(points) @ smooth).sum(axis=1)[at]
            noise = float(np.average(within**2 - diagonal, weights=self._far.sum(axis=1)[study.unit]))
        return max(noise, _LEAST_NOISE * float(np.mean(within**2)))


def _far_pairs(study: Study, cutoff: float | None) -> sparse.csr_array:
    """Return the symmetric matrix that marks the independent pairs of units."""
    first, second, distance = study.pairs
    if not len(distance):
        raise ValueError(
            "Every subject has one unit, so the variation between subjects cannot be told from that between units. "
            "Check subject= and unit=: a subject needs two or more curves."
        )
    chosen = np.ones(len(distance), dtype=bool) if cutoff is None else np.round(distance / cutoff, 9) > 1
    if not chosen.any():
        raise ValueError(
            f"The cutoff {cutoff:g} leaves no far pairs: no two units of one subject are more than {distance.max():g} "
            "apart. It is the distance beyond which units are independent, in the unit of the locations. Lower it."
        )
    if cutoff is not None and chosen.all():
        raise ValueError(
            f"The cutoff {cutoff:g} leaves no near pairs: the nearest two units are {distance.min():g} apart. "
            "Raise it, or leave out location= for independent units."
        )
    rows, columns = np.r_[first[chosen], second[chosen]], np.r_[second[chosen], first[chosen]]
    if study.sizes[rows].max() < 2:
        raise ValueError(
            "The curves have one value each, which says nothing of their shape. Check unit= and argument=."
        )
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=[len(study.subject)] * 2)


def _leverage(study: Study) -> tuple[float, float]:
    """Return the shares of the variance between subjects, and between units, that estimating the means takes away."""
    count, rows = len(study.subject), np.arange(len(study.y))
    by_unit = sparse.csr_array((1 / study.sizes[study.unit], (study.unit, rows))) @ study.covariates
    basis = by_unit @ whitener(by_unit)
    explained = float(
        ((sparse.csr_array((np.ones(count), (study.subject, np.arange(count)))) @ basis) ** 2).sum() / count
    )
    if explained > 1 - 1e-6:
        raise ValueError(
            f"The mean leaves no variation between the {len(study.unit_spans)} subject(s). It needs more subjects "
            "than groups, and no fixed effect of the subject."
        )
    return explained, basis.shape[1] / count


def _free_curves(study: Study, bins: Bins) -> Sparse:
    """Return the design of a free curve for each group or covariate, so that the form of the mean does not matter."""
    gram = (study.covariates.T @ study.covariates).toarray()
    norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))
    _, order, rank, _ = linalg.lapack.dpstrf(gram / norms / norms[:, None], tol=1e-12)
    return row_kronecker(sparse.csr_array(study.covariates[:, np.sort(order[:rank] - 1)]), bins.splines(study.t))


def _without_subjects(study: Study, bins: Bins, values: Array) -> Array:
    """Take out most of each subject's own curve, where it is well known.

    Differences between units do not see it, but at unequal positions it would leak into them as noise. Only the
    leading components of those curves are used, since the rest of a spline would take up some of each unit.
    """
    subject, size = study.subject[study.unit], len(bins.splines)
    counts, curves = bins.sums(None, subject), np.zeros((len(study.unit_spans), size))
    known = (counts.sum(axis=1) >= _VALUES_A_SPLINE * size) & (counts @ bins.basis >= 1).all(axis=1)
    gram = (bins.basis.T * counts[known, None]) @ bins.basis + 1e-3 * np.eye(size)
    curves[known] = np.linalg.solve(gram, (bins.sums(values, subject) @ bins.basis)[known, :, None])[..., 0]
    left, singular, _ = np.linalg.svd(curves @ bins.basis.T, full_matrices=False)
    leading = left[:, np.cumsum(singular**2) - singular**2 < _LEADING * (singular**2).sum()]
    splines, curves = bins.splines(study.t), leading @ (leading.T @ curves)
    rows = np.repeat(subject, np.diff(splines.indptr))
    return values - np.add.reduceat(splines.data * curves[rows, splines.indices], splines.indptr[:-1])


def _noise_around_splines(study: Study, bins: Bins, values: Array, counts: Array) -> float | None:
    """Return the residual variance of a spline through each curve, if the curves are long enough for that.

    At unequal positions the products are so noisy that their smooth is too flat on the diagonal.
    """
    size, sums = len(bins.splines), bins.sums(values, study.unit) @ bins.basis
    if np.maximum(study.sizes - size, 0).sum() < len(values) / 10:
        return None
    squares = (bins.basis[:, :, None] * bins.basis[:, None]).reshape(len(bins.basis), -1)
    strengths, directions = np.linalg.eigh((counts @ squares).reshape(-1, size, size))
    seen = strengths > 1e-9
    fitted = (sums[:, None] @ directions)[:, 0][seen] ** 2 / strengths[seen]
    return float((values @ values - fitted.sum()) / (len(values) - seen.sum()))


def _covariogram(study: Study, values: Array, cutoff: float, neighbors: int | None) -> Covariogram:
    """Averaged over all s and t, the products of differences in (4.3) are the squared difference of the means."""
    (first, second, distance), means = study.pairs, np.bincount(study.unit, values) / study.sizes
    # The mean of a fragment is mostly noise.
    used = np.minimum(study.sizes[first], study.sizes[second]) >= np.median(study.sizes) / 4
    if len(np.unique(np.round(distance[used] / cutoff, 9) > 1)) < 2:
        used[:] = True
    halves, subject = (means[first] - means[second]) ** 2 / 2, study.subject[first]
    return Covariogram.of(distance[used], halves[used], subject[used], cutoff, study.location.shape[1], neighbors)
