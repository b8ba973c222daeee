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
        main()
    except OSError as error:  # from --help or --version; the commands report their own
        print(f"error: {unprintable(error)}", file=sys.stderr)
        sys.exit(2)
