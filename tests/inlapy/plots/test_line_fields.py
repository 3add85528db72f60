import numpy as np
import pytest
from matplotlib.figure import Figure

import inlapy


@pytest.fixture(scope="module")
def fit():
    t = np.linspace(0, 100, 60)
    y = np.sin(t / 10) + np.random.default_rng(0).normal(0, 0.1, 60)
    return inlapy.fit("y ~ 0 + matern(t, sd=5, range=60)", {"t": t, "y": y})


def test_the_view_leaves_out_the_extension_of_the_mesh(fit):
    effect = fit.effect("matern(t)")
    ax = effect.plot(ax=Figure().subplots())
    inside = effect.table.loc[0:100]
    assert ax.get_xlim() == pytest.approx((-4, 104))
    assert inside["q0.975"].max() < ax.get_ylim()[1] < effect.table["q0.975"].max() / 2
    assert ax.get_ylim()[0] < inside["q0.025"].min()


def test_chosen_points_are_all_in_view(fit):
    ax = fit.effect("matern(t)", at=np.arange(131)).plot(ax=Figure().subplots())
    assert ax.get_xlim() == pytest.approx((0, 130))
