"""Follow a smooth curve, or the edges of a surface, from vertex to vertex and round its loops."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nagpde.algebra.evaluation import EPS
from nagpde.arrays import lengths
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.decomposition.curves.piece import ArcPiece
from nagpde.decomposition.curves.tracing import MAX_PANELS, MIN_ALIGNMENT, NODES, TAIL, panel_through
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.vertices import CLEAR, Port, Vertex
from nagpde.errors import ComputationError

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
    crease: int = -1  # the same in the two faces that it joins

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
        self.curve = strata.part(*tight)
        self.ports = [port for vertex in vertices for port in vertex.ports if port.wall == wall]
        self.vertices, rough = vertices, np.ones(len(cover.points), bool)
        for vertex in vertices:
            rough &= lengths(cover.points - vertex.point) > vertex.radius
        self.curve.noise = float(cover.noise[rough].max(initial=0))
        errors = (port.vertex.error for port in self.ports)
        self.slack = ON_PANEL * self.curve.scale + 8 * self.curve.noise + max(errors, default=0)
        clear = self._are_clear(cover.points) & self._are_on_edges(cover.points)
        self.witnesses, self.noise = cover.points[clear], cover.noise[clear]
        self.panels_left = MAX_PANELS

    def _are_clear(self, points: np.ndarray) -> np.ndarray:
        clear = np.ones(len(points), bool)
        for vertex in self.vertices:
            clear &= lengths(points - vertex.point) > CLEAR * vertex.doubt
        return clear

    def _are_on_edges(self, points: np.ndarray) -> np.ndarray:
        return self.strata.sides(points, self.wall)[1] if self.wall >= 0 else self.strata.holds(points)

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
        if found:  # a vertex that was missed would show here
            points = np.concatenate([nodes for edge in found for nodes in edge.nodes])
            points = points[self._are_clear(points)]
            if len(stray := points[~self._are_on_edges(points)]):
                raise self._fail("leaves the region unnoticed", stray[0])
        return found

    def _loop_ports(self, point: np.ndarray) -> list[Port]:
        vertex, tangent = Vertex(point, 0.0, set(), set()), self.curve.frames(point[None])[0][0, :, 0]
        marking = 0, 0, False
        if self.wall >= 0:
            marking = self.strata.marking(self.strata.sides(point[None], self.wall)[0][:, :, 0])
        return [Port(vertex, way * tangent, self.wall, *marking) for way in (1, -1)]

    def _edge(self, start: Port, stops: Sequence[Port], is_loop: bool) -> Edge:
        curve, places = self.curve, np.array([port.vertex.point for port in stops])
        point, tangent, step = start.vertex.point, start.direction, curve.scale
        panels: list[np.ndarray] = []
        while True:
            bend, error = 0 * tangent, 0.0 if panels else start.vertex.error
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
                nodes, end = self._advance(point, tangent, bend, step, stops, places, error)
                step /= 2 if nodes is None else 1
            panels.append(nodes)
            kept = ~self._holds(nodes, tangent, self.witnesses, self.slack + 8 * self.noise)
            self.witnesses, self.noise = self.witnesses[kept], self.noise[kept]
            if end:
                noise = max(curve.noise, start.vertex.error, end.vertex.error)
                return Edge(start, end, panels, noise, is_loop)
            point, tangent = nodes[-1], _heading(nodes)

    def _advance(
        self,
        point: np.ndarray,
        tangent: np.ndarray,
        bend: np.ndarray,
        step: float,
        stops: Sequence[Port],
        places: np.ndarray,
        error: float,
    ) -> tuple[np.ndarray | None, Port | None]:
        """A panel to the next vertex if that is within reach, and else one of that length."""
        ahead, distances = (places - point) @ tangent, lengths(places - point)
        near = np.flatnonzero((ahead > AHEAD * distances) & (ahead < GROWTH * step))
        for vertex in dict.fromkeys(stops[k].vertex for k in near[np.argsort(ahead[near])]):
            length = (vertex.point - point) @ tangent
            arc = 2 * (vertex.point - point - length * tangent) / length**2
            nodes = self._panel(point, tangent, arc, length, error + vertex.error, vertex.point)
            if nodes is not None:
                before = places[near][ahead[near] < length - self.slack]
                if self._holds(nodes, tangent, before, self.slack).any():
                    return None, None
                arriving = _heading(nodes)
                return nodes, min(
                    (p for p in stops if p.vertex is vertex), key=lambda p: p.direction @ arriving
                )
        nodes = self._panel(point, tangent, bend, step, error)
        if nodes is None or self._holds(nodes, tangent, places[near], self.slack).any():
            return None, None
        return nodes, None

    def _panel(
        self,
        point: np.ndarray,
        tangent: np.ndarray,
        bend: np.ndarray,
        length: float,
        error: float,
        end: np.ndarray | None = None,
    ) -> np.ndarray | None:
        """Nodes, if the curve is a resolved graph over the tangent. A hop to another branch is not.

        Its ends may be off the curve by that error.
        """
        curve, s = self.curve, length * lobatto(NODES)[:, None]
        nodes, inner = point + s * tangent + s**2 / 2 * bend, slice(1, None if end is None else -1)
        nodes[inner], good = curve.project(nodes[inner], np.tile(tangent[:, None], (len(s[inner]), 1, 1)))
        nodes[-1] = nodes[-1] if end is None else end
        chords = np.diff(nodes, axis=0)
        if not good.all() or (chords @ tangent < MIN_ALIGNMENT * lengths(chords)).any():
            return None
        tail, allowed = (
            np.abs(fit(nodes - point)[-3:]).max(),
            TAIL * max(float(lengths(point)), length) + error,
        )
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
