"""What users bring to `fcar`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from car_simulation import GRID
from numpy.testing import assert_allclose, assert_array_equal

import inlapy
from inlapy import InlapyWarning
from inlapy.components.car import CAR
from inlapy.functional import PrincipalComponents, Wavelet, fcar
from inlapy.functional.car import doubts
from inlapy.testing import check_component

MODEL = "Y ~ grade + x + car(area, graph=GRID)"


def run(data, curves=None, formula=MODEL, **options):
    return fcar(formula, data, options.pop("basis", Wavelet("haar")), context={"Y": curves, "GRID": GRID}, **options)


def moments(fit, name="grade[T.c]"):
    return fit.effect(name).table[["mean", "sd"]].to_numpy()


@pytest.fixture(scope="module")
def expected(study):
    return moments(run(*study[:2]))


def assert_same(found, expected):
    assert_allclose((found - expected) / expected[:, [1]], 0, atol=0.03)


@pytest.mark.parametrize(
    "change",
    [
        lambda data, curves: (data[::-1], pd.DataFrame(curves)),
        lambda data, curves: (data.set_axis([7] * 30), curves.tolist()),
        lambda data, curves: (data.assign(Y=list(curves)), None),
        lambda data, curves: ({"Y": curves, **data.to_dict("list")}, None),
        lambda data, curves: (pl.DataFrame({**data.to_dict("list"), "Y": curves.tolist()}), None),
        lambda data, curves: (data.assign(x=1990 + 1000 * data.x, area=1.0 * data.area), curves),
        lambda data, curves: (data[::-1], pd.Series(list(curves))),
        lambda data, curves: (data, pd.Series(list(curves)).to_numpy()),
        lambda data, curves: ({"Y": pd.Series(list(curves))[::-1], **data}, None),
        lambda data, curves: (dict(data[::-1]), pd.DataFrame(curves)),
        lambda data, curves: (data[::-1].reset_index(drop=True), pd.DataFrame(curves, data.area)),
        lambda data, curves: (data[::-1].to_dict("list"), pd.DataFrame(curves, data.area)),
        lambda data, curves: (data.convert_dtypes(), pd.DataFrame(curves).convert_dtypes()),
    ],
)
def test_the_form_of_the_data_changes_nothing(study, expected, change):
    assert_same(moments(run(*change(*study[:2]))), expected)


def test_labels_and_the_order_of_the_graph_change_nothing(study, expected):
    data, curves, _ = study
    names = np.array([f"área {k}" for k in range(36)])
    graph = inlapy.Graph.from_edges(*(names[side] for side in GRID.adjacency.nonzero()), nodes=names[::-1])
    grade = pd.Categorical(data.grade, ["a", "b", "c", "unused"])
    data = data.assign(grade=grade, car=pd.Categorical(names[data.area]), **{"mes données": list(curves)})
    fit = fcar("`mes données` ~ grade + x + car(car, graph=graph)", data, Wavelet("haar"), context={"graph": graph})
    assert_same(moments(fit), expected)


def test_a_map_of_islands_gives_independent_errors(study):
    data, curves, _ = study
    context = {"Y": curves[:, :8], "islands": inlapy.Graph.from_edges([], [], nodes=GRID.nodes)}
    fit = fcar("Y ~ grade + car(area, graph=islands)", data, Wavelet("haar"), context=context)
    assert_same(moments(fit), moments(run(data, curves[:, :8], "Y ~ grade")))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_the_curves_changes_nothing(study, expected, unit):
    assert_same(moments(run(study[0], unit * study[1])) / unit, expected)


def test_the_intercept_is_as_written_although_the_prior_is_centred(study):
    data, curves, _ = study
    fit, moved = run(data, curves), run(data.assign(x=data.x - 3), curves)
    assert_same(moments(moved, "Intercept"), (fit.effect("Intercept") + 3 * fit.effect("x")).table.to_numpy()[:, :2])


@pytest.mark.parametrize("term", ["I(year - 2000)", "I(2005 - year)", "log(grams)", "log(grams / 1000)"])
def test_a_shifted_or_logged_covariate_is_centred_like_a_plain_one(study, expected, term):
    data, curves, _ = study
    data = data.assign(year=data.x + 1995, grams=1000 * np.exp(data.x))
    assert_same(moments(run(data, curves, MODEL.replace("x", term))), expected)


@pytest.mark.parametrize("term", ["np.maximum(x - 5, 0)", "np.abs(x - 5)", "I(1.0 * (x > 5))"])
def test_centring_spares_a_term_that_depends_on_the_origin(study, term):
    data, curves, _ = study
    column = eval(term, {"np": np, "I": np.asarray, "x": data.x})
    fit = run(data, curves + 3 * np.asarray(column)[:, None], f"Y ~ grade + x + {term}")
    assert fit.effect(fit.fixed.index[-1][0]).table["mean"].mean() == pytest.approx(3, abs=0.2)


def test_a_missing_curve_is_an_area_without_data(study):
    data, curves, _ = study
    lacking = np.where(np.arange(30)[:, None] < 2, np.nan, curves)
    before = lacking.copy()
    fit = run(data, lacking)
    assert_same(moments(fit), moments(run(data[2:], curves[2:])))
    assert_array_equal(lacking, before)
    assert "2 without values" in repr(fit)


def test_missing_positions_are_filled_with_a_warning(study, expected):
    data, curves, _ = study
    gappy = np.where(np.random.default_rng(0).random(curves.shape) < 0.05, np.nan, curves)
    gappy[:, 40] = np.nan
    with pytest.warns(InlapyWarning, match=f"lacks {np.isnan(gappy).sum()} of its 1,440 values"):
        assert_allclose(moments(run(data, gappy))[:, 0], expected[:, 0], atol=0.2)


def test_a_pixel_that_no_image_has_is_filled_from_its_neighbours(study):
    images = np.random.default_rng(1).normal(0, 0.1, (30, 8, 8)) + 5 * (np.arange(8) > 3)
    images[:, 3, 7] = np.nan
    with pytest.warns(InlapyWarning, match=r"No curve has a value at 1 position\(s\), such as \[\(3, 7\)\]"):
        assert run(study[0], images, "Y ~ 1").effect("Intercept").table["mean"][3, 7] == pytest.approx(5, abs=0.1)


def test_missing_covariates_can_be_dropped(study):
    data, curves, _ = study
    with pytest.warns(InlapyWarning, match="Dropped 1 of 30"):
        fit = run(data.assign(x=data.x.mask(data.index == 0)), curves, missing="drop")
    assert_same(moments(fit), moments(run(data[1:], curves[1:])))


@pytest.mark.parametrize("length", [1, 2, 37])
def test_any_length_works(study, length):
    data, curves, plaque = study
    assert_allclose(moments(run(data, curves[:, :length]))[:, 0], 2 * plaque[:length], atol=0.4)


def test_a_single_component_works(study):
    data, curves, plaque = study
    fit = run(data, curves[:, 10:30], basis=PrincipalComponents(1))
    assert_allclose(moments(fit)[:, 0], 2 * plaque[10:30], atol=0.5)


def test_a_rough_integration_is_warned_of_once_and_recorded(study, monkeypatch):
    monkeypatch.setattr(doubts, "_FEW_POINTS", 62)  # there are 61
    with pytest.warns(InlapyWarning, match="4 of 4 basis coefficients.*integrated roughly") as caught:
        fit = run(study[0], study[1][:, :4])
    assert fit.warnings == tuple(str(warning.message) for warning in caught)
    assert repr(fit).count("Warning:") == 1


def test_a_constant_stretch_is_known_exactly(study):
    data, curves, _ = study
    fit = run(data, np.c_[np.full((30, 16), 2.0), curves], basis=Wavelet("haar", levels=4))
    assert_allclose(fit.fixed.loc["Intercept"][:16], np.tile([2, 0, 2, 2, 2], (16, 1)), atol=1e-9)
    assert not fit.effect("x").excursions().set[:16].any()
    assert fit.rho.isna().tolist() == [True] * 16 + [False] * 48
    whole = run(data, np.c_[np.full((30, 16), 2.0), curves])
    assert (whole.induced.sd[:16] == 0).all()
    assert (run(data, 0 * curves).fixed == 0).all(axis=None)


def test_a_subject_of_exact_zeros_has_a_finite_posterior(study):
    data, curves, _ = study
    fit = run(data, curves * (data.batch != "p").to_numpy()[:, None], "Y ~ 0 + x + car(area, batch, graph=GRID)")
    assert np.isfinite(fit.fixed).all(axis=None)
    assert fit.hyper.loc["car(area, batch).sd[p]", "mean"].max() < 1e-3


def test_models_without_fixed_effects_or_columns_work(study):
    data, curves, plaque = study
    assert run(data, curves, "Y ~ 0 + car(area, graph=GRID)").fixed.empty
    assert_allclose(moments(run({}, curves, "Y ~ 1"), "Intercept")[:, 0], 2 * plaque, atol=0.6)


def test_dates_label_the_positions_and_a_transform_is_applied(study, expected):
    data, curves, _ = study
    days = pd.date_range("2024-01-01", periods=48)
    fit = run(data, pd.DataFrame(np.exp(curves), columns=days), MODEL.replace("Y", "log(Y)"))
    assert fit.rho.index.equals(days)
    assert_same(moments(fit), expected)


def test_collinear_columns_are_named(study):
    data, curves, _ = study
    with pytest.warns(InlapyWarning, match="x, z are collinear"):
        assert np.isfinite(run(data.assign(z=2 * data.x), curves, f"{MODEL} + z").fixed).all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, y: run(d, y.T), "48 curves, but the data have 30 rows. Transpose"),
        (lambda d, y: run(d, y[:, 0]), "must hold a curve for each row"),
        (lambda d, y: run(d, [[1.0, 2.0], [1.0]] * 15), "differ in length"),
        (lambda d, y: run(d, np.full(y.shape, "n/a")), "real numbers"),
        (lambda d, y: run(d, np.where(y > 3, np.inf, y)), "infinite"),
        (lambda d, y: run(d, np.nan * y), "every curve is missing"),
        (lambda d, y: run(d, pd.DataFrame(y, index=range(5, 35))), r"lacks the rows \[0, 1, 2\]"),
        (lambda d, y: run(d.set_axis([*range(15)] * 2), pd.DataFrame(y)), "Several rows of the data"),
        (lambda d, y: run(pd.concat([d, d]), pd.DataFrame(y, d.area), "Y ~ x"), "Several rows of the data"),
        (lambda d, y: run(d, pd.DataFrame(y).assign(area=d.area)), "column 'area' of the data among its positions"),
        (lambda d, y: run(d, y, positions=np.arange(48) % 7), "distinct"),
        (lambda d, y: run(d, y, positions=np.roll(np.arange(48), 1)), "not in order"),
        (lambda d, y: run(d.assign(x=np.r_[np.nan, d.x[1:]]), y), "1 in column 'x'"),
        (lambda d, y: run(d.assign(area=d.area + 10), y), "that the graph lacks"),
        (lambda d, y: run(d.assign(area=d.area // 2), y), r"at most one curve.*car\(area, subject"),
        (lambda d, y: run(d, y, "Y ~ grad"), "Did you mean 'grade'"),
        (lambda d, y: run(d.assign(copies=list(y)), y, "copie ~ x"), "Did you mean 'copies'"),
        (lambda d, y: run(d, y, "Y ~ x:car(area, graph=GRID)"), "cannot be the residual"),
        (lambda d, y: run(d, y, f"{MODEL} + batch:car(area, graph=GRID)"), "only one"),
        (lambda d, y: run(d, y, f"{MODEL} + rw2(x)"), "cannot be a random effect"),
        (lambda d, y: run(d, y, f"{MODEL} + offset(x)"), "no offset"),
        (lambda d, y: run(d, y, "Y ~ C(area)"), "leaves none to estimate the noise"),
        (lambda d, y: run(d, y, "Y ~ car(area, batch, graph=GRID, sd=dict(p=1))"), "every subject"),
        (lambda d, y: run(d, y, "Y ~ car(area, batch, graph=dict(p=GRID))"), r"no map for \['q'"),
        (lambda d, y: run(d, y, "Y ~ x", errors="separable"), "need a map"),
        (lambda d, y: run(d, y, errors="seperable"), "Did you mean 'separable'"),
        (lambda d, y: run(d, y, priors="ridge"), "Did you mean 'prior'"),
        (lambda d, y: run(d, y, basis="haar"), r"such as Wavelet\('haar'\)"),
        (lambda d, y: run(d, y, executor=2), "workers="),
        (lambda d, y: run(d, np.tile(y, 500), max_memory=0.01), "basis coefficients would take"),
    ],
)
def test_bad_input_is_named(study, call, message):
    with pytest.raises(ValueError, match=message):
        call(*study[:2])


def test_car_by_subject_passes_the_checker_of_components():
    area, subject = pd.Series([0, 1, 0, 2], name="area"), pd.Series(list("sstt"), name="subject")
    check_component(CAR, area, subject, graph={"s": GRID, "t": inlapy.Graph.lattice(1, 3)})
    assert CAR(area, subject, graph=GRID).nodes[36] == ("t", 0)
