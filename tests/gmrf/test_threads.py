import threading

from gmrf._threads import in_threads


def test_threads_work_at_once_and_keep_the_order():
    both = threading.Barrier(2, timeout=30)
    assert in_threads(lambda item: (both.wait(), item * 2)[1], range(6), 2) == [0, 2, 4, 6, 8, 10]
