"""How often 95% bands and excursion sets hold, on data drawn from the prior.

usage: calibration.py [replicates]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

import inlapy
from inlapy.priors import Normal, pc

POINTS = 30
REPEATS = {"gaussian": 3, "binomial": 12}
FORMULA = "y ~ rw1(t, sd=pc(3, 0.05))"
NOISE = pc(2, 0.05)


def draw_sd(rng, prior):
    return rng.exponential(prior.u / -np.log(prior.a))


def draw_curve(rng):
    """A centred random walk, scaled as the term is."""
    steps = np.tril(np.ones((POINTS, POINTS)), -1)
    steps -= steps.mean(axis=0)
    return (
        draw_sd(rng, pc(3, 0.05)) * steps @ rng.normal(size=POINTS) / np.exp(np.log((steps**2).sum(axis=1)).mean() / 2)
    )


@cache
def template(family):
    t = np.tile(np.arange(POINTS), REPEATS[family])
    likelihood = inlapy.family(family, **{"sd": NOISE} if family == "gaussian" else {})
    data = pd.DataFrame({"t": t, "y": np.arange(len(t)) // POINTS % 2})
    return inlapy.fit(FORMULA, data, likelihood, fixed_prior=Normal(0, 1), workers=1), t


def replicate(family, seed):
    rng = np.random.default_rng(seed)
    fit, t = template(family)
    curve = draw_curve(rng)
    eta = rng.normal() + curve[t]
    y = rng.normal(eta, draw_sd(rng, NOISE)) if family == "gaussian" else rng.binomial(1, special.expit(eta))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        effect = fit.refit(y).effect("rw1(t)")
    band, above, apart = effect.band(0.95), effect.excursions(0, ">"), effect.excursions(0, "!=")
    same_side = np.sign(curve) == np.sign(effect.table["q0.5"])
    return {
        "band holds": ((band.lower < curve) & (curve < band.upper)).all(),
        "positive set holds": (curve[above["set"]] > 0).all(),
        "avoiding set holds": same_side[apart["set"]].all(),
        "avoiding set not empty": apart["set"].any(),
    }


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    with ProcessPoolExecutor() as pool:
        found = {
            name: pd.DataFrame(pool.map(replicate, [name] * count, range(count), chunksize=25)) for name in REPEATS
        }
    print(f"Shares of {count} replicates")
    print(pd.DataFrame({name: table.mean() for name, table in found.items()}).round(3))
