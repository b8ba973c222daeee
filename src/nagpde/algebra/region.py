"""Which real zeros of the polynomials belong to the user's shape."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import flint
import sympy

from nagpde.algebra.balls import Ball, Imprecise, vanishes
from nagpde.algebra.branches import live_norm
from nagpde.algebra.elimination import POINT_BITS
from nagpde.algebra.radicals import Adjunction, Tower, distinct
from nagpde.algebra.ring import Poly, Rational, Ring, real
from nagpde.errors import ComputationError, InputError, place
from nagpde.text import Equations
from nagpde.text.logic import Atom, Junction, Logic, alternatives, atoms, has_equation, united

INSIDE, EXTRANEOUS = 0, -1  # verdicts; a positive one is the number of an inequality that fails

Signs = Mapping[Atom, int | None]  # at a point. None stands for no real value, and an absent atom vanishes.


class Ending(NamedTuple):
    """How a branch or a sheet leaves the shape. If `loose`, the shape may go on in another one."""

    boundary: int  # 0 if an equation ceases to hold
    loose: bool


def generator_ball(ring: Ring) -> Ball:
    digits = flint.ctx.prec // 3 + 10
    return ring.remembered(
        f"generator to {flint.ctx.prec} bits",
        [],
        lambda: flint.arb(ring.generator_value(digits)) * flint.arb(1, flint.arb(10) ** (5 - digits)),
    )


class Scaled:
    """A polynomial of the ring or of its tower, scaled to coefficients of at most 1, for values at balls."""

    def __init__(self, poly: Poly, ring: Ring) -> None:
        self.poly, self.ring = poly, ring
        self.height = max(map(abs, poly.coeffs()), default=flint.fmpq(1))
        self._terms: dict[int, list[tuple[Ball, list[int]]]] = {}  # by precision: the factors of each

    def __call__(self, point: Sequence[Ball]) -> Ball:
        if (terms := self._terms.get(flint.ctx.prec)) is None:
            a = generator_ball(self.ring)
            terms = self._terms[flint.ctx.prec] = [
                (
                    math.prod([a] * int(m[-1]), start=flint.arb(c / self.height)),
                    [i for i, power in enumerate(m[:-2]) for _ in range(power)],
                )
                for m, c in self.poly.terms()
            ]
        total = flint.arb(0)
        for term, factors in terms:
            for i in factors:
                term = term * point[i]
            total += term
        return total


@dataclass(frozen=True, eq=False)
class Region:
    """Along a branch or sheet, signs change only where it meets another or the zeros of `cuts`."""

    tower: Tower
    logic: Logic
    tests: Mapping[Atom, Poly]  # of the tower: the inequalities, and equations that may fail
    cuts: Sequence[Poly]  # irreducible
    strict: frozenset[int] = frozenset()  # the inequalities that were written so
    interfaces: frozenset[int] = frozenset()  # the cuts that cells are to follow inside the shape too
    lasting: frozenset[int] = frozenset()  # the cuts that come from the data, and so matter everywhere

    @property
    def ring(self) -> Ring:
        return self.tower.ring

    @property
    def is_whole(self) -> bool:
        """Whether every real zero of the polynomials is on the shape, and nothing is marked on it."""
        return not self.tests and not self.cuts

    @property
    def selects(self) -> bool:
        """Whether the equations hold on only a part of the polynomials' zeros."""
        return any(atom.is_equation for atom in self.tests)

    @cached_property
    def united(self) -> list[Logic]:
        """The parts of unions, other than single inequalities, which are harmless if they add nothing."""
        return [part for part in united(self.logic) if isinstance(part, Junction) or part.is_equation]

    def signs(self, point: Sequence[Ball]) -> Signs:
        """At a zero of the polynomials, in the user's coordinates.

        Where two solids abut, their min vanishes on a wall that is no part of their skin. So an equation
        whose max or min is tied counts only where it changes sign.
        """
        signs, tied = self._signs(self.tests, point)
        doubtful = [a for a, steps in self._steps.items() if signs[a] == 0 and not tied.isdisjoint(steps)]
        if doubtful:
            step = (max(abs(x).mid() for x in point) or 1) * flint.arb(2) ** -(flint.ctx.prec // 6)
            generic = [step * flint.arb(k + 2).log() for k in range(len(point))]
            ahead, behind = (
                self._signs(doubtful, [x + way * d for x, d in zip(point, generic)])[0] for way in (1, -1)
            )
            signs |= {atom: ahead[atom] for atom in doubtful if ahead[atom] == behind[atom]}
        return signs

    def verdict(self, point: Sequence[Ball]) -> int:
        return judged(self.logic, self.signs(point))

    def ending(self, inside: Signs, outside: Signs, point: Sequence[Ball] | None = None) -> Ending:
        """From the signs on the two sides. What has a sign at a `point` between them ends nothing there."""
        own = {} if point is None else self._signs(self.tests, point)[0]
        firm = {atom: sign for atom, sign in own.items() if sign}
        return _ending(self.logic, {**inside, **firm}, {**outside, **firm})

    def holding(self, signs: Signs) -> set[Logic]:
        """Which of `united` hold."""
        return {part for part in self.united if judged(part, signs) == INSIDE}

    def tight(self, point: Sequence[Ball]) -> int:
        """The first inequality that holds with equality, or 0: the boundary beside an extraneous part."""
        signs, _ = self._signs([atom for atom in self.tests if not atom.is_equation], point)
        return next((atom.number for atom, sign in signs.items() if sign == 0), 0)

    def slit(self, point: Sequence[Ball]) -> int:
        """For a point inside the shape: a strict inequality by which it would be left out, or 0."""
        if not self.strict:
            return 0
        signs, _ = self._signs(self.tests, point)
        tight = [
            a for a, sign in signs.items() if sign == 0 and not a.is_equation and a.number in self.strict
        ]
        return tight[0].number if tight and judged(self.logic, signs | dict.fromkeys(tight, -1)) else 0

    def verdict_at(self, point: Sequence[Rational]) -> int:
        """For a point that elimination gave."""
        return rounded(self.verdict, point)

    def holds_at(self, point: Sequence[Rational]) -> bool:
        return self.verdict_at(point) == INSIDE

    def excludes(self, point: Sequence[Rational]) -> bool:
        """Whether the points round it are outside too, as those round a pole need not be."""
        poles = [own[0] for step, own in zip(self.tower.steps, self._arguments) if step.kind == "reciprocal"]

        def is_outside(x: list[Ball]) -> bool:
            if any(v is not None and vanishes(v) for v in self._values(poles, x)[0]):
                return False
            signs, _ = self._signs(self.tests, x)
            beside = {atom: 1 for atom, sign in signs.items() if sign == 0 and not atom.is_equation}
            return judged(self.logic, signs | beside) != INSIDE

        return rounded(is_outside, point)

    @cached_property
    def _steps(self) -> dict[Atom, set[int]]:
        return {atom: self.tower.needed([poly]) for atom, poly in self.tests.items() if atom.is_equation}

    @cached_property
    def scaled_cuts(self) -> list[Scaled]:
        return [Scaled(cut, self.ring) for cut in self.cuts]

    @cached_property
    def _tests(self) -> dict[Atom, Scaled]:
        return {atom: Scaled(poly, self.ring) for atom, poly in self.tests.items()}

    @cached_property
    def _arguments(self) -> list[list[Scaled]]:
        return [[Scaled(poly, self.ring) for poly in step.arguments] for step in self.tower.steps]

    def _signs(self, some: Iterable[Atom], point: Sequence[Ball]) -> tuple[dict[Atom, int | None], set[int]]:
        listed = list(some)
        values, tied = self._values([self._tests[atom] for atom in listed], point)
        signs = [None if v is None else 0 if vanishes(v) else 1 if v > 0 else -1 for v in values]
        return dict(zip(listed, signs)), tied

    def _values(self, polys: Sequence[Scaled], point: Sequence[Ball]) -> tuple[list[Ball | None], set[int]]:
        """None stands for no real value. Also the steps at which a max or min is tied."""
        tower = self.tower
        values, missing, tied = [*point, *[flint.arb(0)] * len(tower.steps)], set[int](), set[int]()

        def value(scaled: Scaled) -> Ball | None:
            return scaled(values) if not missing or missing.isdisjoint(tower.used(scaled.poly)) else None

        for k, (step, own) in enumerate(zip(tower.steps, self._arguments)):
            arguments = list(map(value, own))
            if any(argument is None for argument in arguments):
                result = None
            elif step.is_extreme:
                branches = [argument * scaled.height for argument, scaled in zip(arguments, own)]
                result = reduce(flint.arb.max if step.kind == "max" else flint.arb.min, branches)
                tied |= {k} if sum(map(result.overlaps, branches)) > 1 else set()
            else:
                result = _applied(step, arguments[0], own[0].height)
            if result is None:
                missing.add(k)
            else:
                values[len(point) + k] = result
        return [value(poly) for poly in polys], tied


def judged(logic: Logic, signs: Signs) -> int:
    """The verdict."""
    if isinstance(logic, Atom):
        sign = signs.get(logic, 0)
        if logic.is_equation:
            return INSIDE if sign == 0 else EXTRANEOUS
        return INSIDE if sign == 1 or (sign == 0 and logic.relation == ">=") else logic.number
    verdicts = [judged(part, signs) for part in logic.parts]
    decisive = EXTRANEOUS if logic.word == "and" else INSIDE
    others = EXTRANEOUS if logic.word == "or" else INSIDE
    return decisive if decisive in verdicts else next((v for v in verdicts if v != others), others)


def _ending(logic: Logic, inside: Signs, outside: Signs) -> Ending:
    """For logic that holds on one side and fails on the other."""
    if isinstance(logic, Atom):
        return Ending(0, True) if logic.is_equation else Ending(logic.number, False)
    changing = [p for p in logic.parts if judged(p, inside) == INSIDE and judged(p, outside) != INSIDE]
    ending = max((_ending(part, inside, outside) for part in changing), key=lambda found: found.loose)
    return ending._replace(loose=True) if logic.word == "or" and has_equation(logic) else ending


def rounded[Answer](question: Callable[[list[Ball]], Answer], point: Sequence[Rational]) -> Answer:
    """Asks it of a point that elimination gave."""
    try:
        with flint.ctx.workprec(POINT_BITS - 16):
            return question([flint.arb(x, flint.arb(2) ** (1 - POINT_BITS)) for x in point])
    except Imprecise:
        raise ComputationError(f"cannot tell whether {place(map(real, point))} is in the region") from None


def _applied(step: Adjunction, scaled: Ball, height: Rational) -> Ball | None:
    if vanishes(scaled):
        return None if step.kind == "reciprocal" else flint.arb(0)
    argument = scaled * height
    if step.kind != "root":
        return abs(argument) if step.kind == "abs" else 1 / argument
    if argument > 0:
        return argument.root(step.order)
    return -(-argument).root(step.order) if step.order % 2 else None


def region_of(
    system: Equations, interfaces: Sequence[sympy.Expr] = (), marks: Sequence[sympy.Expr] = ()
) -> tuple[Ring, list[list[Poly]], Region]:
    """For each equation the factors of a polynomial whose zeros contain the shape; and the part that it is.

    Cells are to end on the zeros of `interfaces`, and those of `marks` are to be vertices on the boundary.
    """
    groups = system.expressions, system.inequalities, interfaces, marks
    tower, lifted = Tower.of([e for group in groups for e in group], system.variables)
    rest = iter(lifted)
    equations, conditions, inner, outer = ([next(rest) for _ in group] for group in groups)
    is_union = len(alternatives(system.condition)) > 1
    polys, tests = [], {}
    for number, poly in enumerate(equations, 1):
        if is_union or not tower.is_lossless(poly):
            tests[Atom("=", number)] = poly
        factors, degenerate = live_norm(tower, poly) if tower.used(poly) else ([poly], False)
        if degenerate:
            raise InputError(
                f"equation {number} holds everywhere for one choice of the branches of its roots, abs, "
                "max and min; state that part as an inequality"
            )
        polys.append(list(map(tower.lowered, factors)))
    tests |= {atom: conditions[atom.number - 1] for atom in atoms(system.condition) if not atom.is_equation}
    followed = _cuts(tower, inner, inner)
    cuts = distinct([*followed, *_cuts(tower, [*conditions, *outer], [*tests.values(), *outer])])
    numbers = frozenset(range(len(followed)))
    others = [*followed, *_cuts(tower, outer, outer)]
    lasting = frozenset(k for k, cut in enumerate(cuts) if cut in others)
    return tower.ring, polys, Region(tower, system.condition, tests, cuts, system.strict, numbers, lasting)


def _cuts(tower: Tower, signed: Sequence[Poly], evaluated: Sequence[Poly]) -> list[Poly]:
    """Where the first may change sign, and the second may cease to have a value."""
    polys = [*signed, *tower.limiting(evaluated)]
    return distinct(tower.lowered(f) for poly in polys for f in live_norm(tower, poly)[0])
