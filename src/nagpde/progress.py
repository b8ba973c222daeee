"""Tell whoever is watching what is being worked on."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DETAIL_SECONDS = 0.5  # between two reports from within a stage

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
_stage: ContextVar[tuple[str, float]] = ContextVar("stage", default=("", 0.0))  # and when it was last shown


def stage(text: str) -> None:
    if listener := _listener.get():
        _stage.set((text, time.monotonic()))
        listener(text)


def detail(text: str) -> None:
    """How far a long stage has come. Inner loops may call this freely."""
    name, shown = _stage.get()
    if (listener := _listener.get()) and time.monotonic() > shown + DETAIL_SECONDS:
        _stage.set((name, time.monotonic()))
        listener(f"{name}: {text}" if name else text)


@contextmanager
def watched(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
