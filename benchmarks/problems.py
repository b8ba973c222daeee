"""The benchmark problems: -Δu + u = f on a surface, with f derived from a known u."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

Field = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Point = tuple[float, float, float]

VARIABLES = sympy.symbols("x y z", real=True)


@dataclass(frozen=True)
class Problem:
    name: str
    equation: str
    exact: str
    box: tuple[Point, Point]  # lowest and highest corner, tight around the surface
    level_set: Field
    gradient: Callable[[np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]  # of level_set
    u: Field
    f: Field
    expressions: tuple[sympy.Expr, sympy.Expr, sympy.Expr]  # level_set, u and f

    def translate(self, module, coordinates):
        """level_set, u and f as formulas of another library that has its own sin, cos and exp."""
        functions = {name: getattr(module, name) for name in ("sin", "cos", "exp")}
        return sympy.lambdify(VARIABLES, list(self.expressions), [functions], cse=True)(*coordinates)


def _right_hand_side(level_set: sympy.Expr, u: sympy.Expr) -> sympy.Expr:
    """u - Δu on every level surface. Left unexpanded: expanding cancels badly near a singular point."""
    normal = sympy.Matrix([level_set.diff(v) for v in VARIABLES])
    square = normal.dot(normal)

    def tangential_trace(function: sympy.Expr) -> sympy.Expr:
        hessian = sympy.hessian(function, VARIABLES)
        return hessian.trace() - normal.dot(hessian * normal) / square

    slope = normal.dot([u.diff(v) for v in VARIABLES])
    return u - tangential_trace(u) + tangential_trace(level_set) * slope / square


def _problem(name, equation, exact, corner, level_set, u, f_at_origin=None) -> Problem:
    def numeric(expression):
        return sympy.lambdify(VARIABLES, expression, "numpy", cse=True)

    f = _right_hand_side(level_set, u)
    formula = numeric(f)

    def with_limit(x, y, z):
        x, y, z = (np.asarray(v, dtype=float) for v in (x, y, z))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(x * x + y * y + z * z < 1e-40, f_at_origin, formula(x, y, z))

    return Problem(
        name=name,
        equation=equation,
        exact=exact,
        box=(tuple(-c for c in corner), corner),
        level_set=numeric(level_set),
        gradient=numeric([level_set.diff(v) for v in VARIABLES]),
        u=numeric(u),
        f=formula if f_at_origin is None else with_limit,
        expressions=(level_set, u, f),
    )


def _problems() -> dict[str, Problem]:
    x, y, z = VARIABLES
    wave = sympy.sin(x) * sympy.cos(y) * sympy.exp(z / 2)
    problems = [
        _problem(
            "torus",
            "(x^2+y^2+z^2+3)^2 - 16*(x^2+y^2)",
            "sin(x)*cos(y)*exp(z/2)",
            (3.0, 3.0, 1.0),
            (x**2 + y**2 + z**2 + 3) ** 2 - 16 * (x**2 + y**2),
            wave,
        ),
        _problem(
            "tanglecube",
            "x^4-5*x^2+y^4-5*y^2+z^4-5*z^2+11.8",
            "sin(x)*cos(y)*exp(z/2)",
            (2.267, 2.267, 2.267),
            sum(v**4 - 5 * v**2 for v in VARIABLES) + sympy.Rational(59, 5),
            wave,
        ),
        # The wave has unbounded f at the tip, where the radius is about z²/2. This u has f = O(z²)
        # and a flux of O(z⁵) through a circle around the tip, so it is the weak solution, and it
        # vanishes there on both sheets, so it does not matter whether a mesh joins them.
        _problem(
            "horn torus",
            "(x^2+y^2+z^2)^2 - 4*(x^2+y^2)",
            "z^4 + x*z^4",
            (2.0, 2.0, 1.0),
            (x**2 + y**2 + z**2) ** 2 - 4 * (x**2 + y**2),
            z**4 + x * z**4,
            f_at_origin=0.0,
        ),
    ]
    return {problem.name: problem for problem in problems}


PROBLEMS = _problems()
