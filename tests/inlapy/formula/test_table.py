import pytest

import inlapy


def test_a_lazy_query_is_refused():
    polars = pytest.importorskip("polars")
    with pytest.raises(ValueError, match=r"data\.collect\(\)"):
        inlapy.fit("y ~ x", polars.LazyFrame({"y": [1.0, 2.0, 4.0], "x": [0, 1, 2]}))


def test_complex_numbers_are_refused():
    with pytest.raises(ValueError, match="'x' holds complex numbers"):
        inlapy.fit("y ~ x", {"y": [1.0, 2.0, 4.0], "x": [0, 1j, 2]})
