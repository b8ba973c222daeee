"""Numba, with its cache wherever one can be kept."""

from collections.abc import Callable
from typing import Any

import numba


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    # Nothing takes a function's address, and wrappers take long to compile.
    options["no_cfunc_wrapper"] = True

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError, OSError:  # no folder for the cache is writable
            return numba.njit(nogil=True, **options)(function)

    return decorate
