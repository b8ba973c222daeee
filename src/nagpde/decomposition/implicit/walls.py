"""A region as a condition on the signs of smooth functions, its walls, in Kleene's logic of three values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import sympy

from nagpde.decomposition.implicit.functions import is_nonnegative
from nagpde.errors import InputError
from nagpde.formulas.intervals import DOMAINS
from nagpde.text import Equations
from nagpde.text.logic import Atom, Logic, has_equation

FACTORED_TERMS = 12  # a polynomial with more is dense, and seldom a product
MOST_WALLS = 200


@dataclass(frozen=True, eq=False)
class Condition:
    """True is 1, false -1 and unknown 0. Its parts are conditions, or the numbers of walls."""

    word: Literal["and", "or", "times"]
    parts: tuple["Condition | int", ...] = ()
    sign: int = 1

    def __neg__(self) -> "Condition":
        return Condition(self.word, self.parts, -self.sign)

    def __call__(self, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the signs (K, P) of the walls: its value (P,), and the walls (K, P) that leave it unknown."""
        value = np.full(signs.shape[1], -1 if self.word == "or" else 1)
        deciding = np.zeros(signs.shape, bool)
        for part in self.parts:
            if isinstance(part, int):
                own = signs[part]
                deciding[part] |= own == 0
            else:
                own, walls = part(signs)
                deciding |= walls
            value = {"and": np.minimum, "or": np.maximum, "times": np.multiply}[self.word](value, own)
        return self.sign * value, deciding & (value == 0)


@dataclass(eq=False)
class Walls:
    """The boundary lies where they vanish. So do the interfaces, on which patches are to end."""

    expressions: list[sympy.Expr] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)  # the first inequality that has each, or 0
    condition: Condition = Condition("and")
    inequalities: dict[int, Condition] = field(default_factory=dict)
    switches: list[tuple[Condition, bool]] = field(default_factory=list)  # and whether they matter inside

    strict: frozenset[int] = frozenset()  # the inequalities that were written so

    @classmethod
    def of(cls, system: Equations, switches: Mapping[sympy.Expr, bool] | None = None) -> "Walls":
        walls = cls(strict=system.strict)
        walls.condition = walls._logic(system.condition, system.inequalities)
        walls.switches = [(walls._positive(own, 0), inner) for own, inner in (switches or {}).items()]
        return walls

    def __len__(self) -> int:
        return len(self.expressions)

    def deciding(self, signs: np.ndarray, on_rim: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """As the condition, with the walls of switches too."""
        value, walls = self.condition(signs)
        for switch, inner in self.switches:
            walls = walls | (switch(signs)[1] & (value >= 0 if inner else (value == 0) & on_rim))
        return value, walls

    def labels(self, signs: np.ndarray) -> np.ndarray:
        """(1 + interfaces, P): equal on the two sides of a wall that no patch need end on, and 0 outside."""
        inside = 1 * (self.condition(signs)[0] > 0)
        return inside * np.array([inside, *(own(signs)[0] for own, inner in self.switches if inner)])

    def boundary(self, inside: np.ndarray, outside: np.ndarray) -> int:
        """Its number, from the signs (K,) on its two sides."""
        for number, own in sorted(self.inequalities.items()):
            before, after = own(np.stack([inside, outside], axis=1))[0]
            if before > 0 >= after:
                return number
        return 0

    def _logic(self, logic: Logic, inequalities: Sequence[sympy.Expr]) -> Condition:
        if isinstance(logic, Atom):
            if logic.is_equation:
                return Condition("and")
            own = inequalities[logic.number - 1]
            self.inequalities[logic.number] = self._positive(own, logic.number)
            domain = (self._positive(limit, logic.number) for limit in _limits(own))
            return Condition("and", (self.inequalities[logic.number], *domain))
        if logic.word == "or" and has_equation(logic):
            raise InputError("'or' joins equations only if all are polynomials: decompose each part alone")
        return Condition(logic.word, tuple(self._logic(part, inequalities) for part in logic.parts))

    def _positive(self, expression: sympy.Expr, owner: int) -> Condition:
        if expression.is_number:
            return Condition("and" if expression >= 0 else "or")
        kinks = sympy.ordered(expression.atoms(sympy.Abs, sympy.Max, sympy.Min))
        if kinks := [kink for kink in kinks if not kink.is_number]:
            return self._branched(expression, kinks[-1], owner)
        factors = sympy.Mul.make_args(expression)
        if len(factors) == 1 and _is_short_polynomial(expression):
            constant, found = sympy.factor_list(expression)
            if sum(power for _, power in found) > 1:
                factors = (constant, *(factor**power for factor, power in found))
        if len(factors) > 1:
            return Condition("times", tuple(self._positive(factor, owner) for factor in factors))
        if expression.is_Pow and expression.exp.is_Rational:
            is_odd = expression.exp.p % 2 and expression.exp.q % 2
            if not is_odd and (owner not in self.strict or not expression.exp.is_Integer):
                return Condition("and")
            return Condition("times", (self._positive(expression.base, owner),) * (1 if is_odd else 2))
        if (squared := self._without_root(expression, owner)) is not None:
            return squared
        wall = expression.as_content_primitive()[1] if expression.is_polynomial() else expression
        sign = -1 if wall.could_extract_minus_sign() else 1
        if sign * wall not in self.expressions:
            self.expressions.append(sign * wall)
            self.owners.append(owner)
            if len(self) > MOST_WALLS:
                raise InputError(f"the inequalities have more than the limit of {MOST_WALLS} smooth parts")
        return Condition("times", (self.expressions.index(sign * wall),), sign)

    def _without_root(self, expression: sympy.Expr, owner: int) -> Condition | None:
        """For a + b sqrt(s), which is not smooth where s changes sign."""
        for root in sympy.ordered(expression.atoms(sympy.Pow)):
            if root.exp == sympy.S.Half and not is_nonnegative(root.base):
                linear = _replaced(expression, root, stand_in := sympy.Dummy())
                if not (b := linear.diff(stand_in)).has(stand_in):
                    a = _replaced(linear, stand_in, sympy.S.Zero)
                    first, second, leads = (
                        self._positive(own, owner) for own in (a, b, a**2 - b**2 * root.base)
                    )
                    cases = (first, second), (first, leads), (second, -leads)
                    return Condition("or", tuple(Condition("and", own) for own in cases))
        return None

    def _branched(self, expression: sympy.Expr, kink: sympy.Expr, owner: int) -> Condition:
        """By the two branches of an abs, max or min."""
        first, *rest = kink.args
        second = -first if not rest else rest[0] if len(rest) == 1 else kink.func(*rest, evaluate=False)
        way, stand_in = -1 if isinstance(kink, sympy.Min) else 1, sympy.Dummy()
        a, b = (self._positive(_replaced(expression, kink, own), owner) for own in (first, second))
        rest, term = _replaced(expression, kink, stand_in).as_independent(stand_in, as_Add=True)
        if (slope := term / stand_in).is_number and slope:
            return Condition("or" if way * slope > 0 else "and", (a, b))
        leads = self._positive(way * (first - second), owner)
        # The third part settles the condition where the branches meet and agree.
        return Condition("or", tuple(Condition("and", own) for own in ((leads, a), (-leads, b), (a, b))))


def _replaced(node: sympy.Expr, old: sympy.Expr, new: sympy.Expr) -> sympy.Expr:
    if node == old or not node.has(old):
        return new if node == old else node
    parts = [_replaced(part, old, new) for part in node.args]
    is_lazy = isinstance(node, sympy.Abs | sympy.Max | sympy.Min | sympy.sign)
    return node.func(*parts, evaluate=False) if is_lazy else node.func(*parts)


def _is_short_polynomial(expression: sympy.Expr) -> bool:
    if not expression.is_Add or len(expression.args) > FACTORED_TERMS or not expression.is_polynomial():
        return False
    return all(power.exp.is_Integer and power.exp <= 2 for power in expression.atoms(sympy.Pow)) and not any(
        own.is_NumberSymbol or own.is_Function for own in sympy.preorder_traversal(expression)
    )


def _limits(expression: sympy.Expr) -> list[sympy.Expr]:
    """What must not be negative for it to have a value."""
    found = []
    for node in sympy.ordered(expression.atoms(sympy.Pow, sympy.Function)):
        if node.is_Pow:
            is_real = node.exp.is_Rational and node.exp.q % 2
            low, high = (-np.inf if is_real else 0), np.inf
        else:
            low, high = DOMAINS.get(type(node).__name__, (-np.inf, np.inf))
        found += [way * (node.args[0] - int(end)) for end, way in ((low, 1), (high, -1)) if np.isfinite(end)]
    return [own for own in found if not own.is_number and not is_nonnegative(own)]
