"""The real sheets at a singular point: the circles in which a small sphere meets the surface."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nagpde.algebra.frame import Frame, power_of_two
from nagpde.algebra.ring import Rational, rational
from nagpde.decomposition import rings as ring
from nagpde.decomposition.components import Component
from nagpde.decomposition.critical import critical_points
from nagpde.decomposition.curve import CurvePiece
from nagpde.decomposition.homotopy import Engine
from nagpde.decomposition.sheet import Sheet
from nagpde.decomposition.tracing import Tracer, Vertex
from nagpde.errors import ComputationError

RADIUS_ATTEMPTS = 3
RESOLUTIONS = (48, 96, 192, 384, 768)
RESOLVED = 1e-7  # a ring's roughness; it only guides Newton's method
MIN_STEEPNESS = 0.8  # at the rim: the chart degenerates where a sphere touches the surface
DEEPEST = 1e-12  # guide, relative to the first: by then a cone is self-similar
THINNEST = 1e-10  # gap between walls, relative to r: less has too few digits
DEEP_ENOUGH = 1e-3  # for a chart that stops at walls so close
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


def link(
    component: Component,
    frame: Frame,
    number: int,
    point: Sequence[Rational],
    reach: tuple[float, float],
    smooth: int,
    engine: Engine,
) -> Link:
    """`reach` is a radius with no other vertex inside, and the largest that a chart may have.

    At most `smooth` of the sheets are components of local degree 1.
    """
    local = Frame(point, power_of_two(reach[0]))
    variety = component.variety(local, local=True)
    blank = Sheet(number, local.centre, frame.offset(point), variety, *np.zeros((3, 0)))
    for attempt in range(RADIUS_ATTEMPTS):
        radius = reach[0] * engine.rng.uniform(0.7, 1) / 5**attempt
        found = Link([], [])
        for circle in _circles(component, point, radius, engine):
            sheet = _chart(blank, circle, radius, reach[1])
            if isinstance(sheet, Sheet):
                found.sheets.append(sheet)
            else:
                found.unresolved.append(sheet)
        if not found.unresolved:
            break
    flat = [_is_flat(sheet) for sheet in found.sheets]
    if sum(flat) <= smooth:
        found.sheets[:] = [replace(sheet, smooth=is_flat) for sheet, is_flat in zip(found.sheets, flat)]
    return found


def _circles(
    component: Component, point: Sequence[Rational], radius: float, engine: Engine
) -> list[CurvePiece]:
    # A centre and a radius of few digits keep the exact algebra quick.
    grid = rational(power_of_two(radius)) / 4096
    frame = Frame([(x / grid).round() * grid for x in point], power_of_two(radius))
    short = (rational(radius) / grid).round() * grid
    sphere = sum((x - c) ** 2 for x, c in zip(component.ring.x, frame.origin)) - short**2
    curve = Component(component.ring, [*component.polys, sphere], 1, 2 * component.degree)
    critical = critical_points(curve, engine, frame)
    variety = curve.variety(frame)
    vertices = [Vertex(variety.project(frame.offset(p)[None])[0][0]) for p in critical.points]
    loops, _ = Tracer(variety, frame.centre, frame.offset(critical.centre), vertices).loops()
    return [
        CurvePiece(-frame.offset(point), tuple(p for _, panels in loop for p in panels)) for loop in loops
    ]


def _chart(blank: Sheet, circle: CurvePiece, radius: float, largest: float) -> Sheet | tuple[Sheet, str]:
    radii = np.array([radius])
    for count in RESOLUTIONS:
        rings = (circle.origin + circle.points(circle.measure * np.arange(count) / count))[None]
        first = replace(blank, radii=radii, guides=rings, phase=ring.first_harmonic(rings)[0])
        for _ in range(3):
            rings = ring.settle(blank.variety, rings, radii)
            if not np.isnan(rings).any():
                rings = ring.reparameterize(rings, first.phase)
        rings = ring.settle(blank.variety, rings, radii)
        if not ring.roughness(rings)[0] < RESOLVED:
            continue
        sheet, complete = _inwards(replace(first, guides=rings))
        if complete:
            return _outwards(sheet, largest)
        if ring.roughness(sheet.guides[-1:])[0] < RESOLVED / 10:
            return first, "a sheet cannot be followed all the way to it"
    return first, "a sheet folds into a sharp edge there"


def _next_ring(sheet: Sheet, radius: float) -> np.ndarray | None:
    """The ring at that radius, if it is resolved and on the same sheet as the closest guide."""
    rings = sheet.solve(np.array([radius]))
    if np.isnan(rings).any() or ring.roughness(rings)[0] > RESOLVED:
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
    step = 0.1
    while step > 0.02 and (radius := sheet.radii[0] * np.exp(step)) < largest:
        rings = _next_ring(sheet, radius)
        if rings is None or sheet.steepness(rings).min() < MIN_STEEPNESS:
            step /= 2
        else:
            sheet = replace(
                sheet, radii=np.append(radius, sheet.radii), guides=np.vstack([rings, sheet.guides])
            )
    first = int(
        np.argmax(
            np.minimum.accumulate(sheet.steepness(sheet.guides).min(axis=1)[::-1])[::-1] >= MIN_STEEPNESS
        )
    )
    return replace(sheet, radii=sheet.radii[first:], guides=sheet.guides[first:])


def _is_flat(sheet: Sheet) -> bool:
    spread = np.linalg.svd(sheet.guides[-1], compute_uv=False)
    return bool(spread[2] < FLAT * spread[1] and spread[1] > (1 - FLAT) * spread[0])
