import dense
import numpy as np
import pandas as pd
import pytest
from dense import JOINED, PARTED, UNEQUAL, Term, ar1, besag, bym2, car, copies, iid, number, walk

import inlapy

D = dense.example()
T, G = np.arange(7), np.arange(4)
IS_B, IS_C = D.visit == "b", D.visit == "c"

# Each right side, with its fixed columns and then its terms.
MODELS = {
    "x": ([1, D.x],),
    "x + iid(g, sd=.7)": ([1, D.x], Term(0.7, iid(D.g, G))),
    "iid(g, precision=4, center=True)": ([1], Term(0.5, iid(D.g, G, True))),
    "rw1(t, sd=.7)": ([1], Term(0.7, walk(D.t, T, 1, 1))),
    "rw2(t, sd=.7)": ([1], Term(0.7, walk(D.t, T, 2, 1))),
    "0 + rw1(t, sd=.7)": ([], Term(0.7, walk(D.t, T, 1))),
    "0 + x + rw2(t, sd=.7)": ([D.x], Term(0.7, walk(D.t, T, 2))),
    "t + rw2(t, sd=.7)": ([1, D.t], Term(0.7, walk(D.t, T, 2, 2))),
    "rw2(t, sd=.7, center='all')": ([1], Term(0.7, walk(D.t, T, 2, 2))),
    "rw2(t, sd=.7, scale=False)": ([1], Term(0.7, walk(D.t, T, 2, 1, scale=False))),
    "rw1(t, sd=.7, cyclic=True)": ([1], Term(0.7, walk(D.t, T, 1, 1, period=7))),
    "rw2(t, sd=.7, cyclic=True)": ([1], Term(0.7, walk(D.t, T, 2, 1, period=7))),
    "rw2(t, sd=.7, period=10)": ([1], Term(0.7, walk(D.t, np.arange(10), 2, 1, period=10))),
    "rw1(t, sd=.7, period=5)": ([1], Term(0.7, walk(D.t, np.arange(5), 1, 1, period=5))),
    "rw1(u, sd=.7)": ([1], Term(0.7, walk(D.u, UNEQUAL, 1, 1))),
    "rw2(u, sd=.7)": ([1], Term(0.7, walk(D.u, UNEQUAL, 2, 1))),
    "u + rw2(u, sd=.7)": ([1, D.u], Term(0.7, walk(D.u, UNEQUAL, 2, 2))),
    "rw2(u, sd=.7, period=7)": ([1], Term(0.7, walk(D.u, UNEQUAL, 2, 1, period=7))),
    "ar1(t, sd=.7, rho=-.6)": ([1], Term(0.7, ar1(D.t, T, -0.6))),
    "ar1(t, sd=.7, rho=.8, center=True)": ([1], Term(0.7, ar1(D.t, T, 0.8, True))),
    "besag(area, graph=joined, sd=.7)": ([1], Term(0.7, besag(D.area, JOINED))),
    "besag(area, graph=parted, sd=.7)": ([1], Term(0.7, besag(D.area, PARTED))),
    "besag(area, graph=parted, sd=.7, scale=False)": ([1], Term(0.7, besag(D.area, PARTED, scale=False))),
    "0 + besag(area, graph=parted, sd=.7)": ([], Term(0.7, besag(D.area, PARTED, False))),
    "bym2(area, graph=parted, sd=.7, phi=.3)": ([1], Term(0.7, bym2(D.area, PARTED, 0.3))),
    "0 + bym2(area, graph=joined, sd=.7, phi=.3)": ([], Term(0.7, bym2(D.area, JOINED, 0.3, False))),
    "car(area, graph=parted, sd=.7, rho=.9)": ([1], Term(0.7, car(D.area, PARTED, 0.9))),
    "car(area, graph=joined, sd=.7, rho=.9, center=True)": ([1], Term(0.7, car(D.area, JOINED, 0.9, True))),
    "rw2(t, sd=.7) + rw2(u, sd=.4) + besag(area, graph=parted, sd=1.2)": (
        [1],
        Term(0.7, walk(D.t, T, 2, 1)),
        Term(0.4, walk(D.u, UNEQUAL, 2, 1)),
        Term(1.2, besag(D.area, PARTED)),
    ),
    "x:iid(g, sd=.7)": ([1], Term(0.7, number(D.x), iid(D.g, G))),
    "x:rw2(t, sd=.7)": ([1], Term(0.7, number(D.x), walk(D.t, T, 2))),
    "x + x:rw2(t, sd=.7)": ([1, D.x], Term(0.7, number(D.x), walk(D.t, T, 2, 1))),
    "x + x:t + x:rw2(t, sd=.7)": ([1, D.x, D.x * D.t], Term(0.7, number(D.x), walk(D.t, T, 2, 2))),
    "0 + visit:rw1(t, sd=.7)": ([], Term(0.7, copies(D.visit, "abc"), walk(D.t, T, 1))),
    "visit:rw1(t, sd=.7)": ([1], Term(0.7, copies(D.visit, "abc"), walk(D.t, T, 1), removed=np.ones(21))),
    "visit + visit:rw2(t, sd=.7)": ([1, IS_B, IS_C], Term(0.7, copies(D.visit, "abc"), walk(D.t, T, 2, 1))),
    "visit * rw2(t, sd=.7)": (
        [1, IS_B, IS_C],
        Term(0.7, walk(D.t, T, 2, 1)),
        Term(0.7, copies(D.visit, "bc"), walk(D.t, T, 2, 1)),
    ),
    "iid(g):ar1(t, sd=.7, rho=.5)": ([1], Term(0.7, iid(D.g, G), ar1(D.t, T, 0.5))),
    "0 + iid(g, center=True):rw1(t, sd=.7)": ([], Term(0.7, iid(D.g, G, True), walk(D.t, T, 1))),
    "0 + besag(area, graph=parted):ar1(t, sd=.7, rho=.5)": (
        [],
        Term(0.7, besag(D.area, PARTED, False), ar1(D.t, T, 0.5)),
    ),
    "rw1(t, sd=.4) + bym2(area, graph=parted, phi=.3):ar1(t, sd=.7, rho=.5)": (
        [1],
        Term(0.4, walk(D.t, T, 1, 1)),
        Term(0.7, bym2(D.area, PARTED, 0.3), ar1(D.t, T, 0.5)),
    ),
    "besag(area, graph=parted, sd=.7) * rw2(t, sd=.7)": (
        [1],
        Term(0.7, besag(D.area, PARTED)),
        Term(0.7, walk(D.t, T, 2, 1)),
        Term(0.7, besag(D.area, PARTED), walk(D.t, T, 2, 1)),
    ),
    "0 + besag(area, graph=joined):rw1(t, sd=.7)": ([], Term(0.7, besag(D.area, JOINED, False), walk(D.t, T, 1))),
    "0 + x:rw1(u):rw2(t, sd=.7)": ([], Term(0.7, number(D.x), walk(D.u, UNEQUAL, 1), walk(D.t, T, 2))),
}


@pytest.mark.parametrize("solver", ["supernodal", "cholmod"])
@pytest.mark.parametrize("right", MODELS)
def test_gaussian_fit_equals_the_closed_form(right, solver):
    if solver == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    columns, *terms = MODELS[right]
    dense.assert_matches(dense.fit(f"y ~ {right}", D, solver=solver), D.y, columns, terms)


NEW = pd.DataFrame(
    {"x": 0.5, "g": [4, 5, 4, 0, 1], "t": [2, 9, -2, 4, 7], "u": 2.5, "area": [7, 1, 7, 6, 2], "visit": list("abcab")}
)
E = pd.concat([D, NEW], ignore_index=True)
TIMES, GROUPS = [-1, -2, 7, 8, 9], [4, 5]

PREDICTIONS = {
    "x + iid(g, sd=.7)": ([1, E.x], Term(0.7, iid(E.g, G, new=GROUPS))),
    "iid(g, sd=.7, center=True)": ([1], Term(0.7, iid(E.g, G, True, GROUPS))),
    "rw1(t, sd=.7)": ([1], Term(0.7, walk(E.t, T, 1, 1, new=TIMES))),
    "rw1(u, sd=.7)": ([1], Term(0.7, walk(E.u, UNEQUAL, 1, 1, new=[2.5]))),
    "rw2(t, sd=.7)": ([1], Term(0.7, walk(E.t, T, 2, 1, new=TIMES))),
    "0 + rw2(t, sd=.7, scale=False)": ([], Term(0.7, walk(E.t, T, 2, scale=False, new=TIMES))),
    "t + rw2(t, sd=.7)": ([1, E.t], Term(0.7, walk(E.t, T, 2, 2, new=TIMES))),
    "rw2(t, sd=.7, cyclic=True)": ([1], Term(0.7, walk(E.t, T, 2, 1, period=7))),
    "ar1(t, sd=.7, rho=.8, center=True)": ([1], Term(0.7, ar1(E.t, T, 0.8, True, TIMES))),
    "bym2(area, graph=parted, sd=.7, phi=.3)": ([1], Term(0.7, bym2(E.area, PARTED, 0.3))),
    "x + x:rw2(t, sd=.7)": ([1, E.x], Term(0.7, number(E.x), walk(E.t, T, 2, 1, new=TIMES))),
    "0 + visit:rw2(t, sd=.7)": ([], Term(0.7, copies(E.visit, "abc"), walk(E.t, T, 2, new=TIMES))),
    "iid(g):ar1(t, sd=.7, rho=.5)": ([1], Term(0.7, iid(E.g, G, new=GROUPS), ar1(E.t, T, 0.5, new=TIMES))),
    "iid(g, sd=.7) * rw1(t, sd=.7)": (
        [1],
        Term(0.7, iid(E.g, G, new=GROUPS)),
        Term(0.7, walk(E.t, T, 1, 1, new=TIMES)),
        Term(0.7, iid(E.g, G, new=GROUPS), walk(E.t, T, 1, 1, new=TIMES)),
    ),
    "rw1(t, sd=.4) + ar1(t, sd=.7, rho=.5):bym2(area, graph=parted, phi=.3)": (
        [1],
        Term(0.4, walk(E.t, T, 1, 1, new=TIMES)),
        Term(0.7, ar1(E.t, T, 0.5, new=TIMES), bym2(E.area, PARTED, 0.3)),
    ),
    "besag(area, graph=parted, sd=.7) * rw2(t, sd=.7)": (
        [1],
        Term(0.7, besag(E.area, PARTED)),
        Term(0.7, walk(E.t, T, 2, 1, new=TIMES)),
        Term(0.7, besag(E.area, PARTED), walk(E.t, T, 2, 1, new=TIMES)),
    ),
}


@pytest.mark.parametrize("right", PREDICTIONS)
def test_rows_without_a_response_equal_the_closed_form_and_change_nothing(right):
    columns, *terms = PREDICTIONS[right]
    fit, plain = dense.fit(f"y ~ {right}", E), dense.fit(f"y ~ {right}", D)
    dense.assert_matches(fit, E.y, columns, terms)
    np.testing.assert_allclose(fit.predictor[: len(D)], plain.predictor, atol=1e-10)
    assert fit.log_evidence == pytest.approx(plain.log_evidence, abs=1e-10)


@pytest.mark.parametrize(
    "right",
    [
        "iid(g):rw1(t, sd=.7)",
        "iid(g, sd=.7) * rw2(t, sd=.7)",
        "0 + iid(g):rw2(t, sd=.7)",
        "besag(area, graph=joined):ar1(t, sd=.7, rho=.5)",
        "0 + besag(area, graph=parted):rw1(t, sd=.7)",
        "0 + rw2(t, sd=.7):besag(area, graph=joined)",
    ],
)
def test_a_prediction_with_new_free_directions_does_not_depend_on_the_others(right):
    data = pd.concat([E, D[:1].assign(y=np.nan)], ignore_index=True)
    together = dense.fit(f"y ~ {right}", data).predictor
    np.testing.assert_allclose(together.iloc[-1], together.iloc[0], atol=1e-6)
    for row in range(len(D), len(E)):
        alone = dense.fit(f"y ~ {right}", pd.concat([D, E.loc[[row]]])).predictor
        np.testing.assert_allclose(alone.loc[row], together.loc[row], rtol=1e-6, atol=1e-6)


def test_a_free_level_has_thirty_units_of_the_response_for_each_unit_of_its_covariate():
    [term] = dense.fit("y ~ x:rw1(t, sd=1)", D)._specification.predictor.terms
    assert term.wide_sd == pytest.approx(30 * D.y.std() / np.sqrt((D.x**2).mean()), rel=0.01)


@pytest.mark.parametrize(
    ("right", "centered"),
    [
        ("rw1(t, sd=1)", True),
        ("0 + visit + rw1(t, sd=1)", True),
        ("0 + x + rw1(t, sd=1)", False),
        ("0 + rw1(t, sd=1, center=True)", True),
        ("x:rw1(t, sd=1)", False),
        ("x + x:rw1(t, sd=1)", True),
        ("I(x**2) + x:rw1(t, sd=1)", False),
        ("iid(t, sd=1)", False),
    ],
)
def test_an_intrinsic_term_is_centered_when_its_margin_is_in_the_model(right, centered):
    [table] = dense.fit(f"y ~ {right}", D).random.values()
    assert (abs(table["mean"].sum()) < 1e-8) == centered


def test_the_reference_level_is_the_first_category_and_is_dropped_beside_the_main_term():
    data = D.assign(visit=pd.Categorical(D.visit, ["c", "a", "b"]))
    for right, levels in [("visit * rw1(t, sd=1)", "ab"), ("visit + visit:rw1(t, sd=1)", "cab")]:
        index = dense.fit(f"y ~ {right}", data).random["visit:rw1(t)"].index
        assert index.names == ["visit", "t"]
        assert index.tolist() == [(level, time) for level in levels for time in T]


@pytest.mark.parametrize(
    ("right", "terms", "hyperparameters"),
    [
        ("(1 | g)", ["iid(g)"], ["iid(g).sd"]),
        ("bym2(area, graph=joined, sd=1)", ["bym2(area)"], ["bym2(area).phi"]),
        ("iid(area):ar1(t)", ["iid(area):ar1(t)"], ["iid(area):ar1(t).sd", "iid(area):ar1(t).rho"]),
        ("x:iid(g, precision=Gamma(1, 1))", ["x:iid(g)"], ["x:iid(g).sd"]),
        ("rw1(t, name='trend') + rw1(t, period=3)", ["trend", "rw1(t)"], ["trend.sd", "rw1(t).sd"]),
        ("ar1(g, sd=1):ar1(t)", ["ar1(g):ar1(t)"], ["ar1(g):ar1(t).rho[ar1(g)]", "ar1(g):ar1(t).rho[ar1(t)]"]),
    ],
)
def test_names(right, terms, hyperparameters):
    fit = dense.fit(f"y ~ {right}", D, integration="mode")
    assert list(fit.random) == terms
    assert list(fit.hyper.index) == hyperparameters


COHORTS = D.assign(age=D.g, period=D.t, cohort=D.t - D.g)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("rw2(age) + rw2(period) + rw2(cohort)", r"identified.*rw2\(cohort\) from rw2\(age\) and rw2\(period\)"),
        ("0 + rw1(t) + besag(area, graph=joined)", r"identified.*besag\(area\) from rw1\(t\)"),
        ("rw1(t, center=False)", r"identified.*rw1\(t\) from the fixed effects \(Intercept\)"),
        ("rw1(t, sd=1) + rw1(t, sd=2)", r"two terms called rw1\(t\)"),
        ("iid(g, sd=1):rw1(t, sd=2)", "has one sd"),
        ("rw1(t, center='yes')", "True, False or 'all'"),
        ("rw1(t, cylic=True)", "no keyword 'cylic'.*cyclic"),
    ],
)
def test_errors(right, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit(f"y ~ {right}", COHORTS, context=dense.CONTEXT)


def test_removing_one_slope_identifies_age_period_and_cohort():
    fit = dense.fit("y ~ rw2(age, sd=1) + rw2(period, sd=1) + rw2(cohort, sd=1, center='all')", COHORTS)
    sides = walk(D.g, G, 2, 1), walk(D.t, T, 2, 1), walk(COHORTS.cohort, np.arange(-3, 7), 2, 2)
    dense.assert_matches(fit, D.y, [1], [Term(1, one) for one in sides])
