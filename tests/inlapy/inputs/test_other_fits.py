"""`survival`, `joint` and `lgcp` read tables and options as `fit` does."""

import copy

import numpy as np
import pandas as pd
import polars
import pytest
from numpy.testing import assert_allclose

import inlapy
from inlapy import Outcome

RNG, LABEL = np.random.default_rng(0), "<b>sól type"
TABLE = pd.DataFrame(np.mgrid[0.5:6, 0.5:4].reshape(2, -1).T, columns=["x", "y"]).assign(
    **{LABEL: list("ab") * 12, "t": RNG.uniform(1, 2, 24), "by": np.tile([3, np.nan, 4], 8), "g": np.arange(24) % 4}
)
RING = [(0, 0), (0, 4), (6, 4), (6, 0)]


def survival(table, **options):
    return inlapy.survival(f"t ~ `{LABEL}`", table, upper="by", baseline="exponential", **options)


def joint(table, **options):
    noise = inlapy.family("gaussian", sd=1)
    first, second = f"t ~ `{LABEL}` + iid(g, sd=1)", "x ~ copy('iid(g)', g, scale=2)"
    return inlapy.joint({"a": Outcome(first, table, noise), "b": Outcome(second, table, noise)}, **options)


def lgcp(table, **options):
    return inlapy.lgcp(f"~ `{LABEL}` + t", table, RING, table, **options)


pytestmark = pytest.mark.parametrize("fit", [survival, joint, lgcp])


def test_every_kind_of_table_gives_the_same_and_stays_as_it_was(fit):
    expected = fit(TABLE, workers=1).fixed
    odd = TABLE.sample(frac=1, random_state=0).convert_dtypes().set_axis(["row"] * 24)
    before = copy.deepcopy(odd)
    for table in (odd, polars.DataFrame(TABLE.to_dict("list")), TABLE.to_dict("list")):
        assert_allclose(fit(table, workers=2).fixed, expected, atol=1e-4)
    pd.testing.assert_frame_equal(odd, before)


def test_labels_are_escaped_in_html(fit):
    html = fit(TABLE)._repr_html_()
    assert "&lt;b&gt;sól" in html
    assert LABEL not in html


@pytest.mark.parametrize(
    ("options", "message"), [({"worker": 2}, "'workers'"), ({"missing": "dropp"}, "drop"), ({"context": []}, "a dict")]
)
def test_bad_options_are_named(fit, options, message):
    with pytest.raises(ValueError, match=message):
        fit(TABLE, **options)
