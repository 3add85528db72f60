import enum
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely

import inlapy
from inlapy import storage
from inlapy.components import TERMS
from inlapy.formula import term_builder
from inlapy.likelihoods import Likelihood
from inlapy.priors import Gamma, Normal, pc
from inlapy.storage import versions


def assert_same(loaded, fit, tolerance=1e-7):
    assert list(loaded.random) == list(fit.random)
    pairs = [(getattr(loaded, name), getattr(fit, name)) for name in ("fixed", "hyper", "predictor", "fitted")]
    for found, expected in [*pairs, *zip(loaded.random.values(), fit.random.values(), strict=True)]:
        pd.testing.assert_frame_equal(found, expected, rtol=tolerance, atol=tolerance)
    assert loaded.log_evidence == pytest.approx(fit.log_evidence, abs=tolerance)
    assert loaded.warnings == fit.warnings


def reloaded(fit, folder, context=None):
    storage.save(fit, folder / "again")
    return storage.load(folder / "again", context=context)


def test_a_loaded_fit_behaves_the_same_and_saves_again(fit, data, path):
    loaded = reloaded(storage.load(str(path)), path.parent)
    assert_same(loaded, fit)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.predict(data.assign(x=7.0)), fit.predict(data.assign(x=7.0)))
    np.testing.assert_allclose(loaded.sample(5, seed=1).fixed, fit.sample(5, seed=1).fixed)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {"family": "poisson", "exposure": np.arange(1.0, 49)}),
        ("y ~ x + (1 | g)", {"family": inlapy.family("binomial", link="probit"), "trials": 40, "strategy": "gaussian"}),
        ("y ~ x + rw2(t)", {"family": inlapy.family("gaussian", precision=Gamma(1, 1)), "integration": "mode"}),
        ("np.log1p(y) ~ bs(x, df=4) + C(g, contr.sum)", {"fixed_prior": {"Intercept": Normal(1, 2)}}),
        ("y ~ scale(x):iid(g, sd=inlapy.priors.pc(1, 0.1)) + offset(x / 10)", {"family": "poisson"}),
    ],
)
def test_models(data, tmp_path, formula, options):
    table = data.assign(y=data.y.mask(data.index == 5)).set_index(["g", "t"], drop=False)
    fit = inlapy.fit(formula, table, **options)
    assert_same(reloaded(fit, tmp_path), fit)


def test_a_refit_keeps_its_response(fit, data, tmp_path):
    refit = fit.refit(data.y.to_numpy()[::-1])
    assert_same(reloaded(reloaded(refit, tmp_path), tmp_path), refit)


def test_loading_does_not_repeat_warnings(data, tmp_path, recwarn):
    with pytest.warns(inlapy.InlapyWarning):
        fit = inlapy.fit("y ~ x + I(2 * x)", data.assign(x=data.x.mask(data.index == 0)), missing="drop")
    assert repr(reloaded(fit, tmp_path)) == repr(fit)
    assert not recwarn


def test_the_users_code_is_saved_by_name(data, tmp_path):
    class Counts(Likelihood):
        links = ("log",)

        def log_density(self, y, eta, **given):
            return y * eta - np.exp(eta)

    class Groups(TERMS["iid"]):
        pass

    context = {"bend": lambda x: x**2, "groups": Groups, "Counts": Counts}
    fit = inlapy.fit("y ~ bend(x) + groups(g)", data, Counts, context=context)
    with pytest.raises(ValueError, match=r"'bend', 'groups', 'Counts'.*context="):
        reloaded(fit, tmp_path)
    assert_same(reloaded(fit, tmp_path, context), fit)
    with pytest.raises(ValueError, match=r"'bend'.*differs.*fit.fixed"):
        reloaded(fit, tmp_path, context | {"bend": lambda x: x**2.01})


def test_altered_data_are_reported(edited):
    path = edited(lambda document, arrays: document["request"].update(formula="y ~ log(x) + besag(g, graph=ring) - 1"))
    with pytest.warns(inlapy.InlapyWarning, match="differs"):
        assert "differs" in storage.load(path).warnings[-1]


@pytest.mark.parametrize("change", [lambda centers: centers[:, 1:], lambda centers: centers[:, ::-1]])
def test_centers_of_another_layout_are_found_again(fit, edited, change):
    def edit(document, arrays):
        arrays[document["centers"]["number"]] = change(arrays[document["centers"]["number"]])

    assert_same(storage.load(edited(edit)), fit, tolerance=5e-3)


def test_another_axis_is_migrated_through_the_natural_values(fit, edited):
    def edit(document, arrays):
        for part in ("points", "quantiles", "draws"):
            stored = document["integral"]["hyperparameters"]["besag(g).sd"][part]
            arrays[stored["theta"]["number"]] = np.log(arrays[stored["values"]["number"]])

    assert_same(storage.load(edited(edit)), fit)


def test_migrations_run_on_older_files_only(fit, path, monkeypatch):
    seen = []
    monkeypatch.setattr(versions, "MIGRATIONS", [*versions.MIGRATIONS, lambda document, arrays: seen.append(1)])
    assert_same(reloaded(storage.load(path), path.parent), fit)
    assert seen == [1]


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("step", [(np, "save"), (os, "fsync"), (Path, "replace")])
def test_a_failed_save_leaves_the_earlier_file_and_no_litter(fit, path, monkeypatch, step, error):
    def fail(*arguments, **options):
        raise error

    before = path.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr(*step, fail)
        storage.save(fit, path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_labels_that_cannot_be_stored_are_named(data, tmp_path):
    fit = inlapy.fit("y ~ x", data.set_axis(list(enum.Enum("Side", "left right")) * 24))
    with pytest.raises(ValueError, match="of type Side"):
        storage.save(fit, tmp_path / "fit")


def test_a_changed_default_prior_is_reported(path, monkeypatch):
    monkeypatch.setattr(term_builder, "pc", lambda u, a: pc(u / 3, a))
    with pytest.warns(inlapy.InlapyWarning, match="its priors or its likelihood"):
        storage.load(path)


def test_a_built_mesh_is_kept_through_a_second_save(data, tmp_path, monkeypatch):
    formula = "y ~ matern(x, t, barrier=wall, max_edge=1.5, range=6, sd=1)"
    context = {"wall": shapely.box(3.5, 0, 6, 7)}
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        fit = inlapy.fit(formula, data, "poisson", context=context)
    monkeypatch.delattr(inlapy.Mesh, "from_points")
    assert_same(reloaded(reloaded(fit, tmp_path), tmp_path), fit)
