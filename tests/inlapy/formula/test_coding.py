"""The model matrix, against formulaic where that is right and against plain arithmetic where it is not."""

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from formulaic.transforms import stateful_transform
from numpy.testing import assert_allclose

from inlapy.formula.coding import Coding
from inlapy.formula.parser import parse
from inlapy.formula.scope import Scope

X = np.array([1.0, 9, 4, 30, 6, 2, 8, 3])
TABLE = pd.DataFrame(
    {"y": 0.0, "x": X, "z": np.cos(X), "f": pd.Series(list("abcabcab"), dtype=object), "g": [0, 1] * 4}
)


def coding_of(right, table=TABLE, **context):
    scope = Scope(table.columns, context, {})
    parsed = parse(f"y ~ {right}", scope)
    return Coding(parsed.fixed_terms, [piece for term in parsed.fixed for piece in term], scope.objects, table)


@pytest.mark.parametrize(
    "right",
    [
        "f * x + C(g):z",
        "0 + f:C(g)",
        "C(f, contr.sum) * poly(x, 2)",
        "C(f, Treatment('b')) + bs(x, df=4):C(g, levels=[1, 0])",
        "cr(x, df=3) + C(f, contr.poly) + {x + z}",
        "poly(x, 2, raw=True) + hashed(f, 3) + C(x > 3)",
        "f / scale(x)",
    ],
)
def test_terms_are_coded_as_formulaic_codes_them(right):
    coding, expected = coding_of(right), Formula(right).get_model_matrix(TABLE)
    assert coding.names == list(expected.columns)
    assert_allclose(coding.fitted.toarray(), expected.to_numpy(float), atol=1e-12)
    assert_allclose(coding.matrix(TABLE.iloc[[4]]).toarray(), expected.to_numpy(float)[[4]], atol=1e-12)


@pytest.mark.parametrize(
    ("right", "columns", "expected"),
    [
        ("exp10(z)", {}, 10**TABLE.z),
        ("I(n**3)", {"n": 5_000_000 + np.arange(8)}, (5e6 + np.arange(8)) ** 3),
        ("log(n * n * n)", {"n": 5_000_000 + np.arange(8)}, 3 * np.log(5e6 + np.arange(8))),
        ("n:m:C(g)", {"n": 2**40, "m": 2**40}, 2.0**80 * TABLE.g),
        ("center(`a b`) + center(`a-b`)", {"a b": X, "a-b": X**2}, X**2 - (X**2).mean()),
        ("I(`a b c` - `a b`)", {"a b": X, "a b c": 3 * X}, 2 * X),
        ("I(center(x) * center(x))", {}, (X - X.mean()) ** 2),
        ("log(`m²`):log(\u00b5g):log(`आयु`)", {"m²": X, "\u00b5g": X, "आयु": X}, np.log(X) ** 3),
        ("I(f == '(0, 5]')", {"f": ["(0, 5]", "other"] * 4}, [1, 0] * 4),
        ("C(C)", {"C": TABLE.g}, TABLE.g),
        ("np.where(x > 5, 'late', 'early')", {}, X > 5),
        ("I([x_ * k for x_ in x])", {}, 3 * X),
        ("I(n**-1)", {"n": X.astype(int)}, 1 / X),
        ("I(day.dt.year**3)", {"day": pd.date_range("2020", periods=8, freq="YS")}, np.arange(2020.0, 2028) ** 3),
        ("I((x > 2) + (x > 5))", {}, [0, 2, 1, 2, 2, 0, 2, 1]),
        ("I((x > 2) ^ (x > 5))", {}, [0, 0, 1, 0, 0, 0, 0, 1]),
        ("I(sum(center(v) for v in (x, z)))", {}, X - X.mean() + TABLE.z - TABLE.z.mean()),
        ("C(f, Treatment(f.iloc[-1]))", {}, TABLE.f == "c"),
        ("C(f, Sum, levels=f.unique()):x", {}, X * (TABLE.f == "c")),
    ],
)
def test_the_last_column_is_what_was_written_also_for_new_rows(right, columns, expected):
    table = TABLE.assign(**columns)
    coding = coding_of(right, table, k=3)
    assert_allclose(coding.fitted.toarray()[:, -1], expected)
    assert_allclose(coding.matrix(table.iloc[[3, 2]]).toarray()[:, -1], np.asarray(expected)[[3, 2]])


@pytest.mark.parametrize(
    "right", ["I(x > x.median())", "I(x.clip(upper=x.quantile(0.8)))", "C(x > x.mean())", "I(x.index)"]
)
def test_a_cut_that_follows_the_rows_is_not_repeated_on_others(right):
    with pytest.raises(ValueError, match="depends on all rows"):
        coding_of(right).matrix(TABLE.iloc[[1, 3, 4]])


def test_levels_that_are_read_from_the_rows_stay_those_of_the_fit():
    coding = coding_of("C(f, levels=f.unique())")
    assert_allclose(coding.matrix(TABLE.iloc[::-1]).toarray(), coding.fitted.toarray()[::-1])


def test_zeros_and_ones_stand_for_the_booleans_of_the_fit():
    coding = coding_of("C(g)", TABLE.astype({"g": bool}))
    assert_allclose(coding.matrix(TABLE.copy()).toarray()[:, 1], TABLE.g)


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(("right", "expected"), [("I(dose > 'low')", [1, 0]), ("I(dose.cat.codes)", [2, 0])])
def test_new_labels_have_the_order_of_the_fit(right, expected, kind):
    doses = pd.Categorical.from_codes([0, 1, 2, 1] * 2, ["low", "medium", "high"], ordered=True)
    new = pd.DataFrame({"dose": pd.Series(["high", "low"], dtype=kind)})
    assert_allclose(coding_of(right, TABLE.assign(dose=doses)).matrix(new).toarray()[:, 1], expected)


def test_a_stateful_transform_of_the_user_remembers():
    @stateful_transform
    def share(x, _state=None):
        return x / _state.setdefault("top", x.max())

    assert_allclose(coding_of("0 + share(x)", share=share).matrix(TABLE.iloc[:2]).toarray().ravel(), X[:2] / 30)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(f, levels=['a', 'b'])", r"levels lack \['c'\]"),
        ("poly(x, 10**6)", "degree= must lie"),
        ("I(g^2)", r"For a power write \*\*"),
        ("I(x^2)", r"For a power write \*\*"),
        ("I(9**9**9)", "could not be evaluated"),
        (":".join(f"C(x + {k})" for k in range(6)), "over 20,000 columns"),
        (":".join(f"C(g + {k})" for k in range(20)), "cross over 8"),
    ],
)
def test_errors(right, message):
    with pytest.raises(ValueError, match=message):
        coding_of(right)
