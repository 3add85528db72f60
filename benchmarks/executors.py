"""The time of a fit on one thread, on two, in a pool of two processes and on a local Dask cluster of two."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from dask.distributed import Client

import inlapy


def counts_on_a_lattice(side):
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(side**2), side)
    log_mean = 1 + np.sin(6 * row / side) * np.cos(6 * column / side) + rng.normal(0, 0.3, side**2)
    return pd.DataFrame({"y": rng.poisson(np.exp(log_mean)), "row": row, "column": column, "cell": row * side + column})


def seconds(data, options):
    start = time.perf_counter()
    inlapy.fit("y ~ rw2d(row, column) + iid(cell)", data, "poisson", progress=False, **options)
    return time.perf_counter() - start


if __name__ == "__main__":
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool,
        Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client,
    ):
        ways = {
            "1 thread": {"workers": 1},
            "2 threads": {"workers": 2},
            "pool": {"executor": pool},
            "Dask": {"executor": client},
        }
        for side in (15, 100):
            data = counts_on_a_lattice(side)
            times = {name: min(seconds(data, options) for _ in range(3)) for name, options in ways.items()}
            print(f"{side**2:,} cells:", ", ".join(f"{name} {value:.2f} s" for name, value in times.items()))
