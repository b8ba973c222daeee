"""From the faces of sweeps to the atlases of their bounded pieces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import flint
import numpy as np

from nagpde.algebra import balls
from nagpde.decomposition.cylindrical.sheets import levels_of, sheets_of
from nagpde.decomposition.cylindrical.sweeping import Face, Seam, Sweep, ZeroCell
from nagpde.decomposition.cylindrical.tables import Patch
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas, Geometry
from nagpde.geometry.triangulations import components

Stretch = tuple[int, Fraction, Fraction]  # a side of a patch, and the range of s or t that it covers


@dataclass(eq=False)
class Glued:
    """One piece. `crossings` numbers the sheets along singular seams, and `arcs` those seams."""

    patches: list[Patch] = field(default_factory=list)
    joins: list[tuple[int, int]] = field(default_factory=list)
    stretches: list[list[list[float]]] = field(default_factory=list)
    boundaries: dict[int, int] = field(default_factory=dict)  # by side
    crossings: dict[int, tuple[Seam, int]] = field(default_factory=dict)  # by side: a seam and a sheet
    vertices: dict[int, ZeroCell] = field(default_factory=dict)  # by corner: 4 patch + 2 sigma + tau
    interfaces: list[int] = field(default_factory=list)  # sides

    def atlas(self, geometry: Geometry | None) -> Atlas:
        boundaries = np.full(4 * len(self.patches), NO_BOUNDARY)
        boundaries[list(self.boundaries)] = list(self.boundaries.values())
        joins, stretches = np.array(self.joins, int).reshape(-1, 2), np.reshape(self.stretches, (-1, 2, 2))
        return Atlas(geometry, joins, stretches, boundaries)  # type: ignore[arg-type]

    def join(self, leading: Sequence[Stretch], following: Sequence[Stretch], within: tuple = ()) -> None:
        for first in leading:
            for second in following:
                low, high = max(first[1], second[1], *within[:1]), min(first[2], second[2], *within[1:])
                if low < high:
                    self.joins.append((first[0], second[0]))
                    self.stretches.append(
                        [[logit(x, a, b) for x in (low, high)] for _, a, b in (first, second)]
                    )


def logit(x: Fraction, low: Fraction, high: Fraction) -> float:
    if x in (low, high):
        return math.inf if x == high else -math.inf
    ratio = (x - low) / (high - low)
    return math.log(ratio) - math.log(1 - ratio)


def glue(sweeps: Sequence[Sweep]) -> tuple[list[Glued], bool]:
    """The bounded pieces, and whether there is an unbounded one."""
    owner = {face: sweep for sweep in sweeps for face in sweep.faces if face.inside}
    faces, spans = list(owner), [span for sweep in sweeps for span in sweep.spans]
    number = {face: k for k, face in enumerate(faces)}
    levels = levels_of(sweeps)
    sheets = sheets_of(sweeps, levels)
    pairs = [span.faces for span in spans if span.faces[0] in number]
    for halves, _ in sheets:
        along = [face for seam, branch in halves for face in seam.faces[branch]]
        pairs += zip(along, along[1:])
    a, b = np.array([[number[face] for face in pair] for pair in pairs], int).reshape(-1, 2).T
    labels = components(a, b, len(faces))
    unbounded = {label for face, label in zip(faces, labels) if not face.bounded}
    pieces = {label: Glued() for label in labels if label not in unbounded}
    piece_of = {face: pieces[label] for face, label in zip(faces, labels) if label in pieces}
    numbers, slices = {}, {}
    for face, piece in piece_of.items():
        numbers[face], slices[face] = _add_patches(piece, face, levels[owner[face]], owner[face])
    for span in spans:
        before, after = span.faces
        if before in piece_of:
            piece_of[before].join(slices[before][1], slices[after][0], (span.low, span.high))
    for halves, boundary in sheets:
        (leading, first), *following = halves
        if (piece := piece_of.get(leading.faces[first][0])) is None:  # type: ignore[assignment]
            continue
        sides = []
        for seam, branch in halves:
            upper = branch < seam.left
            patches = [numbers[face][-1 if upper else 0] for face in seam.faces[branch]]
            sides.append([(4 * k + 2 + upper, *piece.patches[k].s) for k in patches])
            for end, vertex in enumerate(seam.vertices):
                assert vertex
                piece.vertices[4 * patches[-end] + 2 * end + upper] = vertex
        if leading.singular:
            piece.crossings |= {side: (leading, first) for side, _, _ in sides[0]}
        elif following and leading.cuts & sweeps[0].model.region.interfaces:
            piece.interfaces += [side for side, _, _ in sides[0]]
        if not following:
            piece.boundaries |= {side: boundary for side, _, _ in sides[0]}
        else:
            piece.join(sides[0], sides[1])
    return list(pieces.values()), bool(unbounded)


def _tilt(sweep: Sweep, event: int, low: Fraction, high: Fraction, theta: Fraction) -> float:
    """d(theta)/ds of a cut that leaves a vertex along the mean of the plane curves through it.

    Beyond a cusp of those curves the sheet rises in a wall, ever thinner towards the vertex, in just
    that direction.
    """

    def slopes() -> list[float]:
        s, step = sweep.events[event].s, flint.arb(2) ** -80
        here, there = (
            math.prod(sweep.model.curve_at(k, at) for k in range(len(sweep.model.curves)))
            for at in (s, s + step)
        )
        found = []
        for t in (low, low + theta * (high - low), high):
            value, change = (balls.shifted(poly, balls.ball_of(t)) for poly in (here, there - here))
            # The roots within so small a distance are those at the point.
            order = max(range(1, value.length()), key=lambda k: (abs(value[k]) * step**k).mid())
            found.append(float(-change[order - 1] / (step * order * value[order])))
        return found

    lower, own, upper = balls.precisely(slopes, 4 * balls.FIRST_BITS)
    return float((own - lower - theta * (upper - lower)) / (high - low))


def _add_patches(
    piece: Glued, face: Face, levels: list[Fraction], sweep: Sweep
) -> tuple[list[int], list[list[Stretch]]]:
    """A face is cut where a vertex lies inside one of its ends, so that vertices are corners of patches.

    Returns the patches, and their stretches of t at each end.
    """
    assert face.start is not None and face.end is not None
    extents, marks = {}, {}
    for end, spans in face.spans.items():
        low, high = extents[end] = spans[0].low, spans[-1].high
        assert low is not None and high is not None
        for span in spans:
            for t, vertex in zip((span.low, span.high), span.vertices):
                if vertex and t is not None:
                    marks[end, (t - low) / (high - low)] = vertex
    cuts = sorted({Fraction(0), Fraction(1), *(theta for _, theta in marks)})
    stages = [(levels[event], rows) for event, rows in face.stages if event is not None]
    tilts = np.zeros((len(cuts), 2, 2))
    for end, theta in marks:
        if 0 < theta < 1:
            j, length = cuts.index(theta), (levels[face.end] - levels[face.start]) * (-1) ** end
            k = float(length) * _tilt(sweep, (face.start, face.end)[end], *extents[end], theta)  # type: ignore
            tilts[j, end] = k, max(5 * abs(k / (cuts[j + (1 if k > 0 else -1)] - theta)) - 4, 0)
    numbers: list[int] = []
    slices: list[list[Stretch]] = [[], []]
    for j, shares in enumerate(zip(cuts, cuts[1:])):
        numbers.append(k := len(piece.patches))
        extent = levels[face.start], levels[face.end]
        piece.patches.append(Patch(sweep.model, extent, shares, stages, tilts[j : j + 2]))
        if j:
            piece.join([(4 * k - 1, *piece.patches[k].s)], [(4 * k + 2, *piece.patches[k].s)])
        for end, (low, high) in extents.items():
            slices[end].append((4 * k + end, *(low + share * (high - low) for share in shares)))  # type: ignore
            for upper in (0, 1):
                if (end, shares[upper]) in marks:
                    piece.vertices[4 * k + 2 * end + upper] = marks[end, shares[upper]]
    return numbers, slices
