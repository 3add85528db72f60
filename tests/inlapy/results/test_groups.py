"""Which rows `cross_validate` leaves out together."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely

import inlapy
from inlapy import cross_validate
from inlapy.priors import Normal

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "t": np.arange(24),
        "g": list("abcdef") * 4,
        "half": np.arange(24) // 12,
        "east": 5e6 + RNG.uniform(0, 10, 24),
        "north": RNG.uniform(0, 10, 24),
        "y": RNG.normal(size=24),
    },
    index=100 + np.arange(24),
)


def fitted(data=DATA, formula="y ~ t + iid(g, sd=1)", **options):
    return inlapy.fit(formula, data, inlapy.family("gaussian", sd=1), fixed_prior=Normal(0, 2), **options)


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.mark.parametrize(
    "by",
    [
        ["g"],
        DATA.g,
        DATA.g[::-1],
        DATA.g.tolist(),
        DATA.g.astype("category").cat.add_categories("empty"),
        DATA[["g"]],
        (DATA.t % 6).to_numpy(float),
        {"a": DATA.t % 2, "b": DATA.t % 3},
        [DATA.t % 2, DATA.t % 3],
        np.column_stack([DATA.t % 2, DATA.t % 3]),
        pl.Series(DATA.g.tolist()),
        pl.DataFrame({"g": DATA.g.tolist()}),
    ],
)
def test_every_spelling_of_a_partition_gives_the_same(fit, by):
    pd.testing.assert_frame_equal(cross_validate(fit, by).pointwise, cross_validate(fit, "g").pointwise)


def test_names_and_values_mix(fit):
    assert cross_validate(fit, ["g", DATA.half]).group(100).tolist() == [100, 106]


def test_rows_without_a_response_or_dropped_are_in_no_group():
    data = DATA.assign(y=DATA.y.mask(DATA.t == 1), t=DATA.t.mask(DATA.t == 2), half=DATA.half.mask(DATA.t == 1))
    with pytest.warns(inlapy.InlapyWarning, match="Dropped"):
        fit = fitted(data, missing="drop")
    pointwise, complete = cross_validate(fit, data.half).pointwise, DATA.drop([101, 102])
    assert pointwise.loc[101].isna().tolist() == [True] * 4 + [False] * 2
    pd.testing.assert_frame_equal(pointwise.drop(101), cross_validate(fitted(complete), complete.half).pointwise)
    with pytest.raises(ValueError, match=r"24 values, but the fit has 23 rows\. If the fit dropped"):
        cross_validate(fit, data.half.to_numpy())


def test_an_index_may_hold_duplicates(fit):
    data = DATA.set_axis(DATA.t // 2)
    result = cross_validate(fitted(data), data.half)
    np.testing.assert_allclose(result.pointwise.lgo, cross_validate(fit, DATA.half).pointwise.lgo)
    for label, count in ((0, 2), (99, 0)):
        with pytest.raises(ValueError, match=f"{count} rows with a response have the label"):
            result.group(label)


def test_a_distance_in_coordinates(fit):
    result = cross_validate(fit, DATA[["east", "north"]], within=3)
    for label, row in DATA.iterrows():
        assert result.group(label).equals(DATA.index[np.hypot(DATA.east - row.east, DATA.north - row.north) <= 3])


@pytest.mark.parametrize(
    ("times", "within"),
    [
        (DATA.t, 2),
        (DATA.t / 10, 0.2),
        (1990 + DATA.t / 12, 2 / 12),
        (pd.date_range("2020-03-20", periods=24, freq="D", tz="Europe/Oslo"), "2D"),
        (pd.date_range("2020-01-01", periods=24, freq="h"), pd.Timedelta(hours=2)),
        (pd.date_range("2020-01-01", periods=24, freq="MS"), "2 months"),
    ],
)
def test_a_distance_in_time_includes_its_ends(fit, times, within):
    assert cross_validate(fit, times, within=within).pointwise.left_out.tolist() == [3, 4, *[5] * 20, 4, 3]


@pytest.mark.parametrize(("steps", "areas"), [(0, "c"), (None, "bc"), (2, "abcd"), (50, "abcde")])
def test_steps_on_a_graph_pass_through_areas_without_data(fit, steps, areas):
    graph = inlapy.Graph.from_edges(list("abczd"), list("bczde"), nodes=list("zfedcba"))
    assert set(DATA.g[cross_validate(fit, "g", graph=graph, within=steps).group(102)]) == set(areas)


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_automatic_groups_are_the_most_correlated_rows(levels):
    time = np.sort(np.random.default_rng(1).choice(60, 24, replace=False))
    result = cross_validate(fitted(DATA.assign(t=time), "y ~ ar1(t, sd=1, rho=0.9)"), levels=levels)
    covariance = np.linalg.inv(np.linalg.inv(4 + 0.9 ** np.abs(time - time[:, None])) + np.eye(24))
    ranks = np.argsort(-np.abs(covariance) / np.sqrt(covariance.diagonal()), axis=1)
    for label, order in zip(DATA.index, ranks, strict=True):
        assert set(result.group(label)) == set(DATA.index[order[:levels]])


def test_automatic_groups_keep_ties_together_but_never_take_most_rows():
    fit = fitted(formula="y ~ iid(g, sd=1)")
    pd.testing.assert_frame_equal(cross_validate(fit).pointwise, cross_validate(fit, "g").pointwise)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "half"}, r"no column 'half'.*data\['half'\]"),
        ({"by": "G"}, "Did you mean 'g'"),
        ({"by": np.arange(5)}, "5 values"),
        ({"by": list("aab")}, "3 values"),
        ({"by": 5}, "by must be a column's name"),
        ({"by": []}, "by must be a column's name"),
        ({"by": DATA.half.mask(DATA.t < 2)}, "'half' is missing or infinite in 2 row"),
        ({"by": np.zeros(24)}, "all 24 rows at once"),
        ({"by": "t", "within": 100}, "all 24 rows at once"),
        ({"by": "t", "within": -1}, "positive distance"),
        ({"by": "t", "within": "7D"}, "positive distance"),
        ({"by": "g", "within": 1}, "must hold numbers, dates"),
        ({"by": ["t", "g"], "within": 1}, "'g' must be numeric"),
        ({"by": DATA[["east", "north"]], "within": np.nan}, "distance in the units of east, north"),
        ({"within": 1}, "need by="),
        ({"by": "g", "levels": 2}, "cannot go with by="),
        ({"levels": 0}, "positive whole number"),
        ({"by": "t", "graph": inlapy.Graph.lattice(2, 2)}, "that the graph lacks"),
        ({"by": "t", "graph": inlapy.Graph.lattice(5, 5), "within": 1.5}, "whole number of steps"),
        ({"by": ["t", "g"], "graph": inlapy.Graph.lattice(5, 5)}, "one column"),
        ({"level": 2}, "Did you mean 'levels'"),
    ],
)
def test_bad_groups_are_refused(fit, options, message):
    with pytest.raises(ValueError, match=message):
        cross_validate(fit, **options)


def test_neighbourhoods_too_large_for_memory_are_refused():
    t = np.arange(20_000)
    fit = fitted({"t": t, "y": np.sin(t)}, "y ~ t", max_memory=1)
    with pytest.raises(ValueError, match=r"smaller neighbourhoods.*GB.*max_memory"):
        cross_validate(fit, "t", within=5000)


def test_what_has_no_rows_is_refused():
    with pytest.raises(ValueError, match="not DataFrame"):
        cross_validate(DATA)
    events = pd.DataFrame(np.random.default_rng(0).uniform(size=(30, 2)), columns=["x", "y"])
    with pytest.raises(ValueError, match="point pattern"):
        cross_validate(inlapy.lgcp("~ 1", events, window=shapely.box(0, 0, 1, 1)))
