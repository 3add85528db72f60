"""Time excursion functions and bands on a lattice field, and on a curve that is mixed over 20 components.

Run `python benchmarks/excursion_sets.py`.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import excursions
from excursions._gaussian_mixture import GaussianMixture
from gmrf import structures
from gmrf._types import Array, Sparse


def lattice_field(side: int, smoothing: float) -> tuple[Array, Sparse]:
    """Return a thin-plate field seen with unit noise at each node. About half of it is clearly above zero."""
    precision = smoothing * structures.thin_plate(side, side).matrix + sparse.eye_array(side**2)
    x, y = np.indices((side, side)).reshape(2, -1) / side
    sd = (8 * smoothing**0.5) ** -0.5
    return sd * (3.5 + 12 * np.sin(2 * np.pi * x) * np.cos(3 * np.pi * y)), precision


def curve(points: int, components: int, smoothing: float) -> GaussianMixture:
    """Return a second-order walk seen with noise, over a range of both variances."""
    walk = structures.random_walk(np.arange(float(points)), 2).matrix
    spread = np.linspace(-2.5, 2.5, components)
    means = [(1 + 0.02 * z) * np.sin(np.linspace(0, 6, points)) for z in spread]
    precisions = [smoothing * np.exp(0.5 * z) * walk + 4 * np.exp(-0.1 * z) * sparse.eye_array(points) for z in spread]
    return GaussianMixture(means, precisions, np.exp(-(spread**2) / 2), None, None)


def report(name: str, task: Callable[[], Any], repeats: int = 1) -> None:
    start = time.perf_counter()
    results = [task() for _ in range(repeats)]
    seconds, result = (time.perf_counter() - start) / repeats, results[0]
    members = f"{result.set.sum()} nodes in the set" if hasattr(result, "set") else ""
    print(f"{name:52}{seconds:8.3f} s  error {result.error:.4f}  {result.method:11}{members}", flush=True)


def main() -> None:
    for smoothing in 10, 1000:
        mixture = curve(55, 20, smoothing)
        excursions.general.band(mixture)  # compiles
        name = f"curve, smoothing {smoothing}"
        for workers in 1, 2:
            options: dict[str, Any] = {"distribution": mixture, "workers": workers}
            report(
                f"{name}, {workers} workers: function", partial(excursions.general.excursion, side="!=", **options), 5
            )
            report(f"{name}, {workers} workers: band", partial(excursions.general.band, **options), 5)
    excursions.band(*lattice_field(50, 1))  # compiles
    for smoothing in 1, 30:
        field, name = lattice_field(100, smoothing), f"100 x 100, smoothing {smoothing}"
        report(f"{name}: function", partial(excursions.excursion, *field))
        report(f"{name}: set", partial(excursions.excursion, *field, only_set=True))
        report(f"{name}: band", partial(excursions.band, *field))
    report(f"{name}: band, sum to zero", partial(excursions.band, *field, constraints=np.ones(100**2)))


if __name__ == "__main__":
    main()
