"""A new likelihood from its log density alone: Gumbel errors, for the highest water level of each year."""

from typing import ClassVar

import numpy as np
import pandas as pd

import inlapy
from inlapy.priors import Parameter, pc, pc_sd
from inlapy.testing import check_likelihood


class Gumbel(inlapy.Likelihood):
    """The predictor is the mean. A priori, the scale exceeds 3 metres with probability 0.01."""

    parameters: ClassVar = {"scale": Parameter(pc(3, 0.01), pc=pc_sd)}

    def log_density(self, y, eta, scale):
        z = (y - eta) / scale + np.euler_gamma
        return -z - np.exp(-z) - np.log(scale)


if __name__ == "__main__":
    check_likelihood(Gumbel)

    rng = np.random.default_rng(1)
    floods = pd.DataFrame({"gauge": np.repeat(list("ABCDEFGH"), 30), "decade": np.tile(np.arange(30) / 10, 8)})
    mean = 4 + 0.2 * floods.decade + np.repeat(rng.normal(0, 0.5, 8), 30)
    floods["level"] = rng.gumbel(mean - 0.3 * np.euler_gamma, 0.3)

    fit = inlapy.fit("level ~ decade + iid(gauge)", floods, family=Gumbel)
    print(fit)
    print("\nSimulated with Intercept = 4, decade = 0.2, sd = 0.5 and scale = 0.3")
    print("\nNext year's highest level, at gauge A and at a new gauge:")
    print(fit.predict({"gauge": ["A", "new"], "decade": [3.0, 3.0]}, scale="observation").round(2))
