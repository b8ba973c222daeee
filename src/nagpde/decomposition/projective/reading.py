"""What equations must be to define a projective shape."""

import math
from dataclasses import replace

import sympy

from nagpde.algebra.ring import Poly, Ring, irreducible_factors, polynomials
from nagpde.errors import InputError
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
