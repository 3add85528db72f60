import copy
import pickle
import warnings
import zipfile

import numpy as np
import pytest

import inlapy
from inlapy import storage


def test_foreign_files(tmp_path):
    (tmp_path / "pickle").write_bytes(pickle.dumps({}))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("fit.json", "[]")
    np.savez(tmp_path / "arrays", a=1)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="not a saved inlapy fit"):
            storage.load(path)


def test_a_newer_version(edited):
    with pytest.raises(ValueError, match=r"newer release, inlapy 9\.0.*upgrade"):
        storage.load(edited(lambda document, arrays: document.update(version=99, release="9.0")))


def test_pickled_arrays_are_refused(edited):
    with pytest.raises(ValueError, match=r"damaged.*allow_pickle"):
        storage.load(edited(lambda document, arrays: arrays.insert(0, np.array([{}]))))


def test_other_modules_are_not_imported(edited):
    module = {"$type": "module", "name": "colorsys"}
    with pytest.raises(ValueError, match="damaged"):
        storage.load(edited(lambda document, arrays: document["request"]["objects"].update(np=module)))


def test_truncated_files(path):
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 40, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            storage.load(path)


def is_reported(path, fit):
    """Load, and require the saved results unless there was an error or a warning."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", inlapy.InlapyWarning)
            loaded = storage.load(path)
    except (ValueError, inlapy.InlapyWarning) as error:
        assert path.name in str(error) or "differs" in str(error)
        return True
    np.testing.assert_allclose(loaded.predictor, fit.predictor, atol=5e-3)
    return False


def test_fuzzed_bytes(fit, path):
    rng, whole, reported = np.random.default_rng(1), np.frombuffer(path.read_bytes(), np.uint8), 0
    for trial in range(200):
        damaged = whole.copy()
        start = len(whole) - 1500 if trial % 2 else 0  # the zip's directory is at its end
        damaged[rng.integers(start, len(whole), 3)] ^= rng.integers(1, 256, 3, dtype=np.uint8)
        path.write_bytes(damaged.tobytes())
        reported += is_reported(path, fit)
    assert reported > 150


def places(node):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


def test_fuzzed_json(fit, edited):
    rng = np.random.default_rng(2)
    oddities = [None, True, -1, 0, 3, 10**30, 1e300, "", "x", [], [[]], {}, {"$type": "array", "number": 0}]

    def mutate(document, arrays):
        found = list(places(document))
        (node, key), (donor, donated) = (found[k] for k in rng.integers(len(found), size=2))
        action = rng.integers(4)
        if action == 0:
            del node[key]
        else:
            node[key] = copy.deepcopy(donor[donated]) if action == 1 else oddities[rng.integers(len(oddities))]

    assert sum(is_reported(edited(mutate), fit) for _ in range(300)) > 200
