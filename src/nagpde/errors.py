"""What nagpde raises and warns with."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

_FLAGS = re.compile(
    r"(?<= )--(boundary|dirichlet|guess|initial|jobs|launcher|near|neumann|param|ranks|robin|scheduler"
    r"|unknowns|vars|vary)\b"
)
_commands = 0  # that are running


@contextmanager
def naming_flags() -> Iterator[None]:
    """Messages are written with the command's flags. Outside this block they name Python's keywords."""
    global _commands
    _commands += 1
    try:
        yield
    finally:
        _commands -= 1


def are_flags_named() -> bool:
    return _commands > 0


def _worded(message: str) -> str:
    if _commands:
        return message
    return _FLAGS.sub(lambda flag: "`variables`" if flag[1] == "vars" else f"`{flag[1]}`", message)


class NagpdeError(Exception):
    """Base of every error that nagpde raises on purpose."""

    def __str__(self) -> str:
        return _worded(super().__str__())


class InputError(NagpdeError, ValueError):
    """The input is at fault. The command exits with status 2."""


class TooCoarse(InputError):
    """The mesh cannot carry stencils of the order asked for."""


class ComputationError(NagpdeError, RuntimeError):
    """A computation failed or could not be verified. The command exits with status 1."""


class NotConverged(ComputationError):
    """An iteration on one mesh failed. A finer mesh may do better."""


class TooLarge(ComputationError):
    """Exact algebra ran out of time."""


class Unresolved(ComputationError):
    """A singular point is beyond the method."""


class TooThin(ComputationError):
    """Triangles of one size in all directions would be too many."""


class ToleranceError(ComputationError):
    """The requested accuracy was not reached. `result` is the best that was computed."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class NagpdeWarning(UserWarning):
    """Something was left out, or deserves a second look."""


def warn(message: str) -> None:
    warnings.warn(_worded(message), NagpdeWarning, stacklevel=3)


def place(point: Iterable[Any]) -> str:
    """A point as messages show it. A complex coordinate may be a list of its two parts."""
    values = [
        complex(*x) if isinstance(x, list) else x if isinstance(x, complex) else float(x) for x in point
    ]
    rounding = 1e-14 * max(map(abs, values))
    parts = [[part if abs(part) > rounding else 0 for part in (x.real, x.imag)] for x in values]
    return "(" + ", ".join(f"{a:.10g}{b:+.10g}*I" if b else f"{a:.10g}" for a, b in parts) + ")"
