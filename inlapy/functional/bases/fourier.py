"""Sines and cosines."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from gmrf._types import Array
from inlapy.functional.bases.tensor import AxisBasis
from inlapy.functional.bases.transform import Transform, octaves


@dataclass(frozen=True, repr=False)
class Fourier(AxisBasis):
    """Orthonormal sines and cosines, for periodic curves.

    Positions count as equally spaced, and the period is their number. Level 0 is the constant, and each further level
    is an octave of frequencies.

    Parameters
    ----------
    energy : float, optional
        Compress to this share of the energy, such as 0.99.
    """

    def _along(self, positions: Array) -> Transform:
        return FourierTransform(len(positions))


class FourierTransform(Transform):
    """The constant, then a cosine and a sine for each frequency. An even length ends with a lone cosine."""

    def __init__(self, length: int) -> None:
        super().__init__(length, octaves((np.arange(length) + 1) // 2))
        self._pairs = (length - 1) // 2
        # From the real and imaginary parts of the spectrum, in turn, to coefficients.
        self._scales = np.ones(length)
        self._scales[1 : 1 + 2 * self._pairs] = np.tile([np.sqrt(2), -np.sqrt(2)], self._pairs)

    def analyze(self, curves: Array) -> Array:
        parts = np.ascontiguousarray(fft.rfft(np.asarray(curves, dtype=float), norm="ortho")).view(float)
        return np.hstack([parts[:, :1], parts[:, 2 : self.length + 1]]) * self._scales

    def synthesize(self, coefficients: Array) -> Array:
        parts = np.zeros((len(coefficients), 2 * (self.length // 2 + 1)))
        parts[:, 0] = coefficients[:, 0]
        np.divide(coefficients[:, 1:], self._scales[1:], out=parts[:, 2 : self.length + 1])
        return fft.irfft(parts.view(complex), self.length, norm="ortho")

    def variances(self, values: Array) -> Array:
        # 2 cos(x)**2 = 1 + cos(2x) and 2 sin(x)**2 = 1 - cos(2x): a cosine series in the doubled frequencies.
        end = 1 + 2 * self._pairs
        series = np.zeros((len(values), self.length))
        series[:, 0] = values.sum(axis=1)
        series[:, 2:end:2] = values[:, 1:end:2] - values[:, 2:end:2]
        return np.maximum(fft.ifft(series).real, 0)
