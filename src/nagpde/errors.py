"""What nagpde raises and warns with."""

import warnings
from collections.abc import Iterable
from typing import Any


class NagpdeError(Exception):
    """Base of every error that nagpde raises on purpose."""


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
    warnings.warn(message, NagpdeWarning, stacklevel=3)


def place(point: Iterable[float]) -> str:
    """A point as messages show it."""
    values = [float(x) for x in point]
    rounding = 1e-14 * max(map(abs, values))
    return "(" + ", ".join(f"{x if abs(x) > rounding else 0:.10g}" for x in values) + ")"
