import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import inlapy


@pytest.fixture(scope="module")
def curves():
    rng = np.random.default_rng(4)
    data = pd.DataFrame([(a, t) for a in "abc" for t in range(12) for _ in range(3)], columns=["A", "t"])
    shift = data.A.map({"a": 0, "b": 1, "c": -0.5})
    return data.assign(y=np.sin(data.t / 2) + shift * (1 + np.cos(data.t / 3)) + rng.normal(0, 0.3, len(data)))


@pytest.fixture(scope="module")
def anova(curves):
    return inlapy.fit("y ~ A * rw2(t)", curves)


def assert_same(a, b, tolerance=1e-7):
    assert a.table.to_numpy() == pytest.approx(np.asarray(getattr(b, "table", b)), abs=tolerance)


def test_a_term_is_its_table(count_fit):
    for name, table in count_fit.random.items():
        assert_frame_equal(count_fit.effect(name).table, table, atol=1e-9)
    assert_same(count_fit.effect("diet[T.fish]"), count_fit.fixed.loc[["diet[T.fish]"]])
    assert_same(count_fit.effect("diet").select(diet="fish"), count_fit.fixed.loc[["diet[T.fish]"]])


def test_the_terms_sum_to_the_predictor(counts, count_fit):
    names = ["Intercept", "bs(x, df=4, extrapolation='extend')", "diet", "offset(w)", *count_fit.random]
    total = sum(count_fit.effect(name, at=counts) for name in names)
    assert_frame_equal(total.table, count_fit.predictor, atol=1e-9)
    assert_same(count_fit.effect(" + ".join(names), at=counts), total)
    assert_same(count_fit.effect(names, at=counts), total)
    assert_same(count_fit.effect(at=counts), total)


def test_contrasts_carry_the_joint_uncertainty(count_fit):
    walk = count_fit.effect("rw2(t)")
    contrast = 2 * (walk - walk.select(t=5)) + 1
    draws = walk.sample(40_000, seed=0)
    expected = 2 * (draws - draws[:, [5]]) + 1
    assert contrast.table["mean"].to_numpy() == pytest.approx(expected.mean(axis=0), abs=0.01)
    assert contrast.table["sd"].to_numpy() == pytest.approx(expected.std(axis=0), rel=0.03, abs=1e-9)
    assert contrast.table.loc[5].tolist() == pytest.approx([1, 0, 1, 1, 1])


def test_effects_with_different_new_nodes_combine(count_fit):
    later, earlier = count_fit.effect("rw2(t)", at=[15, 16]), count_fit.effect("rw2(t)", at=[-3, 16])
    draws = count_fit.effect("rw2(t)", at=[15, -3]).sample(40_000, seed=0)
    assert (later - earlier).table["sd"].tolist() == pytest.approx([(draws[:, 0] - draws[:, 1]).std(), 0], rel=0.03)


def test_effects_scale_point_by_point(count_fit):
    walk, factor = count_fit.effect("rw2(t)"), np.linspace(1, 2, 12)
    assert_same(factor * walk, walk.table.mul(factor, axis=0))
    assert_same(walk * pd.Series(factor)[::-1], walk.table.mul(factor, axis=0))
    assert_same(walk / 4, walk.table / 4)
    assert (1 - walk).table["q0.025"].to_numpy() == pytest.approx(1 - walk.table["q0.975"].to_numpy(), abs=1e-6)


def test_a_level_s_function_includes_its_fixed_margin(curves, anova):
    other = inlapy.fit("y ~ rw2(t) + A:rw2(t)", curves)
    mine, theirs = anova.effect("A:rw2(t)"), other.effect("rw2(t) : A")
    assert mine.table.index.equals(theirs.table.index)
    assert_same(mine, theirs, tolerance=0.05 * mine.table["sd"].min())
    assert_frame_equal(anova.effect("A:rw2(t)", margin=False).table, anova.random["A:rw2(t)"], atol=1e-9)
    assert_same(anova.effect("A:rw2(t)", at={"A": ["b"] * 12, "t": range(12)}), mine.select(A="b"))


def test_a_margin_counts_once(curves, anova):
    parts = [anova.effect(name, at=curves) for name in ("Intercept", "A", "rw2(t)", "A:rw2(t)")]
    assert_same(sum(parts), anova.predictor)
    assert_same(parts[3] - parts[1], anova.effect("A:rw2(t)", at=curves, margin=False))
    assert_same(parts[3] + parts[1] * 1.0, parts[3])
    assert_same(anova.effect("A:rw2(t) - A", at=curves), parts[3] - parts[1])


def test_points_are_matched_by_their_values(anova):
    levels = anova.effect("A:rw2(t)")
    total = anova.effect("rw2(t)") + levels
    assert_same(total, anova.effect("rw2(t) + A:rw2(t)", at=levels.points))
    difference = levels.select(A="b") - levels.select(A="c")
    assert difference.table.index.tolist() == list(range(12))
    truth = 1.5 * (1 + np.cos(np.arange(12) / 3))
    assert (np.abs(difference.table["mean"] - truth) < 3.5 * difference.table["sd"]).all()
    assert len(levels.select(A=["b"], t=range(3))) == 3


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda fit: fit.effect("rw2(time)"), r"Did you mean 'rw2\(t\)'"),
        (lambda fit: fit.effect(""), "at least one term"),
        (lambda fit: fit.effect("rw2(t) - rw2(t)"), "twice"),
        (lambda fit: fit.effect("A:rw2(t)", at={"t": [1]}), "no column 'A'"),
        (lambda fit: fit.effect("A:rw2(t)").select(A="a"), "reference level"),
        (lambda fit: fit.effect("A:rw2(t)").select(B="a"), "no variable 'B'"),
        (lambda fit: fit.effect("A") + fit.effect("rw2(t)"), "different points"),
        (lambda fit: fit.effect("A") * fit.effect("A"), "only add and subtract"),
        (lambda fit: fit.effect("A") * [1, 2], "each of its 3 points"),
        (lambda fit: fit.effect("A") + fit.refit(np.arange(108.0) % 7).effect("A"), "same fit"),
    ],
)
def test_mistakes_name_the_cause(anova, act, message):
    with pytest.raises(ValueError, match=message):
        act(anova)


def test_one_value_is_one_point(count_fit):
    one, listed = (count_fit.effect("rw2(t)", at=at).table for at in (3.5, [3.5]))
    pd.testing.assert_frame_equal(one, listed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.effect(3), "no term 3"),
        (lambda fit: fit.predict(exclude=3), "no term 3"),
        (lambda fit: fit.marginal(["Intercept"]), "one quantity"),
        (lambda fit: fit.marginal("Intercept").transform("exp"), "must be a function"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(count_fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(count_fit)
