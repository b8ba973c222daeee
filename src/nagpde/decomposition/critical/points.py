"""Critical points of the distance from a generic point: every real component has one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nagpde.algebra.elimination import count_points, dimension_of, real_solutions
from nagpde.algebra.frame import Frame, balanced_frame
from nagpde.algebra.ring import Poly, Rational, Ring, maximal_minors, rational
from nagpde.algebra.variety import Variety
from nagpde.decomposition.critical.components import Component, purify
from nagpde.decomposition.critical.homotopy import Engine, path_count, regular_solutions
from nagpde.errors import ComputationError, NagpdeError, TooLarge, place

CENTRE_ATTEMPTS = 8
PROBING_PLANES = 3
CENTRE_GRID = 64  # short numbers keep exact algebra quick
# With this many paths for each solution, elimination is much quicker than the homotopy.
WASTEFUL = 8
CHEAP = 200  # paths, which take under a second


@dataclass(frozen=True, eq=False)
class CriticalPoints:
    """The real smooth points of a component where the distance from `centre` is stationary."""

    centre: list[Rational]
    points: list[list[Rational]]

    def offsets(self, variety: Variety, frame: Frame) -> np.ndarray:
        """The points as offsets in the frame of `variety`, and on it to rounding."""
        guesses = np.array([frame.offset(p) for p in self.points]).reshape(-1, variety.n)
        points, converged = variety.project(guesses)
        if not converged.all():
            where = place(frame.centre + guesses[converged.argmin()])
            raise ComputationError(f"Newton's method does not converge at the critical point {where}")
        return points


def critical_points(component: Component, engine: Engine, frame: Frame | None = None) -> CriticalPoints:
    ring, rng = component.ring, engine.rng
    frame = frame or component.frame
    for attempt in range(CENTRE_ATTEMPTS):
        grid = CENTRE_GRID << attempt
        steps = rng.choice(np.arange(grid // 8, grid) | 1, ring.n, replace=ring.n > 8) * rng.choice(
            [-1, 1], ring.n
        )
        centre = frame.point(frame.scale * steps / grid)
        exact = _critical_system(component, centre, rng)
        weighted, count = count_points(ring, exact, rng)
        if weighted == count and any(
            ring.reduce(p.subs(dict(enumerate(centre)))) != 0 for p in component.polys
        ):
            return CriticalPoints(centre, _solve(component, frame, centre, exact, count, engine))
    raise ComputationError("no centre was found whose distance has only simple critical points")


def _critical_system(
    component: Component, centre: Sequence[Rational], rng: np.random.Generator
) -> list[Poly]:
    ring = component.ring
    jacobian = component.jacobian(rng)
    normal = maximal_minors([*jacobian, [x - q for x, q in zip(ring.x, centre)]]).values()
    regular = sum(int(rng.integers(1, 2**30)) * minor for minor in maximal_minors(jacobian).values())
    return [*component.polys, *normal, ring.w * regular - 1]


def _solve(
    component: Component,
    frame: Frame,
    centre: Sequence[Rational],
    exact: list[Poly],
    count: int,
    engine: Engine,
) -> list[list[Rational]]:
    """All `count` of them: by homotopy, failing that by elimination, and last in higher precision."""
    if not count:
        return []
    square, others = _square_system(component, frame, centre, engine)
    found = None
    if path_count(square) <= WASTEFUL * count + CHEAP:
        found = regular_solutions(engine, square, others, count, effort=(False, False))
    if found is None:
        try:
            return real_solutions(component.ring, exact, engine.rng)
        except TooLarge:
            found = regular_solutions(engine, square, others, count, effort=(False, True))
    if found is None:
        raise TooLarge(f"homotopy paths were lost: not all of the {count} complex critical points were found")
    points, radii = found
    return [frame.point(frame.scale * p.real) for p in points[np.linalg.norm(points.imag, axis=1) < radii]]


def _square_system(
    component: Component, frame: Frame, centre: Sequence[Rational], engine: Engine
) -> tuple[list[Poly], list[Poly]]:
    """As many equations as unknowns, and the full set, which tells their extra solutions apart."""
    ring, unit = component.ring, Frame([0] * component.ring.n, 1.0)
    polys = [frame.pull(p) for p in component.numeric]
    square = engine.combinations(polys, component.codimension)
    radial = [y - (q - o) / rational(frame.scale) for y, q, o in zip(ring.plain.gens(), centre, frame.origin)]
    rows = [[p.derivative(i) for i in range(ring.n)] for p in square]
    minors = [unit.pull(m) for m in maximal_minors([*rows, radial]).values()]
    return square + engine.combinations(minors, component.dimension), [*polys, *minors]


class RealCurve(NagpdeError):
    """A set that was to be finite has infinitely many real points; `point` is one."""

    def __init__(self, point: Sequence[Rational]) -> None:
        self.point = point


def real_points(ring: Ring, polys: Sequence[Poly], engine: Engine) -> list[list[Rational]]:
    """The real solutions of a system with finitely many, though the complex ones may be a curve."""
    size = dimension_of(ring, polys)
    if size <= 0:
        return real_solutions(ring, polys, engine.rng) if size == 0 else []
    # A generic plane meets no isolated point, so a real point on one settles the matter quickly.
    frame = balanced_frame([ring.numeric(p) for p in polys[:1]])
    for _ in range(PROBING_PLANES * (size == 1)):
        through = frame.point(frame.scale * engine.rng.integers(-(2**22), 2**22, ring.n) / 2**23)
        plane = sum(
            int(engine.rng.integers(100, 999)) * (-1) ** int(engine.rng.integers(2)) * (x - q)
            for x, q in zip(ring.x, through)
        )
        if dimension_of(ring, [*polys, plane]) == 0 and (
            found := real_solutions(ring, [*polys, plane], engine.rng)
        ):
            raise RealCurve(found[0])
    component, rest = purify(ring, polys, size, engine.rng)
    smooth = critical_points(component, engine).points
    if smooth:
        raise RealCurve(smooth[0])
    # A component that avoids the smooth real points can be real only where it is singular.
    points = real_points(ring, component.singular_system(engine.rng), engine)
    return points + (real_solutions(ring, rest, engine.rng) if rest and not dimension_of(ring, rest) else [])
