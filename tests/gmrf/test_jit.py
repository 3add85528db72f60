"""The first run, each time in a new process."""

import os
import subprocess
import sys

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
