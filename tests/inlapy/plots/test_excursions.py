import numpy as np
import pandas as pd
import pytest
import shapely

import inlapy


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": np.arange(480) % 20, "area": np.arange(480) // 20, "A": rng.choice(["a", "b"], 480)})
    table = table.assign(x=table.area % 6 * 20.0, z=table.area // 6 * 20.0)
    return table.assign(y=np.sin(table.t / 3) + np.cos(table.x / 30) + rng.normal(size=480))


def test_a_curve_shows_both_bands_and_its_set(data):
    fit = inlapy.fit("y ~ A:rw2(t)", data)
    curve = fit.effect("A:rw2(t)").select(A="a")
    drawn = [line.get_ydata() for line in curve.plot(band=0.9).lines if line.get_gid() == "band"]
    assert np.array_equal(drawn, curve.band(0.9).T)

    ax, found = curve.plot_excursions(), curve.excursions()
    assert np.array_equal(ax.lines[0].get_ydata(), found["function"])
    shaded = [
        any(path.contains_point((t + 1e-3 * (t < 1) - 1e-3 * (t > 18), 0.5)) for path in ax.collections[0].get_paths())
        for t in range(20)
    ]
    assert shaded == found["set"].tolist()
    assert 0 < sum(shaded) < 20
    with pytest.raises(ValueError, match=r"select\(A='a'\)"):
        fit.effect("A:rw2(t)").plot_excursions()


@pytest.mark.filterwarnings("ignore:.*The mesh")
@pytest.mark.parametrize(
    "term",
    ["besag(area, graph=map)", "rw2d(x, z)", "matern(x, z, max_edge=25)", "matern(x, z, sphere=True, max_edge=0.3)"],
)
def test_maps_show_the_function_or_the_set(data, term):
    squares = [shapely.box(k % 6, k // 6, k % 6 + 1, k // 6 + 1) for k in range(24)]
    fit = inlapy.fit(f"y ~ {term}", data, context={"map": inlapy.Graph.from_polygons(squares)})
    effect = fit.effect(*fit.random)
    found = effect.excursions()
    for only_set, column in (False, "function"), (True, "set"):
        artist = effect.plot_excursions(only_set=only_set).collections[0]
        assert artist.get_clim() == (0, 1)
        if "sphere" not in term:
            assert np.sort(artist.get_array().compressed()) == pytest.approx(np.sort(found[column].to_numpy(float)))
