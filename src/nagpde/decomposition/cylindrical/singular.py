"""The singular points and curves of a swept surface, from its vertices and seams."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import flint
import numpy as np

from nagpde.algebra import balls
from nagpde.algebra.elimination import POINT_BITS
from nagpde.algebra.region import INSIDE
from nagpde.algebra.ring import Rational, rational, real
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.cylindrical.gluing import Glued
from nagpde.decomposition.cylindrical.piece import SweptPiece, corner_sites
from nagpde.decomposition.cylindrical.sweeping import Seam, Sweep, ZeroCell
from nagpde.decomposition.shape import SingularCurve, SingularPoint
from nagpde.decomposition.singularities.monodromy import local_degrees
from nagpde.errors import Unresolved

SAME_POINT = 1e-7  # of a piece: above three dimensions, sheets at one vertex or seam may lie apart
ON_COMPONENT = flint.fmpq(1, 10**60)


@dataclass(eq=False)
class _SpecialPoint:
    vertex: ZeroCell
    point: np.ndarray
    sheets: list[tuple[int, int]] = field(default_factory=list)  # a piece, and a corner of a patch
    arcs: list[_Arc] = field(default_factory=list)
    on_boundary: bool = False

    @property
    def is_special(self) -> bool:
        """Most vertices on a singular curve only mark where the sweep met something."""
        forms = {(arc.sheets, arc.seam.multiplicity) for arc in self.arcs}
        plain = len(forms) == 1 and self.arcs[0].sheets == len(self.sheets)
        return not (plain and (len(self.arcs) == 2 or (len(self.arcs) == 1 and self.on_boundary)))


@dataclass(eq=False)
class _Arc:
    seam: Seam
    points: np.ndarray
    sheets: int = 1
    ends: list[_SpecialPoint] = field(default_factory=list)


def singular_set(
    sweeps: Sequence[Sweep],
    glued: Sequence[Glued],
    pieces: Sequence[SweptPiece],
    parts: Sequence[Component],
    engine: Engine | None,
) -> tuple[list[SingularPoint], list[np.ndarray], list[SingularCurve]]:
    """Also each piece's marks."""
    sweep = sweeps[0]  # all have the same axes and region
    near = SAME_POINT * max((piece.size for piece in pieces), default=0) if sweep.model.lifts else np.inf
    at = _points(sweep, glued, pieces, near)
    arcs = _arcs(glued, pieces, near)
    for arc in arcs:
        for vertex, end in zip(arc.seam.vertices, arc.points[[0, -1]]):
            arc.ends.append(min(at[vertex], key=lambda entry: float(np.abs(entry.point - end).max())))
            arc.ends[-1].arcs.append(arc)
    special = [entry for entries in at.values() for entry in entries if entry.is_special]
    special = sorted(special + _isolated(sweeps), key=lambda entry: tuple(entry.point))
    marks: list[list[tuple[int, int]]] = [[] for _ in pieces]
    for number, entry in enumerate(special):
        for k, corner in entry.sheets:
            marks[k].append((number, corner))
    points = [SingularPoint(e.point, _degrees(sweep, e, parts, engine), len(e.sheets)) for e in special]
    return points, [np.array(own, int).reshape(-1, 2) for own in marks], _curves(arcs)


def _exact(sweep: Sweep, vertex: ZeroCell) -> list[Rational]:
    unit = 2**POINT_BITS
    return [
        flint.fmpq((x * unit).round(), unit)
        for x in sweep.model.axes.point(list(map(rational, vertex.point)))
    ]


def _points(
    sweep: Sweep, glued: Sequence[Glued], pieces: Sequence[SweptPiece], near: float
) -> dict[ZeroCell | None, list[_SpecialPoint]]:
    found: dict[ZeroCell | None, list[_SpecialPoint]] = defaultdict(list)
    for k, (own, piece) in enumerate(zip(glued, pieces)):
        classes = piece.atlas.corners.ravel()
        ends = [4 * (side // 4) + side % 2 + 2 * end for side in own.boundaries for end in (0, 1)]
        sheets = {classes[corner]: (corner, v) for corner, v in own.vertices.items() if v.singular}
        for sheet, (corner, vertex) in sheets.items():
            if sweep.model.lifts:
                point = piece.origin + piece.atlas.points(corner_sites(np.array([corner])))[0]
            else:
                point = np.array([real(x) for x in _exact(sweep, vertex)])
            entry = next((e for e in found[vertex] if np.abs(e.point - point).max() < near), None)
            if entry is None:
                found[vertex].append(entry := _SpecialPoint(vertex, point))
            entry.sheets.append((k, corner))
            entry.on_boundary |= sheet in classes[ends]
    return found


def _arcs(glued: Sequence[Glued], pieces: Sequence[SweptPiece], near: float) -> list[_Arc]:
    found: dict[Seam, list[_Arc]] = defaultdict(list)
    for own, piece in zip(glued, pieces):
        sides = defaultdict(list)
        for side, sheet in own.crossings.items():
            sides[sheet].append(side)
        for (seam, _), along in sides.items():
            if found[seam] and np.isinf(near):
                found[seam][0].sheets += 1
                continue
            lines = piece.origin + piece.lines(np.array(along))
            points = np.vstack([*lines[:, :-1], lines[-1, -1]])
            same = [arc for arc in found[seam] if np.abs(arc.points[[0, -1]] - points[[0, -1]]).max() < near]
            if same:
                same[0].sheets += 1
            else:
                found[seam].append(_Arc(seam, points))
    return [arc for arcs in found.values() for arc in arcs]


def _isolated(sweeps: Sequence[Sweep]) -> list[_SpecialPoint]:
    """The vertices of whiskers would pass for such points, so with whiskers none is listed."""
    sweep = sweeps[0]
    if any(own.whiskers for own in sweeps) or sweep.model.lifts:
        return []
    reached = {v for own in sweeps for edge in (*own.seams, *own.spans) for v in edge.vertices}  # type: ignore
    found = []
    for vertex in dict.fromkeys(vertex for own in sweeps for vertex in own.vertices):
        if vertex.singular and vertex not in reached:
            point = _exact(sweep, vertex)
            with flint.ctx.workprec(balls.FIRST_BITS):
                ball = [flint.arb(x) + flint.arb(0, 2.0 ** (60 - POINT_BITS)) for x in point]
                if sweep.model.region.verdict(ball) == INSIDE:
                    found.append(_SpecialPoint(vertex, np.array([real(x) for x in point])))
    return found


def _degrees(
    sweep: Sweep, entry: _SpecialPoint, parts: Sequence[Component], engine: Engine | None
) -> tuple[int, ...]:
    """Nothing depends on them, so where monodromy cannot tell they are left out."""
    if engine is None or entry.arcs or sweep.model.lifts:
        return ()
    point, degrees = _exact(sweep, entry.vertex), []
    for part in parts:
        if all(abs(p(*point)) < ON_COMPONENT * max(map(abs, p.coeffs())) for p in part.numeric):
            try:
                degrees += local_degrees(part, point, part.frame.scale / 2, engine)
            except Unresolved:
                return ()
    return tuple(sorted(degrees))


def _curves(arcs: Sequence[_Arc]) -> list[SingularCurve]:
    """Arcs joined through the vertices that are not special."""
    curves, left = [], list(arcs)
    while left:
        arc = left.pop(0)
        points, ends = arc.points, list(arc.ends)
        for _ in range(2):
            while not ends[1].is_special and (next_ := next((a for a in ends[1].arcs if a in left), None)):
                left.remove(next_)
                way = 1 if next_.ends[0] is ends[1] else -1
                points, ends[1] = np.vstack([points, next_.points[::way][1:]]), next_.ends[::way][1]
            points, ends = points[::-1], ends[::-1]
        curves.append(SingularCurve(points, arc.sheets))
    return curves
