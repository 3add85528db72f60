import numpy as np
import pandas as pd
import pytest
from formulaic import Formula

from inlapy.formula.coding import Coding
from inlapy.formula.parser import parse
from inlapy.formula.plain import PlainTerms
from inlapy.formula.scope import Scope

TABLE = pd.DataFrame(
    {
        "y": 0.0,
        "x": [0.5, 0.0, -2.0, 3.0, 1.5],
        "body mass": [1, 0, 4, 2, 7],
        "flag": [True, False, True, True, False],
        "text": pd.Series(list("bacab"), dtype=object),
        "visit": pd.Categorical([2, 4, 1, 4, 2], [4, 1, 2]),
        "band": pd.cut([1, 2, 3, 4, 5], 2),
        "same": pd.Series(["only"] * 5, dtype=object),
    }
)
PLAIN = ["1", "0 + x", "x:flag + `body mass`", "flag * x * `body mass`", "text", "0 + text", "x + visit + text + band"]
PLAIN += ["0 + x + visit + text", "0 + visit + x + 1", "same + x", "0 + same + text", "x:scale(x) + I(x > 0)"]


def coding_of(right, table=TABLE):
    parsed = parse(f"y ~ {right}", Scope(table.columns, {}, {}))
    return Coding(parsed.fixed_terms, [piece for term in parsed.fixed for piece in term], {}, table)


@pytest.mark.parametrize("right", PLAIN)
def test_plain_terms_are_coded_as_formulaic_codes_them(right):
    coding, expected = coding_of(right), Formula(right).get_model_matrix(TABLE)
    assert isinstance(coding._spec, PlainTerms)
    assert coding.names == list(expected.columns)
    assert list(coding.term_columns.values()) == list(expected.model_spec.term_indices.values())
    np.testing.assert_array_equal(coding.fitted.toarray(), expected.to_numpy(float))
    np.testing.assert_array_equal(coding.matrix(TABLE.iloc[[3, 0]]).toarray(), expected.to_numpy(float)[[3, 0]])


@pytest.mark.parametrize("right", ["x:text", "C(visit)", "x + poly(x, 2)"])
def test_other_terms_go_to_formulaic(right):
    assert not isinstance(coding_of(right)._spec, PlainTerms)


def test_a_category_without_rows_is_no_level():
    assert coding_of("visit", TABLE[TABLE.visit != 4]).names == ["Intercept", "visit[T.2]"]
