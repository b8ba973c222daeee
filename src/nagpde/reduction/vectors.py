"""Vectors of the ambient space, which keep their multiples of the unknowns' gradients apart."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy

from nagpde.forms import symbols
from nagpde.reduction.complexes import Complex, total

Matrix = tuple[tuple[Complex, ...], ...]


@dataclass(frozen=True)
class Vector:
    """The sum of `rest` and of factor * grad U_k, for each (k, factor) in `gradients`."""

    rest: tuple[Complex, ...]
    gradients: tuple[tuple[int, Complex], ...] = ()

    @classmethod
    def zero(cls, count: int) -> Vector:
        return cls((Complex(),) * count)

    @property
    def components(self) -> tuple[Complex, ...]:
        return tuple(
            total([own, *(factor * Complex(symbols.slope(k, axis)) for k, factor in self.gradients)])
            for axis, own in enumerate(self.rest)
        )

    @property
    def parts(self) -> list[sympy.Expr]:
        """Its real expressions. They do not show the gradients themselves."""
        return [part for z in (*self.rest, *dict(self.gradients).values()) for part in z.parts]

    def __bool__(self) -> bool:
        return bool(self.gradients) or any(self.rest)

    def each(self, change: Callable[[Complex], Complex]) -> Vector:
        changed = ((k, change(factor)) for k, factor in self.gradients)
        return Vector(tuple(map(change, self.rest)), tuple(pair for pair in changed if pair[1]))

    def map(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Vector:
        return self.each(lambda z: z.map(change))

    def __add__(self, other: Vector) -> Vector:
        factors = dict(self.gradients)
        for k, factor in other.gradients:
            factors[k] = factors.get(k, Complex()) + factor
        gradients = tuple((k, factors[k]) for k in sorted(factors) if factors[k])
        return Vector(tuple(a + b for a, b in zip(self.rest, other.rest)), gradients)

    def __mul__(self, factor: Complex) -> Vector:
        return self.each(lambda z: z * factor)


def dot(left: Iterable[Complex], right: Iterable[Complex]) -> Complex:
    """Bilinear: neither side is conjugated."""
    return total(a * b for a, b in zip(left, right))


def cross(a: Sequence[Complex], b: Sequence[Complex]) -> Vector | Complex:
    if len(a) == 2:
        return a[0] * b[1] - a[1] * b[0]
    return Vector(tuple(a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2] for k in range(3)))


def product(left: Vector | Matrix, right: Vector | Matrix) -> Vector | Matrix:
    if isinstance(right, Vector):
        assert not isinstance(left, Vector)
        return Vector(tuple(dot(row, right.components) for row in left))
    if isinstance(left, Vector):
        return product(tuple(zip(*right)), left)
    return tuple(tuple(dot(row, column) for column in zip(*right)) for row in left)
