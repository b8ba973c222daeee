"""Where a formula is not smooth, the smooth ones of which it is made."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import flint
import sympy

from nagpde.decomposition.implicit.functions import RATIOS, Angle, elementary, is_nonnegative, tamed


class Fork(NamedTuple):
    """The part `node` of a formula is `first` where `lead` is not negative, and else `second`."""

    node: sympy.Expr
    lead: sympy.Expr
    first: sympy.Expr
    second: sympy.Expr

    def extreme(self, expression: sympy.Expr) -> int:
        """1 if the formula is the greater of its branches, -1 if it is the lesser, and else 0."""
        is_kink = isinstance(self.node, sympy.Abs | sympy.Max | sympy.Min)
        linear = linear_in(expression, self.node) if is_kink else None
        if not (linear and linear[1].is_number and linear[1]):
            return 0
        return 1 if bool(linear[1] > 0) != isinstance(self.node, sympy.Min) else -1

    def branches(self, expression: sympy.Expr) -> list[sympy.Expr]:
        return [replaced(expression, self.node, own) for own in (self.first, self.second)]


class Radical(NamedTuple):
    """A formula is a + b * radicand^(1 / order)."""

    a: sympy.Expr
    b: sympy.Expr
    radicand: sympy.Expr
    order: int

    @property
    def norm(self) -> sympy.Expr:
        """It has the sign of the term that is larger in size, times that of a if the order is even."""
        return self.a**self.order - (-self.b) ** self.order * self.radicand


def replaced(node: sympy.Expr, old: sympy.Expr, new: sympy.Expr) -> sympy.Expr:
    if node == old or not node.has(old):
        return new if node == old else node
    parts = [replaced(part, old, new) for part in node.args]
    is_lazy = isinstance(node, sympy.Abs | sympy.Max | sympy.Min | sympy.sign)
    is_lazy &= not all(part.is_number for part in parts)
    return node.func(*parts, evaluate=False) if is_lazy else node.func(*parts)


def linear_in(expression: sympy.Expr, node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr] | None:
    """a and b, if it is a + b * node."""
    linear = replaced(expression, node, stand_in := sympy.Dummy())
    if any(own.has(stand_in) for own in linear.atoms(sympy.Function, sympy.Max, sympy.Min)):
        return None
    b = linear.diff(stand_in)
    return None if b.has(stand_in) else (replaced(linear, stand_in, sympy.S.Zero), b)


def kink(expression: sympy.Expr) -> Fork | None:
    """At an outermost abs, max or min."""
    kinks = sympy.ordered(expression.atoms(sympy.Abs, sympy.Max, sympy.Min))
    if not (kinks := [own for own in kinks if not own.is_number]):
        return None
    node = kinks[-1]
    first, *rest = node.args
    second = -first if not rest else rest[0] if len(rest) == 1 else node.func(*rest, evaluate=False)
    return Fork(node, second - first if isinstance(node, sympy.Min) else first - second, first, second)


def jump(expression: sympy.Expr) -> Fork | None:
    """Of an angle. Each branch has its own jump well inside the other's half."""
    for node in sympy.ordered(expression.atoms(sympy.atan2, sympy.atan)):
        if node.is_number or not elementary(expression).has(elementary(node)):
            continue
        y, x = node.args if isinstance(node, sympy.atan2) else quotient(node.args[0])
        if isinstance(node, sympy.atan) and not x.is_number:
            return Fork(node, x, Angle(y, x), Angle(-y, -x))
        if isinstance(node, sympy.atan2) and not is_nonnegative(x):
            return Fork(node, y, Angle(-x, y) + sympy.pi / 2, Angle(x, -y) - sympy.pi / 2)
    return None


def root(expression: sympy.Expr, every: bool = False) -> Radical | None:
    """One whose radicand may change sign, where the root is not smooth. Or with `every`, any."""
    for node in sympy.ordered(expression.atoms(sympy.Pow)):
        if node.is_number or not node.exp.is_Rational or node.exp.p != 1:
            continue
        if (every or not is_nonnegative(node.base)) and (parts := linear_in(expression, node)):
            return Radical(*parts, node.base, node.exp.q)
    return None


def factors(polynomial: sympy.Expr, variables: Sequence[str]) -> list[sympy.Expr]:
    """With repetitions: as written, and then over the rationals if it has no other numbers."""
    written = [own.as_base_exp() for own in sympy.Mul.make_args(polynomial) if not own.is_number]
    if len(written) > 1 or written[0][1] != 1:
        return [base for base, power in written for _ in range(power)]
    ring, symbols = flint.fmpq_mpoly_ctx.get(("x", len(variables))), list(map(sympy.Symbol, variables))

    def expanded(node: sympy.Expr) -> flint.fmpq_mpoly:
        if node.is_Symbol or node.is_Rational:
            return (
                ring.gen(symbols.index(node)) if node.is_Symbol else ring.constant(flint.fmpq(node.p, node.q))
            )
        if node.is_Pow:
            return expanded(node.base) ** int(node.exp)
        first, *rest = map(expanded, node.args)
        return sum(rest, first) if node.is_Add else math.prod(rest, start=first)

    if any(own.is_number and not own.is_Rational for own in sympy.preorder_traversal(polynomial)):
        return [polynomial]
    return [
        sympy.Add(
            *(
                sympy.Rational(str(c)) * sympy.prod(x ** int(k) for x, k in zip(symbols, m))
                for m, c in own.terms()
            )
        )
        for own, power in expanded(polynomial).factor()[1]
        for _ in range(power)
    ]


def quotient(node: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """A numerator and a denominator that have no poles, except inside functions."""
    one = sympy.S.One
    if node.is_number or node.is_polynomial() or tamed(node) is not None:
        return node, one
    if type(node) in RATIOS:
        return sympy.fraction(RATIOS[type(node)](node.args[0]))
    if node.is_Pow and node.exp.is_Integer:
        above, below = quotient(node.base)[:: 1 if node.exp > 0 else -1]
        return above ** abs(node.exp), below ** abs(node.exp)
    if not (node.is_Add or node.is_Mul):
        return node, one
    parts = list(map(quotient, node.args))
    if all(below == 1 for _, below in parts):
        return node, one
    if node.is_Mul:
        return sympy.Mul(*(above for above, _ in parts)), sympy.Mul(*(below for _, below in parts))
    powers: dict[sympy.Expr, int] = {}
    for _, below in parts:
        for factor in sympy.Mul.make_args(below):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            powers[base] = max(powers.get(base, 0), power)
    common = sympy.Mul(*(base**power for base, power in powers.items()))
    return sympy.Add(*(above * (common / below) for above, below in parts)), common
