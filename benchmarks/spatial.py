"""Time meshing to 50,000 nodes, projecting a million points, and a Poisson fit of 100,000 rows on that mesh."""

import argparse
import resource
import sys
import time

import numpy as np
import pandas as pd

import inlapy
from spde import Mesh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--no-fit", action="store_true", help="stop before the fit")
arguments = parser.parse_args()
rng = np.random.default_rng(0)

sites = rng.random((2_000, 2))
start = time.perf_counter()
mesh = Mesh.from_points(sites, boundary=[[0, 0], [1, 0], [1, 1], [0, 1]], max_edge=0.0059)
print(f"meshing to {len(mesh.vertices):,} nodes: {time.perf_counter() - start:.2f} s (target 3 s)")

Mesh.from_points(sites[:10]).projector(sites[:10])  # compiles or loads the kernels
points = rng.random((1_000_000, 2))
start = time.perf_counter()
mesh.projector(points)
print(f"projecting {len(points):,} points: {time.perf_counter() - start:.2f} s (target 1 s)")

if not arguments.no_fit:
    data = pd.DataFrame(points[:100_000], columns=["x", "z"])
    # Random Fourier features of a Matern field with range 0.2 and sd 0.7, whose spectrum is a bivariate t with 2 df.
    frequencies = 8**0.5 / 0.2 * rng.normal(size=(1_000, 2)) / np.sqrt(rng.chisquare(2, (1_000, 1)))
    waves = (np.cos(points[: len(data)] @ frequency + rng.uniform(0, 2 * np.pi)) for frequency in frequencies)
    truth = 0.5 + 0.7 * np.sqrt(2 / len(frequencies)) * sum(waves)
    data["y"] = rng.poisson(np.exp(truth))

    start = time.perf_counter()
    fit = inlapy.fit("y ~ matern(x, z, mesh=mesh)", data, "poisson")
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"fitting {len(data):,} rows: {seconds:.1f} s (target 60 s), peak memory {peak / 1e9:.2f} GB (target 3 GB)")
    print(fit.hyper)
