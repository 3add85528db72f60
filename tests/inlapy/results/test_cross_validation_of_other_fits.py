"""Cross-validation of survival fits and of the outcomes of joint fits."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.priors import Normal, pc


def patients(rows=120):
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.normal(size=rows), "clinic": np.arange(rows) % 20})
    time = rng.exponential(np.exp(-0.5 * data.x - 0.6 * rng.normal(size=20)[data.clinic]))
    return data.assign(time=np.minimum(time, 2), died=time < 2)


@pytest.mark.parametrize("baseline", ["exponential", "cox"])
def test_survival_scores_agree_with_refits(baseline):
    data = patients()
    options = {"intervals": [0, 0.25, 0.5, 1, 2], "baseline_prior": pc(1, 0.01)} if baseline == "cox" else {}

    def without(rows):
        formula, kept = "time ~ x + iid(clinic, sd=pc(2, 0.01))", data.drop(rows)
        return inlapy.survival(formula, kept, "died", baseline=baseline, fixed_prior=Normal(0, 2), **options)

    result = inlapy.cross_validate(without([]), "clinic")
    for row in (0, 7, 33):
        group = result.group(row)
        exact = without(group.drop(row)).log_evidence - without(group).log_evidence
        assert result.pointwise.lgo[row] == pytest.approx(exact, abs=0.03)
    assert result.pointwise[["pit", "mean", "sd"]].isna().mean(axis=None) == (baseline == "cox")


@pytest.mark.parametrize("baseline", ["weibull", "cox"])
def test_single_patients_agree_with_pointwise(baseline):
    fit = inlapy.survival("time ~ x + iid(clinic)", patients(), "died", baseline=baseline)
    sound = ~fit.pointwise.unreliable  # a Cox model's own scores come from importance sampling
    assert sound.mean() > 0.95
    gaps = inlapy.cross_validate(fit, levels=1).pointwise.lgo - fit.pointwise.loo
    np.testing.assert_allclose(gaps[sound], 0, atol=0.06)


def test_one_outcome_leaves_its_own_rows_and_keeps_the_others():
    rng, area = np.random.default_rng(4), np.arange(60) % 20
    shared = 0.7 * rng.normal(size=20)[area]
    first = pd.DataFrame({"area": area, "y": rng.normal(shared, 0.5)})
    second = pd.DataFrame({"area": area, "y": rng.poisson(3 * np.exp(shared))})[:50]

    def without(rows):
        common = {"fixed_prior": Normal(0, 2)}
        outcomes = {
            "a": inlapy.Outcome(
                "y ~ iid(area, sd=pc(2, 0.01), name='u')", first, inlapy.family("gaussian", sd=0.5), **common
            ),
            "b": inlapy.Outcome("y ~ copy('u', area, scale=Normal(1, 1))", second.drop(rows), "poisson", 3.0, **common),
        }
        return inlapy.joint(outcomes)

    fit = without([])
    result = inlapy.cross_validate(fit["b"], "area")
    for row in (2, 15):
        group = result.group(row)
        refit, found = without(group), result.pointwise.loc[row]
        assert found.lgo == pytest.approx(without(group.drop(row)).log_evidence - refit.log_evidence, abs=0.03)
        np.testing.assert_allclose(
            found[["mean", "sd"]].astype(float), refit["b"].predict(second).loc[row, ["mean", "sd"]], atol=0.02
        )
    np.testing.assert_allclose(
        inlapy.cross_validate(fit["a"], first.index).pointwise.lgo, fit["a"].pointwise.loo, atol=0.01
    )
    with pytest.raises(ValueError, match=r"fit\[outcome\]"):
        inlapy.cross_validate(fit)
