"""The methods of discretization, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import cast

from nagpde.api.shape import Decomposition
from nagpde.errors import InputError
from nagpde.solution.method import Ladder, Level, Method, Pins, Request

# Modules by name, imported on use. The default is the first that handles every piece.
METHODS = {"differences": "nagpde.differences"}


@dataclass(frozen=True, eq=False)
class Scheme:
    """A shape with the method that discretizes it, and the pins of each piece."""

    shape: Decomposition
    name: str
    pins: Sequence[Pins]

    @classmethod
    def of(cls, shape: Decomposition, name: str | None = None, pins: Sequence[Pins] = ()) -> "Scheme":
        if name is not None and name not in METHODS:
            raise InputError(f"the method must be {' or '.join(map(repr, METHODS))}, not {name!r}")
        for candidate in [name] if name else METHODS:
            scheme = cls(shape, candidate, pins or [()] * len(shape.pieces))
            if all(map(scheme.method.handles, shape.pieces)):
                return scheme
        raise InputError(f"the method {candidate} cannot solve on this shape")

    @property
    def method(self) -> Method:
        return cast(Method, import_module(METHODS[self.name]))

    def ladders(self, request: Request) -> Sequence[Ladder]:
        return self.method.ladders(self.shape.pieces, request, self.pins)

    def levels(self, count: int, request: Request) -> Sequence[Level]:
        return self.method.levels(self.shape.pieces, count, request, self.pins)
