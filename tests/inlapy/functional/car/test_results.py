"""Effects, bands, events, summaries, plots and files in the data space."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from car_simulation import GRID, car_noise
from numpy.testing import assert_allclose, assert_array_equal

import inlapy
from inlapy.functional import CurveEvent, Fourier, Matrix, PrincipalComponents, Spline, Tensor, Wavelet, fcar
from inlapy.functional.bases.base import build_transform
from inlapy.storage import archive

matplotlib.use("Agg")


def rising(b):
    return (b["grade[a]"] < b["grade[b]"]) & (b["grade[b]"] < b["grade[c]"]) & (b["grade[b]"] > 0.5)


def test_the_table_matches_joint_draws(fit):
    draws = fit.sample(40_000, seed=1)
    contrast = draws["grade[c]"] - 2 * draws["grade[a]"] + 1
    table = (fit.effect("grade[c]") - 2 * fit.effect("grade[a]") + 1).table
    expected = np.c_[contrast.mean(0), contrast.std(0), np.quantile(contrast, [0.025, 0.5, 0.975], axis=0).T]
    gaps = (table - expected).div(table.sd, axis=0).to_numpy()
    assert np.abs(gaps[:, :2]).max() < 0.05
    assert np.sqrt((gaps**2).mean(axis=0)).max() < 0.08
    assert_allclose(fit.fixed.loc["grade[a]", ["mean", "sd"]], fit.effect("grade[a]").table[["mean", "sd"]])
    assert table.index.tolist() == list(range(0, 480, 10))


def test_a_band_and_a_set_hold_for_new_draws(fit, study):
    effect = fit.effect("grade[c] - grade[a]")
    draws, band, found = effect.sample(20_000, seed=2), effect.band(0.9), effect.excursions(1.8, ">", 0.6)
    assert ((draws >= band.lower.to_numpy()) & (draws <= band.upper.to_numpy())).all(1).mean() == pytest.approx(
        0.9, abs=0.01
    )
    assert_allclose(found.marginal, (draws > 1.8).mean(axis=0), atol=0.02)
    for level in found.function[found.function > 0]:
        assert (draws[:, found.function >= level] > 1.8).all(axis=1).mean() == pytest.approx(level, abs=0.02)
    assert_array_equal(effect.excursions(0.7).set & (effect.table["mean"] > 0.7), study[2] > 0)
    assert not effect.excursions(50, ">").set.any()
    assert effect.excursions(50, "<").set.all()
    assert effect.excursions(np.where(np.arange(48) == 5, -50, 50), ">", n=200).set.sum() == 1


def test_points_can_be_picked_and_averaged(fit, study):
    effect = fit.effect("grade[b]") + np.arange(48)
    for points in [150, 160, 170], slice(150, 170), {"position": [150, 160, 170]}:
        assert_allclose(effect.select(points).table[["mean", "sd"]], effect.table.loc[150:170, ["mean", "sd"]])
    assert effect.select(position=slice(150, 170)).table.equals(effect.select(position=[170, 150, 160]).table)
    assert np.ptp(fit.effect("grade[b]", at=[0]).band().to_numpy()) < np.ptp(effect.band().iloc[0].to_numpy())
    average = effect.average(np.where(study[2], "plaque", None)).table
    loadings = build_transform(Wavelet("haar"), study[1], [np.arange(48)]).analyze(study[2][None] / 8)[0]
    sd = np.linalg.norm(loadings * fit.coefficients.sd["grade[b]"])
    assert_allclose(average.loc["plaque", ["mean", "sd"]], [effect.table["mean"][study[2] > 0].mean(), sd])
    draws = effect.sample(20_000, seed=3)[:, study[2] > 0].mean(axis=1)
    assert_allclose(average.iloc[0, 2:], np.quantile(draws, [0.025, 0.5, 0.975]), atol=0.1 * sd)


def test_a_mean_curve_takes_a_row_in_any_form(study):
    data, curves, _ = study
    fit = fcar("curves ~ x + iid(batch):iid(grade)", data, context={"curves": curves[:, :4]})
    row = data.iloc[3]
    names = ["Intercept", f"iid(batch):iid(grade)[{row.batch}, {row.grade}]"]
    expected = (fit.effect(names) + row.x * fit.effect("x")).table
    for at in row, data.iloc[[3]], row.drop("area").to_dict():
        assert_allclose(fit.effect(at=at).table, expected)
    with pytest.raises(ValueError, match="needs all of batch, grade"):
        fit.effect(at={"x": 1, "batch": "p"})
    with pytest.raises(ValueError, match="new"):
        fit.effect(at={"x": 1, "batch": "new", "grade": "a"})


def test_an_event_flags_the_plaque(fit):
    event = fit.event(rising)
    assert_allclose(event.probability, rising(fit.sample(10_000, seed=4)).mean(axis=0), atol=0.03)
    assert event.regions(0.05)[["first", "last", "size"]].to_numpy().tolist() == [[160, 230, 8]]
    assert "rising" in repr(event)
    assert fit.event(lambda b: b["grade[a]"] > 99).regions().empty


def test_flags_keep_the_expected_rate_and_treat_ties_alike():
    event = CurveEvent("e", pd.Series([1, 0.9, 0.2, 0.8, 0.8, 0.96]).rename_axis("position"), 100, (6,))
    assert event.flags(0.05).tolist() == [True, True, False, False, False, True]
    assert event.flags(0.09).sum() == 3  # one of the two at 0.8 would still fit
    assert event.threshold(0.11) == event.threshold(0.4) == 0.8
    assert event.regions(0.05).probability.tolist() == [0.95, 0.96]


def test_intervals_and_the_false_discovery_rate_hold_on_simulated_truth():
    covered, false = np.mean([calibration(np.random.default_rng(seed)) for seed in range(4)], axis=0)
    assert 0.94 < covered < 0.97
    assert 0.07 < false < 0.12


def calibration(rng):
    data = {"area": GRID.nodes, "x": rng.normal(size=36)}
    transform = build_transform(Wavelet("haar", levels=3), np.ones((1, 4096)), [np.arange(4096)])
    [truth] = transform.synthesize(rng.standard_cauchy((1, 4096)) * 0.2 * (rng.random(4096) < 0.15))
    noise = transform.synthesize(np.hstack([car_noise(rng, GRID, rho, 64) for rho in rng.random(64)]))
    curves = np.outer(data["x"], truth) + noise
    fit = fcar("curves ~ x + car(area, graph=GRID)", data, Wavelet("haar", levels=3), context={"curves": curves})
    table, flags = fit.fixed.loc["x"], fit.event(lambda b: np.abs(b["x"]) > 0.1).flags(0.1)
    return ((table["q0.025"] <= truth) & (truth <= table["q0.975"])).mean(), (np.abs(truth[flags]) <= 0.1).mean()


BASES = [Wavelet("db2"), Fourier(), Spline(), Wavelet("haar", energy=0.9)]


@pytest.mark.parametrize("basis", BASES, ids=repr)
def test_every_basis_recovers_the_truth_and_saves(study, basis, tmp_path):
    data, curves, plaque = study
    fit = fcar("curves ~ grade + iid(batch) + car(area, graph=GRID)", data, basis, context={"curves": curves})
    assert np.sqrt(((fit.effect("grade[T.c]").table["mean"] - 2 * plaque) ** 2).mean()) < 0.15
    fit.save(tmp_path / "fit")
    for other in inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert repr(other) == repr(fit)
        assert_allclose(other.effect("iid(batch)[p]").sample(5, 1), fit.effect("iid(batch)[p]").sample(5, 1), atol=1e-9)


def test_bases_that_mislead_give_a_warning(study):
    data, curves, plaque = study
    with pytest.warns(inlapy.InlapyWarning, match="principal components of 30 curves cannot span 48"):
        fit = fcar("curves ~ grade", data, PrincipalComponents(), context={"curves": curves})
    assert_allclose(fit.effect("grade[T.c]").table["mean"], 2 * plaque, atol=0.5)
    assert not fcar("curves ~ grade", data, PrincipalComponents(), context={"curves": curves[:, :20]}).warnings
    with pytest.warns(inlapy.InlapyWarning, match="nearly collinear"):
        fcar("curves ~ grade", data, Matrix(np.vander(np.linspace(0, 1, 48), 7).T), context={"curves": curves})


@pytest.mark.parametrize("errors", ["separable", "independent"])
def test_a_loaded_fit_keeps_its_errors(study, errors, tmp_path):
    data, curves, _ = study
    fit = fcar("curves ~ x + car(area, batch, graph=GRID)", data, errors=errors, context={"curves": curves})
    fit.save(tmp_path / "fit")
    loaded = inlapy.load(tmp_path / "fit")
    pd.testing.assert_frame_equal(loaded.induced, fit.induced)
    pd.testing.assert_frame_equal(loaded.fit_coefficient(1).hyper, fit.fit_coefficient(1).hyper)


def test_a_file_whose_parts_do_not_fit_is_refused(fit, tmp_path):
    fit.save(tmp_path / "fit")
    document, arrays = archive.read(tmp_path / "fit")
    arrays[document["curves"]["mixtures"]["point"]["number"]][0, 0] = 60_000
    archive.write(tmp_path / "fit", document, arrays)
    with pytest.raises(ValueError, match=r"damaged.*mixtures"):
        inlapy.load(tmp_path / "fit")


def test_a_file_with_an_unknown_prior_is_refused(fit, tmp_path):
    fit.save(tmp_path / "fit")
    document, arrays = archive.read(tmp_path / "fit")
    document["curves"]["description"]["prior"] = "lasso"
    archive.write(tmp_path / "fit", document, arrays)
    with pytest.raises(ValueError, match=r"damaged.*description"):
        inlapy.load(tmp_path / "fit")


def test_images_give_regions_with_boxes():
    rng = np.random.default_rng(6)
    data, spot = {"area": GRID.nodes, "x": rng.normal(size=36)}, np.zeros((8, 12))
    spot[2:4, 4:8] = 1
    data["images"] = data["x"][:, None, None] * spot + 0.3 * car_noise(rng, GRID, 0.8, 96).reshape(36, 8, 12)
    fit = fcar("images ~ x + car(area, graph=GRID)", data, Tensor(Wavelet("haar"), Matrix(np.eye(12))))
    event = fit.event(lambda b: b["x"] > 0.5)
    assert event.regions().iloc[:, :5].to_numpy().tolist() == [[2, 3, 4, 7, 8]]
    assert_allclose(fit.effect("x").table["mean"].unstack(), spot, atol=0.1)
    assert_allclose(fit.effect("x").plot().collections[0].get_array(), spot, atol=0.1)
    assert_allclose(fit.effect("x").select(row=2).plot().lines[0].get_ydata(), spot[2], atol=0.1)
    assert_allclose(fit.effect("x").average(spot).table["mean"], [0, 1], atol=0.1)
    sets = fit.effect("x").plot_excursions(threshold=0.5, side=">", only_set=True, n=200)
    assert_array_equal(sets.collections[0].get_array(), spot)
    assert len(event.plot().collections) == 2
    assert len(fit.plot().axes) == 6


def test_part_of_an_image_is_drawn_in_its_place():
    images = np.random.default_rng(7).normal(size=(9, 4, 5)) + np.arange(20).reshape(4, 5)
    fit = fcar("images ~ 1", {"images": images}, positions=[[3, 2, 1, 0], range(5)])
    disc = np.hypot(*(np.indices((4, 5)) - [[[1.5]], [[2]]])) < 2.1
    expected = np.where(disc, fit.effect("Intercept").table["mean"].to_numpy().reshape(4, 5), np.nan)
    mesh = fit.effect("Intercept", at=disc).plot().collections[0]
    assert_allclose(mesh.get_array().filled(np.nan), expected[::-1])
    assert_allclose(mesh.get_coordinates()[0, :, 0], np.arange(6) - 0.5)


def test_plots_draw_the_tables(fit):
    effect = fit.effect("grade[c]")
    mean, lower, upper = effect.plot(band=0.9).lines[:3]
    assert_allclose(mean.get_xydata(), effect.table["mean"].reset_index())
    assert_allclose(np.c_[lower.get_ydata(), upper.get_ydata()], effect.band(0.9))
    joint = effect.plot_excursions(threshold=1, side=">").lines[0]
    assert_allclose(joint.get_ydata(), effect.excursions(1, ">").function)
    assert_allclose(fit.event(rising).plot().lines[0].get_ydata(), fit.event(rising).probability)
    assert_allclose(fit.plot().axes[-1].lines[0].get_ydata(), fit.rho)


def test_a_plot_says_that_it_takes_no_transform(fit):
    with pytest.raises(ValueError, match="no transform="):
        fit.effect("grade[c]").plot(transform=np.exp)


def test_the_summary_names_the_model_and_escapes_labels(study):
    data, curves, _ = study
    data = data.assign(grade="<" + data.grade + ">")
    fit = fcar("curves ~ grade + car(area, graph=GRID)", data, context={"curves": curves})
    assert all(text in repr(fit) for text in ("30 observed at 48", "nonseparable", "grade[T.<b>]", "car(area).rho"))
    assert "Uniform(0, 1)" in repr(fit)
    assert "grade[T.&lt;b&gt;]" in fit._repr_html_()


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.effect("grade[C]"), r"Did you mean 'grade\[c\]'"),
        (lambda fit: fit.effect("grade[a]", at=[5]), "lacks some of those points"),
        (lambda fit: fit.effect("grade[a]") - fit.effect("grade[b]", at=[0]), "different points"),
        (lambda fit: fit.effect("grade[a]") * np.arange(48), "one number only"),
        (lambda fit: fit.effect("grade[a]").band(95), "between 0 and 1"),
        (lambda fit: fit.effect("grade[a]").band(0.99999), "too few"),
        (lambda fit: fit.event(lambda b: b["grade"] > 0), "no fixed effect"),
        (lambda fit: fit.event(lambda b: b["grade[a]"]), "a boolean for each"),
        (lambda fit: fit.event(rising).flags(5), "between 0 and 1"),
        (lambda fit: fit.effect("grade[a]").select(postion=0), "Did you mean 'position'"),
        (lambda fit: fit.effect("grade[a]").select(position=slice(1, 2)), "leaves no point"),
        (lambda fit: fit.effect(), "give at= a value of grade"),
        (lambda fit: fit.effect(at=[0, 10]), "For positions use select"),
        (lambda fit: fit.effect(at={"grade": ["a", "b"]}), "one row of covariates"),
        (lambda fit: fit.effect(at={"grade": "d"}), "no response at the level"),
        (lambda fit: fit.effect(at={"grade": "a", "Grade": "b"}), "No effect of the model reads 'Grade'"),
        (lambda fit: fit.fit_coefficient(48), "from 0 to 47"),
    ],
)
def test_misuse_is_named(fit, use, message):
    with pytest.raises(ValueError, match=message):
        use(fit)
