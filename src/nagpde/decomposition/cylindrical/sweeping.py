"""Sweep the plane s = constant over the surface, and record the faces that it passes.

Between events the slice keeps its form. Its special points (folds, singular points, boundaries and
interfaces) trace seams, and the strands between them trace faces. An event ends only the faces that it
touches.
"""

import bisect
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import flint

from nagpde.algebra import balls
from nagpde.algebra.balls import Ball, BallPoly, Imprecise
from nagpde.algebra.budget import charged, checkpoint
from nagpde.algebra.region import INSIDE, Ending, Signs, judged
from nagpde.decomposition.cylindrical import fibres
from nagpde.decomposition.cylindrical.events import critical_sections, events_of, samples_of, sections
from nagpde.decomposition.cylindrical.model import Model
from nagpde.decomposition.findings import Findings
from nagpde.progress import stage

Row = tuple[int, int, int]  # a curve, its root's number, and the number of the sheet that follows it in t

SAME_VERTEX_BITS = 250  # vertices are known to 320 or more
OFF_GRID = Fraction(3, 7)  # dyadic coordinates are common, and must not lie where rounding jumps


@dataclass(eq=False)
class ZeroCell:
    point: tuple[Fraction, Fraction, Fraction]
    places: list[tuple[Fraction, ...]]  # the singular points here, in the user's coordinates
    visits: int = 0  # by the sweeps of different components, each of which is in the region beside it

    @property
    def singular(self) -> bool:
        return bool(self.places)


@dataclass(eq=False)
class Face:
    """A graph over the part of the plane between two seams. None stands for an end at infinity."""

    inside: bool
    start: int | None  # events
    end: int | None = None
    bounded: bool = True
    stages: list[tuple[int | None, list[Row]]] = field(default_factory=list)  # from that event on
    spans: dict[int, list[Span]] = field(default_factory=dict)  # at its start, 0, and its end, 1


@dataclass(eq=False)
class Span:
    """An arc of an event's slice, with the faces before and after it."""

    faces: tuple[Face, Face]
    low: Fraction | None  # t
    high: Fraction | None
    vertices: list[ZeroCell | None]  # at its two ends


@dataclass(eq=False)
class Seam:
    """Half-branches are numbered from below, first the `left` ones that lie at smaller t."""

    left: int
    partners: list[int]
    multiplicity: int
    singular: bool
    cuts: frozenset[int]
    inside: list[bool]  # of each half-branch
    endings: dict[int, Ending]  # of those that are inside while their partner is not
    faces: list[list[Face]]  # along each half-branch
    vertices: list[ZeroCell | None] = field(default_factory=lambda: [None, None])

    @property
    def form(self) -> tuple:
        return (
            self.left,
            self.partners,
            self.inside,
            self.endings,
            self.multiplicity,
            self.singular,
            self.cuts,
        )


@dataclass(eq=False)
class _Point:
    """Over an arc of a plane curve, with the sheets that reach it from the sector on each side."""

    sheets: tuple[list[int], list[int]]
    seam: Seam | None
    meeting: bool = False  # in the region, and on a component that is swept apart or at a loose ending


@dataclass(eq=False)
class _Slab:
    sections: list[tuple[int, int]]
    arcs: list[list[_Point]]
    sectors: list[list[Signs]]  # on each sheet


@dataclass(eq=False)
class _Change:
    """What happens on an event's line."""

    values: list[Fraction]
    centre: int
    vertices: list[ZeroCell | None]  # for each root over the centre
    below: list[int]  # the root that each sheet of the line's sector tends to
    above: list[int]


class Sweep:
    @charged()
    def __init__(
        self, model: Model, earlier: Sweep | None = None, *, span: tuple[Fraction, Fraction] | None = None
    ) -> None:
        """It shares its findings and vertices with an `earlier` one, of another component.

        The region may be known to lie within a `span` of s.
        """
        self.model = model
        self.findings: Findings = earlier.findings if earlier else Findings(model.region)
        self._known: dict[tuple[int, ...], ZeroCell] = earlier._known if earlier else {}
        self.events = events_of(model)
        self.samples = samples_of(self.events)
        if span:
            first = max(bisect.bisect_left(self.samples, span[0]) - 1, 0)
            last = bisect.bisect_right(self.samples, span[1])
            self.events, self.samples = self.events[first:last], self.samples[first : last + 1]
        self.faces: list[Face] = []
        self.seams: list[Seam] = []
        self.spans: list[Span] = []
        self.vertices: list[ZeroCell] = []
        self.whiskers: list[tuple[Fraction, ...]] = []  # points of real curves that lie on no sheet
        self.witnesses: list[tuple[Fraction, ...]] = []  # points of faces in the region
        self._open: dict[Hashable, Face] = {}
        self._owners: dict[tuple[int, int], Face] = {}  # (sector, sheet)
        stage("sweeping the surface")
        self._slabs = [balls.precisely(lambda: self._slab(0, None, 0, 0))]
        self._follow(self._slabs[0], None, set())
        for k in range(len(self.events)):
            checkpoint(f"critical value {k + 1} of {len(self.events)}")
            self._slabs.append(self._pass(k, self._slabs[-1]))
        for face in self._open.values():
            face.bounded = False

    def meetings(self, slab: int) -> list[Hashable]:
        """What stands for each place where the slab's sheets may meet others: its seam, if it has one."""
        return [point.seam or point for arc in self._slabs[slab].arcs for point in arc if point.meeting]

    def meeting_places(self, slab: int, s: Ball) -> list[tuple[Ball, Ball]]:
        """t and z of each."""
        found = []
        for (curve, number), arc in zip(self._slabs[slab].sections, self._slabs[slab].arcs):
            if any(point.meeting for point in arc):
                t = balls.real_roots(self.model.curve_at(curve, s))[number]
                roots = fibres.roots_over(self.model, s, t)
                found += [(t, root.z) for root, point in zip(roots, arc, strict=True) if point.meeting]
        return found

    def _is_inside(self, signs: Signs) -> bool:
        return judged(self.model.region.logic, signs) == INSIDE

    def _slab(self, k: int, old: _Slab | None, below: int, above: int) -> _Slab:
        """Slab k, which takes from the last one so many arcs at each end, and the sectors beside them."""
        model, s = self.model, balls.ball_of(self.samples[k])
        found = sections(model, s)
        ends = [None, *(t for t, _, _ in found), None]
        count = len(found)
        if below + above > count:
            raise Imprecise
        sectors = []
        for j in range(count + 1):
            if old and (j <= below or j >= count - above):
                sectors.append(old.sectors[j if j <= below else j - count - 1])
                continue
            t = balls.ball_of(balls.between(ends[j], ends[j + 1]))
            roots = balls.real_roots(model.fibre(s, t))
            points = [model.lifted(s, t, z) for z in roots]
            sectors.append(list(map(model.region.signs, points)))
            for point, signs in zip(points, sectors[-1]):
                if self.findings.judge(signs) == INSIDE:
                    self.findings.pass_through(point)
                    self.witnesses.append(_exact(point))
        arcs = [
            old.arcs[j if j < below else j - count]
            if old and (j < below or j >= count - above)
            else self._arc(s, ends[j : j + 3], sectors[j : j + 2])
            for j in range(count)
        ]
        return _Slab([entry[1:] for entry in found], arcs, sectors)

    def _arc(self, s: Ball, ends: list[Ball | None], sectors: list[list[Signs]]) -> list[_Point]:
        model, t = self.model, ends[1]
        assert t is not None
        step = fibres.small() * min([abs(end - t).mid() for end in ends[::2] if end is not None] + [1])
        roots = fibres.roots_over(model, s, t)
        reached = [
            fibres.limits(roots, len(sector), partial(model.fibre, s, t + sign * step))
            for sign, sector in zip((-1, 1), sectors)
        ]
        points = []
        for k, root in enumerate(roots):
            left, right = ([j for j, limit in enumerate(side) if limit == k] for side in reached)
            points.append(point := _Point((left, right), None))
            if not left and not right:
                self.whiskers += [_exact(p) for p in root.places if model.region.verdict(p) == INSIDE]
            elif root.special:
                signs = [sectors[0][j] for j in left] + [sectors[1][j] for j in right]
                point.seam = self._seam(s, t, root, step, len(left), signs)
                loose = point.seam and any(ending.loose for ending in point.seam.endings.values())
                point.meeting = bool(loose) or (root.on_neighbour and any(map(self._is_inside, signs)))
        return points

    def _seam(
        self, s: Ball, t: Ball, root: fibres.Root, step: Ball, left: int, signs: list[Signs]
    ) -> Seam | None:
        """None where a sheet runs on smoothly, and a cut changes nothing."""
        model, region, inside = self.model, self.model.region, list(map(self._is_inside, signs))
        partners = (
            fibres.pairing(model, s, t, root, step**3, (left, len(signs) - left)) if any(inside) else []
        )
        pairs = [(b, partner) for b, partner in enumerate(partners) if inside[b]]
        # A component that is swept alone passes over cuts that do not matter to it, and signs change there.
        at = model.lifted(s, t, root.z) if model.is_apart and any(inside) else None
        endings = {b: region.ending(signs[b], signs[other], at) for b, other in pairs if not inside[other]}
        if root.cuts or (endings and not model.lifts):
            point = model.lifted(s, t, root.z)
            if len(endings) < len(pairs):
                self.findings.pass_through(point)
            elif not pairs:
                self.findings.pass_by(point)
            endings |= {b: Ending(region.tight(point), True) for b, e in endings.items() if not e.boundary}
        if root.multiplicity == 1 and not endings and not (pairs and root.cuts & region.interfaces):
            return None
        form = root.multiplicity, root.singular, root.cuts
        return Seam(left, partners, *form, inside, endings, [[] for _ in signs])

    def _pass(self, k: int, old: _Slab) -> _Slab:
        new, change, links = balls.precisely(lambda: self._analyse(k, old))
        if change is None:
            self._follow(new, k, set())
            return new
        change.vertices = [vertex and self._shared(vertex) for vertex in change.vertices]
        for vertex, (arriving, leaving) in zip(change.vertices, links):
            if vertex is None:
                for early, late in zip(arriving, leaving):
                    late.seam = early.seam
                continue
            self.vertices.append(vertex)
            for end, points in enumerate((leaving, arriving)):
                for point in points:
                    assert point.seam
                    point.seam.vertices[end] = vertex
        before, centre = self._owners, change.centre
        # The sectors of the event's line continue into the slabs on both sides.
        shifts = [len(slab.arcs) - len(change.values) for slab in (old, new)]
        touched = {
            before[centre + side * (1 + shifts[0]), sheet]
            for side, limits in enumerate((change.below, change.above))
            for sheet, root in enumerate(limits)
            if change.vertices[root]
        }
        self._follow(new, k, touched)
        ends = [None, *change.values, None]
        for j in range(len(change.values) + 1):
            twins = [j + shift * (j > centre) for shift in shifts]
            for sheet in range(len(old.sectors[twins[0]])):
                faces = before[twins[0], sheet], self._owners[twins[1], sheet]
                if faces[0] is not faces[1]:
                    low = change.vertices[change.above[sheet]] if j == centre + 1 else None
                    high = change.vertices[change.below[sheet]] if j == centre else None
                    self._add_span(Span(faces, ends[j], ends[j + 1], [low, high]))
        return new

    def _shared(self, vertex: ZeroCell) -> ZeroCell:
        key = tuple(math.floor(x * 2**SAME_VERTEX_BITS + OFF_GRID) for x in vertex.point)
        if (known := self._known.setdefault(key, vertex)) is not vertex:
            known.places = known.places or vertex.places
            known.visits += vertex.visits
        return known

    def _add_span(self, span: Span) -> None:
        earlier = span.faces[0].spans.setdefault(1, [])
        if earlier and earlier[-1].faces == span.faces and not span.vertices[0]:
            earlier[-1].high, earlier[-1].vertices[1] = span.high, span.vertices[1]
        else:
            earlier.append(span)
            span.faces[1].spans.setdefault(0, []).append(span)
            self.spans.append(span)

    def _analyse(
        self, k: int, old: _Slab
    ) -> tuple[_Slab, _Change | None, list[tuple[list[_Point], list[_Point]]]]:
        """The next slab, the change, and for each root over the centre the seams that arrive and leave."""
        model, s = self.model, self.events[k].s
        critical = critical_sections(model, self.events[k])
        if critical is None:
            return self._slab(k + 1, old, len(old.arcs), 0), None, []
        values, below, multiplicity = critical
        above, t = len(values) - below - 1, values[below]
        if below + above > len(old.arcs):
            raise Imprecise
        new = self._slab(k + 1, old, below, above)
        roots = fibres.roots_over(model, s, t)
        room = min([abs(other - t).mid() for other in values if other is not t] + [1])
        outer = [
            fibres.limits(roots, len(sector), partial(model.fibre, s, t + sign * room * fibres.small()))
            for sign, sector in ((-1, old.sectors[below]), (1, old.sectors[-1 - above]))
        ]
        links: list[tuple[list[_Point], list[_Point]]] = [([], []) for _ in roots]
        for side, slab in enumerate((old, new)):
            near = s + (balls.ball_of(self.samples[k + side]) - s) * fibres.small() ** 2
            last = len(slab.arcs) - above
            inner = [
                fibres.limits(roots, len(slab.sectors[j]), partial(self._in_sector, near, j))
                for j in range(below + 1, last)
            ]
            reached = [outer[0], *inner, outer[1]]
            for j, arc in enumerate(slab.arcs[below:last]):
                for point in arc:
                    found = {reached[j + i][sheet] for i in (0, 1) for sheet in point.sheets[i]}
                    if len(found) > 1:
                        raise Imprecise
                    if point.seam:
                        links[found.pop()][side].append(point)
        crossing = multiplicity == 2 and len(old.arcs) == len(new.arcs) == below + above + 2
        beside = zip((*outer[0], *outer[1]), (*old.sectors[below], *old.sectors[-1 - above]))
        kept = {root for root, signs in beside if self._is_inside(signs)}
        vertices: list[ZeroCell | None] = []
        for j, (root, (arriving, leaving)) in enumerate(zip(roots, links)):
            visited = j in kept or any(point.seam and any(point.seam.inside) for point in arriving + leaving)
            if arriving or leaving or root.multiplicity > 1:
                needed = not (crossing and _passes(root, arriving, leaving))
            else:  # a cut may touch a sheet in one point
                touched = root.on_neighbour and not any(_meets(slab, below, above) for slab in (old, new))
                needed = visited and (touched or bool(root.cuts & model.region.interfaces))
            vertex = ZeroCell((balls.exact(s), balls.exact(t), balls.exact(root.z)), [], int(visited))
            vertex.places = list(map(_exact, root.places))
            vertices.append(vertex if needed else None)
        return new, _Change(list(map(balls.exact, values)), below, vertices, *outer), links

    def _in_sector(self, s: Ball, j: int) -> BallPoly:
        found = sections(self.model, s)
        return self.model.fibre(s, flint.arb((found[j - 1][0] + found[j][0]).mid()) / 2)

    def _follow(self, slab: _Slab, event: int | None, touched: set[Face]) -> None:
        """Give each strand of the slab its face: the one that it had, or one that starts at the event."""
        strands = {sheet: ((None, sheet), [(0, sheet)]) for sheet in range(len(slab.sectors[0]))}
        whole: list[tuple[tuple, tuple, list[tuple[int, int]]]] = []
        for j, arc in enumerate(slab.arcs):
            following: dict = {}
            for point in arc:
                left, right = point.sheets
                if point.seam:
                    whole += [(strands[i][0], (point.seam, b), strands[i][1]) for b, i in enumerate(left)]
                    following |= {i: ((point.seam, b), [(j + 1, i)]) for b, i in enumerate(right, len(left))}
                elif left:
                    following[right[0]] = strands[left[0]]
                    following[right[0]][1].append((j + 1, right[0]))
            strands = following
        whole += [(first, (None, sheet), cells) for sheet, (first, cells) in strands.items()]
        previous, self._open, self._owners = self._open, {}, {}
        for first, last, cells in whole:
            face = previous.get((first, last))
            if face is None or face in touched:
                face = Face(self._is_inside(slab.sectors[cells[0][0]][cells[0][1]]), event)
                face.bounded = None not in (event, first[0], last[0])
                self.faces.append(face)
                for seam, branch in (first, last):
                    if seam:
                        if not any(seam.faces):
                            self.seams.append(seam)
                        seam.faces[branch].append(face)
            else:
                del previous[first, last]
            self._open[first, last] = face
            self._owners |= dict.fromkeys(cells, face)
            if face.bounded and face.inside:
                rows = [
                    (*slab.sections[j - 1], sheet)
                    for i, (j, sheet) in enumerate(cells)
                    if not i or sheet != cells[i - 1][1]
                ]
                rows.append((*slab.sections[cells[-1][0]], -1))
                if not face.stages or face.stages[-1][1] != rows:
                    face.stages.append((event, rows))
        for face in previous.values():
            face.end = event


def _exact(point: list[Ball]) -> tuple[Fraction, ...]:
    return tuple(map(balls.exact, point))


def _passes(root: fibres.Root, arriving: list[_Point], leaving: list[_Point]) -> bool:
    """Where two arcs cross in the plane alone, a seam runs on unchanged."""
    if len(arriving) != 1 or len(leaving) != 1:
        return False
    a, b = arriving[0].seam, leaving[0].seam
    assert a and b
    return a.form == b.form and a.form[-3:] == (root.multiplicity, root.singular, root.cuts)


def _meets(slab: _Slab, below: int, above: int) -> bool:
    """Whether another component crosses a sheet along one of the arcs that reach the event."""
    return any(point.meeting for arc in slab.arcs[below : len(slab.arcs) - above] for point in arc)
