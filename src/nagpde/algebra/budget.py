"""One allowance of processor time for all the algebra of a decomposition.

Processor time, so that a busy machine reaches the same shapes as an idle one.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from nagpde import limits, progress
from nagpde.errors import TooLarge


@dataclass
class _Account:
    spent: float = 0.0
    deadline: float = math.inf  # on the thread's clock; finite while work is being charged
    safe: float = 0.0  # until then by the wall clock, which is far quicker to read, it cannot have passed


_account: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def budget(own: bool = False) -> Iterator[None]:
    """All charged work inside shares one allowance: that around it if any, or its `own`."""
    token = _account.set((None if own else _account.get()) or _Account())
    try:
        yield
    finally:
        _account.reset(token)


@contextmanager
def charged(share: float = 1.0) -> Iterator[None]:
    """Work that counts against the allowance, and may use that share of what is left."""
    with budget():
        account = _account.get()
        assert account is not None
        start, outer = time.thread_time(), account.deadline
        left = outer - start if math.isfinite(outer) else limits.MAX_ALGEBRA_SECONDS - account.spent
        account.deadline, account.safe = start + share * left, 0.0
        try:
            yield
        finally:
            account.deadline = outer
            if math.isinf(outer):
                account.spent += time.thread_time() - start


def checkpoint(work: str) -> None:
    """Show what is being computed, and give up on it if time has run out."""
    progress.detail(work)
    account = _account.get()
    if not account or time.monotonic() < account.safe:
        return
    left = account.deadline - time.thread_time()
    account.safe = time.monotonic() + left
    if left < 0:
        raise TooLarge(
            f"the system is too large for the {limits.MAX_ALGEBRA_SECONDS} s that its algebra may take: "
            f"it stopped at {work}"
        )
