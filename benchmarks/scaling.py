"""What ten times the size costs in time and memory, and what a second worker gains.

usage: scaling.py
"""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import inlapy


def counts(term, nodes, rows, **context):
    """Return the call that fits Poisson rows with a covariate and a signal that suits any of the terms."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"node": np.arange(rows) % nodes, "x": rng.normal(size=rows)})
    signal = 0.3 * rng.normal(size=nodes) + 0.5 * np.sin(np.arange(nodes) / 20)
    data["y"] = rng.poisson(np.exp(2 + 0.2 * data.x + signal[data.node]))
    return partial(inlapy.fit, f"y ~ x + {term}", data, "poisson", context=context, progress=False)


def lattice(side):
    return counts("bym2(node, graph=graph)", side**2, side**2, graph=inlapy.Graph.lattice(side, side))


def seconds(call):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    pairs = {
        "rows, to 500,000": [counts("iid(node)", 500, rows) for rows in (50_000, 500_000)],
        "groups, to 50,000": [counts("iid(node)", nodes, 5 * nodes) for nodes in (5_000, 50_000)],
        "times, to 50,000": [counts("ar1(node)", nodes, nodes) for nodes in (5_000, 50_000)],
        "areas, to 40,000": [lattice(side) for side in (63, 200)],
    }
    rows = {}
    for name, calls in pairs.items():
        (small, large), (lean, full) = map(seconds, calls), map(megabytes, calls)
        alone = seconds(partial(calls[1], workers=1))
        rows[name] = large, large / small, full, full / lean, alone / large
    columns = ["seconds", "time ratio", "MB", "memory ratio", "gain over one worker"]
    print(pd.DataFrame.from_dict(rows, "index", columns=columns).round(2).to_string())
