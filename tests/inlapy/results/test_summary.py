import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.priors import Normal
from inlapy.results.report import rounded

DATA = pd.DataFrame({"y": [*np.random.default_rng(0).poisson(4, 39), np.nan], "g": np.arange(40) % 5, "t": range(40)})


@pytest.mark.parametrize(
    ("mean", "sd", "expected"),
    [
        (1.23456, 0.123, ["1.23", "0.12"]),
        (1234.56, 45.6, ["1235", "46"]),
        (-0.0001, 0.5, ["0.00", "0.50"]),
        (1.23456e-8, 2.1e-11, ["1.2346e-08", "2.1e-11"]),
        (5.4321e12, 3.3e10, ["5.432e+12", "3.3e+10"]),
        (2.0, 0.0, ["2", "0"]),
        (2.0, np.inf, ["2", "inf"]),
    ],
)
def test_rounding_follows_the_sd(mean, sd, expected):
    assert rounded(pd.DataFrame({"mean": [mean], "sd": [sd]})).iloc[0].tolist() == expected


@pytest.mark.parametrize(
    ("formula", "options", "present", "absent"),
    [
        ("y ~ t", {}, ["exact Gaussian", "39 observed, 1 predicted", "Default prior"], ["Laplace", "Latent"]),
        ("y ~ t", {"family": "poisson", "exposure": 2}, ["simplified Laplace", "exposure 2"], ["yperparameters"]),
        ("y ~ 0 + iid(g, sd=2)", {"integration": "mode"}, ["5 levels", "fixed", "at the mode"], ["Fixed effects"]),
        ("y ~ rw1(t)", {"fixed_prior": Normal(0, 3)}, ["Normal(0, 3)", "centred"], ["Default prior"]),
    ],
)
def test_contents(formula, options, present, absent):
    text = str(inlapy.fit(formula, DATA, **options))
    assert [phrase for phrase in present + absent if phrase in text] == present


def test_tables_line_up():
    lines = str(inlapy.fit("y ~ t + iid(g)", DATA)).splitlines()
    fixed, hyper = (line for line in lines if "q0.975" in line)
    assert hyper.index("q0.975") == fixed.index("q0.975")
