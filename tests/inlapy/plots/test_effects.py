import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import dates

import inlapy

SHAPES = {
    "ring": shapely.Polygon([(0, 0), (3, 0), (3, 3), (0, 3)], [[(1, 1), (2, 1), (2, 2), (1, 2)]]),
    "pair": shapely.MultiPolygon([shapely.box(3, 0, 4, 3), shapely.box(7, 0, 8, 1)]),
    "east": shapely.box(4, 0, 6, 3),
}


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    levels = [list(SHAPES), ["$a^$", "_b"], range(12)]
    data = pd.MultiIndex.from_product(levels, names=["area", "arm", "t"]).to_frame(index=False)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(20, size=len(data)), "D")
    data["g"] = rng.integers(9, size=len(data))
    data["y"] = np.sin(data.t / 2) + (data.area == "ring") + rng.normal(0, 0.3, len(data))
    graph = inlapy.Graph.from_polygons(list(SHAPES.values()), id=list(SHAPES))
    terms = "besag(area, graph=graph, sd=1) + arm:rw2(t, sd=1) + rw1(day, sd=0.1) + iid(g, sd=0.2)"
    return inlapy.fit(f"y ~ {terms} + iid(g):ar1(t, rho=0.8, sd=0.1)", data, context={"graph": graph})


def test_a_curve_over_dates_has_its_ribbon(fit):
    table, ax = fit.random["rw1(day)"], fit.effect("rw1(day)").plot()
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[dates.date2num(table.index), table["mean"]])
    ribbon = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(ribbon), np.unique(table[["q0.025", "q0.975"]]))


def test_few_curves_have_a_legend_and_many_have_none(fit):
    effect = fit.effect("arm:rw2(t)")
    ax = effect.plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$a^\$", "_b"]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), effect.table.loc["_b", "mean"])
    many = fit.effect("iid(g):ar1(t)")
    ax = many.plot()
    assert ax.get_legend() is None
    np.testing.assert_allclose(ax.collections[0].get_segments()[4][:, 1], many.table.loc[4, "mean"])


def test_numbered_groups_are_sorted_intervals(fit):
    means, ax = fit.random["iid(g)"]["mean"].sort_values(), fit.effect("iid(g)").plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == [str(label) for label in means.index]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), means)


def test_a_map_fills_every_part_and_no_hole(fit):
    ax, means = fit.effect("besag(area)").plot(), fit.random["besag(area)"]["mean"]
    ax.figure.canvas.draw()
    pixels, patches = np.asarray(ax.figure.canvas.buffer_rgba())[::-1], ax.collections[0]
    assert patches.norm(0.0) == pytest.approx(0.5)
    for point, area in [((0.5, 0.5), "ring"), ((1.5, 1.5), None), ((3.5, 1), "pair"), ((7.5, 0.5), "pair")]:
        x, y = ax.transData.transform(point).astype(int)
        np.testing.assert_allclose(pixels[y, x] / 255, patches.to_rgba(means[area]) if area else 1, atol=0.01)


def test_shapes_match_by_label_and_spare_ones_stay_blank(fit):
    names = ["east", "spare", "ring", "pair"]
    shapes = geopandas.GeoDataFrame({"name": names}, geometry=[SHAPES.get(n, shapely.box(0, 3, 1, 4)) for n in names])
    drawn = fit.effect("besag(area)").plot(shapes=shapes, id="name", column="sd").collections[0].get_array()
    np.testing.assert_allclose(drawn.filled(np.nan), fit.random["besag(area)"]["sd"].reindex(names))
    with pytest.raises(ValueError, match="Did you mean 'EAST'"):
        fit.effect("besag(area)").plot(shapes=shapes, id=shapes.name.str.upper())


@pytest.mark.parametrize("transform", [np.exp, lambda x: np.exp(-x)])
def test_a_transform_comes_before_the_summary(fit, transform):
    effect = fit.effect("iid(g)")
    ax, draws = effect.plot(transform=transform), transform(effect.sample(40_000, seed=1))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort(draws.mean(axis=0)), rtol=0.004)
    lower = np.array(ax.collections[0].get_segments())[:, 0, 0]
    np.testing.assert_allclose(np.sort(lower), np.sort(np.quantile(draws, 0.025, axis=0)), rtol=0.01)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        (None, {}, r"select\(arm="),
        ("iid(g)", {"column": "means"}, "Did you mean 'mean'"),
        ("iid(g)", {"kind": "map"}, "needs shapes="),
        ("iid(g)", {"kind": "curves"}, "Did you mean 'curve'"),
        ("iid(g)", {"shapes": "map.shp"}, "GeoDataFrame"),
        ("iid(g)", {"transform": np.log}, "finite"),
    ],
)
def test_errors_say_what_to_do(fit, term, options, message):
    with pytest.raises(ValueError, match=message):
        fit.effect(term).plot(**options)
