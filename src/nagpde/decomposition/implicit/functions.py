"""A formula of the coordinates with its derivatives, at points and over boxes.

Its sums of monomials are expanded exactly about the frame's origin, which keeps the digits of a distant
shape. The rest stays as it was written, and runs as a program on those.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import flint
import numpy as np
import sympy

from nagpde.algebra.evaluation import PolynomialEvaluator, derivative
from nagpde.algebra.frame import terms
from nagpde.algebra.ring import rational
from nagpde.algebra.terms import Terms
from nagpde.decomposition.implicit.polynomials import TaylorForm
from nagpde.decomposition.implicit.spherical import Bounded, of_direction, polar_angle
from nagpde.formulas.intervals import EVERYTHING, Interval
from nagpde.formulas.jets import IntervalJets, Jet, Jets
from nagpde.formulas.program import Program

DIGITS = 40  # of an irrational coefficient
SECTORS = 256  # of an angle, over a box that holds its origin
FEW_ROUGH = 200  # boxes: more lie along a jump, where sectors do not help
RATIOS: dict[type, Callable[[sympy.Expr], sympy.Expr]] = {
    sympy.tan: lambda a: sympy.sin(a) / sympy.cos(a),
    sympy.cot: lambda a: sympy.cos(a) / sympy.sin(a),
    sympy.sec: lambda a: 1 / sympy.cos(a),
    sympy.csc: lambda a: 1 / sympy.sin(a),
}


class Angle(sympy.Function):
    """atan2 where whole turns do not matter, so that it has no jump."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        y, x = self.args
        return (x, -y)[argindex - 1] / (x**2 + y**2)


class Hyp0F1(sympy.Function):
    """Of z and b. It gives cos(r) and sin(r) / r as smooth functions of z = -r^2 / 4."""


class XLogX(sympy.Function):
    """x log(x), which is 0 at 0."""


class Enclosed(NamedTuple):
    """A function over P boxes."""

    centre: Interval  # its value at their centres
    value: Interval  # wherever it has one
    gradient: Interval  # (n, P); unbounded where it may not be smooth
    hidden: np.ndarray  # as in `Jet`
    undefined: np.ndarray  # it has no value in the box


def is_monomial(node: sympy.Basic) -> bool:
    return all(
        f.is_number or f.is_Symbol or (f.is_Pow and f.base.is_Symbol and f.exp.is_Integer and f.exp > 0)
        for f in sympy.Mul.make_args(node)
    )


def _is_square(monomial: sympy.Expr) -> bool:
    factors = sympy.Mul.make_args(monomial)
    return monomial.is_number or all(f > 0 if f.is_number else f.is_Pow and f.exp.is_even for f in factors)


def exact(number: sympy.Expr) -> Fraction:
    value = number if number.is_Rational else sympy.Rational(number.evalf(DIGITS))
    return Fraction(int(value.p), int(value.q))


def terms_of(polynomial: sympy.Expr, variables: Sequence[str]) -> Terms:
    """Of a sum of monomials."""
    found: dict[tuple[int, ...], Fraction] = {}
    for term in sympy.Add.make_args(polynomial):
        powers, coefficient = [0] * len(variables), Fraction(1)
        for factor in sympy.Mul.make_args(term):
            if factor.is_number:
                coefficient *= exact(factor)
            else:
                base, power = factor.as_base_exp()
                powers[variables.index(str(base))] += int(power)
        found[tuple(powers)] = found.get(tuple(powers), 0) + coefficient
    return found


@lru_cache(maxsize=256)
def elementary(node: sympy.Expr) -> sympy.Expr:
    """In the functions that `jets` knows. Odd roots are the real ones."""
    if node.is_number or is_monomial(node) or isinstance(node, Bounded):
        return node
    if (smooth := tamed(node)) is not None:
        return smooth
    parts = [elementary(part) for part in node.args]
    if node.is_Pow and not node.exp.is_number:
        return sympy.exp(elementary(node.exp * sympy.log(node.base)), evaluate=False)
    if node.is_Pow and node.exp.is_Rational and node.exp.q % 2 and node.exp.q > 1:
        size = sympy.Pow(sympy.Abs(parts[0], evaluate=False), node.exp, evaluate=False)
        return size * sympy.sign(parts[0], evaluate=False) if node.exp.p % 2 else size
    if isinstance(node, (sympy.sin, sympy.cos, *RATIOS)):
        argument = _unwrapped(parts[0], 1 if isinstance(node, sympy.tan | sympy.cot) else 2)
        return RATIOS[type(node)](argument) if type(node) in RATIOS else _rebuilt(node, [argument])
    return _rebuilt(node, parts)


def is_nonnegative(node: sympy.Expr) -> bool:
    return bool(node.xreplace({own: sympy.Dummy(real=True) for own in node.free_symbols}).is_nonnegative)


@lru_cache(maxsize=256)
def tamed(node: sympy.Expr) -> sympy.Expr | None:
    """Written so that intervals see it to be bounded, where its parts are not."""
    found = (rule(node) for rule in (of_direction, polar_angle, _radial, _polar, _entropic))
    return next((own for own in found if own is not None), None)


def _polar(node: sympy.Expr) -> sympy.Expr | None:
    """A multiple of x / sqrt(x^2 + y^2), which is what SymPy makes of cos(atan2(y, x))."""
    powers = node.as_powers_dict() if node.is_Mul else {}
    for total, below in powers.items():
        if total.is_Add and len(total.args) == 2 and below.is_Rational and below < 0:
            terms = [term.as_coeff_Mul() for term in sympy.ordered(total.args)]
            if all(weight > 0 and square.is_Pow and square.exp == 2 for weight, square in terms):
                x, y = (sympy.sqrt(weight) * square.base for weight, square in terms)
                for (weight, square), wave in zip(terms, (sympy.cos, sympy.sin)):
                    if (above := sympy.S(powers.get(square.base, 0))).is_Integer and above > 0:
                        rest = elementary(node / square.base * sympy.sqrt(total) / sympy.sqrt(weight))
                        return rest * wave(Angle(elementary(y), elementary(x)), evaluate=False)
    return None


def _entropic(node: sympy.Expr) -> sympy.Expr | None:
    """A multiple of s^p log(s)."""
    powers = node.as_powers_dict() if node.is_Mul else {}
    for factor in node.args if node.is_Mul else ():
        if isinstance(factor, sympy.log) and not factor.is_number:
            base = factor.args[0]
            p = sympy.S(powers.get(base, 0))
            if p.is_Rational and (p >= 1 or (p > 0 and p.q % 2 == 0)):
                p = min(p, sympy.S.One)  # so that it still has no value where s is negative
                return elementary(node / factor / base**p / p) * XLogX(elementary(base**p))
    return None


def _radial(node: sympy.Expr) -> sympy.Expr | None:
    """cos(r) for a root r, or a multiple of sin(r) / r: smooth at r = 0, although their parts are not."""
    if isinstance(node, sympy.cos):
        root = node.args[0].as_independent(*node.free_symbols, as_Add=False)[1]
        if root.is_Pow and root.exp == sympy.S.Half and is_nonnegative(root.base):
            return Hyp0F1(elementary(-(node.args[0] ** 2) / 4), sympy.S.Half)
    for factor in node.args if node.is_Mul else ():
        if isinstance(factor, sympy.sin):
            constant, r = factor.args[0].as_independent(*node.free_symbols, as_Add=False)
            if set(sympy.Mul.make_args(1 / r)) <= set(node.args) and is_nonnegative(r**2):
                sinc = Hyp0F1(elementary(-((constant * r) ** 2) / 4), sympy.Rational(3, 2))
                return elementary(node / factor * constant * r) * sinc
    return None


def _rebuilt(node: sympy.Expr, parts: Sequence[sympy.Expr]) -> sympy.Expr:
    return node.func(*parts) if node.is_Add or node.is_Mul else node.func(*parts, evaluate=False)


def _unwrapped(argument: sympy.Expr, period: int) -> sympy.Expr:
    """For a function with that period, in half turns: its angles lose their jumps where it cannot tell."""
    for own in argument.atoms(sympy.atan2, sympy.atan):
        jump, stand_in = len(own.args), sympy.Dummy()
        pair = own.args if jump == 2 else sympy.fraction(own.args[0])
        if (
            not pair[1].is_number
            and (argument.xreplace({own: stand_in}).diff(stand_in) * jump / period).is_Integer
        ):
            argument = argument.xreplace({own: Angle(*pair)})
    return argument


@lru_cache(maxsize=256)
def _compiled(expression: sympy.Expr, variables: tuple[str, ...]) -> tuple[Program, list[Terms]]:
    """A program, and the polynomials that are its variables."""
    names: dict[sympy.Expr, sympy.Symbol] = {}

    def named(polynomial: sympy.Expr) -> sympy.Expr:
        return (
            polynomial
            if polynomial.is_number
            else names.setdefault(polynomial, sympy.Symbol(f"p{len(names)}"))
        )

    def outer(node: sympy.Expr) -> sympy.Expr:
        if node.is_number or node.is_Symbol:
            return named(node)
        if node.is_Add:
            plain, rest = sympy.sift(node.args, is_monomial, binary=True)
            if all(map(_is_square, plain)):  # intervals know that it is not negative
                return sympy.Add(*map(outer, node.args))
            return sympy.Add(named(sympy.Add(*plain)), *map(outer, rest))
        return _rebuilt(node, list(map(outer, node.args)))

    program = Program(outer(elementary(expression)), [str(name) for name in names.values()], "the shape")
    return program, [terms_of(polynomial, variables) for polynomial in names]


class _SectorJets(IntervalJets):
    """Each box comes once for each sector, in which the angle with that number is taken to lie."""

    def __init__(self, inputs: Sequence[Jet], count: int, number: int) -> None:
        super().__init__(inputs, SECTORS * count)
        ends = np.repeat(np.linspace(-np.pi, np.pi, SECTORS + 1), count)
        self.sectors, self.before = Interval.rounded(ends[:-count], ends[count:]), number

    def _angle(self, name: str, y: Jet, x: Jet) -> Jet:
        self.before -= 1
        return Jet(self.sectors) if self.before == -1 else super()._angle(name, y, x)


class ImplicitFunction:
    """Points are offsets from `origin`. `scale` is a power of two, about the size of the shape."""

    def __init__(
        self, expression: sympy.Expr, variables: Sequence[str], origin: np.ndarray, scale: float
    ) -> None:
        self.expression, self.scale, self.n = expression, scale, len(variables)
        self._frame = variables, origin, scale
        self.program, polys = _compiled(expression, tuple(variables))
        context = flint.fmpq_mpoly_ctx.get(("y", self.n))
        moved = [rational(float(o)) + rational(scale) * y for o, y in zip(origin, context.gens())]
        exactly = ({m: flint.fmpq(*c.as_integer_ratio()) for m, c in poly.items()} for poly in polys)
        self.polys = [
            terms(context.from_dict(poly).compose(*moved)) or {(0,) * self.n: Fraction()} for poly in exactly
        ]
        self._evaluators: dict[int, PolynomialEvaluator] = {}

    def _evaluator(self, order: int) -> PolynomialEvaluator:
        if order not in self._evaluators:
            rows = []
            for poly in self.polys:
                layer = [poly]
                for k in range(order + 1):
                    rows += layer
                    layer = [derivative(p, i) for p in layer for i in range(self.n) if k < order]
            self._evaluators[order] = PolynomialEvaluator(rows, self.n)
        return self._evaluators[order]

    def at(self, points: np.ndarray, order: int = 0) -> list[np.ndarray]:
        """Values (P,), and up to that order gradients (P, n) and Hessians (P, n, n)."""
        n, count = self.n, len(points)
        shapes = [(count,), (n, count), (n, n, count)][: order + 1]
        with np.errstate(all="ignore"):
            table = self._evaluator(order).quickly(np.ascontiguousarray(points / self.scale)).T
            inputs = [
                Jet(
                    *(
                        part.reshape(shape)
                        for part, shape in zip((own[0], own[1 : n + 1], own[n + 1 :]), shapes)
                    )
                )
                for own in (np.split(np.ascontiguousarray(table), len(self.polys)) if self.polys else ())
            ]
            jet = self.program.run(Jets(inputs, order))
            return [
                np.broadcast_to(0.0 if part is None else part / self.scale**k, shape).T
                for k, (part, shape) in enumerate(zip(jet, shapes))
            ]

    @cached_property
    def numerator(self) -> ImplicitFunction:
        """It has the same zeros, and no poles."""
        return ImplicitFunction(sympy.numer(sympy.together(elementary(self.expression))), *self._frame)

    @cached_property
    def has_poles(self) -> bool:
        return any(operation == "invert" for operation, _, _ in self.program.steps)

    @cached_property
    def _forms(self) -> list[TaylorForm]:
        return [TaylorForm(poly, self.n) for poly in self.polys]

    @cached_property
    def _angles(self) -> int:
        return sum(fixed in (("Angle",), ("atan2",)) for _, fixed, _ in self.program.steps)

    def _by_sectors(self, inputs: Sequence[Interval]) -> Interval:
        """At the origin of an angle no box is small enough, but a sector is."""
        found, count = EVERYTHING, len(inputs[0].low)
        tiled = [Jet(own[np.tile(np.arange(count), SECTORS)]) for own in inputs]
        for k in range(self._angles):
            value = self.program.run(_SectorJets(tiled, count, k)).value
            found &= Interval(
                value.low.reshape(-1, count).min(axis=0), value.high.reshape(-1, count).max(axis=0)
            )
        return found

    def over(self, centres: np.ndarray, radii: np.ndarray) -> Enclosed:
        """For boxes (n, P). The value is the tighter of the natural form and the mean-value form."""
        count, zero = centres.shape[1], np.zeros(centres.shape)
        with np.errstate(all="ignore"):
            found = [form(centres / self.scale, radii / self.scale) for form in self._forms]
            middle = self.program.run(IntervalJets([Jet(own[0]) for own in found], count)).value
            jets = IntervalJets([Jet(own[1], own[2]) for own in found], count)
            jet = self.program.run(jets)
            slopes = Interval.of(0.0) if jet.gradient is None else jet.gradient
            gradient = EVERYTHING.where(
                jets.rough, Interval(slopes.low / self.scale + zero, slopes.high / self.scale + zero)
            )
            middle = Interval(middle.low + zero[0], middle.high + zero[0])
            spread = (gradient.magnitude * radii).sum(axis=0)
            value = jet.value & (middle + Interval(-spread, spread))
            rows = np.flatnonzero(jets.rough & (value.sign == 0))
            if self._angles and 0 < len(rows) <= FEW_ROUGH:
                own = self._by_sectors([own[1][rows] for own in found])
                own &= value[rows]
                value.low[rows], value.high[rows] = own.low, own.high
        return Enclosed(middle, value, gradient, jet.hidden + zero[0], jets.undefined)
