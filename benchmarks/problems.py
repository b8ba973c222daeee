"""The benchmark problems: -Δu + u = f on a surface, with f derived from a known u."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import sympy
from scipy import linalg

Field = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Point = tuple[float, float, float]

VARIABLES = sympy.symbols("x y z", real=True)
PROBES = 5000
WAVES = 40  # round the tube, in the reference for eigenvalues


@dataclass(frozen=True)
class Problem:
    name: str
    equation: str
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

    def rms_error(self, found) -> float:
        """Of a solution, by area. At random points, as its nodes are more accurate than the rest."""
        rng, corners = np.random.default_rng(0), found.points[found.cells]
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        chosen = corners[rng.choice(len(areas), PROBES, p=areas / areas.sum())]
        points = np.einsum("pk,pkn->np", rng.dirichlet(np.ones(3), PROBES), chosen)
        for _ in range(6):
            gradient = np.array(self.gradient(*points))
            points -= gradient * self.level_set(*points) / (gradient**2).sum(axis=0)
        return float(np.sqrt(np.mean((found(points.T) - self.u(*points)) ** 2)))


@cache
def torus_eigenvalues(count: int) -> np.ndarray:
    """For radii 2 and 1, by separation of variables and a Fourier series round the tube."""
    angles, k = np.arange(8 * WAVES) * np.pi / (4 * WAVES), np.arange(-WAVES, WAVES + 1)
    waves, radii = np.exp(1j * np.outer(angles, k)), 2 + np.cos(angles)
    mass, turning = ((waves.conj().T * weight @ waves).real for weight in (radii, 1 / radii))
    found = [linalg.eigvalsh(np.outer(k, k) * mass + m * m * turning, mass) for m in range(-count, count + 1)]
    return np.sort(np.concatenate(found))[:count]


def _right_hand_side(level_set: sympy.Expr, u: sympy.Expr) -> sympy.Expr:
    """u - Δu on every level surface. Left unexpanded: expanding cancels badly near a singular point."""
    normal = sympy.Matrix([level_set.diff(v) for v in VARIABLES])
    square = normal.dot(normal)

    def tangential_trace(function: sympy.Expr) -> sympy.Expr:
        hessian = sympy.hessian(function, VARIABLES)
        return hessian.trace() - normal.dot(hessian * normal) / square

    slope = normal.dot([u.diff(v) for v in VARIABLES])
    return u - tangential_trace(u) + tangential_trace(level_set) * slope / square


def _problem(name, equation, corner, level_set, u) -> Problem:
    def numeric(expression):
        return sympy.lambdify(VARIABLES, expression, "numpy", cse=True)

    f = _right_hand_side(level_set, u)
    return Problem(
        name=name,
        equation=equation,
        box=(tuple(-c for c in corner), corner),
        level_set=numeric(level_set),
        gradient=numeric([level_set.diff(v) for v in VARIABLES]),
        u=numeric(u),
        f=numeric(f),
        expressions=(level_set, u, f),
    )


def _problems() -> dict[str, Problem]:
    x, y, z = VARIABLES
    wave = sympy.sin(x) * sympy.cos(y) * sympy.exp(z / 2)
    problems = [
        _problem(
            "torus",
            "(x^2+y^2+z^2+3)^2 - 16*(x^2+y^2)",
            (3.0, 3.0, 1.0),
            (x**2 + y**2 + z**2 + 3) ** 2 - 16 * (x**2 + y**2),
            wave,
        ),
        _problem(
            "tanglecube",
            "x^4-5*x^2+y^4-5*y^2+z^4-5*z^2+11.8",
            (2.267, 2.267, 2.267),
            sum(v**4 - 5 * v**2 for v in VARIABLES) + sympy.Rational(59, 5),
            wave,
        ),
    ]
    return {problem.name: problem for problem in problems}


PROBLEMS = _problems()
