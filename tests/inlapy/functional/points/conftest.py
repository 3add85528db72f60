import pytest
from point_simulation import simulate

from inlapy.functional import point_fpca


@pytest.fixture(scope="package")
def study():
    """A milder version of the paper's, on coarser pixels."""
    return simulate(0, values=(0.8, 0.5), level=4.5, step=0.04)


@pytest.fixture(scope="package")
def fit(study):
    events, window, cells, _ = study
    return point_fpca("~ z", events, window, (0, 1), cells, components=2, max_edge=0.06, integration="mode")
