"""Which real zeros of the polynomials belong to the user's shape."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import flint
import sympy

from nagpde.algebra.balls import Ball, Imprecise, vanishes
from nagpde.algebra.elimination import POINT_BITS
from nagpde.algebra.radicals import Step, Tower, distinct
from nagpde.algebra.ring import Poly, Rational, Ring, real
from nagpde.errors import ComputationError, InputError, place

INSIDE, EXTRANEOUS = 0, -1  # verdicts; a positive one is the number of an inequality that fails


def generator_ball(ring: Ring) -> Ball:
    digits = flint.ctx.prec // 3 + 10
    return flint.arb(ring.generator_value(digits)) * flint.arb(1, flint.arb(10) ** (5 - digits))


def _height(poly: Poly) -> Ball:
    return max(map(abs, poly.coeffs()), default=1)


def value_at(poly: Poly, point: Sequence[Ball], generator: Ball) -> Ball:
    """Of a polynomial of the ring, scaled to coefficients of at most 1."""
    total, values = flint.arb(0), [*point, 0, generator]
    for monomial, coefficient in poly.terms():
        term = flint.arb(coefficient)
        for x, power in zip(values, monomial):
            for _ in range(power):
                term *= x
        total += term
    return total / _height(poly)


@dataclass(frozen=True, eq=False)
class Region:
    """Along a branch or sheet the verdict changes only across the zeros of `cuts`, which are irreducible."""

    tower: Tower
    equations: Sequence[Poly]  # of the tower: those that the zeros of their norms may not satisfy
    inequalities: Sequence[Poly]  # of the tower, each >= 0
    cuts: Sequence[Poly]

    @property
    def ring(self) -> Ring:
        return self.tower.ring

    @property
    def count(self) -> int:
        return len(self.inequalities)

    @property
    def is_whole(self) -> bool:
        """Whether every real zero of the polynomials is on the shape."""
        return not self.equations and not self.inequalities

    def verdict(self, point: Sequence[Ball]) -> int:
        """For a zero of the polynomials, in the user's coordinates."""
        values = self._values([*self.equations, *self.inequalities], point)
        if not all(value is not None and vanishes(value) for value in values[: len(self.equations)]):
            return EXTRANEOUS
        for number, value in enumerate(values[len(self.equations) :], 1):
            if value is None or (not vanishes(value) and value < 0):
                return number
        return INSIDE

    def tight(self, point: Sequence[Ball]) -> int:
        """The first inequality that holds with equality, or 0: the boundary beside an extraneous part."""
        values = self._values(self.inequalities, point)
        return next((k for k, value in enumerate(values, 1) if value is not None and vanishes(value)), 0)

    def verdict_at(self, point: Sequence[Rational]) -> int:
        """For a point that elimination gave."""
        return _rounded(self.verdict, point)

    def tight_at(self, point: Sequence[Rational]) -> int:
        return _rounded(self.tight, point)

    def holds_at(self, point: Sequence[Rational]) -> bool:
        return self.verdict_at(point) == INSIDE

    def excludes(self, point: Sequence[Rational]) -> bool:
        """Whether the points round it are outside too, as those round a pole need not be."""
        poles = [step.argument for step in self.tower.steps if step.kind == "reciprocal"]
        at_pole = _rounded(
            lambda x: any(v is not None and vanishes(v) for v in self._values(poles, x)), point
        )
        return not at_pole and not self.holds_at(point)

    def _values(self, polys: Sequence[Poly], point: Sequence[Ball]) -> list[Ball | None]:
        """None stands for no real value."""
        tower, generator = self.tower, generator_ball(self.ring)
        values, missing = [*point, *[flint.arb(0)] * len(tower.steps)], set[int]()

        def value(poly: Poly) -> Ball | None:
            return value_at(poly, values, generator) if missing.isdisjoint(tower.used(poly)) else None

        for k, step in enumerate(tower.steps):
            argument = value(step.argument)
            result = None if argument is None else _applied(step, argument)
            if result is None:
                missing.add(k)
            else:
                values[len(point) + k] = result
        return [value(poly) for poly in polys]


def _rounded(question: Callable[[list[Ball]], int], point: Sequence[Rational]) -> int:
    try:
        with flint.ctx.workprec(POINT_BITS - 16):
            return question([flint.arb(x, flint.arb(2) ** (1 - POINT_BITS)) for x in point])
    except Imprecise:
        raise ComputationError(f"cannot tell whether {place(map(real, point))} is in the region") from None


def _applied(step: Step, scaled: Ball) -> Ball | None:
    if vanishes(scaled):
        return None if step.kind == "reciprocal" else flint.arb(0)
    argument = scaled * _height(step.argument)
    if step.kind != "root":
        return abs(argument) if step.kind == "abs" else 1 / argument
    if argument > 0:
        return argument.root(step.order)
    return -(-argument).root(step.order) if step.order % 2 else None


def region_of(
    expressions: Sequence[sympy.Expr], inequalities: Sequence[sympy.Expr], variables: Sequence[str]
) -> tuple[Ring, list[Poly], Region]:
    """A polynomial for each equation, whose zeros contain the shape, and the part of them that it is."""
    tower, lifted = Tower.of([*expressions, *inequalities], variables)
    equations, conditions = lifted[: len(expressions)], lifted[len(expressions) :]
    polys, selecting = [], []
    for number, poly in enumerate(equations, 1):
        if tower.used(poly):
            factors, degenerate = tower.norm(poly)
            if degenerate:
                raise InputError(
                    f"equation {number} holds everywhere for one choice of the signs of its roots and abs; "
                    "state that part as an inequality"
                )
            selecting += [] if tower.is_lossless(poly) else [poly]
            poly = math.prod(factors, start=tower.extended.context.constant(1))
        polys.append(tower.lowered(poly))
    # An odd root is analytic in a parameter along each branch, so its radicand cuts nothing.
    steps = [tower.steps[k] for k in sorted(tower.needed([*selecting, *conditions]))]
    arguments = [step.argument for step in steps if step.kind != "root" or step.order % 2 == 0]
    cuts = distinct(tower.lowered(f) for poly in [*conditions, *arguments] for f in tower.norm(poly)[0])
    return tower.ring, polys, Region(tower, selecting, conditions, cuts)
