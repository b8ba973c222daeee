"""A union, or an equation with abs, max or min, as faces: parts with smooth equations of their own."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from nagpde.arrays import lengths
from nagpde.decomposition.findings import quoted
from nagpde.decomposition.implicit import branching
from nagpde.decomposition.implicit.levelset import LevelSet
from nagpde.decomposition.implicit.signs import FLAT, UNKNOWN
from nagpde.decomposition.implicit.walls import Walls
from nagpde.errors import InputError
from nagpde.limits import MAX_PARTS
from nagpde.text import Equations
from nagpde.text.logic import Atom, Junction, Logic, alternatives, atoms, clauses, has_equation, joined

ACROSS = 1e-6  # of the frame: how far to either side of a face its equation shows a sign

Case = tuple[sympy.Expr, tuple[sympy.Expr, ...]]  # what is to vanish, and what is not to be negative


@dataclass(frozen=True, eq=False)
class SmoothFace:
    """Its `inequalities` begin with those of the `whole`. At the others it ends on no numbered boundary."""

    whole: Equations
    expressions: tuple[sympy.Expr, ...]
    inequalities: tuple[sympy.Expr, ...]
    region: Logic  # of inequalities alone
    stated: tuple[sympy.Expr, ...]  # the equations of which its own are branches

    @property
    def system(self) -> Equations:
        equations = (Atom("=", k + 1) for k in range(len(self.expressions)))
        logic = joined("and", [*equations, self.region])
        return replace(self.whole, expressions=self.expressions, inequalities=self.inequalities, logic=logic)

    @property
    def is_algebraic(self) -> bool:
        """Whether its equations are."""
        return Equations(self.whole.variables, self.expressions).is_algebraic

    def walls(self, switches: Mapping[sympy.Expr, bool] | None = None) -> Walls:
        named = len(self.whole.inequalities)
        loose = frozenset([*_loose(self.whole.condition), *range(named + 1, len(self.inequalities) + 1)])
        walls = Walls.of(self.system, switches, loose, named)
        for own in self.stated:
            if own not in self.expressions and own.has(sympy.atan2, sympy.atan):
                walls.require_zero(own)
        return walls

    def without(self, other: SmoothFace) -> SmoothFace:
        """Less the stretches that it has in common with another."""
        added = list(self.inequalities)

        def negative(expression: sympy.Expr, strictly: bool = True) -> Atom:
            added.append(-expression)
            return Atom(">" if strictly else ">=", len(added))

        def negated(logic: Logic) -> Logic:
            if isinstance(logic, Atom):
                return negative(other.inequalities[logic.number - 1], logic.relation == ">=")
            return Junction("or" if logic.word == "and" else "and", tuple(map(negated, logic.parts)))

        apart = [negative(way * own) for own in other.expressions for way in (1, -1)]
        region = joined("and", [self.region, joined("or", [*apart, negated(other.region)])])
        return replace(self, inequalities=tuple(added), region=region)

    def simpler(self) -> list[SmoothFace]:
        """By the branches of an angle, without a root, or by factors: those may be smooth where it is not."""
        for k, expression in enumerate(self.expressions):
            cases: list[Case] = []
            if fork := branching.jump(expression):
                cases = list(zip(fork.branches(expression), [(fork.lead,), (-fork.lead,)]))
            elif root := branching.root(expression, every=True):
                cases = [(root.norm, () if root.order % 2 else (-root.a * root.b,))]
            elif expression.is_polynomial():
                factors = branching.factors(expression, self.whole.variables)
                cases = [(own, ()) for own in dict.fromkeys(factors) if len(factors) > 1]
            if cases:
                return [self._with(k, *case) for case in cases]
        return []

    def _with(self, k: int, expression: sympy.Expr, sides: Sequence[sympy.Expr]) -> SmoothFace:
        more = (Atom(">=", len(self.inequalities) + j + 1) for j in range(len(sides)))
        expressions = (*self.expressions[:k], expression, *self.expressions[k + 1 :])
        region = joined("and", [self.region, *more])
        return replace(
            self, expressions=expressions, inequalities=(*self.inequalities, *sides), region=region
        )

    def holds(self, shape: LevelSet, points: np.ndarray) -> np.ndarray:
        """Which points of another face lie on this one."""
        found = np.ones(len(points), bool)
        for expression in self.expressions:
            if found.any():
                found[found] = shape.vanishes(shape.function(expression), points[found])
        if found.any():
            found[found] = self.allows(shape, points[found])
        return found

    def allows(self, shape: LevelSet, points: np.ndarray) -> np.ndarray:
        """At which points of a level set its inequalities hold."""
        walls = self.walls()
        signs = np.zeros((len(walls), len(points)), int)
        for k, wall in enumerate(map(shape.function, walls.expressions)):
            own = np.where(shape.vanishes(wall, points), FLAT, np.where(wall.at(points)[0] > 0, 1, -1))
            signs[k] = UNKNOWN if k in walls.guards else own
        return walls.condition(signs)[0] > 0


def faces_of(system: Equations) -> list[SmoothFace]:
    options = alternatives(system.condition)
    stated = [dict.fromkeys(atom.number for atom in atoms(own) if atom.is_equation) for own in options]
    for option, numbers in zip(options, stated):
        if len(numbers) != len(stated[0]):
            sizes = [len(system.variables) - len(own) for own in (numbers, stated[0])]
            raise InputError(
                f"the parts of the union differ in dimension: {quoted(system, option)} has dimension "
                f"{sizes[0]}, and {quoted(system, options[0])} has {sizes[1]}"
            )
    found: dict[tuple[tuple[sympy.Expr, ...], ...], tuple[list[sympy.Expr], list[Logic]]] = {}
    for option, numbers in zip(options, stated):
        originals = tuple(system.expressions[k - 1] for k in numbers)
        cases = (_limited(_cases(system.expressions[k - 1], (), k)) for k in numbers)
        for choice in _limited(itertools.product(*cases)):
            inequalities, regions = found.setdefault(
                (tuple(own for own, _ in choice), originals), (list(system.inequalities), [])
            )
            parts = [clause for clause in clauses(option) if not has_equation(clause)]
            for side in (side for _, sides in choice for side in sides):
                inequalities.append(side)
                parts.append(Atom(">=", len(inequalities)))
            regions.append(joined("and", parts))
    return _limited(
        SmoothFace(system, expressions, tuple(inequalities), joined("or", regions), originals)
        for (expressions, originals), (inequalities, regions) in found.items()
    )


def _limited[Part](parts: Iterator[Part]) -> list[Part]:
    if len(listed := list(itertools.islice(parts, MAX_PARTS + 1))) > MAX_PARTS:
        raise InputError(f"the equations give more than the limit of {MAX_PARTS} smooth parts")
    return listed


def _cases(expression: sympy.Expr, sides: tuple[sympy.Expr, ...], number: int) -> Iterator[Case]:
    if fork := branching.kink(expression):
        branches, way = fork.branches(expression), fork.extreme(expression)
        for k in (0, 1):
            side = -way * branches[1 - k] if way else (-1) ** k * fork.lead
            yield from _cases(branches[k], (*(fork.branches(own)[k] for own in sides), side), number)
    elif not expression.is_number:
        yield expression, sides
    elif expression == 0:
        raise InputError(
            f"equation {number} holds everywhere for one choice of the branches of its abs, max and min; "
            "state that part as an inequality"
        )


def _loose(logic: Logic) -> Iterator[int]:
    """The inequalities that end a part of a union, and not the whole of it."""
    if isinstance(logic, Junction) and has_equation(logic):
        if logic.word == "or":
            yield from (atom.number for atom in atoms(logic) if not atom.is_equation)
        else:
            yield from (number for part in logic.parts for number in _loose(part))


def is_inner(whole: Equations, shape: LevelSet, point: np.ndarray) -> bool:
    """Whether solids abut at that point of a face: a max or min vanishes there, and does not change sign."""
    if shape.m != 1:
        return False
    gradient = shape.evaluate(point[None])[1][0]
    both = point + np.array([[1], [-1]]) * ACROSS * shape.scale * gradient / lengths(gradient)
    skins = (shape.function(own) for own in whole.expressions if own.has(sympy.Max, sympy.Min))
    found = (skin.at(np.vstack([point, both]))[0] for skin in skins)
    return any(a * b > 0 and abs(on) < np.sqrt(ACROSS) * min(abs(a), abs(b)) for on, a, b in found)
