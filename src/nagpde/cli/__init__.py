"""The `nagpde` command: it parses, calls the API and prints."""

import atexit
import gc

from nagpde.cli.commands import main

__all__ = ["main", "run"]


def run() -> None:
    """The entry point. Collecting garbage among SymPy's objects would dominate start-up and exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    main()
