"""The projector, the normal and the curvatures of a shape, as formulas from its equations.

With J the Jacobian matrix of the equations and J+ its pseudo-inverse, the projector is P = 1 - J+ J, and
the second fundamental form is -J+ applied to their Hessian matrices.
"""

from collections.abc import Sequence
from functools import cached_property

import sympy

from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.reduction.complexes import times
from nagpde.reduction.graph import ZERO, Graph, rebuilt
from nagpde.text import parse_formula

Rows = Sequence[Sequence[sympy.Expr]]


class Curvature:
    def __init__(self, shape: Shape, graph: Graph) -> None:
        self.shape, self.graph = shape, graph
        self.axes = [symbols.coordinate(axis) for axis in range(len(shape.variables))]
        self.codimension = len(self.axes) - shape.dimension

    @cached_property
    def _equations(self) -> list[sympy.Expr]:
        if self.shape.region and len(self.shape.equations) > self.codimension:
            raise InputError("curvatures are not known where 'or' joins equations: multiply them instead")
        axes = dict(zip(map(sympy.Symbol, self.shape.variables), self.axes))

        def real(own: sympy.Basic) -> sympy.Basic:
            if not own.args:
                return axes.get(own, own)
            parts = [real(part) for part in own.args]
            if own.is_Pow and own.exp.is_Rational and own.exp.q % 2 and own.exp.q > 1:  # the real root
                size = sympy.Abs(parts[0], evaluate=False) ** own.exp
                return size * sympy.sign(parts[0], evaluate=False) ** (own.exp.p % 2)
            return self.graph.shared(rebuilt(own, parts))

        return [real(square_free(parse_formula(text, self.shape.variables))) for text in self.shape.equations]

    def _gradient(self, expression: sympy.Expr) -> list[sympy.Expr]:
        return [self.graph.derivative(expression, axis, piecewise=True) for axis in self.axes]

    def _product(self, left: Rows, right: Rows) -> Rows:
        return [[self._dot(row, column) for column in zip(*right)] for row in left]

    def _dot(self, left: Sequence[sympy.Expr], right: Sequence[sympy.Expr]) -> sympy.Expr:
        return self.graph.shared(sympy.Add(*map(times, left, right)))

    @cached_property
    def _jacobian(self) -> Rows:
        return [self._gradient(own) for own in self._equations]

    @cached_property
    def _inverse(self) -> Rows:
        """J+ by the Faddeev-LeVerrier recurrence, which also serves for more equations than needed."""
        transposed = list(zip(*self._jacobian))
        gram = self._product(self._jacobian, transposed)
        adjugate: Rows = sympy.eye(len(gram)).tolist()
        for step in range(1, self.codimension + 1):
            power = self._product(gram, adjugate)
            coefficient = self.graph.shared(sympy.Add(*(row[k] for k, row in enumerate(power))) / step)
            if step < self.codimension:
                adjugate = [
                    [coefficient * int(i == j) - own for j, own in enumerate(row)]
                    for i, row in enumerate(power)
                ]
        return [[own / coefficient for own in row] for row in self._product(transposed, adjugate)]

    @cached_property
    def projector(self) -> Rows:
        if not self.codimension:
            return sympy.eye(len(self.axes)).tolist()
        across = self._product(self._inverse, self._jacobian)
        return [[int(i == j) - own for j, own in enumerate(row)] for i, row in enumerate(across)]

    @cached_property
    def conormal(self) -> list[sympy.Expr]:
        """That of a mesh leans out of the shape, most in a thin element."""
        leaning = [symbols.conormal(axis) for axis in range(len(self.axes))]
        if not self.codimension:
            return leaning
        tangent = [self._dot(row, leaning) for row in self.projector]
        return [own / sympy.sqrt(self._dot(tangent, tangent)) for own in tangent]

    @property
    def has_normal(self) -> bool:
        return len(self.shape.equations) == self.codimension == 1

    @cached_property
    def _slope(self) -> sympy.Expr:
        return sympy.sqrt(self._dot(self._jacobian[0], self._jacobian[0]))

    @property
    def normal(self) -> list[sympy.Expr]:
        return [own / self._slope for own in self._jacobian[0]]

    @cached_property
    def _hessians(self) -> list[Rows]:
        """Of each equation, times the projector."""
        return [self._product(self.projector, [self._gradient(own) for own in row]) for row in self._jacobian]

    def occurs_in(self, expression: sympy.Expr) -> bool:
        """Whether it holds a second derivative of the equations."""
        return "_traces" in vars(self) and self.graph.uses(expression, self._traces)

    @cached_property
    def _traces(self) -> list[sympy.Expr]:
        return [self.graph.named(sympy.Add(*(row[k] for k, row in enumerate(own)))) for own in self._hessians]

    @cached_property
    def laplacian_of_coordinates(self) -> list[sympy.Expr]:
        if not self.codimension:
            return [ZERO] * len(self.axes)
        return [-self._dot(row, self._traces) for row in self._inverse]

    @cached_property
    def mean(self) -> sympy.Expr:
        """With the sign of div(normal) if there is a normal, and otherwise the length of the vector."""
        if self.has_normal:
            return self._traces[0] / self._slope / self.shape.dimension
        vector = self.laplacian_of_coordinates
        return sympy.sqrt(self._dot(vector, vector)) / self.shape.dimension

    @cached_property
    def gauss(self) -> sympy.Expr:
        """By Gauss's equation: half of the squared trace of the second form, less its squared norm."""
        if not self.codimension:
            return ZERO
        weights, terms = self._product(list(zip(*self._inverse)), self._inverse), []
        for a, first in enumerate(self._hessians):
            for b, second in enumerate(self._hessians[: a + 1]):
                both = sympy.Add(*map(self._dot, first, zip(*second)))
                terms.append(times(weights[a][b], self._traces[a] * self._traces[b] - both) / (1 + (a == b)))
        return self.graph.shared(sympy.Add(*terms))


def square_free(equation: sympy.Expr) -> sympy.Expr:
    """A repeated factor has no gradient on the shape. Without one, the equation stays as it was written."""
    if not equation.is_polynomial():
        return equation
    variables = sorted(equation.free_symbols, key=str)
    constant, factors = sympy.sqf_list(sympy.poly(equation, *variables))
    if all(power == 1 for _, power in factors):
        return equation
    return sympy.Mul(constant, *(factor.as_expr() for factor, _ in factors))
