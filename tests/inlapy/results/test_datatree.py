import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    data = pd.MultiIndex.from_product([list("bac"), range(8)], names=["g", "t"]).to_frame(index=False)
    data = data.assign(e=rng.uniform(1, 3, 24), y=rng.poisson(5, 24).astype(float), draw=rng.normal(size=24))
    data.loc[2, "y"] = np.nan
    return data


def test_terms_keep_their_labels_whatever_the_names(data):
    formula = "y ~ t + draw + I(1 / e) + iid(g, sd=1) + iid(g):ar1(t, rho=0.5)"
    fit = inlapy.fit(formula, data, family="poisson")
    posterior, draws = fit.to_datatree(30, seed=1).posterior, fit.sample(30, seed=1)
    term = posterior["iid(g):ar1(t)"]
    assert term.dims == ("chain", "draw", "g", "t_")
    np.testing.assert_array_equal(term.sel(chain=0, g="b", t_=3), draws.random["iid(g):ar1(t)"]["b", 3])
    np.testing.assert_array_equal(posterior["draw_"][0], draws.fixed["draw"])
    np.testing.assert_array_equal(posterior["iid(g):ar1(t).sd"][0], draws.hyper.iloc[:, 0])


@pytest.mark.parametrize("index", [["draw"], ["g"], ["g", "t"]])
def test_the_log_likelihood_has_the_exposure_and_only_observed_rows(data, index):
    fit = inlapy.fit("y ~ 1", data.set_index(index), family="poisson", exposure="e")
    tree, seen = fit.to_datatree(30, seed=1), data.dropna()
    rate = np.exp(tree.posterior["Intercept"].to_numpy())[..., None] * seen.e.to_numpy()
    np.testing.assert_allclose(tree.log_likelihood["y"], stats.poisson.logpmf(seen.y, rate))
    np.testing.assert_array_equal(tree.observed_data["y"], seen.y)
    assert tree.posterior_predictive["y"].shape == (1, 30, 23)
    assert tree.observed_data.indexes["row"].is_unique
