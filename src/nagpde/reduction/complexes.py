"""Complex expressions as pairs of real ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import sympy

from nagpde.reduction.graph import ONE, ZERO, Graph, rebuilt


class NotReal(Exception):
    """The function takes real arguments alone. The message is its name."""


@dataclass(frozen=True)
class Complex:
    real: sympy.Expr = ZERO
    imaginary: sympy.Expr = ZERO

    @property
    def parts(self) -> tuple[sympy.Expr, sympy.Expr]:
        return self.real, self.imaginary

    @property
    def is_real(self) -> bool:
        return self.imaginary == 0

    def __bool__(self) -> bool:
        return self.real != 0 or self.imaginary != 0

    def map(self, change: Callable[[sympy.Expr], sympy.Expr]) -> Complex:
        return Complex(*(part if part == 0 else change(part) for part in self.parts))

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imaginary + other.imaginary)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imaginary)

    def __sub__(self, other: Complex) -> Complex:
        return self + -other

    def __mul__(self, other: Complex) -> Complex:
        (a, b), (c, d) = self.parts, other.parts
        return Complex(times(a, c) - times(b, d), times(a, d) + times(b, c))

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imaginary)

    def squared_modulus(self) -> sympy.Expr:
        return self.real**2 + self.imaginary**2

    def inverse(self) -> Complex:
        if self.is_real:
            return Complex(1 / self.real)
        return self.conjugate() * Complex(1 / self.squared_modulus())


UNIT, IMAGINARY = Complex(ONE), Complex(ZERO, ONE)


def times(a: sympy.Expr, b: sympy.Expr) -> sympy.Expr:
    """SymPy would first ask whether the other factor of a zero is finite."""
    return ZERO if a == 0 or b == 0 else a * b


def total(terms: Iterable[Complex]) -> Complex:
    listed = list(terms)
    return Complex(sympy.Add(*(z.real for z in listed)), sympy.Add(*(z.imaginary for z in listed)))


def applied(graph: Graph, operation: sympy.Basic, arguments: Sequence[Complex]) -> Complex:
    """The outermost operation of a SymPy expression, on these arguments. Branches are the principal ones."""
    if all(z.is_real for z in arguments):
        return Complex(rebuilt(operation, (z.real for z in arguments)))
    if operation.is_Add:
        return total(arguments)
    if operation.is_Mul:
        product = UNIT
        for z in arguments:
            product = (product * z).map(graph.shared)
        return product
    if operation.is_Pow:
        return power(graph, *arguments)
    name = type(operation).__name__
    if name not in _FUNCTIONS:
        raise NotReal(name.lower())
    return _FUNCTIONS[name](arguments[0])


def power(graph: Graph, base: Complex, exponent: Complex) -> Complex:
    if not (exponent.is_real and exponent.real.is_Integer):
        if exponent.is_real:
            size, angle = base.squared_modulus() ** (exponent.real / 2), exponent.real * argument(base)
            return Complex(size * sympy.cos(angle), size * sympy.sin(angle))
        return _exp((exponent * _log(base)).map(graph.shared))
    result = UNIT
    for digit in bin(abs(int(exponent.real)))[2:]:
        result = (result * result).map(graph.shared)
        result = (result * base).map(graph.shared) if digit == "1" else result
    return result if exponent.real > 0 else result.inverse()


def argument(z: Complex) -> sympy.Expr:
    return sympy.atan2(z.imaginary, z.real, evaluate=z.real.is_number and z.imaginary.is_number)


def _exp(z: Complex) -> Complex:
    return Complex(sympy.exp(z.real)) * Complex(sympy.cos(z.imaginary), sympy.sin(z.imaginary))


def _log(z: Complex) -> Complex:
    return Complex(sympy.log(z.squared_modulus()) / 2, argument(z))


def _sin(z: Complex) -> Complex:
    a, b = z.parts
    return Complex(times(sympy.sin(a), sympy.cosh(b)), times(sympy.cos(a), sympy.sinh(b)))


def _cos(z: Complex) -> Complex:
    a, b = z.parts
    return Complex(times(sympy.cos(a), sympy.cosh(b)), -times(sympy.sin(a), sympy.sinh(b)))


_FUNCTIONS: dict[str, Callable[[Complex], Complex]] = {
    "exp": _exp,
    "log": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _sin(z) * _cos(z).inverse(),
    "cot": lambda z: _cos(z) * _sin(z).inverse(),
    "sec": lambda z: _cos(z).inverse(),
    "csc": lambda z: _sin(z).inverse(),
    "sinh": lambda z: -IMAGINARY * _sin(IMAGINARY * z),
    "cosh": lambda z: _cos(IMAGINARY * z),
    "tanh": lambda z: -IMAGINARY * _sin(IMAGINARY * z) * _cos(IMAGINARY * z).inverse(),
    "Abs": lambda z: Complex(sympy.sqrt(z.squared_modulus())),
    "sign": lambda z: z * Complex(1 / sympy.sqrt(z.squared_modulus())),
}
