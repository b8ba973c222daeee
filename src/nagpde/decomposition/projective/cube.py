"""Sweep a real projective surface in three affine charts, whatever its singularities.

Generic coordinates u give it no point with u_0 = u_1 = u_2 = 0. Each of its points then has a multiple on one
of three faces of a box in those three, where the other coordinates are bounded. The three sweeps share the
linear form s, so the sides of their patches along an edge of the box are joined linearly.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import flint
import numpy as np
import sympy

from nagpde.algebra.budget import budget
from nagpde.algebra.region import region_of
from nagpde.algebra.resultants import NotGeneric
from nagpde.algebra.ring import rational, real
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.cylindrical.assembly import PASSABLE, Trial, untiled
from nagpde.decomposition.cylindrical.gluing import Glued, glue, logit
from nagpde.decomposition.cylindrical.model import Axes, Model
from nagpde.decomposition.cylindrical.piece import SweptPiece
from nagpde.decomposition.cylindrical.singular import singular_set
from nagpde.decomposition.cylindrical.sweeping import OFF_GRID, SAME_VERTEX_BITS, Sweep
from nagpde.decomposition.findings import Findings
from nagpde.decomposition.parts import parts_of
from nagpde.decomposition.projective.quotient import SAME_POINT, Domain
from nagpde.decomposition.projective.reading import homogenized
from nagpde.errors import ComputationError, TooLarge
from nagpde.geometry.atlas import PatchSites
from nagpde.progress import stage
from nagpde.text import Equations

# Primes, so that no point with small whole coordinates lies on an edge of the box.
HALF_WIDTHS = Fraction(29, 32), Fraction(31, 32), Fraction(37, 32)
FIRST_SIZE, GROWTH = 8, 1.2  # of the integers in the coordinates
DRAWS = 8  # of coordinates, of which those are taken whose centre of projection is furthest from the surface
ATTEMPTS, MOST_TRIALS = 24, 5


@dataclass(frozen=True, eq=False)
class _BoxFace:
    """The face on which u_k is its half-width. Its variables y are the other u, and x = frame @ (1, y)."""

    number: int
    frame: np.ndarray
    sweep: Sweep
    glued: list[Glued]

    def lifted(self, points: np.ndarray) -> np.ndarray:
        vectors = self.frame[:, 0] + points @ self.frame[:, 1:].T
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def placed(self, piece: SweptPiece) -> SweptPiece:
        """In homogeneous coordinates."""
        shift, linear = self.frame[:, 0], self.frame[:, 1:]
        geometry = replace(piece.atlas.geometry, shift=0 * shift, matrix=linear @ piece.atlas.geometry.matrix)  # type: ignore
        return replace(
            piece, origin=shift + linear @ piece.origin, atlas=replace(piece.atlas, geometry=geometry)
        )


@dataclass(frozen=True, eq=False)
class _BoxEdge:
    """Of a patch, along an edge of the box. `ends` has s there as whole numbers, the same on both faces."""

    number: int
    piece: SweptPiece
    own: int  # its number in the piece
    ends: tuple[int, int]

    def at(self, levels: Sequence[int]) -> np.ndarray:
        atlas, (start, end) = self.piece.atlas, self.ends
        along = atlas.parameter(
            np.array([logit(Fraction(x), Fraction(start), Fraction(end)) for x in levels])
        )
        return self.piece.origin + atlas.points(PatchSites.on_sides(np.full(len(along), self.own), along))


@dataclass(frozen=True, eq=False)
class _Box:
    charts: list[_BoxFace]
    inequalities: int

    @cached_property
    def trial(self) -> Trial:
        return Trial([c.sweep for c in self.charts], [own for c in self.charts for own in c.glued], False)

    @cached_property
    def pieces(self) -> list[list[SweptPiece]]:
        """Of each chart, in its variables."""
        atlases, found = iter(self.trial.matched_atlases), []
        for chart in self.charts:
            origin = np.array(list(map(real, chart.sweep.model.axes.origin)))
            found.append([untiled(glued, next(atlases), origin, 1) for glued in chart.glued])
        return found

    @cached_property
    def domain(self) -> Domain:
        """With no singular points yet."""
        edges: dict[tuple[int, int, int], tuple[list[_BoxEdge], list[_BoxEdge]]] = defaultdict(
            lambda: ([], [])
        )
        placed: list[SweptPiece] = []
        for chart, pieces in zip(self.charts, self.pieces):
            k, others = chart.number, [j for j in range(3) if j != chart.number]
            for glued, piece in zip(chart.glued, map(chart.placed, pieces)):
                first = 4 * sum(own.atlas.count for own in placed)
                placed.append(piece)
                for side, number in glued.boundaries.items():
                    if (wall := number - self.inequalities - 1) >= 0:
                        j, sign = others[wall // 2], (-1) ** wall
                        way = sign if j < k else 1  # the point on the earlier face is this multiple
                        start, end = (
                            math.floor(way * s * 2**SAME_VERTEX_BITS + OFF_GRID)
                            for s in glued.patches[side // 4].s
                        )
                        edges[min(j, k), max(j, k), sign][j < k].append(
                            _BoxEdge(first + side, piece, side, (start, end))
                        )
        pairs = [pair for (*_, sign), sides in edges.items() for pair in _paired(*sides, sign)]
        stretches = [
            [[logit(*map(Fraction, (x, *side.ends))) for x in _overlap(*pair)] for side in pair]
            for pair in pairs
        ]
        joins = np.array([[side.number for side in pair] for pair in pairs], int).reshape(-1, 2)
        return Domain(Assembly(list(placed)), self.inequalities, joins, np.reshape(stretches, (-1, 2, 2)))

    def finished(self, engine: Engine | None) -> Domain:
        stage("classifying singular points")
        result, placed = (
            Assembly(findings=Findings(self.charts[0].sweep.model.region)),
            iter(self.domain.parts),
        )
        assert result.findings
        for chart, pieces in zip(self.charts, self.pieces):
            sweep, first = chart.sweep, np.array([len(result.singular_points), 0])
            points, marks, curves = singular_set([sweep], chart.glued, pieces, sweep.model.parts, engine)
            result.pieces += [replace(next(placed), marks=own + first) for own in marks]
            result.singular_points += [replace(own, point=chart.lifted(own.point)) for own in points]
            result.singular_curves += [replace(own, points=chart.lifted(own.points)) for own in curves]
            result.whiskers += [chart.lifted(np.array(own, float)) for own in sweep.whiskers]
            result.findings.verdicts |= {own for own in sweep.findings.verdicts if own <= self.inequalities}
            result.findings.held |= sweep.findings.held
            result.findings.strays |= sweep.findings.strays
            result.findings.slits |= {k: chart.lifted(x) for k, x in sweep.findings.slits.items()}
        return replace(self.domain, assembly=result)


def _overlap(first: _BoxEdge, second: _BoxEdge) -> tuple[int, int]:
    return max(min(first.ends), min(second.ends)), min(max(first.ends), max(second.ends))


def _paired(
    earlier: Sequence[_BoxEdge], later: Sequence[_BoxEdge], sign: int
) -> list[tuple[_BoxEdge, _BoxEdge]]:
    """Between two levels at which sides end, each runs along the nearest of the other face."""
    levels = sorted({level for side in (*earlier, *later) for level in side.ends})
    middles = [(low + high) // 2 for low, high in itertools.pairwise(levels)]
    present: dict[int, tuple[dict[_BoxEdge, np.ndarray], ...]] = defaultdict(lambda: ({}, {}))
    for half, sides in enumerate((earlier, later)):
        for side in sides:
            own = [x for x in middles if min(side.ends) < x < max(side.ends)]
            for x, point in zip(own, side.at(own)):
                present[x][half][side] = sign**half * point
    pairs: dict[tuple[_BoxEdge, _BoxEdge], None] = {}
    for first, second in present.values():
        if len(first) != len(second):
            raise NotGeneric
        gaps = np.abs(np.array([*first.values()])[:, None] - np.array([*second.values()])).max(axis=2)
        if len(set(nearest := gaps.argmin(axis=1))) < len(first) or gaps.min(axis=1).max() > SAME_POINT:
            raise NotGeneric
        pairs |= dict.fromkeys(zip(first, (list(second)[k] for k in nearest)))
    if sum(high - low for low, high in itertools.starmap(_overlap, pairs)) != sum(
        abs(side.ends[1] - side.ends[0]) for side in earlier
    ):
        raise NotGeneric
    return list(pairs)


def _coordinates(parts: Sequence[Component], n: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The nearly orthogonal integer matrix from u to x. `parts` are those on the unit sphere."""

    def clearance(matrix: np.ndarray) -> float:
        points = [list(map(rational, (own / np.linalg.norm(own)).tolist())) for own in matrix.T[3:]]
        return math.prod(sum(abs(p(*x)) for p in part.numeric) for part in parts for x in points)

    drawn = (np.round(size * np.linalg.qr(rng.normal(size=(n, n)))[0]).astype(int) for _ in range(DRAWS))
    return max(drawn, key=clearance)


def _chart(
    system: Equations,
    switches: Mapping[sympy.Expr, bool],
    matrix: sympy.Matrix,
    slopes: Sequence[Fraction],
    k: int,
    rng: np.random.Generator,
) -> _BoxFace:
    names, (p, q) = [f"u{j}" for j in range(matrix.rows) if j != k], (j for j in range(3) if j != k)
    u = [sympy.Rational(HALF_WIDTHS[k]) if j == k else sympy.Symbol(f"u{j}") for j in range(matrix.rows)]
    images = dict(zip(map(sympy.Symbol, system.variables), matrix * sympy.Matrix(u)))

    def moved(expressions: Sequence[sympy.Expr]) -> tuple[sympy.Expr, ...]:
        return tuple(homogenized(own, system.variables).xreplace(images) for own in expressions)

    walls = tuple(sympy.Rational(HALF_WIDTHS[j]) - sign * u[j] for j in (p, q) for sign in (1, -1))
    expressions = tuple(own.xreplace(images) for own in system.expressions)
    own = replace(
        system, variables=tuple(names), expressions=expressions, inequalities=moved(system.inequalities)
    )
    own = own.cut_by(Equations(own.variables, (), inequalities=walls))
    inner, outer = (
        moved([switch for switch in switches if switches[switch] == way]) for way in (True, False)
    )
    _, polys, region = region_of(own, inner, outer)
    parts = parts_of(own, polys, region, rng)[1]
    # s = slopes @ u, and t runs across it.
    a, b, level = map(rational, (slopes[p], slopes[q], slopes[k] * HALF_WIDTHS[k]))
    square, zero, width = a**2 + b**2, flint.fmpq(0), max(len(names), 3)
    rows = [[flint.fmpq(i == j) for j in range(width)] for i in range(len(names))]
    rows[0][:2], rows[1][:2] = (a / square, -b / square), (b / square, a / square)
    origin = [-level * a / square, -level * b / square, *[zero] * (len(names) - 2)]
    reach = sum(abs(slopes[j]) * HALF_WIDTHS[j] for j in (p, q))
    span = slopes[k] * HALF_WIDTHS[k] - reach, slopes[k] * HALF_WIDTHS[k] + reach
    sweep = Sweep(Model.of(parts, region, Axes(origin, rows)), span=span)
    frame = np.array(matrix, float)[:, [k, *(j for j in range(matrix.rows) if j != k)]]
    frame[:, 0] *= float(HALF_WIDTHS[k])
    glued = glue([sweep])[0]
    _check_walls(sweep, len(system.inequalities))
    return _BoxFace(k, frame, sweep, glued)


def _check_walls(sweep: Sweep, inequalities: int) -> None:
    """Raises NotGeneric if a wall holds a fold, a singular curve, a cut or a lone singular point."""
    on_curves = {vertex for seam in sweep.seams if seam.singular for vertex in seam.vertices}
    for seam in sweep.seams:
        if any(ending.boundary > inequalities for ending in seam.endings.values()):
            is_lone = any(vertex and vertex.singular and vertex not in on_curves for vertex in seam.vertices)
            if seam.multiplicity > 1 or len(seam.cuts) > 1 or is_lone:
                raise NotGeneric


def swept_domain(
    system: Equations,
    parts: Sequence[Component],
    rng: np.random.Generator,
    engine: Engine | None = None,
    switches: Mapping[sympy.Expr, bool] | None = None,
) -> Domain:
    """Of homogeneous equations, whose `parts` are those on the unit sphere. Two boxes must agree on it."""
    boxes: list[_Box] = []
    try:
        for attempt in range(ATTEMPTS):
            size = round(FIRST_SIZE * GROWTH**attempt)
            matrix = sympy.Matrix(_coordinates(parts, len(system.variables), size, rng)) / 2 ** round(
                math.log2(size)
            )
            numerators = (size // 2 + rng.choice(size, 3, replace=False)) * rng.choice([-1, 1], 3)
            slopes = [Fraction(int(own), 2 ** round(math.log2(size))) for own in numerators]
            stage("sweeping the surface" + " again" * bool(boxes))
            with suppress(NotGeneric), budget(own=True):
                if not matrix.det():
                    continue
                charts = [_chart(system, switches or {}, matrix, slopes, k, rng) for k in range(3)]
                box = _Box(charts, len(system.inequalities))
                if box.domain.topology != (boxes or [box])[0].domain.topology:
                    raise ComputationError("two sweeps of the surface disagree on its topology")
                boxes.append(box)
            gentle = [box for box in boxes if box.trial.is_gentle]
            if gentle and len(boxes) > 1:
                return min(gentle, key=lambda box: box.trial.cost).finished(engine)
            if len(boxes) == MOST_TRIALS:
                break
    except TooLarge:
        if len(boxes) < 2:
            raise
    best = min(boxes, key=lambda box: max(box.trial.steepness), default=None)
    if best is None or len(boxes) < 2 or max(best.trial.steepness) > PASSABLE:
        raise ComputationError("no direction was found in which to sweep the surface")
    return best.finished(engine)
