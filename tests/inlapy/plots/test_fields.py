import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.plots.fields import mollweide


@pytest.fixture(scope="module")
def places():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-60, 60, (120, 2)), columns=["x", "y"]).assign(season=["wet", "dry"] * 60)
    return data.assign(z=np.sin(data.x / 20) + rng.normal(0, 0.3, 120))


@pytest.fixture(scope="module")
def fit(places):
    return inlapy.fit("z ~ matern(x, y, max_edge=12, range=60)", places)


@pytest.mark.parametrize("column", ["mean", "sd"])
def test_a_mesh_is_drawn_around_the_data(fit, column):
    field = fit.effect("matern(x, y)")
    ax = field.plot(column=column)
    assert np.array_equal(ax.collections[0].get_array(), field.table[column])
    assert 58 < ax.get_xlim()[1] < 70
    assert max(ax.get_facecolor()[:3]) < 0.9  # a barrier must not pass for a value of zero


def test_a_grid_is_an_image_and_other_points_are_dots(fit, places):
    surface = fit.effect(at=fit.grid(15))
    image = surface.plot().collections[0].get_array()
    assert image.T.compressed() == pytest.approx(surface.table["mean"].to_numpy())
    dots = fit.effect(at=places).plot().collections[0]
    assert np.array_equal(dots.get_offsets(), places[["x", "y"]])


def test_a_product_on_the_globe_needs_a_level(places):
    fields = inlapy.fit("z ~ season:matern(x, y, sphere=True, max_edge=0.3, range=1.2)", places).effect(
        "season:matern(x, y)"
    )
    with pytest.raises(ValueError, match="select"):
        fields.plot()
    wet = fields.select(season="wet")
    image = wet.plot().collections[0].get_array()
    expected = wet._terms[0].factors[1].component.mesh.projector([[30.375, 0.375]]) @ wet.table["mean"]
    assert image[120, 280] == pytest.approx(expected[0])


def test_the_projection_keeps_areas():
    lat = np.linspace(-90, 30, 5001)
    x, y = mollweide(np.full(len(lat), 180), lat)
    assert np.trapezoid(2 * x, y) / (2 * np.pi) == pytest.approx(0.75, abs=1e-4)
