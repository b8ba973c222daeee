"""Local irreducible components at a singular point, by monodromy round a small complex loop.

A linear form t cuts the curve (for a surface, a slice through the point) in a finite fibre. Once
round |t| = r the fibre returns permuted. A cycle of length m is a branch, a power series in
t^(1/m) that a Fourier transform gives. The loop is small enough when no negative power is left.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction

import flint
import numpy as np
from numpy.polynomial import Polynomial

from nagpde.algebra.elimination import POINT_BITS, exact_solutions
from nagpde.algebra.evaluation import PolynomialSystem
from nagpde.algebra.frame import Frame, power_of_two, terms
from nagpde.algebra.ring import Poly, Rational, rational, real
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.homotopy import FEW_PATHS, Engine, Roots, distinct, newton, path_count
from nagpde.decomposition.curves.tracing import Branch
from nagpde.errors import Unresolved, place

CORNERS = 16  # of the polygon that the engine follows
SAMPLES = 64  # for each turn, filled in by Newton's method
PROJECTIONS = 6
FORM_GRID, ROUNDED_BITS = 1024, 40  # short numbers keep exact algebra quick
SHRINKS = 16
NEGLIGIBLE = 2e-14  # a Fourier coefficient, relative to the cycle's size
APART = 1e-7  # a branch whose centre is this far off, relative to its size, misses the point
ROUGH = 1e-2  # the last harmonics at the polygon's corners, on a loop that is plainly too large
SLICE_OFFSETS = (0.25, 0.06, 0.01)
TRACE_TOLERANCE = 1e-13
CONFIRMATIONS = 3
DISTINCT_TANGENTS = 1e-3  # radians: from closer ones, Newton's method needs a needlessly small loop


class _Lost(Exception):
    """A path was lost, or two merged."""


class _Fibre:
    """The points with t(y) = 1, and s(y) = 0 on a surface, where x = point + radius * y."""

    def __init__(
        self, component: Component, point: Sequence[Rational], engine: Engine, careful: bool
    ) -> None:
        self.component, self.point, self.engine, self.careful = component, point, engine, careful
        self.n = component.ring.n
        directions = np.linalg.qr(engine.rng.standard_normal((self.n, component.dimension)))[0].T
        self.forms = np.round(directions * FORM_GRID) / FORM_GRID
        span = max(abs(real(x - o)) for x, o in zip(point, component.frame.origin))
        self.radius = power_of_two(max(component.frame.scale, span))
        self.polys = [Frame(point, self.radius).pull(p) for p in component.numeric]
        self.square = engine.combinations(self.polys, component.codimension)

    def _find_points(self) -> None:
        planes = [self._form(k) - (k == 0) for k in range(self.component.dimension)]
        roots = Roots(self.square + planes, self.polys)
        found = path_count(self.square) <= FEW_PATHS and roots.track(self.engine, self.component.degree)
        self.points = roots.points if found else self._by_elimination()

    def _by_elimination(self) -> np.ndarray:
        ring, grid = self.component.ring, rational(self.radius) / 2**ROUNDED_BITS
        centre = [(x / grid).round() * grid for x in self.point]
        y = [(x - c) / rational(self.radius) for x, c in zip(ring.x, centre)]
        planes = [
            sum(rational(c) * v for c, v in zip(form, y)) - (k == 0) for k, form in enumerate(self.forms)
        ]
        found = exact_solutions(ring, [*self.component.polys, *planes], self.engine.rng)
        if len(found) != self.component.degree:
            raise _Lost
        with flint.ctx.workprec(POINT_BITS):
            points = np.array([[complex(x - c) for x, c in zip(row, centre)] for row in found]) / self.radius
        return self.refine(self.system(0, 0), points[None], np.ones(1, complex))[0]

    def _form(self, k: int) -> Poly:
        return sum(rational(c) * y for c, y in zip(self.forms[k], self.component.ring.plain.gens()))

    def system(self, moving: int, other: float) -> PolynomialSystem:
        """The equations, with form number `moving` as a last variable and the other one held."""
        polys = [{(*m, 0): c for m, c in terms(p).items()} for p in self.square]
        for k in range(len(self.forms)):
            plane = {(*m, 0): c for m, c in terms(self._form(k) - rational(other * (k != moving))).items()}
            polys.append(plane | ({(0,) * self.n + (1,): Fraction(-1)} if k == moving else {}))
        return PolynomialSystem(polys)

    def refine(self, system: PolynomialSystem, paths: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Newton's method on fibres (values, points, n), which must stay whole."""
        times = np.broadcast_to(values[:, None, None], (*paths.shape[:2], 1))
        points, radii = newton(system, np.concatenate([paths, times], axis=2).reshape(-1, self.n + 1), self.n)
        if not np.isfinite(radii).all() or not distinct(points, radii).all():
            raise _Lost
        return points[:, :-1].reshape(paths.shape)

    def move(self, system: PolynomialSystem, starts: np.ndarray, waypoints: Sequence[complex]) -> np.ndarray:
        paths = self.engine.track(system, starts, waypoints, self.careful)
        return self.refine(system, paths[1:], np.array(waypoints[1:], complex))

    def shrink(self, factor: float) -> None:
        """By a power of two, on a path that goes round any real branch point."""
        steps = np.exp(np.linspace(0, np.log(factor), 2 * round(-np.log2(factor) / 2 + 0.3) + 1))
        waypoints = steps * np.exp(0.3j * (np.arange(len(steps)) % 2))
        paths = self.engine.track(self.system(0, 0), self.points, list(waypoints), self.careful)
        self.points = self.refine(self.system(0, 0), paths[-1:], np.array([complex(factor)]))[0] / factor
        self._rescale(factor)

    def _rescale(self, factor: float) -> None:
        self.radius *= factor
        self.square = [Frame([0] * self.n, factor).pull(p) for p in self.square]

    def cycles(self, starts: np.ndarray, offset: float = 0) -> list[np.ndarray]:
        """The samples (turns * CORNERS, n) of each cycle of the loop, on the slice s = offset."""
        corners = np.exp(2j * np.pi * np.arange(CORNERS + 1) / CORNERS)
        paths = self.move(self.system(0, offset), starts, list(corners))
        following = np.linalg.norm(paths[-1][:, None] - starts, axis=2).argmin(axis=1)
        if len(set(following)) < len(starts):
            raise _Lost
        cycles, left = [], set(range(len(starts)))
        while left:
            members = [min(left)]
            while following[members[-1]] != members[0]:
                members.append(following[members[-1]])
            left -= set(members)
            cycles.append(np.roll(np.concatenate([paths[:, k] for k in members]), 1, axis=0))
        return cycles

    def spectrum(self, cycle: np.ndarray, offset: float = 0) -> np.ndarray:
        """Fourier coefficients of a cycle, from samples made dense."""
        turns, half = len(cycle) // CORNERS, len(cycle) // 2
        size = turns * SAMPLES
        # Through the point the series is one-sided; off it, it has negative powers too.
        powers = np.arange(len(cycle)) if not offset else np.fft.ifftshift(np.arange(-half, half))
        padded = np.zeros((size, self.n), complex)
        padded[powers] = np.fft.fft(cycle, axis=0, norm="forward")
        guess = np.fft.ifft(padded, axis=0, norm="forward").reshape(turns, SAMPLES, self.n)
        circle = np.exp(2j * np.pi * np.arange(SAMPLES) / SAMPLES)
        dense = self.refine(self.system(0, offset), guess.transpose(1, 0, 2), circle)
        return np.fft.fft(dense.transpose(1, 0, 2).reshape(size, self.n), axis=0, norm="forward")

    def local_series(self, reach: float) -> list[np.ndarray]:
        """The series of the branches through the point, on a loop well inside `reach`."""
        factor = min(power_of_two(reach / 4 / self.radius), 0.5)
        if local := self._along_tangents(factor):
            return local
        self._find_points()
        for _ in range(SHRINKS):
            self.shrink(factor)
            if local := self._series_if_converged():
                return local
            factor = 0.25
        raise _Lost

    def _along_tangents(self, factor: float) -> list[np.ndarray]:
        """At an ordinary point of a plane curve, Newton's method finds a smooth branch from each tangent.

        As many as the multiplicity are all that there are, so no path is tracked. Empty if that fails.
        """
        if self.n != 2:
            return []
        poly, (a, b) = terms(self.square[0]), self.forms[0]
        line = np.array([[a, -b], [b, a]]) / (a * a + b * b)  # t = 1, with a parameter
        (x, y), multiplicity = map(Polynomial, line), min(map(sum, poly))
        cone = {m: c for m, c in poly.items() if sum(m) == multiplicity}
        largest = max(map(abs, cone.values()))
        slopes = sum((float(c / largest) * x**i * y**j for (i, j), c in cone.items()), 0 * x).roots()
        tangents = line[:, 0] + slopes[:, None] * line[:, 1] + 0j
        radii = DISTINCT_TANGENTS * np.linalg.norm(tangents, axis=1)
        if len(tangents) < max(multiplicity, 1) or not distinct(tangents, radii).all():
            return []
        before = self.radius, self.square
        corners = np.exp(2j * np.pi * np.arange(CORNERS) / CORNERS)[:, None]
        for step in (factor, *[0.25] * SHRINKS):
            self._rescale(step)
            local = self._series_if_converged([corners * tangent for tangent in tangents])
            if len(local) == multiplicity:
                misses = np.linalg.norm([series[1] for series in local] - tangents, axis=1)
                if (misses < radii).all():
                    return local
        self.radius, self.square = before
        return []

    def _series_if_converged(self, guesses: Sequence[np.ndarray] = ()) -> list[np.ndarray]:
        local = []
        try:
            cycles = guesses or self.cycles(self.points)
            rough = [
                np.abs(np.fft.fft(c, axis=0, norm="forward")[-len(c) // 4 :]).max() / np.abs(c).max()
                for c in cycles
            ]
            for cycle in cycles if max(rough) < ROUGH else []:
                series = self.spectrum(cycle)
                sizes = np.linalg.norm(series, axis=1) / np.linalg.norm(cycle, axis=1).max()
                tail = sizes[3 * len(sizes) // 4 :].max()
                if max(tail, sizes[0]) < NEGLIGIBLE:
                    local.append(series)
                elif tail > APART**1.5 or sizes[0] < APART:
                    return []
        except _Lost:
            return []  # the loop runs close by a branch point
        return local


def _branch(series: np.ndarray, radius: float, reach: float) -> Branch:
    degree = len(series) // SAMPLES
    sizes = np.linalg.norm(series, axis=1)
    noise = 4 * NEGLIGIBLE * sizes.sum()
    if sizes[:degree].max() > noise:
        raise _Lost  # the projection is tangent to the branch
    powers = np.arange(np.flatnonzero(sizes > noise / 400)[-1] + 1)[:, None]
    series = series[: len(powers)] * (powers >= degree)
    # t = tau^degree is real on these rays, and a real branch is real on one of them.
    turned = (series * ray**powers for ray in np.exp(1j * np.pi * np.arange(degree) / degree))
    series = next((s.real for s in turned if np.abs(s.imag).max() < noise), series)
    shrink = min(reach / (radius * sizes.sum()), 1) ** (1 / degree)
    return Branch(degree, radius * series * shrink**powers)


def _attempts(
    component: Component, point: Sequence[Rational], engine: Engine, reach: float, join: bool = True
) -> list:
    for attempt in range(PROJECTIONS):
        try:
            fibre = _Fibre(component, point, engine, careful=attempt >= PROJECTIONS // 2)
            local = fibre.local_series(reach)
            found = [_branch(series, fibre.radius, reach) for series in local]
            if component.dimension == 1:
                return found
            return _join(fibre, local) if join else [branch.degree for branch in found]
        except _Lost:
            continue
    raise Unresolved(f"monodromy cannot resolve the singular point {place(map(real, point))}")


def branches(component: Component, point: Sequence[Rational], reach: float, engine: Engine) -> list[Branch]:
    """The complex branches of a curve at a point, each expanded no further from it than `reach`."""
    return _attempts(component, point, engine, reach)


def local_degrees(component: Component, point: Sequence[Rational], reach: float, engine: Engine) -> list[int]:
    """The local degree of each complex local irreducible component of a surface at a point.

    A normal surface has one, whose degree is the multiplicity. On others, a link between branches is
    certain once seen, but an unlucky slice can hide it. So a split must show on several slices.
    """
    # Serre's criterion: a complete intersection with finitely many complex singular points is normal.
    if len(component.polys) == component.codimension and component.singular_dimension(engine.rng) <= 0:
        if component.codimension == 1:
            moved = Frame(point, power_of_two(reach)).pull(component.numeric[0])
            return [min(int(sum(monomial)) for monomial in moved.monoms())]
        return [sum(_attempts(component, point, engine, reach, join=False))]
    degrees = _attempts(component, point, engine, reach)
    for _ in range(CONFIRMATIONS):
        if len(degrees) > 1:
            degrees = min(degrees, _attempts(component, point, engine, reach), key=len)
    return degrees


def _join(fibre: _Fibre, local: list[np.ndarray]) -> list[int]:
    """Group the branches of the slice into components of the surface.

    On a parallel slice the branches of one component link up inside the loop. A set of them is a
    union of components exactly when the sum of its points is holomorphic there: a local trace test.
    """
    if len(local) == 1:
        return [len(local[0]) // SAMPLES]
    starts = np.concatenate([np.fft.ifft(s, axis=0, norm="forward")[::SAMPLES] for s in local])
    for offset in SLICE_OFFSETS:
        try:
            moved = fibre.move(fibre.system(1, 1), starts, [0, offset * (0.5 + 0.3j), offset])[-1]
            spectra = [fibre.spectrum(cycle, offset) for cycle in fibre.cycles(moved, offset)]
        except _Lost:
            continue
        degrees = [len(s) // SAMPLES for s in spectra]
        if sorted(degrees) != sorted(len(s) // SAMPLES for s in local):
            continue
        poles = np.array([m * s[::m][-SAMPLES // 4 :] for m, s in zip(degrees, spectra)])
        noise = TRACE_TOLERANCE * np.abs(moved).max()
        if np.abs(poles.sum(axis=0)).max() < noise:
            return [sum(degrees[k] for k in group) for group in _cancelling(poles, noise)]
    raise _Lost


def _cancelling(poles: np.ndarray, noise: float) -> list[tuple[int, ...]]:
    groups, left = [], list(range(len(poles)))
    while left:
        subsets = (s for size in range(1, len(left)) for s in itertools.combinations(left, size))
        group = next((s for s in subsets if np.abs(poles[list(s)].sum(axis=0)).max() < noise), tuple(left))
        groups.append(group)
        left = [k for k in left if k not in group]
    return groups
