"""Formulas in homogeneous coordinates, as formulas in those of the Veronese image.

The image of a unit vector z gives the matrix Q = z z*, whose column k is z conj(z_k). An expression of degree
p in z and q in conj(z) is held as its values on those columns. Where p = q, their sum is its own value times
the sum of Q_kk^p, which is never small. So no choice of a sign or phase enters, and all stays smooth.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np
import sympy

from nagpde.decomposition.piece import Sites
from nagpde.decomposition.shape import Shape
from nagpde.formulas.formula import Formula
from nagpde.geometry.veronese import Veronese
from nagpde.reduction.complexes import Complex, total
from nagpde.reduction.graph import ONE, ZERO, Graph, kind

_EVEN = sympy.cos, sympy.cosh, sympy.sec
_ODD = (
    sympy.sin,
    sympy.tan,
    sympy.sinh,
    sympy.tanh,
    sympy.asin,
    sympy.atan,
    sympy.asinh,
    sympy.atanh,
    sympy.erf,
)

Table = Sequence[Sequence[Complex]]


class Ambiguous(Exception):
    """The value depends on the sign or the phase of the coordinates."""


@dataclass(frozen=True)
class Section:
    """An expression with such a dependence: a section of a line bundle. With real coordinates, q is 0."""

    columns: tuple[Complex, ...]
    p: int
    q: int = 0
    sign_of: Section | None = None


class IsLargest(sympy.Function):
    """1 if the argument after the first that this numbers from 0 is their largest, and otherwise 0.

    It may only choose among ways to the same value. So it counts as smooth, and as constant on a small cell.
    """

    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return ZERO


class Homogeneous:
    """The arithmetic of sections and of plain values."""

    def __init__(self, shape: Shape, axes: Sequence[sympy.Expr], graph: Graph) -> None:
        assert shape.embedding
        self.embedding, self.graph, self.is_real = shape.embedding, graph, shape.embedding.field == "real"
        self.count = len(self.embedding.names)
        self.matrix = self.hermitian(axes)
        self.coordinates = [Section(tuple(row), 1) for row in self.matrix]

    @property
    def ambiguity(self) -> str:
        what, example = ("sign", "x*y") if self.is_real else ("phase", "abs(x) or re(x*conj(y))")
        return f"this depends on the {what} of the homogeneous coordinates: use terms such as {example}"

    def hermitian(self, vector: Sequence[sympy.Expr]) -> Table:
        """The matrix with those coordinates."""
        table = [[Complex()] * self.count for _ in range(self.count)]
        for (i, j, imaginary), own in zip(self.embedding.entries, vector):
            table[i][j] += (
                Complex(ZERO, own) if imaginary else Complex(own * (sympy.sqrt(2) if i == j else 1))
            )
            table[j][i] = table[i][j].conjugate()
        return table

    def flattened(self, entry: Callable[[int, int], Complex]) -> list[sympy.Expr]:
        return [
            self.graph.shared(entry(i, j).parts[imaginary] / (sympy.sqrt(2) if i == j else 1))
            for i, j, imaginary in self.embedding.entries
        ]

    def _shared(self, z: Complex) -> Complex:
        return z.map(self.graph.shared)

    def conjugate(self, z: Section) -> Section:
        return Section(
            tuple(own.conjugate() for own in z.columns), *((z.p, 0) if self.is_real else (z.q, z.p))
        )

    def times(self, a: Section | Complex, b: Section | Complex) -> Section | Complex:
        if isinstance(a, Complex) and isinstance(b, Complex):
            return self._shared(a * b)
        a, b = (Section((own,) * self.count, 0) if isinstance(own, Complex) else own for own in (a, b))
        columns, p, q = [self._shared(x * y) for x, y in zip(a.columns, b.columns)], a.p + b.p, a.q + b.q
        if p % 2 if self.is_real else p != q:
            return Section(tuple(columns), p, q)
        power = p // 2 if self.is_real else p
        weight = sum(self.matrix[k][k].real ** power for k in range(self.count)) if power > 1 else ONE
        return self._shared(total(columns) * Complex(1 / weight))

    def _all_times(self, factors: Sequence[Section | Complex]) -> Section | Complex:
        return reduce(self.times, factors)

    def _sum(self, terms: Sequence[Section | Complex]) -> Section:
        sections = [own for own in terms if isinstance(own, Section)]
        if any(own for own in terms if isinstance(own, Complex)):
            raise Ambiguous
        if not self.is_real and len({own.p - own.q for own in sections}) > 1:
            raise Ambiguous
        top = max(sections, key=lambda own: own.p)
        columns = (
            total(
                own.columns[k] * Complex(self.matrix[k][k].real ** ((top.p - own.p) // (1 + self.is_real)))
                for own in sections
            )
            for k in range(self.count)
        )
        return Section(tuple(map(self._shared, columns)), top.p, top.q)

    def _square(self, z: Section) -> sympy.Expr:
        square = self.times(z, self.conjugate(z))
        assert isinstance(square, Complex)
        return square.real

    def applied(
        self,
        operation: sympy.Basic,
        arguments: Sequence[Section | Complex],
        element_lift: Callable[[], list[sympy.Expr]],
    ) -> Section | Complex:
        """As `complexes.applied`, where some argument is a section. Raises Ambiguous.

        `element_lift` gives the symbols of the `ElementLift` of each coordinate.
        """
        if operation.is_Add:
            return self._sum(arguments)
        if operation.is_Mul:
            return self._product(arguments)
        z = arguments[0]
        if not isinstance(z, Section):
            raise Ambiguous
        if operation.is_Pow and operation.exp.is_Integer:
            base = z if operation.exp > 0 else self.times(self.conjugate(z), Complex(1 / self._square(z)))
            return self._power(base, abs(int(operation.exp)))
        if isinstance(operation, sympy.Abs):
            return Complex(self._size(z))
        if isinstance(operation, sympy.sign):
            unit = cast(Section, self.times(z, Complex(1 / sympy.sqrt(self._square(z)))))
            return replace(unit, sign_of=z) if self._is_real(z) else unit
        if not (self._is_real(z) and isinstance(operation, _EVEN + _ODD)):
            raise Ambiguous
        columns = [own.real for own in z.columns]
        is_known = {kind(own) for own in self.graph.symbols(*columns)} <= {"x", "t"}
        lift = self.lift if is_known else element_lift()
        lifted = self.graph.named(sum(own * x for own, x in zip(columns, lift)))
        return self.from_lift(operation.func(lifted), isinstance(operation, _ODD), lift)

    def _is_real(self, z: Section | Complex) -> bool:
        return self.is_real and isinstance(z, Section) and all(own.is_real for own in z.columns)

    def _size(self, z: Section) -> sympy.Expr:
        """The inner abs changes no value, and marks the kink for the elements to end on."""
        square = self._square(z)
        return sympy.sqrt(sympy.Abs(square, evaluate=False) if self.is_real else square)

    def _product(self, factors: Sequence[Section | Complex]) -> Section | Complex:
        """sign(z) w becomes sign(z w) |w|, whose jump the elements can end on."""
        sections = [own for own in factors if isinstance(own, Section)]
        signed = [own.sign_of for own in sections if own.sign_of]
        if not signed or len(sections) % 2 or not all(map(self._is_real, sections)):
            return self._all_times(factors)
        others = [own for own in sections if not own.sign_of]
        sign = sympy.sign(cast(Complex, self._all_times([*signed, *others])).real, evaluate=False)
        sizes = [Complex(own) for own in (sign, *map(self._size, others))]
        return self._all_times([*sizes, *(own for own in factors if isinstance(own, Complex))])

    @cached_property
    def lift(self) -> list[sympy.Expr]:
        """Real coordinates of length 1, whose largest is positive. Only what is even in them is of use."""
        indices = range(self.count)
        chosen = [self.graph.named(IsLargest(j, *(self.matrix[k][k].real for k in indices))) for j in indices]
        length = sympy.sqrt(sum(chosen[j] * self.matrix[j][j].real for j in indices))
        return [
            self.graph.named(sum(e * own.real for e, own in zip(chosen, row)) / length) for row in self.matrix
        ]

    def from_lift(
        self, value: sympy.Expr, is_odd: bool, lift: Sequence[sympy.Expr] = ()
    ) -> Section | Complex:
        return (
            Section(tuple(self._shared(Complex(value * x)) for x in lift or self.lift), 1)
            if is_odd
            else Complex(value)
        )

    def _power(self, base: Section | Complex, exponent: int) -> Section | Complex:
        if exponent < 2:
            return base
        square = self._power(self.times(base, base), exponent // 2)
        return self.times(square, base) if exponent % 2 else square

    def vector(self, entries: Sequence[Section | Complex]) -> list[Complex]:
        """The image of a real vector field, which changes its sign with the coordinates."""
        products = [
            [self.times(own, x) for x in self.coordinates] if own else [Complex()] * self.count
            for own in entries
        ]
        table = [[own for own in row if isinstance(own, Complex)] for row in products]
        if not self.is_real or any(len(row) < self.count for row in table):
            raise Ambiguous
        return [
            (table[i][j] + table[j][i]) * Complex(1 / sympy.sqrt(2) if i == j else ONE)
            for i, j, _ in self.embedding.entries
        ]


class ElementLift(Formula):
    """A real homogeneous coordinate, with one choice of sign for all the points of an element.

    Between an element's nodes, a term with unknowns is known only from the interpolants of its data.
    """

    is_geometric = True

    def __init__(self, embedding: Veronese, number: int) -> None:
        self.embedding, self.number, self.name = embedding, number, embedding.names[number]

    def at(
        self,
        origin: np.ndarray,
        offsets: np.ndarray,
        values: Sequence[np.ndarray | float] = (),
        sites: Callable[[], Sites] | None = None,
        quick: bool = False,
    ) -> np.ndarray:
        lifts = self.embedding.lifted((origin + offsets).reshape(-1, len(origin)))
        lifts = lifts.reshape(len(offsets), -1, len(self.embedding.names))
        signs = np.copysign(1, np.vecdot(lifts, lifts[:, lifts.shape[1] // 2, None]))
        return (signs * lifts[:, :, self.number]).reshape(offsets.shape[:-1])

    def __call__(self, origin: np.ndarray, offsets: np.ndarray, quick: bool = False) -> np.ndarray:
        return self.at(origin, offsets)
