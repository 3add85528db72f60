"""A regular grid over the window, on which integrals over pairs of places are convolutions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import fft

from gmrf._types import Array
from inlapy.model.memory import require_memory
from inlapy.point_patterns.raster import Raster

_PIXELS = 30_000  # in the window, unless a raster has more
_MAX_BOX = 1_000_000  # in its bounding box
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


@dataclass(frozen=True)
class Grid:
    """Pixels from `corner`, numbered with y running fastest."""

    corner: Array
    step: Array
    shape: tuple[int, int]

    @classmethod
    def over(
        cls,
        window: shapely.Geometry,
        rasters: Sequence[Raster] = (),
        side: float | None = None,
        max_memory: float | None = None,
    ) -> "Grid":
        """Cover `window`, with pixels that subdivide those of the finest of `rasters`."""
        low, high = np.reshape(window.bounds, (2, 2))
        side = side or max(window.area / _PIXELS, np.prod(high - low) / _MAX_BOX) ** 0.5
        corner, step = low, (high - low) / np.ceil((high - low) / side - 1e-9)
        if rasters:
            raster = min(rasters, key=lambda entry: entry.step.prod())
            step = raster.step / np.maximum(np.rint(raster.step / side), 1)
            corner = raster.corner + step * np.floor((low - raster.corner) / step + 1e-6)
        counts = np.ceil((high - corner) / step - 1e-6)
        require_memory(200 * counts.prod(), f"A grid of {counts.prod():,.0f} pixels", max_memory)
        return cls(corner, step, (int(counts[0]), int(counts[1])))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def lines(self) -> list[Array]:
        """The borders of the pixels along each axis."""
        return [self.corner[k] + self.step[k] * np.arange(self.shape[k] + 1) for k in range(2)]

    def pixel(self, points: Array) -> Array:
        """Return the number of the pixel of each point."""
        places = np.floor((points - self.corner) / self.step + 1e-9).astype(np.int64)
        return np.ravel_multi_index(tuple(places.T), self.shape, mode="clip")

    def centers(self, pixels: Array) -> Array:
        return self.corner + self.step * (np.column_stack(np.unravel_index(pixels, self.shape)) + 0.5)

    def nearest(self, pixels: Array, points: Array) -> Array:
        """Return each point's place among `pixels`. One on the window's edge may lie just outside them."""
        from scipy.spatial import KDTree

        return KDTree(self.centers(pixels)).query(self.centers(self.pixel(points)))[1]

    def coarsened(self, side: float) -> "Grid":
        """Return the grid of blocks of whole pixels whose sides are nearest to `side`."""
        factors = np.maximum(np.rint(side / self.step), 1)
        counts = np.ceil(self.shape / factors).astype(int).tolist()
        return Grid(self.corner, self.step * factors, (counts[0], counts[1]))

    def maps(self, points: Array, values: Array) -> Array:
        """Add up each column of `values` by the pixel of its point: (columns, pixels)."""
        pixel = self.pixel(points)
        return np.array([np.bincount(pixel, column, self.size) for column in values.T]).reshape(-1, self.size)

    def pair_masses(self, maps: Array, radii: Array, max_memory: float | None = None) -> Array:
        """Return the mass of the pairs of places within each radius: (radii, maps, maps).

        Each map's mass is uniform in its pixels, and zero outside the window, which is the edge correction.
        """
        reach = np.ceil(radii.max() / self.step).astype(int) + 1
        shape = [fft.next_fast_len(int(n), real=True) for n in np.maximum(self.shape + reach, 2 * reach + 1)]
        require_memory(40.0 * len(maps) * np.prod(shape), f"Correlating {len(maps):,} maps", max_memory)
        spectra = fft.rfft2(maps.reshape(-1, *self.shape), shape)
        twice = 2.0 - (2 * np.arange(spectra.shape[2]) % shape[1] == 0)  # the other half of the spectrum
        parts = spectra.reshape(len(maps), -1).view(float)
        found = []
        for radius in radii:
            kernel = np.repeat((fft.rfft2(self._disc(radius, shape)).real * twice).ravel(), 2)
            found.append((parts * kernel) @ parts.T / np.prod(shape))
        return np.array(found)

    def _disc(self, radius: float, shape: Sequence[int]) -> Array:
        """Return, for each lag between two pixels, the chance that a place in each are within `radius`."""
        pixels = np.pi * radius**2 / self.step.prod()
        count = int(np.clip(8 * pixels, 2000, 200_000))
        turns = np.arange(count)  # a sunflower fills the disc evenly
        points = radius * np.sqrt((turns + 0.5) / count) * np.exp(1j * _GOLDEN_ANGLE * turns)
        x, y, kernel = points.real / self.step[0], points.imag / self.step[1], np.zeros(shape[0] * shape[1])
        for i, j in (np.floor(np.array([x + a, y + b])) for a in (0, 1) for b in (0, 1)):
            lags = np.ravel_multi_index((i.astype(int), j.astype(int)), shape, mode="wrap")
            kernel += np.bincount(lags, (1 - np.abs(x - i)) * (1 - np.abs(y - j)), len(kernel))
        return kernel.reshape(shape) * pixels / count
