import dense
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import inlapy
from gmrf import structures


def thin_plate(rows, columns):
    cells = np.eye(rows * columns).reshape(rows, columns, -1)
    parts = np.diff(cells, 2, axis=0), np.sqrt(2) * np.diff(np.diff(cells, axis=0), axis=1), np.diff(cells, 2, axis=1)
    differences = np.vstack([part.reshape(-1, rows * columns) for part in parts])
    return differences.T @ differences


def test_the_stencil_is_the_squared_laplacian():
    stencil = structures.thin_plate(7, 9).matrix.toarray()[3 * 9 + 4].reshape(7, 9)[1:6, 2:7]
    assert stencil.tolist() == [
        [0, 0, 1, 0, 0],
        [0, 2, -8, 2, 0],
        [1, -8, 20, -8, 1],
        [0, 2, -8, 2, 0],
        [0, 0, 1, 0, 0],
    ]


@pytest.mark.parametrize("shape", [(2, 2), (2, 5), (3, 3), (6, 4)])
def test_exactly_the_planes_are_free(shape):
    structure = structures.thin_plate(*shape)
    assert np.linalg.matrix_rank(structure.matrix.toarray()) == np.prod(shape) - 3
    assert np.linalg.matrix_rank(structure.null_space.toarray()) == 3
    assert (structure.matrix @ structure.null_space).toarray() == pytest.approx(0)


def test_a_lattice_with_missing_cells_equals_the_dense_closed_form():
    data = dense.example()
    structure = thin_plate(7, 4)
    design = dense.indicators(data.t * 4 + data.g, range(28))
    assert not design.sum(axis=0).all()
    surface = dense.side(structure * dense.typical_variance(structure), design, np.ones((28, 1)))
    fit = dense.fit("y ~ rw2d(t, g, sd=0.7)", data)
    dense.assert_matches(fit, data.y, [1], [dense.Term(0.7, surface)])
    assert fit.random["rw2d(t, g)"].index[5] == (1, 1)


def test_the_gradient_is_exact():
    model = dense.model_of("y ~ t + visit * rw2d(t, g)", dense.example())
    dense.assert_derivatives(model, model.hyperparameters.initial())


def test_units_and_origins_change_nothing():
    data = dense.example()
    moved = data.assign(t=5e5 + 250 * data.t, g=0.1 * data.g - 3)
    assert_frame_equal(*(inlapy.fit("y ~ rw2d(t, g)", rows).predictor for rows in (data, moved)), atol=1e-5)


def test_scattered_points_take_knots_and_keep_a_plane():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(size=(200, 2)), columns=["a", "b"]).eval("y = 1 + 2 * a - b")
    with pytest.raises(ValueError, match=r"'a' do not fill a regular grid.*knots="):
        inlapy.fit("y ~ rw2d(a, b)", data)
    fit = inlapy.fit("y ~ rw2d(a, b, knots=(8, 5), sd=0.1)", data, inlapy.family("gaussian", sd=0.01))
    assert fit.predictor["mean"].to_numpy() == pytest.approx(data.y.to_numpy(), abs=1e-5)
    assert len(fit.predict(fit.grid(20))) > 300
    with pytest.raises(ValueError, match=r"1 point\(s\), such as \(2.0, 0.5\), lie outside the lattice"):
        fit.predict({"a": [0.5, 2], "b": [0.5, 0.5]})
