"""Use the cores that the process is allowed, and keep BLAS on one thread meanwhile."""

import os
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_controller = cache(ThreadpoolController)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _SerialBlas:
    """The limit belongs to the process, so the first call to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self.lock, self.calls = threading.Lock(), 0
        self.limit: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.calls:
                self.limit = _controller().limit(limits=1, user_api="blas")
            self.calls += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.calls -= 1
            if not self.calls:
                self.limit.restore_original_limits()


_serial = _SerialBlas()


def serial_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The matrices here are small, and idle BLAS threads spin on the cores that tracking and assembly use."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _serial:
            return function(*arguments, **keywords)

    return limited
