"""The `nagpde` command: it parses, calls the API and prints."""

import atexit
import gc
import io
import os
import sys

from nagpde.cli.commands import main
from nagpde.cli.interrupts import watch_for_interrupt
from nagpde.cli.terminal import unprintable

__all__ = ["main", "run"]

FRAME_SLOTS = 2**15


def _with_room_for_frames() -> None:
    """CPython maps and unmaps 16 KiB for each call that crosses the end of a chunk of its frame stack, which
    SymPy's loops may do thousands of times (gh-142183). A large frame opens a chunk of twice its size."""
    main()


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=FRAME_SLOTS)


def run() -> None:
    """The entry point. Collecting garbage among SymPy's objects would dominate start-up and exit."""
    gc.set_threshold(200_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its threads would only spin: nagpde has its own
    atexit.register(gc.freeze)
    watch_for_interrupt()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(
            stream, io.TextIOWrapper
        ):  # a name such as θ may be missing from the console's code page
            stream.reconfigure(errors="backslashreplace")
    try:
        _with_room_for_frames()
    except OSError as error:  # from --help or --version; the commands report their own
        print(f"error: {unprintable(error)}", file=sys.stderr)
        sys.exit(2)
