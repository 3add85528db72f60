from dataclasses import replace
from itertools import product

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import inlapy

TIMES = np.arange(6)
CODINGS = ["{}", "C({}, Treatment(last))", "C({}, Sum)"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(product("abz", "uvz", "pz", TIMES), columns=["A", "B", "D", "t"])
    signal = np.sin(table.t) + (table.A == "b") * (1 + np.cos(table.t)) + (table.B == "v") * table.t / 4
    table["area"] = rng.integers(8, size=len(table))
    table["east"], table["north"] = rng.integers(4, size=(2, len(table)))
    return table.assign(y=signal + rng.normal(0, 0.5, len(table)))


def fit(formula, data, **context):
    """With the default prior of the fixed effects, which does not depend on their coding."""
    family = inlapy.family("gaussian", sd=0.5)
    return inlapy.fit(formula, data, family, context=dense.CONTEXT | {"last": "z"} | context)


def coded(values, coding):
    """Return the dense factor, and the fixed columns."""
    levels = sorted(set(values))
    if "Sum" not in coding:
        side = dense.copies(values, levels[:-1] if "Treatment" in coding else levels[1:])
        return side, side.design
    count, indicators = len(levels), dense.indicators(values, levels)
    variances, vectors = np.linalg.eigh((count * np.eye(count) - 1) / (count - 1))
    root = vectors[:, 1:] * np.sqrt(variances[1:])
    side = replace(dense.side(np.eye(count - 1), indicators @ root), shown=root)
    return side, indicators[:, :-1] - indicators[:, -1:]


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("function", ["rw2(t, sd=0.7)", "besag(area, graph=parted, sd=0.7)"])
def test_three_factors_match_dense_algebra(data, coding, function):
    formula = "y ~ " + " * ".join([*map(coding.format, "ABD"), function])
    result = dense.fit(formula, data, {"last": "z"})
    curve = dense.walk(data.t, TIMES, 2, remove=1) if "rw2" in function else dense.besag(data.area, dense.PARTED)
    sides, columns = zip(*(coded(data[name], coding) for name in "ABD"), strict=True)

    def factors(name):
        return [k for k, letter in enumerate("ABD") if letter in name]

    terms = [dense.Term(0.7, *(sides[k] for k in factors(name)), curve) for name in result.random]
    fixed = []
    for name in result._specification.predictor.fixed.coding.term_columns:
        for chosen in product(*(columns[k].T for k in reversed(factors(name)))):
            fixed.append(np.prod(chosen, axis=0))
    assert len(terms) == 8
    dense.assert_matches(result, data.y, fixed, terms)


@pytest.mark.parametrize("function", ["rw2(t", "rw2d(east, north", "besag(area, graph=joined", "matern(t, range=9"])
@pytest.mark.parametrize("margins", ["{0} * {1} * {2}", "{2} + ({0} * {1}):{2}"])
def test_zero_sum_functions_do_not_depend_on_labels(data, function, margins):
    formula = "y ~ " + margins.format("C(A, Sum)", "C(B, Sum)", f"{function}, sd=0.7, name='f')")
    names = {"a": "m", "b": "c", "z": "k"}
    first, second = fit(formula, data), fit(formula, data.assign(A=data.A.map(names)))
    assert first.log_evidence == pytest.approx(second.log_evidence, abs=1e-6)
    for name in ("A:f", "A:B:f"):
        effect = first.effect(name)
        for old, new in names.items():
            assert_allclose(effect.select(A=old).table, second.effect(name).select(A=new).table, atol=1e-6)
        assert_allclose(sum(effect.select(A=level) for level in names).table, 0, atol=1e-6)


def test_zero_sum_tables_show_every_level(data):
    result = fit("y ~ C(A, Sum) * C(D, contr.sum()) * rw2(t, sd=1)", data)
    name = list(result.random)[-1]
    assert result.random[name].index.names == ["A", "D", "t"]
    assert result.random[name].index.tolist() == list(product("abz", "pz", TIMES))
    pd.testing.assert_frame_equal(result.effect(name, margin=False).table, result.random[name], atol=1e-9)


def test_two_levels_are_plus_and_minus_one_function(data):
    signed = fit("y ~ sign * rw2(t, sd=0.7)", data.assign(sign=np.where(data.D == "p", 1, -1)))
    summed = fit("y ~ C(D, Sum) * rw2(t, sd=0.7)", data)
    assert_allclose(summed.random["C(D, Sum):rw2(t)"].loc["p"], signed.random["sign:rw2(t)"], atol=1e-7)


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("fixed", ["{0} * {1}", "0 + {0} * {1}", "A * {1}", "1"])
def test_effects_are_the_contrasts_of_the_cells(data, coding, fixed):
    a, b = coding.format("A"), coding.format("B")
    result = fit(f"y ~ {fixed.format(a, b)} + rw2(t, sd=1) + ({a} * {b}):rw2(t, sd=1)", data)
    cells = pd.DataFrame(product("abz", "uvz", TIMES), columns=["A", "B", "t"])
    means = result.predict(cells)["mean"].to_numpy().reshape(3, 3, -1)
    baseline = np.full(3, 1 / 3) if "Sum" in coding else np.eye(3)[2 if "Treatment" in coding else 0]
    contrast = np.eye(3)[1] - baseline
    main, both = result.effect("A:rw2(t)").select(A="b"), result.effect("A:B:rw2(t)").select(A="b", B="v")
    assert_allclose(main.table["mean"], np.einsum("i,j,ijt", contrast, baseline, means), atol=1e-6)
    assert_allclose(both.table["mean"], np.einsum("i,j,ijt", contrast, contrast, means), atol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_each_batch_has_its_own_hyperparameters(data, family):
    counts = data.assign(y=(data.y > 0.5).astype(int))
    model = dense.model_of("y ~ C(A, Sum) * D * rw2(t)", counts, family)
    dense.assert_derivatives(model, np.array([-0.5, -1.0, 0.0, -0.8]))


def test_a_zero_sum_fit_predicts_and_is_saved(data, tmp_path):
    result = fit("y ~ C(A, Sum) * rw2(t, sd=1)", data)
    result.save(tmp_path / "fit.inlapy")
    new = pd.DataFrame({"A": ["z"], "t": [8]})
    refit = fit("y ~ C(A, Sum) * rw2(t, sd=1)", pd.concat([data, new], ignore_index=True))
    assert_allclose(inlapy.load(tmp_path / "fit.inlapy").predict(new), refit.predictor.tail(1), atol=1e-6)


def test_an_ambiguous_name_is_refused(data):
    result = fit("y ~ rw2(t, sd=1) + C(A, Sum):rw2(t, sd=1, center='all') + C(A):rw2(t, sd=1)", data)
    with pytest.raises(ValueError, match="could be"):
        result.effect("A:rw2(t)")
