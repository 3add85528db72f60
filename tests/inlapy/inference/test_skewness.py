import dense
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import inlapy
from inlapy.inference.laplace import Laplace
from inlapy.inference.skewness import tempered


def skewness(right, rows, in_full):
    """Return the found and the dense skewness of the effects and then the predictor of a Poisson model."""
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.normal(size=rows), "t": np.arange(rows) % 30, "g": rng.integers(12, size=rows)})
    data["y"] = rng.poisson(np.exp(0.3 * data.x + np.sin(data.t / 4)))
    specification = inlapy.fit(f"y ~ x + {right}", data, "poisson")._specification
    model = specification.model
    point = dense.evaluate(model, np.zeros(0))

    owners, i, j, values = model.prior.entries()
    lower = np.zeros((model.size, model.size))
    np.add.at(lower, (i, j), values * model.prior.at(point.theta).values[owners])
    design = model.rows.design.matrix.toarray()
    rate = np.exp(design @ point.center + model.rows.design.offset)
    hessian = lower + np.tril(lower, -1).T + design.T * rate @ design
    constraints = model.prior.constraints
    space = np.eye(model.size) if constraints is None else linalg.null_space(constraints.toarray())
    covariance = space @ np.linalg.solve(space.T @ hessian @ space, space.T)

    for targets in (model.place(specification.reported), model.rows):
        matrix = targets.design.matrix.toarray()
        expected = (matrix @ covariance @ design.T) ** 3 @ -rate / np.diag(matrix @ covariance @ matrix.T) ** 1.5
        yield Laplace(model, in_full=in_full).moments([point], targets)(0, len(matrix))[2][0], expected


TERMS = ["iid(g, sd=1)", "rw2(t, sd=1)", "ar1(t, sd=1, rho=.7)", "rw1(t, sd=1) + iid(g, sd=.5)"]


@pytest.mark.parametrize("rows", [30, 150])
@pytest.mark.parametrize("right", TERMS)
def test_in_full_equals_the_dense_sum(right, rows):
    for found, expected in skewness(right, rows, True):
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("right", TERMS)
def test_nearby_rows_come_close_and_fixed_effects_stay_exact(right):
    effects, predictor = skewness(right, 150, False)
    np.testing.assert_allclose(effects[0][-2:], effects[1][-2:], atol=1e-6)
    for found, expected in (effects, predictor):
        assert np.abs(found - expected).mean() < 0.1  # which moves a 2.5% quantile by 0.05 sd
        assert np.abs(found - expected).mean() < np.abs(expected).mean() / 2


def test_threads_do_not_change_the_full_sum(monkeypatch):
    monkeypatch.setattr("inlapy.inference.third_cumulants._WORTH_A_THREAD", 0)
    rng = np.random.default_rng(0)
    data = {"y": rng.poisson(1, 400), "x": rng.normal(size=400), "t": np.arange(400) % 30}
    one, three = (inlapy.fit("y ~ x + rw2(t, sd=1)", data, "poisson", workers=count) for count in (1, 3))
    pd.testing.assert_frame_equal(one.predictor, three.predictor, check_exact=True)


def test_tempering_touches_only_very_uncertain_rows():
    np.testing.assert_allclose(tempered(np.ones(3), np.array([1.0, 16.0, 64.0]), True), [1, 1, 0.5])


def test_coefficients_of_a_large_model_get_the_skewness_of_distant_rows():
    counts = np.r_[4, [0] * 9, np.arange(30_000) % 3]
    data = pd.DataFrame({"level": np.repeat(["a", "dense", "sparse"], [10, 28_000, 2000]), "y": counts})
    table = inlapy.fit("y ~ level", data, "poisson", fixed_prior=inlapy.priors.Normal(0, 100)).fixed
    low, middle, high = np.log(stats.gamma(4).ppf([0.025, 0.5, 0.975]))  # the reference level has four events
    lean = (table["q0.975"] + table["q0.025"] - 2 * table["q0.5"]) / (table["q0.975"] - table["q0.025"])
    assert lean.tolist() == pytest.approx(np.array([1, -1, -1]) * (high + low - 2 * middle) / (high - low), abs=0.02)
