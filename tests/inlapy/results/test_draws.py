import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import inlapy


@pytest.fixture(scope="module")
def draws(count_fit):
    return count_fit.sample(30_000, seed=0)


def gaps(table, draws):
    """Of the mean, the sd and the quantiles of the draws from the table's, in sds."""
    found = np.column_stack([draws.mean(), draws.std(), draws.quantile([0.025, 0.5, 0.975]).T])
    return (found - table.to_numpy()) / table[["sd"]].to_numpy()


def test_draws_agree_with_every_table(count_fit, draws):
    pairs = [(getattr(count_fit, name), getattr(draws, name)) for name in ("hyper", "fixed", "predictor", "fitted")]
    for table, found in [*pairs, *((count_fit.random[name], draws.random[name]) for name in count_fit.random)]:
        assert found.columns.equals(table.index)
        assert np.sqrt((gaps(table, found) ** 2).mean()) < 0.04


def test_draws_have_the_skewness_of_the_tables(count_fit, draws):
    table = count_fit.predictor
    lean = (table["q0.975"] + table["q0.025"] - 2 * table["q0.5"]) / table["sd"]
    low, middle, high = draws.predictor.quantile([0.025, 0.5, 0.975]).to_numpy()
    assert lean.mean() < -0.1
    assert ((high + low - 2 * middle) / table["sd"]).mean() == pytest.approx(lean.mean(), abs=0.02)


def test_draws_are_joint():
    rng = np.random.default_rng(1)
    data = {"g": np.arange(40) % 8, "t": np.arange(40) % 5, "y": rng.poisson(2, 40)}
    draws = inlapy.fit("y ~ iid(g) + rw1(t)", data, "poisson").sample(2000, seed=0)
    groups, walk = (table.to_numpy() for table in draws.random.values())
    assert draws.predictor.to_numpy() == pytest.approx(
        draws.fixed.to_numpy() + groups[:, data["g"]] + walk[:, data["t"]]
    )
    assert walk.sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert stats.spearmanr(draws.hyper["iid(g).sd"], groups.std(axis=1))[0] > 0.7


def test_a_new_group_is_shared_by_its_rows(counts, count_fit):
    new = counts.iloc[[0, 0, 0]].assign(g=["new", "new", "other"])
    predictor = count_fit.sample(50, seed=0, data=new).predictor.to_numpy()
    assert np.array_equal(predictor[:, 0], predictor[:, 1])
    assert (predictor[:, 0] != predictor[:, 2]).all()


def test_a_seed_fixes_the_draws(count_fit):
    a, b, other = (count_fit.sample(20, seed=seed) for seed in (1, 1, 2))
    assert_frame_equal(a.response, b.response)
    assert_frame_equal(a.hyper, b.hyper)
    assert not a.fixed.equals(other.fixed)


def test_a_model_without_hyperparameters_draws(counts):
    draws = inlapy.fit("y ~ x", counts, "poisson").sample(3, seed=0)
    assert (draws.hyper.shape, draws.fixed.shape, draws.response.shape) == ((3, 0), (3, 2), (3, 150))


@pytest.mark.parametrize(("count", "message"), [(0, "positive whole"), (2.5, "positive whole"), (10**12, "max_memory")])
def test_bad_counts_are_refused(count_fit, count, message):
    for source in count_fit, count_fit.effect("rw2(t)"):
        with pytest.raises(ValueError, match=message):
            source.sample(count)
