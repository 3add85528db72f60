"""Whatever is done to a file of any kind, `load` gives a fit or a ValueError that names the file.

The examples are the same in every run.
"""

import copy
import warnings
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, note, settings
from hypothesis import strategies as st
from mutations import ROUNDS
from saved_files import FIXTURES, declaring, read_parts, write_parts

import inlapy
from inlapy.storage.codecs import CODECS
from inlapy.storage.versions import current_version

KINDS = ["regression", "refit", "joint", "cox", "weibull", "pattern", "curves", "multilevel", "points"]
LONG = {"start": 0, "stop": 10**12, "step": 1}
ODDITIES = [
    *(None, True, -1, 0, 3, 10**9, 10**30, 0.5, 1e300, float("nan"), "", "a", [], [[]], [10**9, 10**9], {}),
    *({"$type": "array", "number": 0}, {"$type": "range", **LONG}, {"$type": "range index", "name": None, **LONG}),
]
DTYPES = ["?", "u1", "i8", ">f8", "f2", "c16", "U40", "M8[s]"]
RESHAPINGS = [np.ravel, np.transpose, np.flip, lambda x: x[1:], lambda x: x[:0], lambda x: x[None], lambda x: x.flat[0]]

pytestmark = pytest.mark.parametrize("kind", KINDS)
parts = cache(read_parts)


def fuzzing(count):
    """Hypothesis draws a seed, so that a few examples already spread over the whole file."""
    chosen = settings(
        max_examples=count * ROUNDS,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.function_scoped_fixture],
    )
    return lambda test: chosen(given(rng=st.integers(0, 2**32).map(np.random.default_rng))(test))


def original(kind):
    return FIXTURES / f"version{current_version()}-{kind}.inlapy"


def pick(rng, options):
    return options[rng.integers(len(options))]


@cache
def saved_fit(kind):
    return inlapy.load(original(kind))


def loaded(path):
    """Return the fit, which must print, or None if the damage is reported."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = inlapy.load(path)
        except ValueError as error:
            assert path.name in str(error)
            assert not isinstance(error.__cause__, MemoryError)
            return None
    assert all("differs" in str(entry.message) for entry in caught)
    assert repr(fit)
    return None if caught else fit


def assert_reported_or_harmless(path, kind):
    if (fit := loaded(path)) is not None:
        # The first-order estimates of a point process are stored and not rebuilt, so only the checksum guards them.
        found, expected = (x.fit.hyper if kind == "points" else x.fixed for x in (fit, saved_fit(kind)))
        assert not ((found - expected).abs().max(axis=1).reindex(expected.index) > 0.02 * expected["sd"]).any()


@fuzzing(8)
def test_flipped_and_lost_bytes(kind, tmp_path, rng):
    contents = np.fromfile(original(kind), np.uint8)
    start = pick(rng, [0, len(contents) - 1500])  # the zip's directory is at its end
    if rng.random() < 0.8:
        contents[rng.integers(start, len(contents), 3)] ^= rng.integers(1, 256, 3, dtype=np.uint8)
    else:
        contents = np.delete(contents, slice(*pick(rng, [(rng.integers(len(contents)), None), (start, start + 7)])))
    contents.tofile(tmp_path / "damaged")
    if (fit := loaded(tmp_path / "damaged")) is not None:
        assert repr(fit) == repr(saved_fit(kind))


def places(node, found, path=""):
    """Group the entries by their keys, so that a long list counts as one place."""
    for key in node if isinstance(node, dict) else range(len(node)):
        here = f"{path}/{key}" if isinstance(node, dict) else f"{path}/*"
        found[here].append((node, key))
        if isinstance(node[key], dict | list):
            places(node[key], found, here)
    return found


@fuzzing(12)
def test_mutated_json(kind, tmp_path, rng):
    document, arrays = parts(original(kind))
    document = copy.deepcopy(document)
    found = places(document, defaultdict(list))
    where = pick(rng, list(found))
    (node, key), (donor, donated) = pick(rng, found[where]), pick(rng, pick(rng, list(found.values())))
    old, options = node[key], [copy.deepcopy(donor[donated]), pick(rng, ODDITIES), pick(rng, ODDITIES)]
    if isinstance(old, str | list) and old:
        cut = rng.integers(len(old))
        options += [pick(rng, list(CODECS)) if key == "$type" else old[:cut] + old[cut + 1 :]]
    elif type(old) in (int, float):
        options += [old + 1, old * 10**6]
    node[key] = pick(rng, options)
    note(f"{where} = {node[key]!r:.200}")
    if rng.random() < 0.1:
        del node[key]
    assert_reported_or_harmless(write_parts(tmp_path / "mutated", document, arrays), kind)


@fuzzing(5)
def test_wrong_arrays(kind, tmp_path, rng):
    document, arrays = parts(original(kind))
    k = pick(rng, [k for k, array in enumerate(arrays) if array.size])
    array, action = arrays[k].copy(), rng.integers(5)
    with warnings.catch_warnings(action="ignore"):
        if action == 0:
            array = array.astype(pick(rng, DTYPES))
        elif action == 1:
            array = pick(rng, RESHAPINGS)(array)
        elif action == 2:
            array = pick(rng, [*arrays, declaring((10**12,)), declaring((10**12, 0))])
        else:
            array.flat[rng.integers(array.size)] = np.array(pick(rng, [0, -1, 1e5, 1e18, np.nan])).astype(array.dtype)
    note(f"array {k} = {array!r:.200}")
    changed = [*arrays[:k], array, *arrays[k + 1 :]]
    assert_reported_or_harmless(write_parts(tmp_path / "mutated", document, changed), kind)
