import matplotlib
import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def render():
    """Every figure must render, and none may change the global style."""
    before = dict(matplotlib.rcParams)
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    assert dict(matplotlib.rcParams) == before
