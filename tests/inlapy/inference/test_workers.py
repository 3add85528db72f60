import concurrent.futures
import multiprocessing
import operator
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import shapely
import tasks

import inlapy
from inlapy.inference import pool
from inlapy.inference.workers import Workers, check_executor

REMOTE = ["process_pool", "dask_client"]
ALL = ["no_executor", "thread_pool", *REMOTE]
FORMULA = "y ~ x + rw2(t) + iid(g)"


def processes(count, method="spawn"):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"This system has no {method}.")
    return ProcessPoolExecutor(count, multiprocessing.get_context(method), tasks.use_two_blas_threads)


@pytest.fixture
def no_executor():
    return None


@pytest.fixture
def thread_pool():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(scope="module")
def process_pool():
    with processes(2) as executor:
        yield executor


@pytest.fixture
def executor(request):
    return request.getfixturevalue(request.param)


def on(names):
    return pytest.mark.parametrize("executor", names, indirect=True)


class Counting(Executor):
    """Passes tasks on, and keeps their arguments."""

    def __init__(self, inner):
        self.inner, self.arguments = inner, []

    def submit(self, function, /, *arguments):
        self.arguments.append(arguments)
        return self.inner.submit(function, *arguments)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, t, g = rng.normal(size=200), rng.integers(20, size=200), rng.integers(15, size=200)
    mean = np.exp(1 + 0.3 * x + np.sin(t / 3) + rng.normal(0, 0.5, 15)[g])
    return pd.DataFrame({"y": rng.poisson(mean), "x": x, "t": t, "g": g})


def assert_same(fit, expected):
    for name in ("fixed", "hyper", "predictor"):
        pd.testing.assert_frame_equal(getattr(fit, name), getattr(expected, name), check_exact=True)


@on(ALL)
def test_results_come_in_order_and_each_is_reported(executor):
    reports = []
    with Workers(10, 2, executor) as workers:
        assert workers.map(operator.add, range(30), lambda: reports.append(os.getpid())) == list(range(10, 40))
        assert workers.map(operator.mul, [1, 1, (2,)]) == [10, 10, (2,) * 10]
        assert workers.map(operator.add, []) == []
    assert reports == [os.getpid()] * 30


@on(["no_executor", "thread_pool"])
def test_threads_copy_nothing(executor):
    lock = threading.Lock()
    with Workers(lock, 2, executor) as workers:
        assert workers.map(operator.is_, [lock, lock]) == [True, True]


@on(REMOTE)
def test_each_worker_gets_the_data_once(executor, tmp_path):
    seen = set()
    with Workers(tasks.Counted(str(tmp_path)), 1, executor) as workers:
        for batch in range(3):
            (folder := tmp_path / str(batch)).mkdir()
            seen.update(workers.map(tasks.meet, [folder] * 10))
    assert [count for _, count in seen] == [1, 1]
    assert os.getpid() not in dict(seen)


def test_tasks_of_a_pool_travel_without_the_data(process_pool, tmp_path):
    counting = Counting(process_pool)
    with Workers(tasks.Counted(str(tmp_path)), 1, counting) as workers:
        workers.map(tasks.meet, [tmp_path] * 10)
        counting.arguments.clear()
        workers.map(tasks.meet, [tmp_path] * 10)
        assert [packed for *_, packed in counting.arguments] == [None] * 10


def test_a_process_keeps_few_parcels_and_drops_them_afterwards():
    with ThreadPoolExecutor(1) as thread:
        counting = Counting(thread)  # not known to be threads, so this process plays the worker
        with Workers(1, 1, counting) as one, Workers(2, 1, counting) as two, Workers(3, 1, counting) as three:
            assert [workers.map(operator.add, [0]) for workers in (one, two, three, one)] == [[1], [2], [3], [1]]
            assert len(pool._kept) == 2
    assert not pool._kept


def test_a_cluster_drops_the_data_afterwards(dask_client):
    def holders():
        names = dask_client.run(lambda dask_worker: list(dask_worker.plugins)).values()
        return sum(name.startswith("inlapy") for of_worker in names for name in of_worker)

    with Workers(1, 1, dask_client) as workers:
        workers.map(operator.add, range(4))
        assert holders() == 2
    assert holders() == 0


@on(ALL)
def test_blas_has_one_thread_within_tasks(executor):
    with tasks.use_two_blas_threads(), Workers(None, 2, executor) as workers:
        assert set().union(*workers.map(tasks.blas_threads, range(4))) <= {1}


@on(ALL)
def test_an_error_arrives_as_itself_and_the_executor_stays_usable(executor):
    with pytest.raises(tasks.TaskError, match="item 7"), Workers(None, 2, executor) as workers:
        workers.map(tasks.fail, [7, 7])
    with Workers(1, 2, executor) as workers:
        assert workers.map(operator.add, [1, 2]) == [2, 3]


class Stalled(Executor):
    """Is interrupted in its first task, and leaves the others waiting."""

    def __init__(self):
        self.futures = []

    def submit(self, function, /, *arguments):
        self.futures.append(future := Future())
        if len(self.futures) == 1:
            future.set_exception(KeyboardInterrupt())
        return future


class StalledThreads(Stalled, ThreadPoolExecutor):
    pass


@pytest.mark.parametrize("kind", [Stalled, StalledThreads])
def test_an_interrupt_cancels_what_waits_in_a_pool(kind):
    with pytest.raises(KeyboardInterrupt), Workers(1, 1, stalled := kind()) as workers:
        workers.map(operator.add, range(4))
    assert [future.cancelled() for future in stalled.futures] == [False, True, True, True]


def test_an_interrupt_cancels_what_waits_on_a_cluster(dask_client, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), Workers(tmp_path, 1, dask_client) as workers:
        workers.map(tasks.first_or_wait, range(40), interrupt)
    tasks.wait_for(lambda: not any(key.startswith("inlapy") for key in list(dask_client.cluster.scheduler.tasks)))
    (tmp_path / "go").touch()
    assert len(list(tmp_path.iterdir())) < 10


def test_shutting_threads_down_ends_the_wait():
    executor, released = ThreadPoolExecutor(1), threading.Event()

    def task(shared, item):
        if item:
            released.wait()

    def shut_down():
        executor.shutdown(wait=False, cancel_futures=True)
        released.set()

    with pytest.raises(concurrent.futures.CancelledError):
        Workers(None, 1, executor).map(task, range(4), shut_down)


def test_no_two_submissions_are_equal(process_pool, tmp_path):
    """The executor of a Dask client would answer the second with the result of the first."""
    counting = Counting(process_pool)
    with Workers(tasks.Counted(str(tmp_path)), 1, counting) as workers:
        workers.map(tasks.meet, [tmp_path] * 4)
    assert len(set(counting.arguments)) == len(counting.arguments)


def test_the_executor_of_a_dask_client_serves_too(dask_client):
    with Workers(1, 1, dask_client.get_executor()) as workers:
        assert workers.map(operator.add, [1, 1, 2]) == [2, 2, 3]


def test_a_large_batch_draws_no_warning_from_dask(dask_client):
    limit = pytest.importorskip("dask").config.set({"distributed.admin.large-graph-warning-threshold": "100 kB"})
    with limit, Workers(1.0, 1, dask_client) as workers:
        assert np.sum(workers.map(operator.add, np.arange(40_000.0).reshape(8, -1))) == 20_000 * 40_001


def test_subinterpreters_are_refused(monkeypatch):
    monkeypatch.setattr(concurrent.futures, "InterpreterPoolExecutor", StalledThreads, raising=False)
    with pytest.raises(ValueError, match="subinterpreters"):
        check_executor(StalledThreads())


def test_a_pool_that_loses_a_worker_says_so(tmp_path):
    with processes(1, "forkserver") as executor, Workers(None, 1, executor) as workers:
        assert workers.map(tasks.square_or_die, [(tmp_path / "died", 4)]) == [16]
        with pytest.raises(BrokenExecutor, match=r"died.*Dask client survives"):
            workers.map(tasks.square_or_die, [(tmp_path / "died", 5)])


def test_a_lambda_is_refused_by_a_pool_and_taken_by_dask(process_pool, dask_client):
    with pytest.raises(ValueError, match=r"cannot be pickled.*lambda.*top level"):
        Workers(lambda x: x + 1, 1, process_pool).map(operator.call, [1])
    with Workers(lambda x: x + 1, 1, dask_client) as workers:
        assert workers.map(operator.call, [1]) == [2]


@on(REMOTE)
@pytest.mark.parametrize(
    ("shared", "message"), [(threading.Lock(), r"cannot be pickled.*lock"), (tasks.Unknown(), "unpickle.*notebook")]
)
def test_data_that_cannot_travel_are_named(executor, shared, message):
    with pytest.raises(ValueError, match=message), Workers(shared, 1, executor) as workers:
        workers.map(operator.is_, [1, 2])


@pytest.mark.parametrize(
    ("wrong", "message"), [("dask", "not 'dask'"), (4, "workers="), (ProcessPoolExecutor, "Pass an instance")]
)
def test_something_else_is_refused_before_the_data_are_read(wrong, message):
    with pytest.raises(ValueError, match=message):
        inlapy.fit("y ~ x", None, executor=wrong)
    with pytest.raises(ValueError, match=message):
        inlapy.lgcp("~ 1", None, None, executor=wrong)


def test_a_cluster_or_a_closed_client_is_refused(dask_client):
    with pytest.raises(ValueError, match="get_client"):
        check_executor(dask_client.cluster)
    closed = type(dask_client)(dask_client.cluster, set_as_default=False)
    closed.close()
    with pytest.raises(ValueError, match="closed"):
        check_executor(closed)


def test_dask_is_not_imported_without_a_client():
    code = (
        "import concurrent.futures as c, operator, sys; from inlapy.inference.workers import Workers\n"
        "Workers(1, 1, c.ThreadPoolExecutor()).map(operator.add, [1]); print({'dask', 'distributed'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@on(["thread_pool", *REMOTE])
@pytest.mark.parametrize("solver", ["supernodal", "cholmod"])
def test_a_fit_has_the_numbers_of_one_process(executor, solver, data):
    if solver == "cholmod":
        pytest.importorskip("sksparse")
    fit = inlapy.fit(FORMULA, data, "poisson", None, None, None, None, None, executor, solver=solver)
    assert_same(fit, inlapy.fit(FORMULA, data, "poisson", workers=1, solver=solver))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ bym2(g, graph=lattice) + x:ar1(t)", "nbinomial"),
        ("x ~ car(g, graph=lattice) + rw1(t, sd=pc(1, 0.01))", "gaussian"),
        ("I(y + 1) ~ besag(g, graph=lattice):ar1(t)", "gamma"),
        ("I(y > 3) ~ matern(x) + rw2d(t, g)", "binomial"),
        ("I((y + 1) / 100) ~ mcar(g, late, graph=lattice)", "beta"),
        ("y ~ sanova(g, late, graph=lattice)", "poisson"),
    ],
)
def test_terms_and_families_travel(formula, family, data, process_pool):
    arguments = formula, data.assign(late=data.t // 10), family
    options = {"context": {"lattice": inlapy.Graph.from_edges(range(14), range(1, 15))}, "integration": "mode"}
    assert_same(inlapy.fit(*arguments, executor=process_pool, **options), inlapy.fit(*arguments, **options))


def test_a_cox_process_and_a_refit_use_the_executor(process_pool, data):
    events, window = (
        pd.DataFrame(np.random.default_rng(0).beta(2, 4, (150, 2)), columns=["x", "y"]),
        shapely.box(0, 0, 1, 1),
    )
    counting = Counting(process_pool)
    arguments = "~ rw1(round(5 * x))", events, window
    assert_same(inlapy.lgcp(*arguments, executor=counting), inlapy.lgcp(*arguments))
    assert counting.arguments

    fit, counting = inlapy.fit(FORMULA, data, "poisson"), Counting(process_pool)
    assert_same(fit.refit(data.y + 1, executor=counting), fit.refit(data.y + 1))
    assert counting.arguments


def test_a_fit_outlives_its_executor(data, tmp_path):
    with ThreadPoolExecutor(2) as executor:
        fit = inlapy.fit(FORMULA, data, "poisson", executor=executor)
    expected = inlapy.fit(FORMULA, data, "poisson")
    assert_same(pickle.loads(pickle.dumps(fit)), expected)
    assert_same(fit.refit(data.y), expected)
    fit.save(tmp_path / "fit")
    new = data.assign(t=data.t + 2)
    pd.testing.assert_frame_equal(inlapy.load(tmp_path / "fit").predict(new), expected.predict(new))


def test_a_fit_survives_the_loss_of_a_worker(dask_client, data, tmp_path):
    before = set(dask_client.nthreads())
    fit = inlapy.fit(FORMULA, data, tasks.FatalPoisson(tmp_path / "died"), executor=dask_client)
    assert len(before - set(dask_client.nthreads())) == 1
    dask_client.wait_for_workers(2, timeout=120)
    assert_same(fit, inlapy.fit(FORMULA, data, "poisson", workers=1))


def test_a_worker_that_joins_later_gets_the_data(dask_client, tmp_path):
    (folder := tmp_path / "met").mkdir()
    with Workers(tasks.Counted(str(tmp_path)), 1, dask_client) as workers:
        before = set(dask_client.run(os.getpid).values())
        assert workers.map(tasks.square_or_die, [(tmp_path / "died", k) for k in range(9)]) == [k**2 for k in range(9)]
        dask_client.wait_for_workers(2, timeout=120)
        seen = dict(workers.map(tasks.meet, [folder] * 10))
    assert list(seen.values()) == [1, 1]
    assert len(seen.keys() - before) == 1
