"""Use the cores that the process is allowed, and keep BLAS on one thread meanwhile."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any

from threadpoolctl import ThreadpoolController

MOST_THREADS = 8  # more would wait for the interpreter
KEPT = 31 << 20  # bytes: glibc ignores a block of 32 MiB
WORKER = "nagpde-worker"

_owner = threading.RLock()
_share = 0  # of the cores; 0 for all


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It knows the libraries that are loaded by now, and SciPy brings a BLAS of its own."""
    return ThreadpoolController()


def keep_to(count: int) -> None:
    """For a process that shares the machine with others of its kind."""
    global _share
    _share = count


def cores() -> int:
    allowed = os.process_cpu_count() or 1
    return min(allowed, _share or allowed)


@cache
def _keep_freed_memory() -> None:
    """glibc hands freed arrays back to the system, and faulting them in again takes as long as computing
    with them. Once it has freed a block of this size, it keeps twice as much."""
    bytes(KEPT)


@contextmanager
def _serial() -> Iterator[None]:
    """The limit belongs to the process. One thread at a time sets and lifts it; others leave it be."""
    if not _owner.acquire(blocking=False):
        yield
        return
    try:
        _keep_freed_memory()
        with _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"):
            yield
    finally:
        _owner.release()


def serial_blas[**Arguments, Result](function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The matrices here are small, and idle BLAS threads spin on the cores that tracking and assembly use."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _serial():
            return function(*arguments, **keywords)

    return limited


@cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Kept, as a new thread must first fault in its memory. A forked process has none of its parent's."""
    return ThreadPoolExecutor(size, WORKER)


def in_parallel[Result](task: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    """For tasks that spend their time outside the interpreter. An interrupt drops those not yet begun."""
    if len(items) < 2 or cores() < 2 or threading.current_thread().name.startswith(WORKER):
        return list(map(task, items))
    pool, futures = _pool(os.getpid(), min(cores(), MOST_THREADS)), []
    try:
        for item in items:
            futures.append(pool.submit(task, item))
        return list(map(Future.result, futures))
    finally:
        wait([future for future in futures if not future.cancel()])
        futures.clear()  # or an exception would hold its own frames, and their arrays
