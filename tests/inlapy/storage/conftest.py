import numpy as np
import pandas as pd
import pytest
from saved_files import read_parts, write_parts

import inlapy
from inlapy import storage


@pytest.fixture(scope="session")
def data():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(1, 3, 48), "g": np.tile(list("abcdef"), 8), "t": np.repeat(range(8), 6)})
    return table.assign(y=rng.poisson(table.x * np.tile(rng.uniform(1, 4, 6), 8)))


@pytest.fixture(scope="session")
def fit(data):
    ring = inlapy.Graph.from_edges(list("abcdef"), list("bcdefa"))
    return inlapy.fit("y ~ log(x) + besag(g, graph=ring)", data, "poisson", context={"ring": ring})


@pytest.fixture
def path(fit, tmp_path):
    storage.save(fit, tmp_path / "fit.inlapy")
    return tmp_path / "fit.inlapy"


@pytest.fixture
def edited(path):
    """Return a function that writes a copy of the file, with valid checksums, after `change(document, arrays)`."""

    def edit(change):
        document, arrays = read_parts(path)
        change(document, arrays)
        return write_parts(path.with_name("edited"), document, arrays)

    return edit
