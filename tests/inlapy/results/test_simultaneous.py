import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import inlapy
from inlapy.priors import Normal


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"t": np.tile(np.arange(20), 9), "A": np.repeat(list("abc"), 60)})
    eta = np.sin(data.t / 3) + np.cos(data.t / 5) * data.A.map({"a": 0, "b": 1, "c": -0.5})
    return inlapy.fit("y ~ A * rw2(t)", data.assign(y=rng.poisson(np.exp(eta))), "poisson")


EFFECTS = {
    "a centred term": lambda fit: fit.effect("rw2(t)"),
    "all levels": lambda fit: fit.effect("A:rw2(t)"),
    "a contrast": lambda fit: fit.effect("A:rw2(t)").select(A="b") - fit.effect("A:rw2(t)").select(A="c"),
    "between nodes and ahead": lambda fit: fit.effect("rw2(t)", at=np.linspace(0, 23, 70)),
    "the predictor": lambda fit: fit.effect(),
}


@pytest.mark.parametrize("name", EFFECTS)
def test_bands_and_functions_agree_with_joint_draws(fit, name):
    effect = EFFECTS[name](fit)
    draws, band = effect.sample(60_000, seed=1), effect.band(0.9)
    assert band.index.equals(effect.table.index)
    assert ((draws > band.lower.to_numpy()) & (draws < band.upper.to_numpy())).all(axis=1).mean() == pytest.approx(
        0.9, abs=0.012
    )
    for side, signs in {">": 1, "<": -1, "!=": np.sign(effect.table["q0.5"].to_numpy() - 0.1)}.items():
        found = effect.excursions(0.1, side, 0.9)
        order = np.argsort(-found["marginal"].to_numpy(), kind="stable")
        right = signs * (draws - 0.1) > 0
        joint = np.logical_and.accumulate(right[:, order], axis=1).mean(axis=0)
        assert found["marginal"].to_numpy() == pytest.approx(right.mean(axis=0), abs=0.012)
        assert found["function"].to_numpy()[order] == pytest.approx(joint, abs=0.015)
        assert found["set"].equals(found["function"] >= 0.9)
        assert found.attrs["method"] in ("sequential", "sampling")
        assert found.attrs["error"] < 0.003


def test_skewness_moves_the_band_towards_the_exact_one():
    counts = np.array([3, 4, 6, 9])
    fit = inlapy.fit("y ~ 0 + g", {"y": counts, "g": list("abcd")}, "poisson", fixed_prior=Normal(0, 100))
    effect = fit.effect("g")
    tail = (1 - 0.9**0.25) / 2  # the four rates are independent, and each is gamma
    exact = np.log(stats.gamma(counts).ppf([[tail], [1 - tail]])).T
    symmetric = np.log(counts)[:, None] + stats.norm.ppf([tail, 1 - tail]) / np.sqrt(counts)[:, None]
    assert (np.abs(effect.band(0.9) - exact) < 0.4 * np.abs(symmetric - exact)).all(axis=None)


def test_one_point_has_its_own_interval(fit):
    effect = fit.effect("rw2(t)").select(t=4)
    assert effect.band(0.95).to_numpy() == pytest.approx(effect.table[["q0.025", "q0.975"]].to_numpy(), abs=1e-3)
    assert effect.excursions(0.8, ">")["function"].item() == pytest.approx(effect.marginal().sf(0.8), abs=1e-4)


def test_empty_full_and_one_point_sets(fit):
    effect = fit.effect("rw2(t)")
    assert not effect.excursions(50, ">")["set"].any()
    assert effect.excursions(50, "<")["set"].all()
    assert effect.excursions(np.where(np.arange(20) == 7, -50, 50), ">").query("set").index.tolist() == [7]


def test_a_point_that_is_zero_by_construction_is_in_no_set(fit):
    change = fit.effect("rw2(t)") - fit.effect("rw2(t)").select(t=4)
    assert change.band().loc[4].tolist() == pytest.approx([0, 0], abs=1e-12)
    found = change.excursions(0, "!=")
    assert found["set"].any()
    assert not found.loc[4, "set"]


def test_a_point_that_is_zero_up_to_rounding_is_in_no_set(fit):
    curve, late = fit.effect("rw2(t)"), np.arange(20) >= 10
    found = (0.1 * curve + 0.2 * curve - 0.3 * curve + late * curve).excursions()
    assert found["set"][late].any()
    assert not found["set"][~late].any()


def test_the_points_of_a_set_can_be_selected(fit):
    effect = fit.effect("rw2(t)")
    inside = effect.excursions().query("set").index
    for labels in (inside, inside.to_series(), inside.array, set(inside)):
        assert effect.select(t=labels).table.index.equals(inside)


def test_a_plot_states_its_level_unrounded(fit):
    ax = fit.effect("rw2(t)").plot_excursions(level=0.999, ax=Figure().subplots(), seed=1, tolerance=0.01)
    assert "99.9% set" in ax.get_legend_handles_labels()[1]


def test_only_the_set(fit):
    effect = fit.effect("A:rw2(t)")
    assert effect.excursions(only_set=True)["set"].equals(effect.excursions()["set"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda effect: effect.band(95), "level"),
        (lambda effect: effect.excursions(0, side=">="), "side"),
        (lambda effect: effect.excursions([0, 1]), "each of its 20 points"),
        (lambda effect: effect.excursions(">"), "threshold must be"),
        (lambda effect: effect.excursions(effect.table["mean"].rename(lambda t: t + 1)), "lacks the points"),
        (lambda effect: effect.select(t=slice(2, 5)), "not a slice"),
        (lambda effect: effect.select(t=[]).plot_excursions(), "no points"),
        (lambda effect: effect.plot_excursions(side=0.95), "side"),
        (lambda effect: effect.plot_excursions(0), "Axes to draw on, not 0"),
    ],
)
def test_bad_arguments(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit.effect("rw2(t)"))


def test_an_effect_that_cancels_is_in_no_set():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.tile(np.arange(8), 9), "A": np.repeat(list("abc"), 24), "y": rng.normal(size=72)})
    levels = inlapy.fit("y ~ C(A, Sum) * rw2(t)", data).effect("A:rw2(t)")
    total = sum(levels.select(A=level) for level in "abc")
    assert not total.table.to_numpy().any()
    assert not total.excursions(0, "!=")["set"].any()
