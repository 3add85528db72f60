"""Fixtures for tests in any folder."""

import os

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("agg")
# For the processes that run the tests. They already fill the cores, and BLAS's idle threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot keeps figures open and warns at twenty, which would fail whichever test drew next."""
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def dask_client():
    """A client of two worker processes on the loopback interface. A worker that dies is replaced."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            # The scheduler serves HTTP even without a dashboard, by default on a port that parallel runs would share.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
