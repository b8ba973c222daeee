"""What equations must be to define a projective shape."""

import math
from collections.abc import Sequence
from dataclasses import replace

import sympy

from nagpde.algebra.ring import Poly, Ring, irreducible_factors, polynomials
from nagpde.errors import InputError
from nagpde.geometry.veronese import Veronese
from nagpde.text import Equations
from nagpde.text.logic import Atom, joined

MAX_COMPLEX_DEGREE = 12  # the patches grow as its cube


def _degrees(system: Equations) -> tuple[Ring, list[Poly], list[set[int]]]:
    """The polynomials of the equations, and the degrees of the terms of those and of the inequalities."""
    if not system.is_polynomial:
        raise InputError("a projective shape is given by polynomials, with no root, quotient or function")
    ring, polys = polynomials([*system.expressions, *system.inequalities], system.variables)
    degrees = [{int(sum(m[: ring.n])) for m in ring.reduce(poly).monoms()} for poly in polys]
    for number, own in enumerate(degrees[: len(system.expressions)], 1):
        if len(own) > 1:
            raise InputError(
                f"equation {number} has terms of degree {min(own)} and {max(own)}, and a projective shape "
                "needs homogeneous ones: multiply the lower terms by powers of one more variable"
            )
    return ring, polys[: len(system.expressions)], degrees


def on_sphere(system: Equations) -> Equations:
    """The shape that covers a real projective one."""
    for number, own in enumerate(_degrees(system)[2][len(system.expressions) :], 1):
        if any(degree % 2 for degree in own):
            raise InputError(
                f"inequality {number} has terms of odd degree, so it depends on the coordinates' sign"
            )
    expressions = (*system.expressions, sum(sympy.Symbol(name) ** 2 for name in system.variables) - 1)
    logic = system.logic and joined("and", [system.logic, Atom("=", len(expressions))])
    return replace(system, expressions=expressions, logic=logic)


def homogenized(expression: sympy.Expr, variables: Sequence[str]) -> sympy.Expr:
    """A function with the sign of an even one on the unit sphere, which no multiple of a point changes."""
    names = list(map(sympy.Symbol, variables))
    square = sum(x**2 for x in names)

    def form(poly: sympy.Expr) -> tuple[sympy.Expr, int]:
        """Of the least degree that is equal to it on the sphere, and half of that degree."""
        reduced = sympy.Poly(poly, *names, extension=True).rem(sympy.Poly(square - 1, *names))
        half = reduced.total_degree() // 2
        terms = [
            c * sympy.Mul(*map(pow, names, powers)) * square ** (half - sum(powers) // 2)
            for powers, c in reduced.terms()
        ]
        return sympy.expand(sympy.Add(*terms)), half

    def ratio(node: sympy.Expr) -> sympy.Expr:
        if node.is_number:
            return node
        if not node.is_polynomial(*names):
            return node.func(*map(ratio, node.args))
        above, half = form(node)
        return above / square**half

    return form(expression)[0] if expression.is_polynomial(*names) else ratio(expression)


def lifted(embedding: Veronese, expression: sympy.Expr) -> sympy.Expr:
    """A function of the real image's coordinates, as one of the homogeneous ones with the same sign."""
    x = list(map(sympy.Symbol, embedding.names))
    entries = (x[i] * x[j] / (sympy.sqrt(2) if i == j else 1) for i, j, _ in embedding.entries)
    return homogenized(
        expression.xreplace(dict(zip(map(sympy.Symbol, embedding.variables), entries))), embedding.names
    )


def plane_curve(system: Equations) -> tuple[Ring, Poly]:
    """Without repeated factors."""
    if len(system.variables) != 3 or len(system.expressions) != 1 or system.inequalities:
        raise InputError(
            "a complex projective shape is a plane curve: one homogeneous equation in three variables, and "
            "no inequality. `variables` lists them, if one is absent"
        )
    ring, (poly,), _ = _degrees(system)
    poly = ring.reduce(poly if poly.is_constant() else math.prod(irreducible_factors(poly)))
    if not 0 < ring.degree(poly) <= MAX_COMPLEX_DEGREE:
        raise InputError(f"a complex curve must have a degree from 1 to the limit of {MAX_COMPLEX_DEGREE}")
    return ring, poly
