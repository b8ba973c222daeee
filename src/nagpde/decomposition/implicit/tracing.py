"""Follow a smooth curve, or the edges of a surface, from vertex to vertex and round its loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nagpde.algebra.evaluation import EPS
from nagpde.algebra.variety import lengths
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.decomposition.curves.piece import ArcPiece
from nagpde.decomposition.curves.tracing import MAX_PANELS, MIN_ALIGNMENT, NODES, TAIL, panel_through
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.vertices import CLEAR, Port, Vertex
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import NO_BOUNDARY

TURN = 0.7  # radians along a panel, at the curvature of its start
GROWTH = 1.5
AHEAD = 0.8  # the least cosine between the tangent and the way to a vertex that one panel may reach
ON_PANEL = 1e-12  # of the frame, besides rounding
SHORTEST = 1e-13


@dataclass(frozen=True, eq=False)
class Edge:
    """A loop starts and ends at a vertex of its own."""

    start: Port
    end: Port
    nodes: list[np.ndarray]  # of each panel, at Lobatto points
    noise: float
    is_loop: bool

    def panels(self, shift: np.ndarray | float = 0.0) -> tuple[Panel, ...]:
        return tuple(panel_through(own - shift, -1) for own in self.nodes)

    @cached_property
    def path(self) -> ArcPiece:
        return ArcPiece(0 * self.start.direction, self.panels(), (0, 0), -1)


def traced_edges(strata: Strata, vertices: Sequence[Vertex]) -> list[Edge]:
    walls = [-1] if strata.surface.dimension == 1 else [own[0] for own in strata.covers if len(own) == 1]
    return [edge for wall in walls for edge in _Tracer(strata, wall, vertices).edges()]


class _Tracer:
    def __init__(self, strata: Strata, wall: int, vertices: Sequence[Vertex]) -> None:
        tight = (wall,) * (wall >= 0)
        self.strata, self.wall, cover = strata, wall, strata.covers[tight]
        self.curve = strata.surface.cut(*(strata.functions[k] for k in tight))
        self.ports = [port for vertex in vertices for port in vertex.ports if port.wall == wall]
        clear, rough = np.ones((2, len(cover.points)), bool)
        for vertex in vertices:
            distances = lengths(cover.points - vertex.point)
            clear &= distances > CLEAR * vertex.doubt
            rough &= distances > vertex.radius
        self.curve.noise = float(cover.noise[rough].max(initial=0))
        self.slack = ON_PANEL * self.curve.scale + 8 * self.curve.noise
        labels = [strata.walls.labels(own) for own in self._both_sides(cover.points)]
        clear &= (labels[0] != labels[1]).any(axis=0) if tight else labels[0][0] > 0
        self.witnesses, self.noise = cover.points[clear], cover.noise[clear]
        self.panels_left = MAX_PANELS

    def _both_sides(self, points: np.ndarray) -> list[np.ndarray]:
        signs, own = self.strata.signs(points), np.arange(len(self.strata.walls))[:, None] == self.wall
        return [np.where(own, way, signs) for way in (1, -1)]

    def _fail(self, what: str, point: np.ndarray) -> ComputationError:
        return ComputationError(
            f"{'the boundary' if self.wall >= 0 else 'the curve'} {what} near {self.strata.where(point)}"
        )

    def edges(self) -> list[Edge]:
        found, free = [], list(self.ports)
        while free:
            found.append(edge := self._edge(free.pop(0), self.ports, False))
            if edge.end not in free or (self.wall >= 0 and edge.end.side != edge.start.side):
                raise self._fail("does not close up", edge.end.vertex.point)
            free.remove(edge.end)
        while len(self.witnesses):
            start, end = self._loop_ports(self.witnesses[0])
            self.witnesses, self.noise = self.witnesses[1:], self.noise[1:]
            found.append(edge := self._edge(start, [*self.ports, end], True))
            if edge.end is not end:
                raise self._fail("does not close up", start.vertex.point)
        return found

    def _loop_ports(self, point: np.ndarray) -> list[Port]:
        vertex, tangent = Vertex(point, 0.0, set(), set()), self.curve.frames(point[None])[0][0, :, 0]
        both = np.hstack(self._both_sides(point[None]))
        side = -int(np.diff(self.strata.walls.labels(both)[0])[0])
        number = self.strata.walls.boundary(*both.T[::side]) if side else NO_BOUNDARY
        return [Port(vertex, way * tangent, self.wall, side, number) for way in (1, -1)]

    def _edge(self, start: Port, stops: Sequence[Port], is_loop: bool) -> Edge:
        curve, places = self.curve, np.array([port.vertex.point for port in stops])
        point, tangent, step = start.vertex.point, start.direction, curve.scale
        panels: list[np.ndarray] = []
        while True:
            bend = 0 * tangent
            if panels or not start.vertex.touching:
                bend = curve.second_form(point[None], tangent[None, :, None])[0, :, 0, 0]
                bend -= tangent * (bend @ tangent)  # a port's direction is only a chord's
            step = min(
                GROWTH * step, TURN / (lengths(bend) + 1 / curve.scale), self.strata.features(point[None])[0]
            )
            nodes, end = None, None
            while nodes is None:
                self.panels_left -= 1
                if step < SHORTEST * curve.scale or self.panels_left < 0:
                    raise self._fail("bends too sharply, or passes too close to itself,", point)
                nodes, end = self._advance(point, tangent, bend, step, stops, places)
                step /= 2 if nodes is None else 1
            panels.append(nodes)
            kept = ~self._holds(nodes, tangent, self.witnesses, self.slack + 8 * self.noise)
            self.witnesses, self.noise = self.witnesses[kept], self.noise[kept]
            if end:
                return Edge(start, end, panels, curve.noise, is_loop)
            point, tangent = nodes[-1], _heading(nodes)

    def _advance(
        self,
        point: np.ndarray,
        tangent: np.ndarray,
        bend: np.ndarray,
        step: float,
        stops: Sequence[Port],
        places: np.ndarray,
    ) -> tuple[np.ndarray | None, Port | None]:
        """A panel to the next vertex if that is within reach, and else one of that length."""
        ahead, distances = (places - point) @ tangent, lengths(places - point)
        near = np.flatnonzero((ahead > AHEAD * distances) & (ahead < GROWTH * step))
        for vertex in dict.fromkeys(stops[k].vertex for k in near[np.argsort(ahead[near])]):
            length = (vertex.point - point) @ tangent
            arc = 2 * (vertex.point - point - length * tangent) / length**2
            if (nodes := self._panel(point, tangent, arc, length, vertex.point)) is not None:
                before = places[near][ahead[near] < length - self.slack]
                if self._holds(nodes, tangent, before, self.slack).any():
                    return None, None
                arriving = _heading(nodes)
                return nodes, min(
                    (p for p in stops if p.vertex is vertex), key=lambda p: p.direction @ arriving
                )
        nodes = self._panel(point, tangent, bend, step)
        if nodes is None or self._holds(nodes, tangent, places[near], self.slack).any():
            return None, None
        return nodes, None

    def _panel(
        self,
        point: np.ndarray,
        tangent: np.ndarray,
        bend: np.ndarray,
        length: float,
        end: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """Nodes, if the curve is a resolved graph over the tangent. A hop to another branch is not."""
        curve, s = self.curve, length * lobatto(NODES)[:, None]
        nodes, inner = point + s * tangent + s**2 / 2 * bend, slice(1, None if end is None else -1)
        nodes[inner], good = curve.project(nodes[inner], np.tile(tangent[:, None], (len(s[inner]), 1, 1)))
        nodes[-1] = nodes[-1] if end is None else end
        chords = np.diff(nodes, axis=0)
        if not good.all() or (chords @ tangent < MIN_ALIGNMENT * lengths(chords)).any():
            return None
        tail, allowed = np.abs(fit(nodes - point)[-3:]).max(), TAIL * max(float(lengths(point)), length)
        if allowed < tail < self.slack:
            allowed += curve.rounding(nodes[inner]).max() + EPS * curve.scale
        turns = lengths(np.diff(curve.frames(nodes[inner])[1], axis=0))
        return nodes if tail <= allowed and turns.max() < 1 else None

    def _holds(
        self, nodes: np.ndarray, tangent: np.ndarray, points: np.ndarray, slack: np.ndarray | float
    ) -> np.ndarray:
        """Which of the points lie on the panel."""
        length, offsets = (nodes[-1] - nodes[0]) @ tangent, points - nodes[0]
        rows = np.flatnonzero(lengths(offsets) < 2 * length + slack)
        shares, gaps = np.clip(offsets[rows] @ tangent / length, 0, 1), np.full(len(points), np.inf)
        gaps[rows] = lengths(chebyshev.chebval(2 * shares - 1, fit(nodes - nodes[0])).T - offsets[rows])
        return gaps < slack


def _heading(nodes: np.ndarray) -> np.ndarray:
    """The tangent at the last."""
    slope = chebyshev.chebder(fit(nodes - nodes[0])).sum(axis=0)
    return slope / lengths(slope)
