"""Orthonormal periodic wavelets, at any length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gmrf._types import Array, Sparse
from inlapy._messages import suggest
from inlapy.functional.bases.base import require_count
from inlapy.functional.bases.tensor import AxisBasis
from inlapy.functional.bases.transform import Transform

# The one mode without extra coefficients. It pads an odd length, which is not orthonormal, so it is given even ones.
_MODE = "periodization"
_TABULATED = 1e-9  # the tables of symlets hold about eleven digits
_KEPT_SQUARES = 2**24  # entries of Phi**2 that stay in memory between calls
_PROBED = 2**22  # and that are found at once


@dataclass(frozen=True, repr=False)
class Wavelet(AxisBasis):
    """Orthonormal wavelets with periodic boundaries, for curves with jumps, spikes or other local features.

    Positions count as equally spaced, and there are as many coefficients as positions. Where a step of the transform
    meets an odd length, the last value is set aside as a coefficient of level 0, with the scaling coefficients.

    Parameters
    ----------
    name : str
        An orthogonal wavelet of PyWavelets: ``"haar"``, ``"db1"`` to ``"db38"``, ``"sym2"`` to ``"sym20"`` or
        ``"coif1"`` to ``"coif17"``.
    levels : int, optional
        The number of levels of detail, at most log2 of the length. By default, as many as the filter fits in.
    energy : float, optional
        Compress to this share of the energy, such as 0.99.

    Examples
    --------
    >>> Wavelet("haar", levels=10)
    Wavelet('haar', levels=10)
    """

    name: str = "db4"
    levels: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count(self.levels, "levels", 0)
        _lowpass(self.name)

    def _along(self, positions: Array) -> Transform:
        length, lowpass = len(positions), _lowpass(self.name)
        most = length.bit_length() - 1
        fitting = max((length // (len(lowpass) - 1)).bit_length() - 1, 1)  # pywt.dwt_max_level, but at least 1
        depth = min(fitting, most) if self.levels is None else int(self.levels)
        if depth > most:
            raise ValueError(
                f"{self!r} has too many levels: {length:,} positions allow at most {most}. Lower levels=, or omit it."
            )
        return WaveletTransform(length, lowpass, depth)

    def _positional(self) -> dict[str, str]:
        return {"name": repr(self.name)}


class WaveletTransform(Transform):
    """`depth` steps of the pyramid algorithm with the scaling filter `lowpass`.

    Coefficients run: scaling coefficients, values set aside, details; the last two from coarse to fine.
    PyWavelets gets doubles, since it keeps single precision, and a row a curve, since release 1.9 still refuses a
    read-only vector.
    """

    def __init__(self, length: int, lowpass: Array, depth: int) -> None:
        import pywt

        self.lowpass, self.depth = lowpass, depth
        highpass = lowpass[::-1] * (-1.0) ** np.arange(len(lowpass))
        self._filters = pywt.Wavelet(
            filter_bank=[x.tolist() for x in (lowpass[::-1], highpass[::-1], lowpass, highpass)]
        )
        self._lengths = [length >> step for step in reversed(range(depth))]  # that each step splits, coarse to fine
        details = [n // 2 for n in self._lengths]
        self._runs = [length >> depth, *(1 for n in self._lengths if n % 2), *details]
        self._first_detail = length - sum(details)
        super().__init__(length, np.repeat(np.arange(depth + 1), [self._first_detail, *details]))

    def analyze(self, curves: Array) -> Array:
        import pywt

        smooth, aside, details = np.asarray(curves, dtype=float), [], []
        for n in reversed(self._lengths):
            aside.append(smooth[:, n - n % 2 :])
            smooth, detail = pywt.dwt(smooth[:, : n - n % 2], self._filters, _MODE)
            details.append(detail)
        return np.hstack([smooth, *reversed(aside), *reversed(details)])

    def synthesize(self, coefficients: Array) -> Array:
        import pywt

        coefficients = np.asarray(coefficients, dtype=float)
        aside, detail = self._runs[0], self._first_detail
        smooth = coefficients[:, :aside].copy()
        for n in self._lengths:
            smooth = pywt.idwt(smooth, coefficients[:, detail : detail + n // 2], self._filters, _MODE)
            detail += n // 2
            if n % 2:
                smooth = np.hstack([smooth, coefficients[:, aside : aside + 1]])
                aside += 1
        return smooth

    def variances(self, values: Array) -> Array:
        columns, total = np.ascontiguousarray(values.T), np.zeros((self.length, len(values)))
        for squares in self._kept_squares or self._squares():
            total += squares @ columns
        return np.ascontiguousarray(total.T)

    @cached_property
    def _classes(self) -> Array:
        """Number the functions so that those of one class share no position: they lie a filter's length apart."""
        classes, first = [], 0
        for count in self._runs:
            blocks = max(count // (len(self.lowpass) - 1), 1)
            starts = np.arange(blocks + 1) * count // blocks
            classes.append(first + np.arange(count) - np.repeat(starts[:-1], np.diff(starts)))
            first = classes[-1].max() + 1
        return np.concatenate(classes)

    @cached_property
    def _kept_squares(self) -> Iterable[Sparse]:
        return list(self._squares()) if (self._classes.max() + 1) * self.length <= _KEPT_SQUARES else []

    def _squares(self) -> Iterator[Sparse]:
        """Yield sparse matrices whose sum is the transpose of Phi**2.

        The sum of a class shows the value of the one function at each position, and the sum weighted by the
        functions' numbers shows which one it is.
        """
        count, step = self._classes.max() + 1, max(_PROBED // self.length, 1)
        for first in range(0, count, step):
            members = self._classes == np.arange(first, min(first + step, count))[:, None]
            heights, weighted = self.synthesize(members).T, self.synthesize(members * np.arange(self.size)).T
            present = heights**2 > 0
            owners = np.rint(weighted[present] / heights[present]).clip(0, self.size - 1).astype(int)
            starts = np.append(0, np.cumsum(present.sum(axis=1)))
            yield sparse.csr_array((heights[present] ** 2, owners, starts), shape=(self.length, self.size))


def is_orthonormal(lowpass: Array) -> bool:
    """Tell whether a filter has unit norm and is orthogonal to its even shifts."""
    products = np.correlate(lowpass, lowpass, "full")[len(lowpass) - 1 :: 2]
    return len(lowpass) % 2 == 0 and bool(np.abs(products - (np.arange(len(products)) == 0)).max() < _TABULATED)


def _lowpass(name: str) -> Array:
    import pywt

    names = pywt.wavelist(kind="discrete")
    if not isinstance(name, str) or name.lower() not in names:
        orthogonal = ["haar", *(x for x in names if x.startswith(("db", "sym", "coif")))]
        raise ValueError(f"There is no discrete wavelet {name!r}.{suggest(name, orthogonal)}")
    wavelet = pywt.Wavelet(name.lower())
    lowpass = np.array(wavelet.rec_lo)
    if not (np.allclose(lowpass[::-1], wavelet.dec_lo) and is_orthonormal(lowpass)):
        raise ValueError(
            f"The wavelet {name!r} is not exactly orthogonal. "
            "Use 'haar' or one of the families db, sym and coif; 'sym8' is smooth and nearly symmetric."
        )
    return lowpass
