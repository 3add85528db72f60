"""Work for other processes, which find it by importing this module."""

import importlib
import os
import time
from collections import Counter

import threadpoolctl

from inlapy.likelihoods.poisson import Poisson

arrivals, uses = Counter(), Counter()


class Counted:
    """Shared data that count how often they are unpickled in a process."""

    def __init__(self, name):
        self.name = name

    def __setstate__(self, state):
        vars(self).update(state)
        arrivals[self.name] += 1


class Unknown:
    """Pickles, as a class of a notebook does, under a name that no worker finds."""

    def __reduce__(self):
        return getattr, (int, "only_in_the_notebook")


class TaskError(Exception):
    pass


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def meet(shared, folder):
    """Return this process and its count of arrivals, once two processes have taken part."""
    (folder / str(os.getpid())).touch()
    wait_for(lambda: len(list(folder.iterdir())) > 1)
    return os.getpid(), arrivals[shared.name]


def use_two_blas_threads():
    return threadpoolctl.threadpool_limits(2, "blas")


def blas_threads(shared, item):
    return {entry["num_threads"] for entry in threadpoolctl.threadpool_info() if entry["user_api"] == "blas"}


def fail(shared, item):
    raise TaskError(f"item {item}")


def first_or_wait(folder, item):
    """Leave a file. All but the first task to start then wait for one named "go"."""
    (folder / str(item)).touch()
    try:
        (folder / "first").touch(exist_ok=False)
    except FileExistsError:
        wait_for((folder / "go").exists)


def die_once(marker):
    """End this process without any cleaning up, unless another has done so."""
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return
    os._exit(1)


def call_or_die(marker, module, name, *arguments):
    die_once(marker)
    return getattr(importlib.import_module(module), name)(*arguments)


def square_or_die(shared, item):
    marker, number = item
    if number == 5:
        die_once(marker)
    return number**2


class FatalPoisson(Poisson):
    """Ends the first process other than its maker's that has used it five times."""

    def __init__(self, marker):
        vars(self).update(marker=marker, home=os.getpid())
        super().__init__()

    def derivatives(self, y, eta, **given):
        uses[self.marker] += 1
        if uses[self.marker] == 5 and os.getpid() != self.home:
            die_once(self.marker)
        return super().derivatives(y, eta, **given)
