"""Critical points of the distance from a generic point: every real component has one."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import flint
import numpy as np

from nagpde.algebra.budget import charged
from nagpde.algebra.elimination import (
    POINT_BITS,
    count_points,
    count_weighted,
    dimension_of,
    exact_solutions,
    random_form,
    real_solutions,
)
from nagpde.algebra.frame import Frame, frame_of
from nagpde.algebra.ring import Poly, Rational, Ring, maximal_minors, rational
from nagpde.algebra.variety import Variety
from nagpde.decomposition.critical.components import Component, purify
from nagpde.decomposition.critical.homotopy import FEW_PATHS, Engine, Roots, path_count
from nagpde.decomposition.critical.lagrange import permute
from nagpde.decomposition.critical.paths import total_degree
from nagpde.decomposition.critical.subdivision import subdivide
from nagpde.errors import ComputationError, NagpdeError, TooLarge, place
from nagpde.limits import MAX_PATHS

CENTRE_ATTEMPTS = 8
PROBING_PLANES = 3
CENTRE_GRID = 64  # short numbers keep exact algebra quick
TOTAL_DEGREE_RUNS = 3
WASTEFUL = 4  # paths for each solution, past which moving the centre is the quicker homotopy
CHEAP = 1000  # paths that NumPy follows in about a second
SUBDIVIDED = 3  # variables, at most
HIGH_DEGREE = 400  # a product of degrees
FEW_POINTS = 30  # elimination finds so many at once, however ill-conditioned they are
SHARE = 0.5  # of the time left, for a method that is not the last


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


@charged()
def critical_points(
    component: Component, engine: Engine, frame: Frame | None = None, tight: bool = False
) -> CriticalPoints:
    """On a `tight` component, such as the link of a horn, homotopies are likely to lose paths."""
    ring, rng = component.ring, engine.rng
    frame = frame or component.frame
    for attempt in range(CENTRE_ATTEMPTS):
        grid = CENTRE_GRID << attempt
        steps = rng.choice(np.arange(grid // 8, grid) | 1, ring.n, replace=ring.n > 8) * rng.choice(
            [-1, 1], ring.n
        )
        centre = frame.point(frame.scale * steps / grid)
        if any(ring.reduce(p.subs(dict(enumerate(centre)))) != 0 for p in component.polys):
            points = _Search(component, frame, centre, engine).run(tight)
            if points is not None:
                return CriticalPoints(centre, points)
    raise ComputationError("no centre was found whose distance has only simple critical points")


class _Search:
    """The critical points for one centre. Each method either accounts for all of them or yields."""

    def __init__(
        self, component: Component, frame: Frame, centre: Sequence[Rational], engine: Engine
    ) -> None:
        self.component, self.frame, self.centre, self.engine = component, frame, centre, engine
        self.square, self.polys = _square_system(component, frame, centre, engine)
        self.roots = Roots(self.square, self.polys)

    def run(self, tight: bool) -> list[list[Rational]] | None:
        """None if the centre is not generic."""
        engine, roots, paths = self.engine, self.roots, path_count(self.square)
        if paths > FEW_PATHS and self._suits_subdivision() and subdivide(self.polys, roots):
            return self._found()
        exact, count = self._exact_system()
        if count is None:
            return None
        if tight and 0 < count <= 2 * FEW_POINTS:
            return self._eliminate(exact, count)
        if not count:
            return self._found()
        if count > FEW_POINTS or paths <= FEW_PATHS:
            with suppress(TooLarge), charged(SHARE):
                for run in range(TOTAL_DEGREE_RUNS * (paths <= min(WASTEFUL * count + CHEAP, MAX_PATHS))):
                    if len(roots.points) < count:
                        # Most steps go to paths that end at infinity or at singular points, and come last.
                        enough = None if run else partial(roots.seem_enough, count)
                        roots.add(total_degree(roots.system, engine.rng, enough))
                if len(roots.points) < count and count > FEW_POINTS:
                    self._permute(count)
            if len(roots.points) == count:
                return self._found()
        return self._eliminate(exact, count)

    def _eliminate(self, exact: list[Poly], count: int) -> list[list[Rational]] | None:
        ring, rng = self.component.ring, self.engine.rng
        return real_solutions(ring, exact, rng) if count_points(ring, exact, rng)[1] == count else None

    def _suits_subdivision(self) -> bool:
        """A real singular point would be a zero that no box can settle."""
        part = self.component
        complete = len(part.polys) == part.codimension
        return complete and _plainly_imaginary(part.ring, part.singular_system(self.engine.rng))

    def _found(self) -> list[list[Rational]]:
        return [self.frame.point(self.frame.scale * p) for p in self.roots.real()]

    def _exact_system(self) -> tuple[list[Poly], int | None]:
        """Equations for the smooth critical points, and their number with multiplicity."""
        component, ring, rng = self.component, self.component.ring, self.engine.rng
        radial = [x - q for x, q in zip(ring.x, self.centre)]
        singular = component.singular_dimension(rng)
        jacobians = component.jacobians(rng) if singular <= 0 else [component.jacobian(rng)]
        system = [*component.polys, *(m for j in jacobians for m in maximal_minors([*j, radial]).values())]
        if singular < 0:
            return system, count_weighted(ring, system)
        regular = sum(int(rng.integers(1, 2**30)) * minor for minor in maximal_minors(jacobians[0]).values())
        exact = [*system, ring.w * regular - 1]
        if singular > 0:
            return exact, count_weighted(ring, exact)
        return exact, count_weighted(ring, system, component.singular_system(rng))  # spares a variable

    def _permute(self, count: int) -> None:
        component, frame, rng = self.component, self.frame, self.engine.rng
        ring = component.ring
        for attempt in range(CENTRE_ATTEMPTS):
            grid = 2 << attempt
            through = frame.point(frame.scale * rng.integers(-grid, grid + 1, ring.n) / grid)
            forms = [random_form(ring, rng, 2 * grid) for _ in range(component.dimension)]
            section = [*component.polys, *(form - form.subs(dict(enumerate(through))) for form in forms)]
            if count_points(ring, section, rng) == (component.degree, component.degree):
                break
        else:
            return
        points = exact_solutions(ring, section, rng)
        with flint.ctx.workprec(POINT_BITS):
            witness = np.array([[complex(x - o) for x, o in zip(point, frame.origin)] for point in points])
        centre, polys = (
            frame.offset(self.centre) / frame.scale,
            self.roots.system.polys[: component.codimension],
        )
        permute(polys, centre, witness / frame.scale, self.roots, count, rng)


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


def _plainly_imaginary(ring: Ring, polys: Sequence[Poly]) -> bool:
    """Whether subdivision shows that no solution is real. At high degree that is quicker than algebra."""
    polys = [p for p in polys if ring.reduce(p) != 0]
    if ring.n > SUBDIVIDED or any(p.degrees()[ring.n] for p in polys):
        return False

    def search() -> bool:
        frame = frame_of(ring, polys[:1])
        return subdivide([frame.pull(ring.numeric(p)) for p in polys])

    return ring.remembered("imaginary", polys, search)


@charged()
def real_points(ring: Ring, polys: Sequence[Poly], engine: Engine) -> list[list[Rational]]:
    """The real solutions of a system with finitely many, though the complex ones may be a curve."""
    if math.prod(sorted(map(ring.degree, polys))[-ring.n :]) > HIGH_DEGREE and _plainly_imaginary(
        ring, polys
    ):
        return []
    size = dimension_of(ring, polys)
    if size <= 0:
        return real_solutions(ring, polys, engine.rng) if size == 0 else []
    # A generic plane meets no isolated point, so a real point on one settles the matter quickly.
    frame = frame_of(ring, polys[:1])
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
