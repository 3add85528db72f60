"""What users bring to `point_fpca`, and what they see of it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import geopandas
import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from numpy.testing import assert_allclose

import inlapy
from inlapy.functional import point_fpca

matplotlib.use("Agg")


def run(study, formula="~ z", **changes):
    given = dict(zip(["events", "window", "covariates"], study, strict=False)) | {"period": (0, 1), "components": 2}
    return point_fpca(formula, **given | changes)


def assert_same(found, expected, time=1.0, length=1.0):
    assert_allclose(found.fixed, expected.fixed, rtol=2e-3)
    assert_allclose(found.eigenvalues / time, expected.eigenvalues, rtol=2e-3)
    assert_allclose(found.eigenfunctions * np.sqrt(time), expected.eigenfunctions, atol=5e-3)
    assert_allclose(found.ranges / length, expected.ranges, rtol=0.01)


def test_the_form_of_the_tables_changes_nothing(fit, study):
    events, _, cells, _ = study
    assert_same(
        run(study, events=pl.DataFrame(events[::-1].to_dict("list")), covariates=cells[::-1].to_dict("list")), fit
    )
    places = geopandas.GeoDataFrame({"day": events.t}, geometry=geopandas.points_from_xy(events.x, events.y))
    assert_same(run(study, events=places, time="day", window=[(0, 0), (0, 2), (2, 2), (2, 0)]), fit)
    assert_same(
        run(study, covariates=pd.concat([cells.assign(t=-3), cells.assign(t=0.5), cells.assign(t=2, z=0)])), fit
    )


def test_units_origins_and_dates_change_nothing(fit, study):
    events, _, cells, _ = study
    start = pd.Timestamp("2004-01-01", tz="Europe/Madrid")
    moved = [table.assign(x=5e5 + 1e3 * table.x, y=4e6 + 1e3 * table.y) for table in (events, cells)]
    dated = moved[0].assign(t=start + pd.to_timedelta(50 * events.t, "D"))
    window = shapely.box(5e5, 4e6, 5e5 + 2e3, 4e6 + 2e3)
    found = run(study, events=dated, covariates=moved[1], window=window, period=("2004-01-01", "2004-02-20"))
    assert_same(found, fit, time=50, length=1e3)
    assert found.trend.index[0] == start
    assert_allclose(found.trend["mean"], fit.trend["mean"] - np.log(50e6), atol=2e-3)
    assert found.simulate(0)[0].t.between(*found.trend.index[[0, -1]]).all()
    assert len(found.plot().axes) == 2


def test_plain_dates_stand_for_whole_days(study):
    days = (pd.Timestamp("2004-01-01") + pd.to_timedelta((31 * study[0].t).astype(int), "D")).dt.strftime("%Y-%m-%d")
    found = run(study, events=study[0].assign(t=days), period=("2004-01-01", "2004-01-31"))
    assert found.trend.index[-1] == pd.Timestamp("2004-02-01")
    assert "from 2004-01-01 to 2004-01-31\n" in repr(found)
    assert set(found.simulate(0)[0].t) == set(pd.date_range("2004-01-01", "2004-01-31"))
    with pytest.raises(ValueError, match=r"from 2004-01-01 to 2004-01-30, such as at 2004-01-31\."):
        run(study, events=study[0].assign(t=days), period=("2004-01-01", "2004-01-30"))


def test_polygons_as_covariates_are_like_their_pixels(fit, study):
    cells = study[2]
    squares = geopandas.GeoDataFrame(
        cells[["z"]], geometry=shapely.box(*(cells[k].add(d).round(9) for d in (-0.02, 0.02) for k in "xy"))
    )
    tuned = {"radius": fit.tuning.radius, "covariance_splines": int(fit.tuning.covariance_splines)}
    found = run(study, covariates=squares, **tuned)
    assert_allclose(found.fixed["mean"], fit.fixed["mean"], rtol=1e-6)
    assert_allclose(found.eigenvalues, fit.eigenvalues, rtol=0.05)


@pytest.mark.filterwarnings("ignore:In the score maps")
def test_places_where_nobody_is_at_risk_are_like_a_hole(study):
    events, window, cells, _ = study
    kept, people = events[events.x > 0.4], cells.assign(people=1.0 * (cells.x > 0.4))
    tuned = {"events": kept, "components": 1, "radius": 0.05, "covariance_splines": 5, "reach": 0.3}
    found = run(study, "~ z + offset(log(people))", covariates=people, max_edge=0.2, integration="mode", **tuned)
    assert_same(found, run(study, window=window - shapely.box(0, 0, 0.4, 2), **tuned))
    assert np.isfinite(found.scores).all(axis=None)
    with pytest.raises(ValueError, match="nobody is at risk"):
        run(study, "~ offset(log(people))", covariates=people)


def test_shared_addresses_are_warned_of_and_their_pairs_left_out(study):
    events, tuned = study[0], {"radius": 0.05, "covariance_splines": 5, "reach": 0.3, "trend_splines": 6}
    with pytest.warns(inlapy.InlapyWarning, match=f"{2 * len(events):,} of .* share an address.*left out"):
        found = run(study, events=pd.concat([events] * 2), **tuned)
    assert_allclose(found.eigenvalues, run(study, **tuned).eigenvalues, rtol=0.05)  # the prior counts for less
    assert "share an address" in repr(found)
    jittered = pd.concat([events, events.assign(x=(events.x - 1e-4).abs())])
    with pytest.warns(inlapy.InlapyWarning, match="share an address"):
        assert_allclose(run(study, events=jittered, same_place=2e-4, **tuned).eigenvalues, found.eigenvalues, rtol=0.02)


def test_missing_times_can_be_dropped(study):
    with pytest.warns(inlapy.InlapyWarning, match="Dropped 2 of"):
        found = run(study, events=study[0].assign(t=study[0].t.mask(study[0].index < 2)), missing="drop")
    assert found.residuals().observed.sum() == len(study[0]) - 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e, c: {"window": shapely.box(0, 0, 1.9, 2)}, "outside the window"),
        (lambda e, c: {"period": (0.1, 1)}, "outside the period from 0.1 to 1,"),
        (lambda e, c: {"period": (1, 0)}, "must start before it ends"),
        (lambda e, c: {"period": 1}, "the start and the end"),
        (lambda e, c: {"events": e.assign(t=pd.Timestamp("2004"))}, "must be dates too"),
        (lambda e, c: {"events": e.assign(t=e.t.mask(e.index < 2))}, "2 in column 't'"),
        (lambda e, c: {"events": e.assign(t=0.5)}, "at 4 times"),
        (lambda e, c: {"events": e[:5]}, "at least 20 events"),
        (lambda e, c: {"time": "T"}, "Did you mean 't'"),
        (lambda e, c: {"formula": "~ z + t"}, "the trend in 't'"),
        (lambda e, c: {"formula": "~ matern(x, y)"}, "covariates and offsets only"),
        (lambda e, c: {"formula": "~ zz"}, "Did you mean 'z'"),
        (lambda e, c: {"covariates": c[c.x < 1]}, "do not cover"),
        (lambda e, c: {"covariates": c.assign(t=0.5)}, "after the start of the period"),
        (lambda e, c: {"radius": 1e-7}, "larger radius"),
        (lambda e, c: {"events": e.assign(t=e.t.astype(str).mask(e.index < 2, "n/a"))}, "'t' must be numeric"),
        (lambda e, c: {"window": [(0, 0), (2, 2), (2, 0), (0, 2)]}, "(?i)cross|intersect"),
        (lambda e, c: {"time": "x"}, "not one of the coordinates"),
        (lambda e, c: {"max_memory": 1e-3}, "pixels would take about .* raise max_memory="),
        (lambda e, c: {"radius": -1}, "above 0"),
        (lambda e, c: {"correlation": "Matern"}, "Did you mean 'matern'"),
        (lambda e, c: {"trend_splines": 100}, "at most 32"),
        (lambda e, c: {"component": 1}, "Did you mean 'components'"),
    ],
)
def test_bad_input_is_named(study, change, message):
    with pytest.raises(ValueError, match=message):
        run(study, **change(study[0], study[2]))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda fit: fit.score_map(0), r"the fit has \[1, 2\]"),
        (lambda fit: fit.score_map(1, [shapely.box(5, 5, 6, 6)]), "outside the window"),
        (lambda fit: fit.residuals([shapely.Point(1, 1)]), "each with an area"),
        (lambda fit: fit.k_function([0.2, 0.1]), "increasing"),
        (lambda fit: fit.plot_check(against="Z"), "Did you mean 'z'"),
    ],
)
def test_misuse_is_named(fit, use, message):
    with pytest.raises(ValueError, match=message):
        use(fit)


def test_a_saved_or_pickled_fit_is_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit")
    for other in inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert repr(other) == repr(fit)
        assert "Their posterior" in other._repr_html_()
        for read in lambda x: x.scores, lambda x: x.residuals(), lambda x: x.k_function(), lambda x: x.simulate(1)[0]:
            pd.testing.assert_frame_equal(read(other), read(fit), atol=1e-6)


def test_plots_draw_the_tables(fit):
    trend, functions = fit.plot().axes
    assert_allclose(trend.lines[1].get_ydata(), fit.trend_effect(centered=True).band().lower)
    assert_allclose(functions.lines[1].get_ydata(), fit.eigenfunctions[2])
    assert_allclose(fit.plot_score_maps().axes[0].collections[0].get_array().T.ravel(), fit.scores[1])
    halves = [shapely.box(0, 0, 1, 2), shapely.box(1, 0, 2, 2)]
    assert_allclose(
        fit.plot_score_maps(halves).axes[0].collections[0].get_array(), fit.score_map(1, halves).table["mean"]
    )
    residuals, k = fit.plot_check().axes
    assert_allclose(residuals.collections[0].get_offsets(), fit.residuals()[["z", "residual"]])
    assert_allclose(k.lines[0].get_ydata(), fit.k_function().eval("model / poisson"))


def test_times_that_do_not_fill_the_period_warn(study):
    events, steps = study[0], np.floor(24 * study[0].t)
    with pytest.warns(inlapy.InlapyWarning, match="only 24 times, at one end of their steps"):
        run(study, events=events.assign(t=steps / 24), components=0)
    run(study, events=events.assign(t=(steps + 0.5) / 24), components=0)
    with pytest.warns(inlapy.InlapyWarning, match=r"no event from 0\.99\d* to 1\.5"):
        run(study, period=(0, 1.5), components=0)


def test_polygons_may_overlap(fit, study):
    events, window = study[:2]
    inner = shapely.box(0.5, 0.5, 1, 1)
    observed = fit.residuals([window, inner]).observed.tolist()
    assert observed == [len(events), shapely.contains_xy(inner, events.x, events.y).sum()]


def test_a_smoothness_needs_the_matern_correlation(study):
    with pytest.raises(ValueError, match="Add correlation='matern'"):
        run(study, smoothness=2)


def test_hyper_holds_the_sds_and_the_ranges(fit):
    assert_allclose(fit.hyper["mean"][["score.sd[1]", "score.sd[2]"]] ** 2, fit.eigenvalues)
    assert_allclose(fit.hyper["mean"][["score.range[1]", "score.range[2]"]], fit.ranges)
    assert fit.hyper.columns.equals(fit.fixed.columns)
    assert fit.hyper.iloc[:, 1:].isna().all(axis=None)


@pytest.fixture(scope="module")
def coarse(study):
    """A fit in a reference system, on blocks as wide as the range, whose executor has since been closed."""
    window = geopandas.GeoSeries([study[1]], crs=25830)
    tuned = {"components": 1, "radius": 0.05, "covariance_splines": 5, "trend_splines": 4, "max_edge": 0.6}
    with pytest.warns(inlapy.InlapyWarning), ThreadPoolExecutor(1) as executor:
        return run(study, window=window, executor=executor, **tuned)


def test_blocks_that_hide_a_field_are_warned_of(coarse):
    assert "blocks are too coarse. They are 0.4 wide" in " ".join(repr(coarse).split())
    assert np.isfinite(coarse.scores).all(axis=None)


def test_places_in_another_reference_system_are_refused(coarse, tmp_path):
    coarse.save(tmp_path / "fit")
    polygons = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)], crs=25830)
    assert coarse.residuals(polygons).equals(coarse.residuals(list(polygons)))
    other, loaded = polygons.set_crs(25829, allow_override=True), inlapy.load(tmp_path / "fit")
    for use in lambda: loaded.residuals(other), lambda: coarse.score_map(1, other.centroid):
        with pytest.raises(ValueError, match=r"zone 29N.*to_crs\('EPSG:25830'\)"):
            use()


def test_a_reach_that_shrinks_the_errors_is_warned_of(study):
    with pytest.warns(inlapy.InlapyWarning, match=r"still dependent beyond reach=0\.02"):
        run(study, components=0, radius=0.05, covariance_splines=5, reach=0.02)


def test_the_plotted_trend_does_not_depend_on_the_reference_level(study):
    cells, tuned = study[2], {"components": 0, "radius": 0.05, "covariance_splines": 5, "trend_splines": 4}
    rare, common = (
        run(study, "~ soil", covariates=cells.assign(soil=np.where(cells.x + cells.y < 0.1, label, "loam")), **tuned)
        for label in ("clay", "sand")
    )
    assert (rare.trend.sd > 3 * common.trend.sd).all()
    for found, expected in zip(*(fit.plot().axes[0].lines for fit in (rare, common)), strict=True):
        assert_allclose(found.get_ydata(), expected.get_ydata(), atol=0.02)


def test_the_trend_says_that_its_plot_takes_no_transform(fit):
    with pytest.raises(ValueError, match="no transform="):
        fit.trend_effect().plot(transform=np.exp)


def test_names_and_workers_change_nothing_and_labels_are_escaped(coarse, study):
    names = {"x": "east m", "y": "nörd", "t": "día <1>", "z": "z<b>"}
    events, cells = (table.rename(columns=names).set_axis([0] * len(table)) for table in (study[0], study[2]))
    before = events.copy()
    tuned = {"components": 1, "radius": 0.05, "covariance_splines": 5, "trend_splines": 4, "max_edge": 0.6}
    found = point_fpca("~ `z<b>`", events, study[1], (0, 1), cells, ("east m", "nörd"), "día <1>", workers=1, **tuned)
    with pytest.warns(inlapy.InlapyWarning, match="too coarse"):
        assert_allclose(found.scores, coarse.scores, atol=1e-6)
    assert_same(found, coarse)
    assert "z<b>" not in found._repr_html_()
    pd.testing.assert_frame_equal(events, before)


def test_collinear_covariates_are_warned_of(study):
    with pytest.warns(inlapy.InlapyWarning, match="twice") as caught:
        run(study, "~ z + twice", covariates=study[2].assign(twice=2 * study[2].z), radius=0.05, covariance_splines=5)
    assert len(caught) == 1
