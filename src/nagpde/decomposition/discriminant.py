"""The values of a parameter at which a shape gains a singular point, or its boundaries touch.

A shape F = 0 changes only where a critical point of F falls into it. To keep those points isolated, F is
divided by a generic affine function g. They are then the singular points of F = u g, which is solved for the
point and the parameter at a generic u. Next u goes to zero, with the Cauchy endgame (Sommese and Wampler
2005). A singular point that every member has attracts no path, except where it changes or g vanishes on it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import flint
import numpy as np

from nagpde.algebra.balls import Imprecise
from nagpde.algebra.budget import budget, charged, checkpoint
from nagpde.algebra.elimination import count_weighted, dimension_of
from nagpde.algebra.evaluation import PolynomialSystem
from nagpde.algebra.frame import balanced_frame, terms
from nagpde.algebra.radicals import Tower, distinct
from nagpde.algebra.region import INSIDE, Region, judged, region_of
from nagpde.algebra.ring import Poly, Ring, irreducible_factors, rational, real
from nagpde.decomposition.critical.homotopy import Engine, Roots, check_path_count, newton, path_count
from nagpde.errors import ComputationError
from nagpde.text import Equations
from nagpde.text.logic import alternatives, atoms

MOST_STRATA = 400
ATTEMPTS = 3  # at finding all the starts
SAMPLES = 16  # on a circle of the endgame
RADII = 10.0 ** -np.arange(2, 11)
CAREFUL = 1e-5  # the radius below which paths lie closer than a quick tracker's tolerance
# These are relative to the shape's frame, and to half the range of the parameter.
SETTLED = 1e-9  # negative powers in a Laurent series that count as none
SAME = 1e-7  # two values, or a value and the real axis
FAR = 1e3  # a path that is this large and still grows ends at infinity
ON_SHAPE_BITS = 24  # to which a limit must satisfy the inequalities


@dataclass(frozen=True)
class SingularValues:
    values: list[float]
    complete: bool  # whether every path was accounted for


@budget()
@charged()
def singular_values(family: Equations, low: float, high: float, engine: Engine) -> SingularValues:
    """Between those bounds. The parameter is the last variable."""
    ring, factors, region = region_of(family)
    middle, half = (low + high) / 2, (high - low) / 2
    strata = list(itertools.islice(_strata(family, factors, region), MOST_STRATA + 1))
    if len(strata) > MOST_STRATA:
        raise ComputationError(f"its parts may meet in more than {MOST_STRATA} ways")
    if not strata:
        return SingularValues([], True)
    member = rational(middle + half * engine.rng.uniform(0.2, 0.8))
    polys = distinct(p.subs({ring.n - 1: member}) for stratum, _ in strata for p in stratum)
    frame = balanced_frame(list(map(ring.numeric, polys))).resolved()
    origin = [*frame.origin[:-1], rational(middle)]
    scales = [*[rational(frame.scale)] * (ring.n - 1), rational(half)]
    found, complete = [], True
    for stratum, bounding in strata:
        if dimension_of(ring, stratum) > ring.n - len(stratum):
            # Sides that always meet in excess are covered by fewer of them. Needless equations are not.
            complete &= bounding or len(family.expressions) < 2
            continue
        slopes = engine.rng.choice([-1, 1], ring.n - 1) * engine.rng.uniform(0.1, 0.4, ring.n - 1)
        limits, accounted = _limits(*_homotopy(ring, stratum, origin, scales, slopes, engine.rng), engine)
        complete &= accounted
        for limit in limits[:, : ring.n]:
            is_real = np.abs(limit.imag).max() < SAME
            if is_real and abs(limit[-1]) < 1 + SAME and abs(1 + slopes @ limit[:-1]) > SAME:
                point = [real(o) + real(s) * x for o, s, x in zip(origin, scales, limit.real)]
                found += [float(point[-1])] * _matters(region, point, list(map(real, scales)), bounding)
    found.sort()
    kept = [t for t, before in zip(found, [-math.inf, *found]) if t - before > SAME * half]
    return SingularValues([round(t, -math.ceil(math.log10(SETTLED * half))) + 0.0 for t in kept], complete)


def _strata(
    family: Equations, factors: Sequence[Sequence[Poly]], region: Region
) -> Iterator[tuple[Sequence[Poly], bool]]:
    """The sets of components and cuts that may meet and depend on the parameter, and whether any is a cut."""
    ring = region.ring

    def split(polys: Sequence[Poly]) -> list[Poly]:
        own = (f / f.leading_coefficient() for p in polys for f in irreducible_factors(p))
        return distinct(f for f in own if any(d > 0 for d in ring.reduce(f).degrees()[: ring.n - 1]))

    systems = [
        [split(factors[atom.number - 1]) for atom in atoms(option) if atom.is_equation]
        for option in alternatives(family.condition)
    ]
    plain = Tower(ring, ring, [])
    cuts = [f for f in split(region.cuts) if not plain.sign(f, strict=False)]  # the others bound nothing
    every = distinct([*(f for system in systems for own in system for f in own), *cuts])
    components = {k for k, f in enumerate(every) if any(f in own for system in systems for own in system)}
    needed = [[{every.index(f) for f in own} for own in system] for system in systems]
    for size in range(1, ring.n + 1):
        for chosen in itertools.combinations(range(len(every)), size):
            checkpoint("the ways in which its parts meet")
            lies_on = any(all(own.intersection(chosen) for own in system) for system in needed)
            if lies_on and any(every[k].degrees()[ring.n - 1] > 0 for k in chosen):
                yield [every[k] for k in chosen], not components.issuperset(chosen)


def _homotopy(
    ring: Ring,
    stratum: Sequence[Poly],
    origin: Sequence[Poly],
    scales: Sequence[Poly],
    slopes: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Ring, list[Poly]]:
    """In the scaled point and parameter, all Lagrange multipliers but one, and u. g has those slopes."""

    def generic() -> Poly:
        return rational(float(rng.choice([-1, 1]) * rng.uniform(0.4, 1)))

    wide = Ring(ring.n + len(stratum), ring.generator)
    *free, u = wide.x[ring.n :]
    images = [o + s * y for o, s, y in zip(origin, scales, wide.x)]
    g = 1 + sum(rational(slope) * x for slope, x in zip(slopes.tolist(), wide.x))
    polys = [p.compose(*images, wide.w, wide.a, ctx=wide.context) for p in stratum]
    polys = [p / max(map(abs, wide.numeric(p).coeffs())) - generic() * u * g for p in polys]
    multipliers = [*free, 1 + sum(generic() * m for m in free)]
    normal = [sum(m * p.derivative(i) for m, p in zip(multipliers, polys)) for i in range(ring.n - 1)]
    return wide, [*polys, *normal]


def _limits(ring: Ring, polys: Sequence[Poly], engine: Engine) -> tuple[np.ndarray, bool]:
    """The finite ends at u = 0, and whether they are all."""
    start = rational(float(engine.rng.uniform(0.3, 0.6)))
    square, limits = [*polys, ring.x[-1] - start], np.zeros((0, ring.n - 1), complex)
    if not (count := count_weighted(ring, square)):
        return limits, count == 0
    square = list(map(ring.numeric, square))
    check_path_count(path_count(square))
    roots = Roots(square, square)
    complete = any(roots.track(engine, count) for _ in range(ATTEMPTS))
    endgame = _Endgame(PolynomialSystem([terms(p) for p in square[:-1]]), engine)
    points, last, direction = (
        roots.points[:, :-1],
        complex(real(start)),
        np.exp(1j * engine.rng.uniform(1, 2)),
    )
    growing = np.zeros(len(points), bool)
    for radius in RADII:
        if not len(points):
            break
        checkpoint(f"{len(points):,} paths")
        ends = endgame.tracked(points, np.geomspace(last, radius * direction, 5))[-1]
        last, kept = radius * direction, np.isfinite(ends).all(axis=1)
        complete &= bool(growing[~kept].all())
        sizes = np.abs(ends).max(axis=1)
        growing = sizes > 1.1 * np.abs(points).max(axis=1)
        kept &= ~(growing & (sizes > FAR))
        points, growing = ends[kept], growing[kept]
        settled, found = endgame.settled(points, last)
        points, growing, limits = points[~settled], growing[~settled], np.vstack([limits, *found])
    return limits, complete and bool(growing.all())


@dataclass(frozen=True)
class _Endgame:
    system: PolynomialSystem
    engine: Engine

    def tracked(self, points: np.ndarray, waypoints: np.ndarray) -> np.ndarray:
        """(waypoints, paths, m), to full precision. NaN from where a path was lost."""
        paths = self.engine.track(self.system, points, list(waypoints), abs(waypoints[-1]) < CAREFUL)
        whole = np.dstack([paths, np.broadcast_to(waypoints[:, None], paths.shape[:2])])
        known = np.isfinite(paths).all(axis=2)
        paths[known] = newton(self.system, whole[known], paths.shape[2])[0][:, :-1]
        return paths

    def settled(self, points: np.ndarray, u: complex) -> tuple[np.ndarray, list[np.ndarray]]:
        """Which paths form cycles round 0 that are holomorphic in a root of u, and the centres of those."""
        done, centres = np.zeros(len(points), bool), list[np.ndarray]()
        if not len(points):
            return done, centres
        loops = self.tracked(points, u * np.exp(2j * np.pi * np.arange(SAMPLES + 1) / SAMPLES))
        gaps = np.abs(loops[-1][:, None] - points).max(axis=2)
        following = [int(row.argmin()) if row.min() < SETTLED else -1 for row in gaps]
        for first in range(len(points)):
            cycle = [first]
            while following[cycle[-1]] > first and len(cycle) <= len(points):
                cycle.append(following[cycle[-1]])
            if following[cycle[-1]] == first:
                samples = np.concatenate([loops[:-1, k] for k in cycle])
                series = np.fft.fft(samples, axis=0) / len(samples)
                if np.abs(series[len(series) // 2 :]).max() < SETTLED:
                    done[cycle] = True
                    centres.append(series[0])
        return done, centres


def _matters(region: Region, point: Sequence[float], scales: Sequence[float], bounding: bool) -> bool:
    """Whether it is on the shape and, if cuts meet there, not in the inside of another part of a union."""
    try:
        with flint.ctx.workprec(ON_SHAPE_BITS):
            balls = [flint.arb(x, s * 2.0**-ON_SHAPE_BITS) for x, s in zip(point, scales)]
            signs = dict(region.signs(balls))
    except Imprecise:
        return True
    tight = [atom for atom, sign in signs.items() if sign == 0 and not atom.is_equation]
    inside, outside = (judged(region.logic, signs | dict.fromkeys(tight, sign)) for sign in (1, -1))
    return inside == INSIDE and not (bounding and tight and outside == INSIDE)
