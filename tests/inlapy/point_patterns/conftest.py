import numpy as np
import pandas as pd
import pytest
import shapely


@pytest.fixture(scope="session")
def window():
    """A pentagon with a hole, whose edges follow no pixel."""
    outer = shapely.Polygon([(0.3, 0.2), (9.6, 0.7), (9.1, 7.7), (4.2, 6.1), (0.6, 7.4)])
    return outer.difference(shapely.Point(5.2, 3.1).buffer(1.2))


@pytest.fixture(scope="session")
def pixels():
    rng = np.random.default_rng(0)
    x, y = np.mgrid[0.5:10, 0.5:8].reshape(2, -1)
    columns = {"z": rng.normal(size=80), "soil": rng.choice(["clay", "sand"], 80), "people": rng.uniform(1, 3, 80)}
    return pd.DataFrame({"x": x, "y": y, **columns})


@pytest.fixture(scope="session")
def events(window, pixels):
    rng = np.random.default_rng(1)
    rate = pixels.people * np.exp(0.7 + 0.5 * pixels.z + 0.4 * (pixels.soil == "sand") + np.sin(pixels.x / 2))
    table = pixels.loc[pixels.index.repeat(rng.poisson(rate)), ["x", "y"]]
    table = table + rng.uniform(-0.5, 0.5, table.shape)
    table = table[shapely.contains_xy(window, table.x, table.y)]
    return table.set_axis([f"e{k}" for k in range(len(table))])
