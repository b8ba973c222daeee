"""Where members run: in this process, in others beside it, on a Dask cluster, or in the user's executor."""

import gc
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from nagpde import threads
from nagpde.api.checks import whole
from nagpde.errors import ComputationError, InputError, warn
from nagpde.limits import MAX_JOBS

AHEAD = 2  # tasks submitted for each worker of an executor that has a queue
UNKNOWN_WORKERS = 128  # assumed of an executor that does not say
LIFETIME = 120  # seconds after which a worker is replaced, before its heap grows. A start takes about two.
CONNECTION_SECONDS, RESTART_SECONDS, POLL_SECONDS = 10, 60, 1


@dataclass(frozen=True)
class Workers:
    executor: Executor
    room: Callable[[], int]  # how many tasks to keep submitted


class Here(Executor):
    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        future: Future = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class Processes(Executor):
    """A pool of one process for each job, as a death fails all the tasks of a pool. It has no queue.

    loky's pools send lambdas too, and do not run the user's script again.
    """

    def __init__(self, count: int) -> None:
        self._pools: list[Any] = [None] * count
        self._births = [0.0] * count
        self._tasks: list[Future | None] = [None] * count

    def _renew(self, k: int) -> None:
        from loky import ProcessPoolExecutor

        if self._pools[k]:
            self._pools[k].shutdown()
        share = max(1, threads.cores() // len(self._pools))
        environment = {"OPENBLAS_NUM_THREADS": "1"}
        self._pools[k] = ProcessPoolExecutor(
            1, initializer=_prepare, initargs=(os.getpid(), share), env=environment
        )
        self._births[k] = time.monotonic()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future:
        k = next(k for k, task in enumerate(self._tasks) if task is None or task.done())
        if not self._pools[k] or time.monotonic() > self._births[k] + LIFETIME:
            self._renew(k)
        try:
            future = self._pools[k].submit(_collecting, fn, *args, **kwargs)
        except BrokenExecutor:
            self._renew(k)
            future = self._pools[k].submit(_collecting, fn, *args, **kwargs)
        self._tasks[k] = future
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool, task in zip(self._pools, self._tasks):
            if pool:
                pool.shutdown(kill_workers=task is not None and not task.done())


def _collecting(task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Cycles hold a member's arrays. What the first leaves is mostly modules, which need no second look."""
    found = task(*arguments, **keywords)
    gc.collect()
    if not gc.get_freeze_count():
        gc.freeze()
    return found


def _prepare(parent: int, cores: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)  # as in the command: SymPy's objects make collections slow
    threads.keep_to(cores)
    if os.getppid() == parent or os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()


def check_choice(jobs: object, scheduler: object, executor: object) -> None:
    if sum(own is not None for own in (jobs, scheduler, executor)) > 1:
        raise InputError(
            "give only one of `jobs` and `scheduler`" + ", or an executor" * (executor is not None)
        )
    if jobs is not None:
        whole(jobs, "the number of jobs", 1, MAX_JOBS)
    if executor is not None and not isinstance(executor, Executor):
        raise InputError("the executor must be one of concurrent.futures; a Dask client has get_executor()")
    if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
        raise InputError("the scheduler is an address such as tcp://host:8786")


@contextmanager
def workers(jobs: int | None, scheduler: str | None, executor: Executor | None) -> Iterator[Workers]:
    if scheduler is not None:
        with _cluster(scheduler) as found:
            yield found
    elif executor is not None:
        yield Workers(executor, lambda: AHEAD * getattr(executor, "_max_workers", UNKNOWN_WORKERS))
    else:
        with Processes(int(jobs)) if jobs else Here() as own:
            yield Workers(own, lambda: int(jobs or 1))


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("`scheduler` needs Dask: pip install 'nagpde[dask]'") from None
    try:
        client = Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address!r} is not the address of a Dask scheduler: {error}") from None
    except OSError, RuntimeError:
        raise ComputationError(f"no Dask scheduler answers at {address}") from None
    count, asked, patience = 0, 0.0, 0.0

    def room() -> int:
        """Workers come and go."""
        nonlocal count, asked, patience
        if time.monotonic() > asked + POLL_SECONDS:
            try:
                count, asked = len(client.nthreads()), time.monotonic()
            except Exception:  # Dask raises a plain one once its client is closed
                raise ComputationError(f"the Dask scheduler at {address} no longer answers") from None
            if count:
                patience = asked + RESTART_SECONDS
            elif asked > patience:
                patience = math.inf
                warn(f"the cluster at {address} has no worker; the members wait for one")
        return AHEAD * max(count, 1)

    log = logging.getLogger("distributed.client")  # it prints tracebacks for what becomes a row
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        with client:
            yield Workers(client.get_executor(pure=False), room)
    finally:
        log.setLevel(level)
