"""Simulated event times, seen under each kind of censoring."""

import numpy as np
import pandas as pd

SHAPE, EFFECTS = 1.5, {"x": 0.6, "z": -0.5}


def simulate(kind="right", count=300, seed=0, shape=SHAPE, frailty=0.0):
    """The cumulative hazard is t^shape exp(predictor). The event lies between `time` and `upper`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=count), "z": rng.integers(2, size=count), "g": np.arange(count) % 20})
    eta = (data[list(EFFECTS)] @ pd.Series(EFFECTS)).to_numpy() + rng.normal(0, frailty, 20)[data.g]
    entry = rng.uniform(0, 0.8, count) * (rng.random(count) < 0.7) if kind in ("late", "mixed") else np.zeros(count)
    true = (entry**shape + rng.exponential(size=count) * np.exp(-eta)) ** (1 / shape)

    gaps = rng.uniform(0.05, 2.5, (count, 1)) if kind != "interval" else rng.uniform(0.2, 0.8, (count, 4))
    visits = entry[:, None] + np.c_[np.zeros(count), gaps.cumsum(axis=1), np.full(count, np.inf)]
    after = (visits < true[:, None]).sum(axis=1)
    time, upper = visits[np.arange(count), after - 1], visits[np.arange(count), after]
    exact = np.isfinite(upper) & (rng.random(count) < {"left": 0, "interval": 0, "mixed": 0.5}.get(kind, 1))
    time, upper = np.where(exact, true, time), np.where(exact, true, upper)
    return data.assign(entry=entry, time=time, upper=upper, died=np.isfinite(upper))
