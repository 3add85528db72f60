"""Bad input gets a ValueError that names its cause."""

import numpy as np
import pandas as pd
import pytest

import inlapy


def first(name, value):
    return {name: lambda d: [value, *d[name][1:]]}


DATES = pd.date_range("2020-01-01", periods=72)
NANOSECONDS = DATES + pd.to_timedelta(np.random.default_rng(0).integers(10**13, size=72), unit="ns")
POISSON, BINOMIAL = {"family": "poisson"}, {"family": "binomial"}

CASES = [
    ("y ~ x", first("x", np.nan), {}, "1 in column 'x'.*missing='drop'"),
    ("y ~ x", first("x", np.inf), {}, "1 in column 'x'"),
    ("y ~ f", first("f", None), {}, "1 in column 'f'"),
    ("y ~ iid(g)", first("g", pd.NA), {}, "1 in column 'g'"),
    ("y ~ rw1(t)", {"t": [pd.NaT, *DATES[1:]]}, {}, "1 in column 't'"),
    ("y ~ matern(x, t)", first("x", np.inf), {}, "1 in column 'x'"),
    ("y ~ matern(x, t)", first("x", np.nan), {}, "1 in column 'x'"),
    ("y ~ iid(g)", first("g", np.inf), {}, "1 in column 'g'"),
    ("y ~ x", {"x": np.nan}, {"missing": "drop"}, "Every row"),
    ("y ~ x", {"y": np.nan}, {}, "No row has a usable response"),
    ("y ~ x", first("y", np.inf), {}, "'y'.*infinite"),
    ("y ~ log(x)", {}, {}, r"log\(x\) is missing or infinite in \d+ rows"),
    ("log(n) ~ x", {}, {}, r"log\(n\).*infinite"),
    ("log(y) ~ x", {}, {}, r"log\(y\).*not a number in \d+"),
    ("y ~ offset(log(n))", {}, {}, r"log\(n\) is missing or infinite"),
    ("y ~ C(h, levels=['a', 'b'])", {"h": lambda d: d.f}, {}, "levels"),
    ("y ~ C(pd.cut(x, [0, 1, 9]))", {}, {}, "missing"),
    ("y ~ smokng", {"smoking": 1}, {}, "Did you mean 'smoking'"),
    ("y ~ k", {}, {"context": {"k": 3}}, "'k', which is not a column"),
    ("y ~ x + y", {}, {}, "both sides"),
    ("y ~ .", {}, {}, "Write out the columns"),
    ("y ~ I(x - x.mean())", first("y", np.nan), {}, r"mean\(\)\) in the formula depends on all rows"),
    ("y ~ rw1(t - t.min())", first("y", np.nan), {}, r"min\(\) in the formula depends on all rows"),
    ("y ~ rw22(t)", {}, {}, "Did you mean 'rw2'"),
    ("y ~ rw2(t, cylic=True)", {}, {}, "Did you mean 'cyclic'"),
    ("y ~ x", {}, {"family": "poison"}, "Did you mean 'poisson'"),
    ("y ~ x", {}, {"strategy": "gausian"}, "Did you mean 'gaussian'"),
    ("y ~ x", {}, {"missing": "omit"}, "'raise' or 'drop'"),
    ("y ~ x", {}, {"workers": 0}, "workers must be"),
    ("y ~ x", {}, {"context": [1]}, "context must be a dict"),
    ("n ~ x", {"expected": 1}, {**POISSON, "exposure": "expectd"}, "Did you mean 'expected'"),
    ("y ~ x", {"x": lambda d: d.x.map("{:.2f}".format).str.replace(".", ",")}, {}, "'x' looks numeric"),
    ("y ~ x", {"x": pd.Categorical([f"{k},5" for k in range(72)])}, {}, "'x' looks numeric"),
    ("y ~ x", first("x", "n/a"), {}, "'n/a'"),
    ("n ~ x", {}, {**POISSON, "E": 1}, "Did you mean 'exposure'"),
    ("y ~ rw2(t, cyclic=TRUE)", {}, {}, "Write True"),
    ("y ~ x", {"x": ["<5", *map(str, range(71))]}, {}, "'<5'"),
    ("y ~ x", {"x": [f"{k} kg" for k in range(72)]}, {}, "'x' looks numeric"),
    ("y ~ x:iid(g)", first("x", "n/a"), {}, "'n/a'"),
    ("y ~ rw2(t)", first("t", "n/a"), {}, "'t'.*'n/a'"),
    ("y ~ x", first("y", "n/a"), {}, "'y' must be numeric.*'n/a'"),
    ("y ~ t", {"t": DATES}, {}, "'t' holds dates"),
    ("y ~ t", {"t": DATES.date}, {}, "'t' holds dates"),
    ("y ~ rw1(t)", {"t": [DATES[0].tz_localize("UTC"), *DATES[1:].tz_localize("CET")]}, {}, "'t' mixes time zones"),
    ("y ~ besag(g, graph=graph, scale='no')", {}, {}, "scale= must be True or False"),
    ("y ~ rw2(t, x)", {}, {}, "arguments are: values, cyclic="),
    ("y ~ rw2(t, knots=10**9)", {}, {}, "knots= must be a whole number"),
    ("y ~ iid(g)", first("g", "1"), {}, "both 1 and the text '1'"),
    ("y ~ Intercept", {"Intercept": lambda d: d.x}, {}, "Rename"),
    ("n ~ x", first("n", -1), POISSON, "'n'.*negative"),
    ("n ~ x", first("n", 0.5), POISSON, "'n'.*not whole"),
    ("n ~ x", {}, {**BINOMIAL, "trials": 2}, "'n'.*trials"),
    ("f ~ x", {}, BINOMIAL, "exactly two labels"),
    ("b ~ x", {}, {"family": "beta"}, "'b'"),
    ("n ~ x", {"e": 0}, {**POISSON, "exposure": "e"}, "exposure is zero"),
    ("n ~ x", first("e", -1), {**POISSON, "exposure": "e"}, "'e' is negative"),
    ("n ~ x", {}, {**POISSON, "exposure": np.nan}, "finite number"),
    ("n ~ x", {}, {**POISSON, "exposure": [1, 2]}, "2 values.*72 rows"),
    ("n ~ x", {}, {**POISSON, "trials": 3}, "takes no trials"),
    ("y ~ x", {}, {"exposure": "e"}, "log link"),
    ("y ~ besag(g, graph=graph)", first("g", 9), {}, "graph lacks: 9"),
    ("y ~ besag(g, graph=graph)", {"g": lambda d: "0" + d.g.astype(str)}, {}, "leading zeros"),
    ("y ~ besag(g, graph='map')", {}, {}, "A graph must be"),
    ("y ~ besag(g)", {}, {}, "graph"),
    ("y ~ f", first("f", "new") | first("y", np.nan), {}, "'new'"),
    ("y ~ 0 + rw1(t) + rw1(g)", {}, {}, r"rw1\(g\) from rw1\(t\)"),
    ("y ~ ar1(t)", {"t": NANOSECONDS}, {}, r"at least [\d,]+\..*max_nodes="),
    ("y ~ ar1(t)", {"t": [0, 1, *range(10**15, 10**15 + 70)]}, {}, "max_nodes="),
    ("y ~ iid(g)", {}, {"max_memory": 1e-7}, "GB.*max_memory="),
    ("y ~ id", {"id": [f"id{k}" for k in range(72)]}, {"max_memory": 1e-4}, "id has 72 levels.*max_memory="),
]


@pytest.mark.parametrize(("formula", "change", "options", "message"), CASES, ids=[case[3] for case in CASES])
def test_error_names_the_cause(data, graph, formula, change, options, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit(formula, data.assign(**change), **options)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "data must be"),
        ({"y": [], "x": []}, "no rows"),
        ({"y": [1, 2], "x": [1]}, "differ in length"),
        ({"y": [1, 2], "x": np.eye(2)}, "one-dimensional"),
        (pd.DataFrame(np.eye(3), columns=["y", "x", "x"]), "2 columns called 'x'"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit("y ~ x", table)


@pytest.mark.parametrize(
    ("given", "known"), [("NORTH", "North"), ("North ", "North"), ("St  Ives", "St Ives"), (1001, "01001")]
)
def test_an_area_that_is_spelt_otherwise_gets_a_hint(given, known):
    areas = inlapy.Graph.from_edges([known], ["South"])
    with pytest.raises(ValueError, match=f"graph lacks.*Did you mean {known!r} for {given!r}"):
        inlapy.fit("y ~ besag(area, graph=areas)", {"y": [1, 2], "area": [given] * 2}, context={"areas": areas})
