"""Give each face of a surface its whole boundary, and check that the faces close up.

A face lies between two critical slices, and the middle slice crosses it in one edge. The ends of that edge
name the face's bottom and top. Its left and right sides climb the critical slices from bottom to top.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ...decomposition.cells import Cells
from ...errors import InputError, warn
from .assembly import assemble
from .formats import OneCell, Surface
from .points import PointTable
from .slices import Slice

MAX_ROUTES = 1000  # between two corners; real slices offer a handful


@dataclass(eq=False)
class _Side:
    face: int
    routes: list[list[OneCell]]  # the ways from its bottom corner to its top one
    claimed: set[int]  # the middles of the edges that Bertini_real lists for it


def surface_cells(surface: Surface, points: PointTable, folder: Path) -> Cells:
    rims = points.proper([*surface.outline, *surface.singular, *surface.sphere])
    points.require(index for edge in rims for index in edge)
    rim_through = {edge.middle: edge for edge in rims}
    strips = [points.proper(edges) for edges in surface.middle_slices]
    points.require(edge.middle for strip in strips for edge in strip)
    faces = {
        edge.middle: [rim_through[end] for end in (edge.start, edge.end) if end in rim_through]
        for strip in strips
        for edge in strip
    }
    claims = {points.merged(face.middle): face.sides for face in surface.faces}
    points.require(claims)
    if any(
        middle not in faces
        for middle in claims.keys() - {points.merged(i) for i in _collapsed(surface, points)}
    ):
        raise InputError(
            f"{folder / 'F.faces'} is wrong or damaged: a face lies in none of the middle slices"
        )

    framed = [[edge.middle for edge in strip if len(faces[edge.middle]) == 2] for strip in strips]
    for level, edges in enumerate(surface.critical_slices):
        # Hand 0 is the left side of the faces after this slice, and hand 1 the right side of those before.
        beside = [framed[k] if 0 <= k < len(framed) else [] for k in (level, level - 1)]
        spans = [
            {face: [(rim.start, rim.end)[hand] for rim in faces[face][:2]] for face in beside[hand]}
            for hand in (0, 1)
        ]
        curve = Slice(points, edges, {corner for span in spans for pair in span.values() for corner in pair})
        for hand, span in enumerate(spans):
            sides = [
                _Side(
                    face,
                    list(islice(_routes(curve, *corners), MAX_ROUTES)),
                    {points.merged(edge.middle) for edge in claims[face][hand]} if face in claims else set(),
                )
                for face, corners in span.items()
            ]
            for face, route in _settle(sides, curve):
                faces[face] += route

    faults = _open_faces(faces, points.proper(surface.sphere))
    if faults:
        warn(
            f"{faults} of the {len(faces)} faces in {folder.name} lack a side or a neighbour, and the rest "
            "of Bertini_real's output does not settle them: the cells do not close up"
        )
    # Only a singular curve can have stretches with no real surface about them.
    elif bare := set(points.proper([*surface.outline, *surface.sphere])).difference(*faces.values()):
        warn(f"{len(bare)} edges in {folder.name} bound no face: Bertini_real's output lacks some faces")
    return assemble(
        points, list(dict.fromkeys([*rims, *(e for face in faces.values() for e in face)])), faces
    )


def _collapsed(surface: Surface, points: PointTable) -> Iterator[int]:
    """The middles of faces that are degenerate."""
    for edges in surface.middle_slices:
        yield from (edge.middle for edge in edges if not points.proper([edge]))


def _routes(curve: Slice, start: int, goal: int) -> Iterator[list[OneCell]]:
    """Chains of edges along which the second projection moves steadily from one corner to another."""
    if start == goal:
        yield []
        return
    local, upward = curve.points.local, curve.points.projections[1]
    for edge in curve.edges:
        if start in (edge.start, edge.end):
            other = edge.start + edge.end - start
            here, there, target = local[[start, other, goal]] @ upward
            if other == goal or here < there < target or here > there > target:
                yield from ([edge, *rest] for rest in _routes(curve, other, goal))


def _settle(sides: list[_Side], curve: Slice) -> Iterator[tuple[int, list[OneCell]]]:
    """Choose routes for the faces on one hand of a slice. No edge serves two of them."""
    used: set[OneCell] = set()
    while True:
        for side in sides:
            side.routes = [route for route in side.routes if used.isdisjoint(route)]
        # The surest evidence first: no alternative, then Bertini_real's own tracking, then orientation.
        choices = (
            (side, routes[0])
            for evidence in (_possible, _as_claimed, _alike_in_orientation)
            for side in sides
            if len(routes := evidence(side, curve)) == 1
        )
        if (choice := next(choices, None)) is None:
            return
        side, route = choice
        sides.remove(side)
        used.update(route)
        yield side.face, route


def _possible(side: _Side, curve: Slice) -> list[list[OneCell]]:
    return side.routes


def _as_claimed(side: _Side, curve: Slice) -> list[list[OneCell]]:
    covered = [set().union(*(curve.edges[edge] for edge in route)) for route in side.routes]
    return [route for route, middles in zip(side.routes, covered) if side.claimed and side.claimed <= middles]


def _alike_in_orientation(side: _Side, curve: Slice) -> list[list[OneCell]]:
    """The Jacobian of the equations and both projections changes sign only at the top or bottom of a face."""
    points = curve.points
    if points.system.m != points.system.n - 2:
        return []

    def sign(index: int) -> float:
        jacobian = points.system(points.local[[index]])[1][0]
        return np.sign(np.linalg.det(np.vstack([jacobian, points.projections])))

    return [route for route in side.routes if all(sign(edge.middle) == sign(side.face) for edge in route)]


def _open_faces(faces: Mapping[int, Sequence[OneCell]], sphere: Sequence[OneCell]) -> int:
    """How many faces have a boundary that is no loop, or an edge that an odd number of faces share."""
    sharing = Counter(edge for boundary in faces.values() for edge in boundary) + Counter(sphere)

    def is_closed(boundary: Sequence[OneCell]) -> bool:
        ends = Counter(index for edge in boundary for index in (edge.start, edge.end))
        return bool(boundary) and not any(n % 2 for n in [*ends.values(), *(sharing[e] for e in boundary)])

    return sum(not is_closed(boundary) for boundary in faces.values())
