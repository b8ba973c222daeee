"""A region as a condition on the signs of smooth functions, its walls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy

from nagpde.decomposition.implicit import branching
from nagpde.decomposition.implicit.functions import is_nonnegative
from nagpde.decomposition.implicit.signs import UNKNOWN, SignFormula
from nagpde.errors import InputError
from nagpde.formulas.intervals import DOMAINS
from nagpde.text import Equations
from nagpde.text.logic import Atom, Logic, atoms

FACTORED_TERMS = 12  # a polynomial with more is dense, and seldom a product
MOST_WALLS = 200
_UNBROKEN = sympy.Abs, sympy.sin, sympy.cos, sympy.exp, sympy.sinh, sympy.cosh, sympy.tanh, sympy.erf


@dataclass(eq=False)
class Walls:
    """The boundary lies where they vanish. So do the interfaces, on which patches are to end.

    Some are `guards`: whole formulas that are not smooth. Over a box, one may have a sign where its
    smooth parts have none. At a point its sign is to be UNKNOWN.
    """

    expressions: list[sympy.Expr] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)  # the first inequality that has each, or 0
    guards: set[int] = field(default_factory=set)
    condition: SignFormula = SignFormula("and")
    switches: list[tuple[SignFormula, bool]] = field(default_factory=list)  # and whether they matter inside

    strict: frozenset[int] = frozenset()  # the inequalities that were written so
    loose: frozenset[int] = frozenset()  # those at which another part of a union may go on
    named: int = 0  # how many give their number to a boundary
    _open: frozenset[int] = frozenset()

    @classmethod
    def of(
        cls,
        system: Equations,
        switches: Mapping[sympy.Expr, bool] | None = None,
        loose: frozenset[int] = frozenset(),
        named: int = 0,
    ) -> Walls:
        """All the equations are taken to hold."""
        opened = {atom.number for atom in atoms(system.condition) if atom.relation == ">"}
        walls = cls(strict=system.strict, loose=loose, named=named, _open=system.strict | opened)
        walls.condition = walls._logic(system.condition, system.inequalities)
        walls.switches = [(walls._guarded(own, 0), inner) for own, inner in (switches or {}).items()]
        return walls

    def require_zero(self, expression: sympy.Expr) -> None:
        """An equation that the others imply, but over a box may be seen to fail where they are not."""
        self.guards.add(len(self))
        guard = SignFormula("guarded", (SignFormula("constant"),), self._added(expression, 0))
        both = (SignFormula(">=", (own,)) for own in (guard, -guard))
        self.condition = SignFormula("and", (self.condition, *both))

    def __len__(self) -> int:
        return len(self.expressions)

    def deciding(self, signs: np.ndarray, on_rim: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """As the condition, with the walls of switches too."""
        value, walls = self.condition(signs)
        for switch, inner in self.switches:
            walls = walls | (switch(signs)[1] & (value >= 0 if inner else (value == UNKNOWN) & on_rim))
        return value, walls

    def labels(self, signs: np.ndarray) -> np.ndarray:
        """(1 + interfaces, P): equal on the two sides of a wall that no patch need end on, and 0 outside."""
        inside = 1 * (self.condition(signs)[0] > 0)
        return inside * np.array([inside, *(own(signs)[0] for own, inner in self.switches if inner)])

    def boundary(self, inside: np.ndarray, outside: np.ndarray) -> tuple[int, bool]:
        """From the signs (K,) on its two sides: its number, and whether it is loose."""
        failing = self.condition.failing(np.stack([inside, outside], axis=1))
        return min((k for k in failing if k <= self.named), default=0), not self.loose.isdisjoint(failing)

    def _logic(self, logic: Logic, inequalities: Sequence[sympy.Expr]) -> SignFormula:
        if not isinstance(logic, Atom):
            return SignFormula(logic.word, tuple(self._logic(part, inequalities) for part in logic.parts))
        if logic.is_equation:
            return SignFormula("and")
        own, number = inequalities[logic.number - 1], logic.number
        holds = SignFormula(">" if logic.relation == ">" else ">=", (self._guarded(own, number),))
        domain = (SignFormula(">=", (self._guarded(limit, number),)) for limit in _limits(own))
        return SignFormula("and", (holds, *domain), number)

    def _guarded(self, expression: sympy.Expr, owner: int) -> SignFormula:
        found = self._sign(expression, owner)
        if not found.parts or not _may_break(expression):
            return found
        self.guards.add(len(self))
        return SignFormula("guarded", (found,), self._added(expression, owner))

    def _sign(self, expression: sympy.Expr, owner: int) -> SignFormula:
        if expression.is_number:
            return SignFormula("constant", number=int(sympy.sign(expression.evalf(chop=False))))
        if isinstance(expression, sympy.exp | sympy.cosh):  # the first may underflow
            return SignFormula("constant", number=1)
        factors = sympy.Mul.make_args(expression)
        if len(factors) == 1 and _is_short_polynomial(expression):
            constant, found = sympy.factor_list(expression)
            if sum(power for _, power in found) > 1:
                factors = (constant, *(factor**power for factor, power in found))
        if len(factors) > 1:
            return self._product(factors, owner)
        if fork := branching.kink(expression) or branching.jump(expression):
            return self._forked(expression, fork, owner)
        if expression.is_Pow and expression.exp.is_Rational:
            is_odd = expression.exp.p % 2 and expression.exp.q % 2
            if not is_odd and (owner not in self._open or not expression.exp.is_Integer):
                return SignFormula("constant", number=1)
            return self._product([expression.base] * (1 if is_odd else 2), owner)
        if (ratio := branching.quotient(expression))[1] != 1:
            return self._product(ratio[::-1], owner)  # the simpler wall first
        if root := branching.root(expression):
            return self._without_root(root, owner)
        wall = expression.as_content_primitive()[1] if expression.is_polynomial() else expression
        sign = -1 if wall.could_extract_minus_sign() else 1
        known = (k for k, own in enumerate(self.expressions) if own == sign * wall and k not in self.guards)
        number = next(known, None)
        return SignFormula("wall", (), self._added(sign * wall, owner) if number is None else number, sign)

    def _added(self, expression: sympy.Expr, owner: int) -> int:
        self.expressions.append(expression)
        self.owners.append(owner * (owner <= self.named))
        if len(self) - len(self.guards) > MOST_WALLS:
            raise InputError(f"the inequalities have more than the limit of {MOST_WALLS} smooth parts")
        return len(self) - 1

    def _product(self, factors: Sequence[sympy.Expr], owner: int) -> SignFormula:
        parts = [self._sign(factor, owner) for factor in factors]
        others = [part for part in parts if part.word != "constant" or not part.number]
        sign = int(np.prod([part.sign * part.number for part in parts if part not in others]))
        found = others[0] if len(others) == 1 else SignFormula("times" if others else "and", tuple(others))
        return found if sign > 0 else -found

    def _without_root(self, root: branching.Radical, owner: int) -> SignFormula:
        if root.order % 2:
            return self._sign(root.norm, owner)
        a, b, leads = (self._sign(own, owner) for own in (root.a, root.b, root.norm))
        return SignFormula("or", tuple(SignFormula("and", own) for own in ((a, b), (a, leads), (b, -leads))))

    def _forked(self, expression: sympy.Expr, fork: branching.Fork, owner: int) -> SignFormula:
        if way := fork.extreme(expression):
            branches = (self._sign(own, owner) for own in fork.branches(expression))
            return SignFormula("or" if way > 0 else "and", tuple(branches))
        return SignFormula(
            "if", tuple(self._sign(own, owner) for own in (fork.lead, *fork.branches(expression)))
        )


def _may_break(expression: sympy.Expr) -> bool:
    """Whether it has a root, a pole or an angle, so that its branches are not smooth everywhere."""
    nodes = (own for own in expression.atoms(sympy.Pow, sympy.Function) if not own.is_number)
    return not all(
        own.exp.is_Integer and own.exp > 0 if own.is_Pow else isinstance(own, _UNBROKEN) for own in nodes
    )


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
