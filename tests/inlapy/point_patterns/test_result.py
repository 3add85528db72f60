import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import inlapy

matplotlib.use("Agg")
CORNER = shapely.box(1.1, 1.2, 3.3, 4.4)


@pytest.fixture(scope="module")
def fit(events, window, pixels):
    return inlapy.lgcp("~ z + soil + matern(x, y, max_edge=1, range=5)", events, window, pixels)


def test_tables_follow_the_events(fit, events):
    assert fit.predictor.index.equals(events.index)
    for found in (fit.predict(), fit.predict(events), fit.effect(at=events).table):
        assert_allclose(found, fit.predictor, atol=1e-6)
    assert_allclose(fit.predict(events, "response"), fit.fitted, rtol=1e-6)
    assert fit.sample(5, seed=0).fitted.columns.equals(events.index)
    assert fit.marginal("predictor", "e5").mean() == pytest.approx(fit.predictor.loc["e5", "mean"], abs=1e-3)


def test_only_the_lacking_covariates_are_looked_up(fit, pixels):
    places, slope = pixels[["x", "y"]], fit.fixed.loc["z", "mean"]
    assert_allclose(fit.effect("z", at=places).table["mean"], slope * pixels.z)
    assert_allclose(fit.predict(places)["mean"] - fit.predict(places.assign(z=0))["mean"], slope * pixels.z)
    assert_allclose(fit.effect("z", at=[2.0]).table["mean"], 2 * slope)
    beyond = {"x": [12.0], "y": [4.0]}
    assert len(fit.effect("matern(x, y)", at=beyond).table) == 1
    with pytest.raises(ValueError, match="do not cover 1 of 1 new points"):
        fit.predict(beyond)


def test_the_count_of_a_region_integrates_the_intensity(fit):
    points = pd.DataFrame(np.mgrid[1.125:3.3:0.05, 1.225:4.4:0.05].reshape(2, -1).T, columns=["x", "y"])
    expected = CORNER.area * fit.predict(points, "response")["mean"].mean()
    assert fit.expected_count(CORNER).mean() == pytest.approx(expected, rel=0.01)
    with pytest.raises(ValueError, match="of the region lies outside the window"):
        fit.expected_count(shapely.box(-1, 0, 3, 3))


def test_the_summary_speaks_of_events(fit, events, window):
    for text in (repr(fit), fit._repr_html_()):
        assert all(part in text for part in ("Events", f"{len(events)}", f"area {window.area:.6g}", "integration"))
        assert "(event)" not in text


def test_row_wise_results_are_refused(fit):
    calls = [
        lambda: fit.pointwise,
        lambda: fit.predict(scale="observation"),
        lambda: fit.sample(2).response,
        lambda: fit.refit([1]),
        lambda: inlapy.compare(fit, fit),
        fit.plot_check,
        fit.to_datatree,
    ]
    for call in calls:
        with pytest.raises(ValueError, match="A point pattern has no"):
            call()


def test_the_map_holds_the_cells_and_the_events(fit, events):
    cells, _, points = fit.plot_intensity(Figure().add_subplot(), column="sd").collections
    assert set(cells.get_array()) == set(fit.intensity["sd"])
    assert_allclose(points.get_offsets(), events)


def test_it_is_saved_and_pickled_whole(fit, events, tmp_path):
    fit.save(tmp_path / "fit")
    for other in (inlapy.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert repr(other) == repr(fit)
        assert_allclose(other.intensity, fit.intensity, rtol=1e-6)
        assert_allclose(other.predict(events), fit.predictor, atol=1e-6)
        assert other.expected_count(CORNER).mean() == pytest.approx(fit.expected_count(CORNER).mean())
