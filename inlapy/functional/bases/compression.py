"""Keeping only the coefficients that hold a share of the energy."""

from collections.abc import Iterator

import numpy as np

from gmrf._types import Array
from inlapy.functional.bases.dense import DenseTransform
from inlapy.functional.bases.transform import Transform

_ROUNDING = 1e-12
_BATCH = 2**22  # values analysed at once


class SubsetTransform(Transform):
    """The functions of an orthonormal transform `whole` whose numbers are `kept`."""

    def __init__(self, whole: Transform, kept: Array) -> None:
        super().__init__(whole.length, whole.levels[kept])
        self.whole, self.kept = whole, kept

    def analyze(self, curves: Array) -> Array:
        return self.whole.analyze(curves)[:, self.kept]

    def synthesize(self, coefficients: Array) -> Array:
        return self.whole.synthesize(self._padded(coefficients))

    def variances(self, values: Array) -> Array:
        return self.whole.variances(self._padded(values))

    def _padded(self, values: Array) -> Array:
        padded = np.zeros((len(values), self.whole.size))
        padded[:, self.kept] = values
        return padded


def compress(transform: Transform, curves: Array, share: float) -> Transform:
    """Rank the functions by the energy that they hold of `_targets`, and keep the fewest that give each its `share`."""
    if not (transform.orthonormal or isinstance(transform, DenseTransform)):
        raise ValueError("energy= on a Tensor needs orthonormal bases. Give energy= to the basis of each axis instead.")
    held = sum((np.sum(transform.analyze(rows) ** 2, axis=0) for rows in _targets(curves)), np.zeros(transform.size))
    if isinstance(transform, DenseTransform):
        held *= np.sum(transform.functions**2, axis=1)
    order = np.argsort(-held, kind="stable")
    # Orthonormalised in this order, the first k functions span what they did before.
    nested = None
    if isinstance(transform, DenseTransform) and not transform.orthonormal:
        nested = np.linalg.qr(transform.functions[order].T)[0]

    count = 1
    for rows in _targets(curves):
        gains = transform.analyze(rows)[:, order] if nested is None else rows @ nested
        short = np.cumsum(gains**2, axis=1) < share - _ROUNDING
        count = max(count, 1 + int(short.sum(axis=1).max(initial=0)))
    kept = np.sort(order[:count])
    if len(kept) == transform.size:
        return transform
    if isinstance(transform, DenseTransform):
        return DenseTransform(transform.functions[kept], transform.levels[kept])
    return SubsetTransform(transform, kept)


def kept_energy(transform: Transform, curves: Array) -> float:
    """Return the share of the sum of squares of all `curves` that lies in the span of `transform`."""
    if transform.size == transform.length or not curves.any():
        return 1.0
    curves = curves / np.abs(curves).max()
    lost = sum(np.sum((rows - transform.synthesize(transform.analyze(rows))) ** 2) for rows in _batches(curves))
    return float(max(1 - lost / np.vdot(curves, curves), 0))


def _targets(curves: Array) -> Iterator[Array]:
    """Yield, at unit norm, each curve, its departure from the mean curve, and the mean curve's from a constant.

    So neither one huge curve, a large common mean nor a large offset takes the share of the rest.
    """
    curves = curves / (np.abs(curves).max() or 1)
    mean = curves.mean(axis=0, keepdims=True)
    rounding = _ROUNDING * float(np.linalg.norm(mean))
    yield _normalized(mean - mean.mean(), rounding)
    for rows in _batches(curves):
        yield _normalized(rows, 0)
        yield _normalized(rows - mean, rounding)


def _normalized(rows: Array, negligible: float) -> Array:
    norms = np.linalg.norm(rows, axis=1)
    return rows[norms > negligible] / norms[norms > negligible, None]


def _batches(curves: Array) -> list[Array]:
    return np.array_split(curves, min(len(curves), 1 + curves.size // _BATCH))
