import pickle
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from saved_files import FIXTURES, declaring, read_parts, write_parts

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


def test_a_part_that_only_the_summary_reads(tmp_path):
    document, arrays = read_parts(FIXTURES / "version1-multilevel.inlapy")
    document["multilevel"]["spatial"]["neighbors"] = "many"
    with pytest.raises(ValueError, match="is damaged"):
        storage.load(write_parts(tmp_path / "fit", document, arrays))


HUGE = {"start": 0, "stop": 3 * 10**8, "step": 1}


def refused_cheaply(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            storage.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "value",
    [
        {"$type": "object array", "items": {"$type": "range", **HUGE}, "shape": [-1]},
        {"$type": "set", "items": {"$type": "range index", "name": None, **HUGE}},
        {"$type": "sparse", "values": [], "coordinates": [[], []], "shape": [3 * 10**8, 1], "matrix": False},
    ],
)
def test_huge_declared_lengths(edited, value):
    refused_cheaply(edited(lambda document, arrays: document.update(response=value)), "declares a length")


@pytest.mark.parametrize("header", [[(10**9,)], [(10**9, 0)], [(10**9,), "|S0"]])
def test_huge_declared_arrays(edited, header):
    member = declaring(*header)
    refused_cheaply(edited(lambda document, arrays: arrays.insert(0, member)), "an array of shape|declares a length")


@pytest.mark.parametrize("field", [20, 24], ids=["compressed", "whole"])
def test_huge_declared_members(path, field):
    contents = bytearray(path.read_bytes())
    struct.pack_into("<I", contents, contents.rindex(b"PK\1\2") + field, 2**31)
    path.write_bytes(contents)
    refused_cheaply(path, "not of the sizes")


@pytest.mark.parametrize("dtype", ["a", "O", "datetime64[ns, dateutil/zone]"])
@pytest.mark.parametrize("value", [{"$type": "extension array", "items": []}, {"$type": "numpy scalar", "hex": "00"}])
def test_other_dtypes_reach_no_library(edited, value, dtype):
    with pytest.raises(ValueError, match="is no dtype"):
        storage.load(edited(lambda document, arrays: document.update(response=value | {"dtype": dtype})))
