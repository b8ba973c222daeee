"""The methods of discretization, and the choice among them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import cast

from nagpde.api.checks import check_order, check_tolerance, is_uniform, whole
from nagpde.api.shape import Decomposition
from nagpde.decomposition.locate import pins_by_piece
from nagpde.errors import InputError
from nagpde.forms.method import Level, Method, Pins, Request
from nagpde.limits import MAX_POINTS

METHODS = {"differences": "nagpde.finite_differences", "elements": "nagpde.weak_galerkin"}  # imported on use

GivenPins = Mapping[tuple[float, ...], float] | Sequence[tuple[Sequence[float], float]]


def request_of(
    tol: float | None = None,
    n: int | None = None,
    order: int | None = None,
    spacing: str = "curvature",
    method: str | None = None,
    pins: GivenPins | None = None,
) -> Request:
    check_tolerance(tol, n)
    if method is not None and method not in METHODS:
        raise InputError(f"the method must be {' or '.join(map(repr, METHODS))}, not {method!r}")
    points = None if n is None else whole(n, "the number of points", 3, MAX_POINTS)
    listed = list(pins.items() if isinstance(pins, Mapping) else pins or ())
    return Request(tol, points, check_order(order), is_uniform(spacing), method, listed)


@dataclass(frozen=True, eq=False)
class Scheme:
    """A shape with the method that discretizes it, and the pins of each piece."""

    shape: Decomposition
    name: str
    pins: Sequence[Pins]
    breaks: Sequence[Sequence[float]] = ()  # on each piece of a curve, where the data jumps or kinks

    @classmethod
    def of(cls, shape: Decomposition, request: Request, plain: bool = True) -> Scheme:
        """By default, differences for the `plain` problem on a curve, and where the user chose the mesh."""
        name, pins = request.method, pins_by_piece(shape, request.pins)
        points = request.points or (MAX_POINTS if request.order or request.uniform else None)
        if name == "differences" and not plain:
            raise InputError(
                "the method of differences takes no a, b, boundary condition, negative c or unknown in f"
            )
        names = [name] if name else list(METHODS)[:: 1 if points or shape.dimension == 1 else -1]
        names = names if plain else ["elements"]
        if shape.thin and names[0] == "differences":
            from nagpde.api.decomposing import triangulated  # solving does without it otherwise

            shape = triangulated(shape, points) or shape
            pins = pins_by_piece(shape, ())
        for candidate in names:
            scheme = cls(shape, candidate, pins)
            if all(map(scheme.method.handles, shape.pieces)):
                if request.uniform and candidate == "elements":
                    raise InputError("uniform spacing is for the method of differences")
                return scheme
        why = {
            "differences": "it has a fold, a singular curve or a boundary, or is too thin; elements can",
            "elements": "as stored, a sheet is too thin at its tip; decompose the equations again",
        }
        raise InputError(f"the method of {candidate} cannot solve on this shape: {why[candidate]}")

    @property
    def method(self) -> Method:
        return cast(Method, import_module(METHODS[self.name]))

    def levels(self, request: Request) -> Sequence[Level]:
        assert request.points
        # A pin without a value is a vertex that stays free.
        pins = [[*((s, math.nan) for s in at), *own] for at, own in zip(self.breaks, self.pins)] or self.pins
        return self.method.levels(self.shape.pieces, request.points, request, pins)
