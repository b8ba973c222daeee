"""Arithmetic that bounds the size of a result before SymPy is asked to build it."""

import functools
import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from ..limits import MAX_DEGREE, MAX_NESTING, MAX_TERMS, MAX_TEXT_BYTES
from .functions import FUNCTIONS, NUMERIC

# Far beyond what doubles span, and within what Python will print as an integer.
MAX_DIGITS = 4000
# Any base that a double can tell from 1 overflows or vanishes beyond this.
MAX_EXPONENT = 1e19
# SymPy simplifies a q-th root by raising integers to powers near q. Higher roots are rounded.
MAX_EXACT_ROOT = 120
# SymPy tests radicands for primality, which takes seconds with thousands of digits.
MAX_RADICAND_DIGITS = 400
# To simplify acos(cos(a)) and the like, SymPy compares numbers, and gives up near 100 digits.
MAX_ARGUMENT_DIGITS = 80
# What cannot stay exact is rounded, more finely than any later stage reads it.
ROUNDED_DIGITS = 50
MAX_ANGLE = 1e9  # a larger one would cost its sine the digits that are to spare
_PERIODIC = ("sin", "cos", "tan", "sec", "csc", "cot")
# Constants carry 60 digits, so a sum that loses 50 of them is taken for zero as a divisor.
CANCELLATION = 1e-50
TOO_LARGE = "this number is too large or too fine: it runs to thousands of digits"
COMPLEX = "this is a complex number, and only real ones are accepted"


class Refusal(Exception):
    """The parser adds the place, and raises an InputError."""


class Value(NamedTuple):
    """An expression, with upper bounds on what it would become if it were expanded."""

    expression: sympy.Expr
    number: Any = None  # the value of a constant, in NUMERIC
    variables: frozenset[str] = frozenset()
    degree: int = 0
    terms: int = 1
    digits: float = 0.0  # of the numbers in it
    # Bertini's subfunctions can double these two with each line.
    leaves: int = 1
    depth: int = 0


def variable(name: str) -> Value:
    return Value(sympy.Symbol(name), None, frozenset([name]), degree=1)


def rational(number: sympy.Rational) -> Value:
    digits = math.log10(max(abs(number.p), number.q))
    if digits > MAX_DIGITS:
        raise Refusal(TOO_LARGE)
    return Value(number, NUMERIC.mpf(number.p) / number.q, digits=digits)


@functools.lru_cache(maxsize=1024)
def literal(text: str) -> Value:
    mantissa, _, exponent = re.sub(r"E|\*\^", "e", text).partition("e")
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise Refusal(TOO_LARGE)
    number = Fraction(f"{mantissa}e{exponent or 0}")
    return rational(sympy.Rational(number.numerator, number.denominator))


ZERO = rational(sympy.Integer(0))
ONE = rational(sympy.Integer(1))
TWO = rational(sympy.Integer(2))
MINUS_ONE = rational(sympy.Integer(-1))
HALF = rational(sympy.Rational(1, 2))
PI = Value(sympy.pi, +NUMERIC.pi, digits=0.5)
EULER = Value(sympy.E, +NUMERIC.e, digits=0.5)
GOLDEN_RATIO = Value((1 + sympy.sqrt(5)) / 2, +NUMERIC.phi, digits=1.0)


class BoundedArithmetic:
    """With `algebraic`, the variables may meet only sums, products, quotients, roots, abs, min and max; and
    with `smooth` too, the smooth functions and any powers.
    """

    def __init__(self, algebraic: bool, smooth: bool = False) -> None:
        self.algebraic, self.smooth = algebraic, smooth
        self.radicands: list[sympy.Expr] = []  # of every even root, as SymPy cancels some: sqrt(x)^2 is x
        # Written out as a fraction, a coefficient must still fit in a formula.
        self.max_digits = MAX_DIGITS // 2 - 100 if algebraic else MAX_DIGITS

    def add(self, parts: Sequence[Value]) -> Value:
        if len(parts) == 1:
            return parts[0]
        digits = max(p.digits for p in parts) + math.log10(len(parts))
        bounds = self._bounds(parts, max(p.degree for p in parts), sum(p.terms for p in parts), digits)
        _check_like_terms(parts)
        number = None
        if not bounds.variables:
            number = NUMERIC.fsum(p.number for p in parts)
            if abs(number) < CANCELLATION * max(abs(p.number) for p in parts):
                number = NUMERIC.zero
        return _finish(bounds, sympy.Add(*(p.expression for p in parts)), number)

    def multiply(self, parts: Sequence[Value]) -> Value:
        if len(parts) == 1:
            return parts[0]
        terms = 1
        for part in parts:
            terms = min(terms * part.terms, MAX_TERMS + 1)
        bounds = self._bounds(parts, sum(p.degree for p in parts), terms, sum(p.digits for p in parts))
        _check_roots(parts)
        number = None if bounds.variables else NUMERIC.fprod(p.number for p in parts)
        return _finish(bounds, sympy.Mul(*(p.expression for p in parts)), number)

    def subtract(self, left: Value, right: Value) -> Value:
        return self.add([left, self.multiply([MINUS_ONE, right])])

    def divide(self, above: Value, below: Value) -> Value:
        return self.multiply([above, self.reciprocal(below)])

    def reciprocal(self, value: Value) -> Value:
        if value.expression.is_Rational and value.expression.p:
            return rational(sympy.Rational(value.expression.q, value.expression.p))
        return self.power(value, MINUS_ONE)

    def power(self, base: Value, exponent: Value) -> Value:
        n = exponent.expression
        if base.expression.is_Symbol and n.is_Integer and 0 < n.p <= MAX_DEGREE:  # most of a long polynomial
            return base._replace(expression=sympy.Pow(base.expression, n), degree=n.p, leaves=2, depth=1)
        if self.algebraic and exponent.variables and not self.smooth:
            raise Refusal("not a polynomial: a variable is in an exponent")
        is_root = self.algebraic and bool(base.variables) and (n.is_Rational or not self.smooth)
        if is_root and not (n.is_Rational and n.q <= MAX_DEGREE):
            raise Refusal(
                "not a polynomial or a root of one: a power of a variable must be a whole number, "
                f"or a fraction such as (2/3) with a denominator up to {MAX_DEGREE}"
            )
        if base.expression == sympy.E:
            return self.call("exp", [exponent])
        if base.number == 0 and not exponent.variables and exponent.number < 0:
            raise Refusal("division by zero")
        if not base.variables and base.number < 0 and not exponent.variables and not n.is_Integer:
            raise Refusal(COMPLEX + "; cbrt gives a real cube root")
        if exponent.variables and exponent.digits > MAX_RADICAND_DIGITS:
            raise Refusal(TOO_LARGE)
        degree, terms = 0, 1
        if is_root:
            whole = int(sympy.ceiling(abs(n)))
            degree = base.degree * whole
            _check_degree(degree)
            terms = math.comb(base.terms + whole - 1, whole)
        if exponent.variables:
            digits = base.digits + exponent.digits
        elif abs(exponent.number) > MAX_EXPONENT:
            raise Refusal("this exponent is too large")
        else:
            digits = base.digits * max(1.0, float(abs(exponent.number)))
        bounds = self._bounds([base, exponent], degree, terms, digits)
        number = None if bounds.variables else _real(NUMERIC.power(base.number, exponent.number))
        if n.is_Rational and n.q > 1:
            root = _real_root(base, n) if self.algebraic and base.variables else _root(base, n)
            self.radicands += even_radicands(root)
            return _finish(bounds, root, number)
        return _finish(bounds, sympy.Pow(base.expression, n), number)

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        first = arguments[0]
        if name in ("sqrt", "cbrt"):
            return self.root(first, rational(sympy.Integer(2 if name == "sqrt" else 3)))
        bounds = self._bounds(
            arguments, max(a.degree for a in arguments), 1, max(a.digits for a in arguments)
        )
        is_smooth = self.smooth and name != "sign"
        if self.algebraic and bounds.variables and name not in ("abs", "min", "max") and not is_smooth:
            raise Refusal(f"not a polynomial: {name} is applied to a variable")
        if not bounds.variables:
            return _finish(bounds._replace(digits=bounds.digits + 1), *_constant_call(name, arguments))
        # SymPy turns exp(n log b) into b^n.
        if name == "exp" and any(n > MAX_EXACT_ROOT for n in _log_multiples(first.expression)):
            raise Refusal("write exp(n*log(b)) as b^n")
        # Left to itself, SymPy rewrites these four for complex variables.
        evaluate = name not in ("abs", "sign", "min", "max")
        return _finish(
            bounds, FUNCTIONS[name][0](*(a.expression for a in arguments), evaluate=evaluate), None
        )

    def root(self, radicand: Value, order: Value) -> Value:
        """The real root: if its order is odd, that of a negative number too."""
        exponent = self.reciprocal(order)
        if not order.expression.is_odd or (self.algebraic and radicand.variables):
            return self.power(radicand, exponent)
        size = self.power(self.call("abs", [radicand]), exponent)
        return self.multiply([self.call("sign", [radicand]), size])

    def compound(self, expression: sympy.Expr, parts: Sequence[Value]) -> Value:
        """A piecewise expression, made of `parts`."""
        if self.algebraic:
            raise Refusal(
                "not a polynomial: this depends on a comparison. List inequalities as equations are"
            )
        return _finish(self._bounds(parts, 0, 1, max(p.digits for p in parts)), expression, None)

    def _bounds(self, parts: Sequence[Value], degree: int, terms: int, digits: float) -> Value:
        variables = frozenset().union(*(p.variables for p in parts))
        if self.algebraic:
            _check_degree(degree)
            terms = min(terms, math.comb(len(variables) + degree, degree))
            if terms > MAX_TERMS:
                raise Refusal(f"once expanded, this could have more than the limit of {MAX_TERMS:,} terms")
        if digits > self.max_digits:
            raise Refusal(TOO_LARGE)
        leaves, depth = sum(p.leaves for p in parts), 1 + max(p.depth for p in parts)
        if leaves > MAX_TEXT_BYTES // 2:
            raise Refusal("written out, this is longer than the limit on text")
        if depth > 2 * MAX_NESTING:  # a sum and a product for each pair of brackets
            raise Refusal(f"this is nested deeper than the limit of {MAX_NESTING}")
        return Value(sympy.S.Zero, None, variables, degree, terms, digits, leaves, depth)


def _finish(bounds: Value, expression: sympy.Expr, number: Any) -> Value:
    if expression.is_Rational:
        return rational(expression)
    if expression in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise Refusal("this is not a finite number")
    if number is not None and abs(number) > NUMERIC.mpf(10) ** MAX_DIGITS:
        raise Refusal(TOO_LARGE)
    if number and not expression.is_Add:
        bounds = bounds._replace(digits=max(bounds.digits, abs(NUMERIC.mag(number)) * math.log10(2)))
    if number is None and expression.is_number:
        # The variables cancelled, as in x + pi - x.
        return Value(
            expression, _real(NUMERIC.mpmathify(expression.evalf(NUMERIC.dps))), digits=bounds.digits
        )
    return bounds._replace(expression=expression, number=number)


def _constant_call(name: str, arguments: Sequence[Value]) -> tuple[sympy.Expr, Any]:
    exact, numeric = FUNCTIONS[name]
    first = arguments[0]
    if name in ("min", "max"):
        chosen = numeric(arguments, key=lambda argument: argument.number)
        return chosen.expression, chosen.number
    if name in ("abs", "sign"):
        sign = sympy.Integer(int(NUMERIC.sign(first.number)))
        return (sign * first.expression if name == "abs" else sign), numeric(first.number)
    if name in ("exp", "sinh", "cosh") and abs(first.number) > MAX_DIGITS:
        raise Refusal(TOO_LARGE)
    if name in _PERIODIC and abs(first.number) > MAX_ANGLE:
        raise Refusal(f"this angle is over the limit of {MAX_ANGLE:.0e}")
    try:
        number = _real(numeric(*(a.number for a in arguments)))
    except ZeroDivisionError, ValueError:
        raise Refusal(f"{name} is not defined here") from None
    # SymPy's time to simplify a function of a function grows exponentially with the depth.
    if any(a.digits > MAX_ARGUMENT_DIGITS or a.expression.has(sympy.Function) for a in arguments):
        vanishes = name in (*_PERIODIC, "log") and abs(number) < CANCELLATION * abs(first.number)
        return (sympy.S.Zero if vanishes else _rounded(number)), number
    return exact(*(a.expression for a in arguments)), number


def _rounded(number: Any) -> sympy.Rational:
    return literal(NUMERIC.nstr(number, ROUNDED_DIGITS)).expression


def _real(number: Any) -> Any:
    if number.imag:
        raise Refusal(COMPLEX)
    if not NUMERIC.isfinite(number):
        raise Refusal("this is not a finite number")
    return number.real


def _root(base: Value, exponent: sympy.Rational) -> sympy.Expr:
    if exponent.q <= MAX_EXACT_ROOT and base.digits * exponent.q <= 2 * MAX_RADICAND_DIGITS:
        return sympy.Pow(base.expression, exponent)
    constant, rest = base.expression.as_independent(*base.expression.free_symbols, as_Add=False)
    size = NUMERIC.mpmathify(constant.evalf(NUMERIC.dps))
    rounded = _rounded(abs(size) ** rational(exponent).number)
    return rounded * sympy.Pow(rest if size >= 0 else -rest, exponent)


def _real_root(base: Value, exponent: sympy.Rational) -> sympy.Expr:
    """SymPy takes odd roots for complex, and would make x of (x^(2/3))^(3/2), which is |x|."""
    factors = [
        sympy.Abs(f.base, evaluate=False) ** f.exp
        if f.is_Pow and f.exp.q > 1 and f.exp.p % 2 == 0 and not isinstance(f.base, sympy.Abs)
        else f
        for f in sympy.Mul.make_args(base.expression)
    ]
    radicand = sympy.Mul(*factors)
    if radicand.is_nonpositive and exponent.q % 2:
        return (-1) ** abs(exponent.p) * _root(base._replace(expression=-radicand), exponent)
    root = _root(base._replace(expression=radicand), exponent)
    if any(f.is_number and not f.is_real for f in sympy.Mul.make_args(root)):
        raise Refusal(COMPLEX)
    if any(f.is_Pow and f.free_symbols and f.exp.q > MAX_DEGREE for f in sympy.Mul.make_args(root)):
        raise Refusal(f"the order of this root is over the limit of {MAX_DEGREE}")
    return root


def even_radicands(expression: sympy.Expr) -> list[sympy.Expr]:
    powers = sympy.ordered(expression.atoms(sympy.Pow))
    return [p.base for p in powers if p.exp.is_Rational and p.exp.q % 2 == 0 and not p.base.is_number]


def _check_degree(degree: int) -> None:
    if degree > MAX_DEGREE:
        shown = f" {degree:,}" if degree < 10**15 else ""
        raise Refusal(f"the degree{shown} is over the limit of {MAX_DEGREE}")


def _check_like_terms(parts: Sequence[Value]) -> None:
    """Like terms are brought to a common denominator, which may outgrow each of theirs."""
    denominators: dict[sympy.Expr, int] = {}
    for part in parts:
        for term in sympy.Add.make_args(part.expression):
            coefficient, rest = term.as_coeff_Mul(rational=True)
            if coefficient.q > 1:
                denominators[rest] = math.lcm(denominators.get(rest, 1), coefficient.q)
                if math.log10(denominators[rest]) > MAX_DIGITS:
                    raise Refusal(TOO_LARGE)


def _check_roots(parts: Sequence[Value]) -> None:
    """A product of roots of numbers becomes one root, of their common order."""
    order, digits = 1, 0.0
    for part in parts:
        for factor in sympy.Mul.make_args(part.expression):
            if factor.is_Pow and factor.base.is_Rational and factor.exp.is_Rational:
                order = math.lcm(order, factor.exp.q)
                digits += rational(factor.base).digits
                if order * digits > MAX_DIGITS:
                    raise Refusal("this product of roots is too large to keep exact: write it as a decimal")


def _log_multiples(expression: sympy.Expr) -> list[int]:
    """The numerators and denominators of what multiplies a logarithm."""
    terms = [term for term in sympy.Add.make_args(expression) if term.has(sympy.log)]
    return [abs(n) for term in terms for n in term.as_coeff_Mul(rational=True)[0].as_numer_denom()]
