"""The first run, and the cache that later ones read."""

import errno
import os
import subprocess
import sys
from collections import namedtuple
from types import ModuleType

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from gmrf._jit import kernel\n\n@kernel\ndef double(x):\n    return 2 * x\n\nprint(double(2), double(0.5))\n"


def run(*arguments, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    assert done.stdout == "4 1.0\n", done.stderr
    return done.stderr


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    (script := tmp_path / "script.py").write_text(SOURCE)
    assert run(script, cache=tmp_path).count("is compiling") == 1
    assert run(script, cache=tmp_path) == ""


def test_a_kernel_runs_where_it_cannot_be_cached(tmp_path):
    assert "set NUMBA_CACHE_DIR" in run("-c", SOURCE, cache=tmp_path)  # source without a file has no cache


CALLEE = "from gmrf._jit import inner_kernel\n\nSHIFT = {}\n\n@inner_kernel\ndef scale(x):\n    return {} * x\n"
CALLER = """from gmrf._jit import kernel

@kernel
def line(x):
    return scale(x) + SHIFT

@kernel
def value_of(pair):
    return pair.value
"""


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Return a function that rewrites one file, and gives the kernel of another, as a new process would see it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(CALLER)

    def install(shift, slope, name="line"):
        (tmp_path / "callee.py").write_text(CALLEE.format(shift, slope))
        names = {"__name__": "__main__"}
        for path in tmp_path / "callee.py", tmp_path / "caller.py":
            exec(compile(path.read_text(), path, "exec"), names)
        return names[name]

    return install


def test_a_kernel_follows_a_change_in_another_file(release):
    assert [release(shift, slope)(10) for shift, slope in [(1, 2), (1, 3), (4, 3)]] == [21, 31, 34]
    unchanged = release(4, 3)
    assert unchanged(10) == 34 and unchanged.stats.cache_hits


def test_a_kernel_follows_the_fields_of_its_argument(release, monkeypatch):
    monkeypatch.setitem(sys.modules, "pairs", pairs := ModuleType("pairs"))
    for fields in ["value", "other"], ["other", "value"]:
        pairs.Pair = namedtuple("Pair", fields, module="pairs")
        assert release(1, 2, "value_of")(pairs.Pair(value=5, other=7)) == 5


def test_a_cache_that_was_cut_short_is_made_again(release, tmp_path):
    release(1, 2)(10)
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert release(1, 2)(10) == 21
    mended = release(1, 2)
    assert mended(10) == 21 and mended.stats.cache_hits


def test_a_kernel_runs_on_a_full_disk(release, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", refuse)
    assert release(1, 2)(10) == 21
