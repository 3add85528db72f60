"""The files of every released format, which stand for those that users hold."""

import json
import re
import runpy
from functools import cache

import numpy as np
import pandas as pd
import pytest
from saved_files import FIXTURES, read_parts

import inlapy
from inlapy import priors
from inlapy.components import TERMS
from inlapy.likelihoods import FAMILIES
from inlapy.likelihoods.links import LINKS
from inlapy.priors.distributions import Prior
from inlapy.storage.versions import current_version

FITS, FUNCTIONAL = (runpy.run_path(str(FIXTURES / name)) for name in ("make_fits.py", "make_functional.py"))
KINDS = [*FITS["CASES"], *FUNCTIONAL["TABLES"]]
FILES = sorted(FIXTURES.glob("version*.inlapy"))
loaded = cache(inlapy.load)  # a table that differs from the saved one gives a warning, which fails the test


def current(kind):
    return FIXTURES / f"version{current_version()}-{kind}.inlapy"


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_opens_and_answers_as_it_did(path):
    kind, fit = path.stem.partition("-")[2], loaded(path)
    found = FITS["answers"](kind, fit) if kind in FITS["CASES"] else FUNCTIONAL["TABLES"][kind](fit).to_numpy()
    expected = np.array(json.loads(path.with_suffix(".json").read_text()))
    sds = np.where(expected[:, [1]] > 0, expected[:, [1]], 1e-3)
    np.testing.assert_allclose(found / sds, expected / sds, rtol=0, atol=0.02)


def test_labels_come_back():
    fit = loaded(FIXTURES / "version1-regression.inlapy")
    assert fit.predictor.index[0] == ("A", pd.Timestamp("2024-03-25", tz="UTC"))
    assert fit.fixed.index.tolist() == ["Intercept", "np.log(x)", "diet[T.fish]", "diet[T.plants]"]


def keys(node, path=""):
    """Return the paths of all keys down to the tagged values, whose parts vary with the version of pandas."""
    if isinstance(node, list):
        return {found for item in node for found in keys(item, path)}
    if isinstance(node, dict) and "$type" not in node:
        return {found for key, item in node.items() for found in keys(item, f"{path}/{key}")}
    return {path}


@pytest.mark.parametrize("kind", KINDS)
def test_the_layout_changes_only_with_the_version(kind, tmp_path):
    loaded(current(kind)).save(tmp_path / "again")
    document = read_parts(tmp_path / "again")[0]
    assert keys(document) == keys(read_parts(current(kind))[0]), "Add a migration: see docs/file-format.md."
    assert not re.search(r"\b(inlapy|gmrf|spde|formulaic|pandas)\.\w", json.dumps(document))


def test_the_files_hold_every_term_family_link_and_prior():
    documents = [read_parts(path)[0] for path in FILES]
    requests = [part["request"] for document in documents for part in document.get("outcomes", [document])]
    called = {name for request in requests for name in re.findall(r"(\w+)\(", request["formula"])}
    called |= set(re.findall(r'"prior", "name": "(\w+)"', json.dumps(requests)))
    kinds = {name for name, kind in vars(priors).items() if isinstance(kind, type) and Prior in kind.__bases__}
    assert called >= {*TERMS, *kinds, "copy", "offset"}
    assert {request["likelihood"]["name"] for request in requests} >= {*FAMILIES, "weibull", "point process"}
    assert {request["likelihood"]["link"] for request in requests} == set(LINKS)
