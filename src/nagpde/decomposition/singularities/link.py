"""The real sheets at a singular point: the circles in which a small sphere meets the surface."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nagpde.algebra.frame import Frame, power_of_two
from nagpde.algebra.ring import Rational, rational
from nagpde.algebra.variety import Variety
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.critical.points import critical_points
from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.curves.tracing import CurveVertex, Tracer
from nagpde.decomposition.singularities import rings as ring
from nagpde.decomposition.singularities.sheet import Sheet

Circle = Callable[[int], np.ndarray]  # so many points round one circle of the link, from the tip

RADIUS_ATTEMPTS = 3
REGULAR = 1e-3  # a Hessian's smallest eigenvalue over its largest
MORSE_RADIUS = 0.02  # of the usual one: close enough for the cone to start Newton's method
RESOLUTIONS = (48, 96, 192, 384, 768)
RESOLVED = 1e-7  # a ring's spectral tail; it only guides Newton's method
MIN_STEEPNESS = 0.8  # at the rim: the chart degenerates where a sphere touches the surface
DEEPEST = 1e-12  # guide, relative to the first: by then a cone is self-similar
THINNEST = 1e-10  # gap between walls, relative to r: less has too few digits
DEEP_ENOUGH = 3e-2  # for a chart that stops at walls so close
MAX_GUIDES = 250
FLAT = 1e-3  # a deep ring is a great circle to within this


@dataclass(frozen=True, eq=False)
class Link:
    """`sheets` have a chart. Those in `unresolved` have only their first ring, and the reason."""

    sheets: list[Sheet]
    unresolved: list[tuple[Sheet, str]]

    @property
    def count(self) -> int:
        return len(self.sheets) + len(self.unresolved)

    def placed(self, tip: np.ndarray) -> Link:
        """The same, for a frame in which the point has that offset."""
        return Link(
            [replace(s, tip=tip) for s in self.sheets],
            [(replace(s, tip=tip), why) for s, why in self.unresolved],
        )


def link(
    component: Component,
    frame: Frame,
    number: int,
    point: Sequence[Rational],
    reach: tuple[float, float],
    smooth: int,
    engine: Engine,
    patient: bool = True,
) -> Link:
    """`reach` is a radius with no other vertex inside, and the largest that a chart may have.

    At most `smooth` of the sheets are components of local degree 1. Unless `patient`, a sheet that
    bends sharply is soon given up, and so is one that only differences could use.
    """
    local = Frame(point, power_of_two(reach[0]))
    variety = component.variety(local, local=True)
    blank = Sheet(number, local.centre, frame.offset(point), variety, *np.zeros((3, 0)))
    attempts = []
    for attempt in range(RADIUS_ATTEMPTS if patient else 1):
        radius = reach[0] * engine.rng.uniform(0.7, 1) / 5**attempt
        found, circles = Link([], []), _morse_circles(variety, radius * MORSE_RADIUS)
        radius *= 1 if circles is None else MORSE_RADIUS
        for circle in _circles(component, point, radius, engine) if circles is None else circles:
            sheet = _chart(blank, circle, radius, reach[1], RESOLUTIONS if patient else RESOLUTIONS[:3])
            if not isinstance(sheet, Sheet):
                found.unresolved.append(sheet)
            elif patient or sheet.reaches_tip:
                found.sheets.append(sheet)
            else:
                found.unresolved.append((sheet, "a sheet is too thin there"))
        attempts.append(found)
        if not found.unresolved:
            break
    # If none is whole, the widest that shows every sheet is the best start for leaving the point.
    if found.unresolved:
        found = next(a for a in attempts if (a.count, len(a.sheets)) == (found.count, len(found.sheets)))
    flat = [_is_flat(sheet) for sheet in found.sheets]
    if sum(flat) <= smooth:
        found.sheets[:] = [replace(sheet, smooth=is_flat) for sheet, is_flat in zip(found.sheets, flat)]
    return found


def _hessian(variety: Variety) -> tuple[np.ndarray, np.ndarray] | None:
    """The eigenvalues and axes at the origin of a hypersurface, if none of those is about zero."""
    if variety.m > 1:
        return None
    hessian = np.zeros((3, 3))
    for i, j in itertools.product(range(3), repeat=2):
        hessian[i, j] = (1 + (i == j)) * variety.polys[0].get(tuple((k == i) + (k == j) for k in range(3)), 0)
    values, axes = np.linalg.eigh(hessian)
    return (values, axes) if np.abs(values).min() > REGULAR * np.abs(values).max() else None


def cone_radius(variety: Variety) -> float:
    """Within it the equation has no other critical point, and so no closed component. 0 if none is known."""
    if (hessian := _hessian(variety)) is None:
        return 0.0
    radii = 2.0 ** -np.arange(0, 60, 0.25)
    rest = sum(
        (abs(float(c)) * sum(m) * radii ** (sum(m) - 2) for m, c in variety.polys[0].items() if sum(m) > 2),
        0 * radii,
    )
    return variety.scale * float(radii[rest < 0.9 * np.abs(hessian[0]).min()].max(initial=0))


def _morse_circles(variety: Variety, radius: float) -> list[Circle] | None:
    """Where a hypersurface's Hessian is regular, the Morse lemma makes it its tangent cone in disguise."""
    if (hessian := _hessian(variety)) is None:
        return None
    values, axes = hessian
    if values[0] * values[2] > 0:
        return []
    values, axes = (values, axes) if values[1] < 0 else (-values[::-1], axes[:, ::-1])

    def circle(sign: int, count: int) -> np.ndarray:
        theta = ring.angles(count)[0]
        rays = np.stack([np.cos(theta), np.sin(theta), np.full(count, sign)], axis=1) / np.sqrt(
            np.abs(values)
        )
        return radius * rays @ axes.T / np.linalg.norm(rays, axis=1, keepdims=True)

    return [partial(circle, 1), partial(circle, -1)]


def _circles(component: Component, point: Sequence[Rational], radius: float, engine: Engine) -> list[Circle]:
    """The link as a curve of its own, decomposed like any other."""
    # A centre and a radius of few digits keep the exact algebra quick.
    grid = rational(power_of_two(radius)) / 4096
    frame = Frame([(x / grid).round() * grid for x in point], power_of_two(radius))
    short = (rational(radius) / grid).round() * grid
    sphere = sum((x - c) ** 2 for x, c in zip(component.ring.x, frame.origin)) - short**2
    curve = Component(component.ring, [*component.polys, sphere], 1, 2 * component.degree)
    critical = critical_points(curve, engine, frame, tight=True)
    variety = curve.variety(frame)
    vertices = [CurveVertex(x) for x in critical.offsets(variety, frame)]
    loops, _ = Tracer(variety, frame.centre, frame.offset(critical.centre), vertices).loops()
    pieces = [CurvePiece(-frame.offset(point), tuple(p for _, edge in loop for p in edge)) for loop in loops]
    return [partial(_evenly, piece) for piece in pieces]


def _evenly(piece: CurvePiece, count: int) -> np.ndarray:
    return piece.origin + piece.points(piece.measure * np.arange(count) / count)


def _chart(
    blank: Sheet, circle: Circle, radius: float, largest: float, counts: Sequence[int]
) -> Sheet | tuple[Sheet, str]:
    radii = np.array([radius])
    for count in counts:
        rings = circle(count)[None]
        first = replace(blank, radii=radii, guides=rings, phase=ring.first_harmonic(rings)[0])
        for _ in range(3):
            rings = ring.settle(blank.variety, rings, radii)
            if not np.isnan(rings).any():
                rings = ring.reparameterize(rings, first.phase)
        rings = ring.settle(blank.variety, rings, radii)
        if not ring.spectral_tail(rings)[0] < RESOLVED:
            continue
        sheet, complete = _inwards(replace(first, guides=rings))
        if complete:
            return _outwards(sheet, largest)
        if ring.spectral_tail(sheet.guides[-1:])[0] < RESOLVED / 10:
            return first, "a sheet cannot be followed all the way to it"
    return first, "a sheet folds into a sharp edge there"


def _next_ring(sheet: Sheet, radius: float) -> np.ndarray | None:
    """The ring at that radius, if it is resolved and on the same sheet as the closest guide."""
    rings = sheet.solve(np.array([radius]))
    if np.isnan(rings).any() or ring.spectral_tail(rings)[0] > RESOLVED:
        return None
    closest = sheet.guides[0 if radius > sheet.radii[0] else -1]
    turn = sheet.variety.frames(rings[0])[1] - sheet.variety.frames(closest)[1]
    return rings if np.linalg.norm(turn, axis=1).max() < 0.7 else None


def _inwards(sheet: Sheet) -> tuple[Sheet, bool]:
    step = 0.1
    while sheet.radii[-1] > DEEPEST * sheet.radii[0]:
        radius = sheet.radii[-1] * np.exp(-step)
        rings = _next_ring(sheet, radius)
        if rings is None:
            step /= 2
        else:
            sheet = replace(
                sheet, radii=np.append(sheet.radii, radius), guides=np.vstack([sheet.guides, rings])
            )
            step = min(1.4 * step, 1.5)
            if np.abs(sheet.variety.bending(rings[0])).max() * radius > 1 / THINNEST:
                return sheet, radius < DEEP_ENOUGH * sheet.radii[0]
        if step < 0.005 or len(sheet.radii) > MAX_GUIDES:
            return sheet, False
    return sheet, True


def _outwards(sheet: Sheet, largest: float) -> Sheet:
    """Widen the chart while it stays well-shaped: the mesh outside it is then coarser."""
    step, growth = 0.1, 1.5
    while step > 0.03:
        radius = sheet.radii[0] * np.exp(step)
        rings = _next_ring(sheet, radius) if radius < largest else None
        if rings is None or sheet.steepness(rings).min() < MIN_STEEPNESS:
            step, growth = step / 2, 1.1
        else:
            sheet = replace(
                sheet, radii=np.append(radius, sheet.radii), guides=np.vstack([rings, sheet.guides])
            )
            step = min(growth * step, 0.5)
    first = int(
        np.argmax(
            np.minimum.accumulate(sheet.steepness(sheet.guides).min(axis=1)[::-1])[::-1] >= MIN_STEEPNESS
        )
    )
    return replace(sheet, radii=sheet.radii[first:], guides=sheet.guides[first:])


def _is_flat(sheet: Sheet) -> bool:
    spread = np.linalg.svd(sheet.guides[-1], compute_uv=False)
    return bool(spread[2] < FLAT * spread[1] and spread[1] > (1 - FLAT) * spread[0])
