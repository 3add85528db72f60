"""Changes to the input that must not change the posterior."""

import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import inlapy

MODEL = "y ~ x + f + iid(g)"

TABLES = {
    "text index": lambda d: d.set_axis([f"r{i}" for i in d.index]),
    "duplicate index": lambda d: d.set_axis(d.g),
    "multi-index": lambda d: d.set_index(["g", "t"], drop=False),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow-backed": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "small integers": lambda d: d.astype({"g": "uint8"}),
    "empty category": lambda d: d.assign(f=pd.Categorical(d.f, ["none", "a", "b", "c"])),
    "polars": pl.from_pandas,
    "polars enum": lambda d: pl.from_pandas(d).cast({"f": pl.Enum(["a", "b", "c"])}),
    "polars categorical": lambda d: pl.from_pandas(d).cast({"f": pl.Categorical}),
    "arrow": pa.Table.from_pandas,
    "arrays": lambda d: {name: np.array(d[name].tolist()) for name in d},
    "lists": lambda d: d.to_dict("list"),
    "series in different orders": lambda d: {**dict(d.items()), "x": d.x[::-1]},
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_table_types(data, convert, assert_same):
    table = convert(data)
    fit, expected = inlapy.fit(MODEL, table), inlapy.fit(MODEL, data)
    assert_same(fit.predictor, expected.predictor)
    assert list(fit.fixed.index) == ["Intercept", "x", "f[T.b]", "f[T.c]"]
    if isinstance(table, pd.DataFrame):
        assert fit.predictor.index.equals(table.index)


def test_data_is_neither_changed_nor_shared(data):
    data.loc[3, "n"] = np.nan
    before = data.copy(deep=True)
    fit = inlapy.fit("n ~ scale(x) + f + iid(g)", data, "poisson", exposure=np.ones(72))
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, "x"] = 0.0
    assert fit.fitted["q0.5"][3] == pytest.approx(np.exp(fit.predictor["q0.5"][3]), rel=1e-3)


@pytest.mark.parametrize("name", ["body mass", "größe", "a.b", "a+b", "2020", "class", "car", "offset", "pc", "Gamma"])
@pytest.mark.parametrize("formula", ["y ~ {}", "y ~ scale({})", "y ~ offset({})", "y ~ {}:iid(g, sd=1)", "{} ~ y"])
def test_column_names(data, name, formula, assert_same):
    fit = inlapy.fit(formula.format(f"`{name}`"), data.rename(columns={"x": name}), integration="mode")
    assert_same(fit.predictor, inlapy.fit(formula.format("x"), data, integration="mode").predictor)


LABELS = {
    "text": list("fbdace"),
    "integers": [50, -3, 7, 1001, 0, 2],
    "floats": [5.0, 1.0, 3.0, 1001.0, 0.0, 2.0],
    "zero-padded": ["01", "001", "1", "10", "02", "3"],
    "mixed": ["a", 2, "c", 4, "e", 6],
}


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("term", ["iid(g)", "besag(g, graph=areas)"])
def test_shuffled_and_relabeled(data, graph, term, labels, categorical, assert_same):
    expected = inlapy.fit(f"y ~ x + {term}", data, context={"areas": graph}, integration="mode")
    order = [3, 0, 5, 1, 4, 2]
    areas = inlapy.Graph(graph.adjacency[order][:, order], [labels[k] for k in order])
    other = data.assign(g=[labels[k] for k in data.g]).sample(frac=1, random_state=0)
    other = other.astype({"g": "category"}) if categorical else other
    fit = inlapy.fit(f"y ~ x + {term}", other, context={"areas": areas}, integration="mode")
    [found], [wanted] = fit.random.values(), expected.random.values()
    assert_same(found.loc[labels], wanted)
    assert_same(fit.predictor.sort_index(), expected.predictor)


@pytest.mark.parametrize("convert", [lambda g: g.adjacency, lambda g: nx.from_scipy_sparse_array(g.adjacency)])
def test_foreign_graphs(data, graph, convert, assert_same):
    fits = [inlapy.fit("y ~ besag(g, graph=w)", data, context={"w": w}) for w in (convert(graph), graph)]
    assert_same(fits[0].predictor, fits[1].predictor)


@pytest.mark.parametrize(
    ("formula", "column", "factor", "shift"),
    [
        (MODEL, "y", 1e6, 0),
        (MODEL, "y", 1e-9, 0),
        (MODEL, "y", 1, 1e6),
        (MODEL, "x", 1e-9, 0),
        (MODEL, "x", 1000, 5e6),
        ("y ~ x * f", "x", 1000, 5e6),
        ("y ~ t + I(t**2)", "t", 1, 1990),
        ("y ~ x + x:iid(g)", "x", 1000, 0),
        ("y ~ rw2(t)", "t", 1000, 5e6),
        ("y ~ t + rw2(t)", "t", 1, 1990),
        ("y ~ rw1(t)", "t", 0.1, 1990),
        ("y ~ ar1(t)", "t", 1 / 12, 1990),
    ],
)
def test_units(data, formula, column, factor, shift, assert_same):
    found = inlapy.fit(formula, data.assign(**{column: data[column] * factor + shift})).predictor
    if column == "y":
        found = (found - shift * (found.columns != "sd")) / factor
    assert_same(found, inlapy.fit(formula, data).predictor, 0.01)


def test_unit_of_exposure(data, assert_same):
    one, other = (inlapy.fit("n ~ x + iid(g)", data, "poisson", exposure=data.e * k) for k in (1, 1e5))
    assert_same(other.fixed.loc[["x"]], one.fixed.loc[["x"]])
    assert one.fixed["mean"].iloc[0] - other.fixed["mean"].iloc[0] == pytest.approx(np.log(1e5), abs=1e-3)


@pytest.mark.parametrize(
    ("convert", "success"),
    [
        (lambda b: b == 1, "True"),
        (lambda b: b.map({0: "no", 1: "yes"}), "'yes'"),
        (lambda b: pd.Categorical.from_codes(b, ["well", "ill"]), "'ill'"),
        (lambda b: (b + 1).astype("category"), "2"),
        (lambda b: (b == 1).astype("boolean"), "True"),
    ],
)
@pytest.mark.parametrize("known", [72, 70])
def test_binary_responses(data, convert, success, known, assert_same):
    outcome = pd.Series(convert(data.b))[:known]
    fit = inlapy.fit("b ~ x", data.assign(b=outcome), "binomial")
    assert_same(fit.predictor, inlapy.fit("b ~ x", data.assign(b=data.b[:known]), "binomial").predictor)
    assert f"success is {'1' if success == 'True' and known < 72 else success}" in str(fit)


@pytest.mark.parametrize("formula", ["b ~ f", "b ~ t"])
def test_aggregated_binary_response(data, formula, assert_same):
    totals = data.groupby(formula[-1]).b.agg(b="sum", size="size").reset_index()
    fit = inlapy.fit(formula, totals, "binomial", trials="size")
    assert_same(fit.fixed, inlapy.fit(formula, data, "binomial").fixed)


TIMES = {
    "days": pd.date_range("2020-02-25", periods=12),
    "weeks": pd.date_range("2020-01-01", periods=12, freq="7D"),
    "months": pd.date_range("2020-01-01", periods=12, freq="MS"),
    "month ends": pd.date_range("2020-01-31", periods=12, freq="ME"),
    "years": pd.date_range("2000-01-01", periods=12, freq="YS"),
    "days over a clock change": pd.date_range("2021-03-22", periods=12, tz="Europe/Oslo"),
    "hours over a clock change": pd.date_range("2021-03-27 20:00", periods=12, freq="h", tz="Europe/Oslo"),
    "milliseconds": pd.date_range("2021-01-01", periods=12, freq="ms"),
    "quarters": pd.period_range("2020Q1", periods=12, freq="Q"),
    "date objects": pd.Index(pd.date_range("2020-01-01", periods=12).date),
    "durations": pd.to_timedelta(np.arange(12), unit="h"),
}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize("term", ["rw1(t)", "rw2(t)", "ar1(t)"])
def test_dates(data, term, times, assert_same):
    data = data[data.t != 4]
    fit = inlapy.fit(f"y ~ {term}", data.assign(t=times[data.t]), integration="mode")
    assert_same(fit.predictor, inlapy.fit(f"y ~ {term}", data, integration="mode").predictor)
    assert list(fit.random[term].index) == list(pd.to_datetime(times) if times.dtype == object else times)


def test_workers_and_reruns(data):
    first, *others = (inlapy.fit("n ~ x + iid(g) + rw1(t)", data, "poisson", workers=k) for k in (1, 1, 3))
    for other in others:
        pd.testing.assert_frame_equal(other.predictor, first.predictor, check_exact=True)
        pd.testing.assert_frame_equal(other.hyper, first.hyper, check_exact=True)


def test_pickled_to_another_process(data, graph, assert_same):
    data.loc[0, "n"] = np.nan
    fit = inlapy.fit("n ~ bs(x, df=4) + np.log(e) + C(f) + besag(g, graph=graph)", data, "poisson")
    script = "import pickle, sys; sys.stdout.buffer.write(pickle.dumps(pickle.load(sys.stdin.buffer).fitted))"
    done = subprocess.run([sys.executable, "-c", script], input=pickle.dumps(fit), capture_output=True, check=True)
    assert_same(pickle.loads(done.stdout), fit.fitted, 1e-9)
