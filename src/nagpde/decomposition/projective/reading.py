"""What equations must be to define a projective shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from nagpde.algebra.elimination import dimension_of
from nagpde.algebra.region import Region, region_of
from nagpde.algebra.ring import Poly, Ring, polynomials
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.parts import parts_of
from nagpde.errors import InputError, warn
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
    ring, polys, degrees = _degrees(system)
    if polys and not system.logic and dimension_of(ring, [*polys, sum(x**2 for x in ring.x) - 1]) < 0:
        raise InputError("the equations have no real solution but 0, which is no point of projective space")
    for number, own in enumerate(degrees[len(system.expressions) :], 1):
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


def with_unit(expression: sympy.Expr, variables: Sequence[str]) -> sympy.Expr:
    """With the imaginary unit for the symbol that stands for it. What is transcendental is then real."""
    if "I" in variables:
        return expression
    expression = expression.xreplace({sympy.Symbol("I"): sympy.I})
    return expression.replace(
        lambda own: own.is_number and not own.is_algebraic and own.has(sympy.I), sympy.expand_complex
    )


def cone(system: Equations, rng: np.random.Generator) -> tuple[list[Component], Region]:
    """The reduced components of the affine cone over a complex curve."""
    if system.inequalities:
        raise InputError("a complex curve takes no inequality")
    system = replace(
        system, expressions=tuple(with_unit(own, system.variables) for own in system.expressions)
    )
    ring, polys, _ = _degrees(system)
    if not system.logic and (size := dimension_of(ring, polys) - 1) != 1:
        found = f"complex dimension {size}" if size > 0 else "only finitely many points"
        raise InputError(
            f"the solutions in ({' : '.join(system.variables)}) have {found}, and nagpde needs a curve. "
            "`variables` lists the coordinates, if one is absent"
        )
    _, factors, region = region_of(system)
    dimension, parts, lower = parts_of(system, factors, region, rng)
    if dimension != 2 or not 0 < sum(part.degree for part in parts) <= MAX_COMPLEX_DEGREE:
        raise InputError(f"a complex curve must have a degree from 1 to the limit of {MAX_COMPLEX_DEGREE}")
    if any(dimension_of(region.ring, own) > 0 for own in lower):
        warn("left out the isolated points of the curve, if it has any")
    return parts, region
