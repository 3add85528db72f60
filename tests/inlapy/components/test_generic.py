import dense
import numpy as np
import pandas as pd
import pytest

D = dense.example()
LAPLACIAN = np.diag(dense.PARTED.sum(axis=1) + (np.arange(8) == 6)) - dense.PARTED
BESAG = dense.Term(0.7, dense.besag(D.area, dense.PARTED))
FORMULA = "y ~ generic(area, structure=R, null_space=N, sd=.7)"


@pytest.mark.parametrize(
    "basis",
    [None, dense.PARTS, dense.PARTS @ [[1, 1], [1, 0]], dense.PARTS @ [[1, 0, 1], [0, 1, 1]]],
    ids=["found", "by part", "across parts", "redundant"],
)
def test_any_basis_of_the_null_space_gives_the_same_model(basis):
    dense.assert_matches(dense.fit(FORMULA, D, {"R": LAPLACIAN, "N": basis}), D.y, [1], [BESAG])


def test_a_trend_in_the_null_space_is_found_and_stays_free():
    fit = dense.fit(FORMULA, D, {"R": dense.walk_structure(np.arange(7), 2), "N": None})
    dense.assert_matches(fit, D.y, [1], [dense.Term(0.7, dense.walk(D.area, np.arange(7), 2, 1))])


def test_a_definite_structure_is_used_as_given_and_matched_by_label():
    side, order = dense.car(D.area, dense.PARTED, 0.8), [3, 1, 7, 0, 2, 6, 5, 4]
    side.shown = side.shown[order]
    fit = dense.fit(FORMULA, D, {"R": pd.DataFrame(side.precision).iloc[order], "N": None})
    dense.assert_matches(fit, D.y, [1], [dense.Term(0.7, side)])


@pytest.mark.parametrize(
    ("structure", "basis", "message"),
    [
        (np.ones((8, 7)), None, "square"),
        (np.triu(LAPLACIAN), None, "symmetric"),
        (LAPLACIAN - np.eye(8), None, "positive semi-definite"),
        (LAPLACIAN, np.arange(8), "maps to zero"),
    ],
)
def test_errors(structure, basis, message):
    with pytest.raises(ValueError, match=message):
        dense.fit(FORMULA, D, {"R": structure, "N": basis})
