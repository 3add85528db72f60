import threading

import pytest

from inlapy.inference import workers
from inlapy.inference.workers import Progress, in_threads


def test_threads_work_at_once_and_keep_the_order():
    both = threading.Barrier(2, timeout=30)
    assert in_threads(lambda item: (both.wait(), item * 2)[1], range(6), 2) == [0, 2, 4, 6, 8, 10]


@pytest.mark.parametrize(
    ("show", "quiet_seconds", "shown"), [(True, -1, True), (True, 1e9, False), (False, -1, False), (None, -1, False)]
)
def test_progress_appears_only_late_and_where_wanted(monkeypatch, capsys, show, quiet_seconds, shown):
    monkeypatch.setattr(workers, "_QUIET_SECONDS", quiet_seconds)
    with Progress(show, "Fitting", "evaluations") as progress:
        progress.advance()
    assert ("Fitting: 1 evaluations" in capsys.readouterr().err) == shown
