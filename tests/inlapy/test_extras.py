import sys

import pytest

from inlapy._extras import require


@pytest.mark.parametrize(("package", "extra"), [("matplotlib", "plot"), ("geopandas", "geo"), ("xarray", "arviz")])
def test_a_missing_package_names_its_extra(monkeypatch, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"inlapy\[{extra}\]"):
        require(package)
