import threading
from concurrent.futures import ThreadPoolExecutor

import threadpoolctl

from gmrf._threads import in_threads, one_blas_thread


def test_threads_work_at_once_and_keep_the_order():
    both = threading.Barrier(2, timeout=30)
    assert in_threads(lambda item: (both.wait(), item * 2)[1], range(6), 2) == [0, 2, 4, 6, 8, 10]


def test_holds_that_overlap_leave_blas_as_it_was():
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        before, first, second = threadpoolctl.threadpool_info(), one_blas_thread(), one_blas_thread()
        with first:
            other.submit(second.__enter__).result()
        other.submit(second.__exit__, None, None, None).result()
        assert threadpoolctl.threadpool_info() == before
