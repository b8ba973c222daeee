"""Cut the edges of a surface into segments that a Delaunay triangulation must keep.

It does if the ball on each as a diameter holds no other point (Ruppert 1995). A point in such a ball is
mirrored onto the segment. Both sides of a sharp corner or a thin strip then have their points in pairs, which
ends the splitting long before the segments are as short as the strip is wide.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.arrays import lengths
from nagpde.decomposition.curves.panel import fit, lobatto
from nagpde.decomposition.implicit.sizing import SizeField
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.tracing import Edge
from nagpde.decomposition.surfaces.sampling import SAME_SIDE
from nagpde.errors import ComputationError

TERMS = 21  # of the Chebyshev series of a segment
TAIL = 2e-14  # its last ones, relative to the frame
TURN = 0.5  # radians along a segment
JITTER = 0.02  # of a segment: no four points are to lie on one circle
LONGEST = 1.5  # segment of a crease, over the size that a face asks for
NEAR_END = 0.02
MIRROR_STEPS = 4
ROUNDS, MOST_SEGMENTS = 60, 100_000


class Rim:
    """The points of the vertices come first. `segments` run along their edges, from and to `spans`.

    The stops on creases are `shared` with the rims of other faces, each of which only adds to them.
    """

    def __init__(
        self,
        strata: Strata,
        edges: Sequence[Edge],
        field: SizeField,
        rng: np.random.Generator,
        shared: dict[int, np.ndarray],
    ) -> None:
        self.strata, self.edges, self.rng, self.shared = strata, edges, rng, shared
        ends = [port.vertex for edge in edges for port in (edge.start, edge.end)]
        self.vertices = {vertex: k for k, vertex in enumerate(dict.fromkeys(ends))}
        for path in (edge.path for edge in edges):
            bends = lengths(path.curvatures(path.samples)) + np.finfo(float).tiny
            field.add(path.points(path.samples), np.minimum(TURN / bends, 2 * path.measure))
        self.stops = [self._spread(edge, field) for edge in edges]
        self.follow()
        while len(rows := self._too_long(field)):
            self.split(rows)

    def _too_long(self, field: SizeField) -> np.ndarray:
        """The segments that another face has spread too widely for this one."""
        on_crease = np.array([edge.crease >= 0 for edge in self.edges], bool)[self.owners]
        return np.flatnonzero(on_crease & (self.lengths > LONGEST * field(self.middles)))

    @property
    def is_behind(self) -> bool:
        return any(len(self.shared.get(e.crease, own)) > len(own) for e, own in zip(self.edges, self.stops))

    def follow(self) -> None:
        """Take the stops that other faces have made."""
        self.stops = [self.shared.get(edge.crease, own) for edge, own in zip(self.edges, self.stops)]
        self.split(np.zeros(0, int))

    def _spread(self, edge: Edge, field: SizeField) -> np.ndarray:
        path = edge.path
        along = np.union1d(path.samples, [0, path.measure])
        while True:
            middles = (along[1:] + along[:-1]) / 2
            shares = np.diff(along) / field(path.points(middles))
            if shares.max() < 0.5:
                break
            along = np.union1d(along, middles[shares >= 0.5])
        count = max(int(np.ceil(shares.sum())), 3 if edge.start.vertex is edge.end.vertex else 1)
        steps = np.arange(count + 1) + np.pad(self.rng.uniform(-JITTER, JITTER, count - 1), 1)
        inner = np.interp(steps[1:-1] / count * shares.sum(), np.append(0, np.cumsum(shares)), along)
        return np.concatenate([[0], inner, [path.measure]])

    def _lay_out(self) -> None:
        n = self.strata.surface.n
        points = [np.array([vertex.point for vertex in self.vertices]).reshape(-1, n)]
        tangents, segments, spans = [0 * points[0]], [np.zeros((0, 2), int)], [np.zeros((0, 2))]
        for edge, stops in zip(self.edges, self.stops):
            inner = sum(map(len, points)) + np.arange(len(stops) - 2)
            chain = np.concatenate(
                [[self.vertices[edge.start.vertex]], inner, [self.vertices[edge.end.vertex]]]
            )
            points.append(edge.path.points(stops[1:-1]))
            tangents.append(edge.path.tangents(stops[1:-1]))
            segments.append(np.stack([chain[:-1], chain[1:]], axis=1))
            spans.append(np.stack([stops[:-1], stops[1:]], axis=1))
        self.points, self.tangents, self.segments, self.spans = map(
            np.concatenate, (points, tangents, segments, spans)
        )
        self.owners = np.repeat(np.arange(len(self.edges)), [len(stops) - 1 for stops in self.stops])
        ends = self.points[self.segments]
        self.middles, self.lengths = ends.mean(axis=1), lengths(ends[:, 1] - ends[:, 0])

    def _along(self, rows: np.ndarray, positions: np.ndarray, what: str = "points") -> np.ndarray:
        """For positions (R, k) on the edges of those segments."""
        found = np.empty((*positions.shape, self.strata.surface.n))
        for k in np.unique(self.owners[rows]):
            own = self.owners[rows] == k
            found[own] = getattr(self.edges[k].path, what)(positions[own].ravel()).reshape(found[own].shape)
        return found

    def split(self, rows: np.ndarray) -> None:
        """Those segments, and then all that must be."""
        places = self._halfway(rows) if len(rows) else np.zeros(0)
        for _ in range(ROUNDS):
            for k in np.unique(self.owners[rows]) if len(rows) else ():
                self.stops[k] = np.union1d(self.stops[k], places[self.owners[rows] == k])
            self._lay_out()
            rows, places = self._encroached()
            if not len(rows):
                rows = self._unresolved()
                places = self._halfway(rows)
            if not len(rows):
                self.shared |= {e.crease: own for e, own in zip(self.edges, self.stops) if e.crease >= 0}
                return
            if len(self.segments) > MOST_SEGMENTS:
                break
        where = self.strata.where(self.middles[rows[self.lengths[rows].argmin()]])
        raise ComputationError(f"the boundary passes too close to itself for a mesh near {where}")

    def _halfway(self, rows: np.ndarray) -> np.ndarray:
        return self.spans[rows].mean(axis=1) + self.lengths[rows] * self.rng.uniform(
            -JITTER, JITTER, len(rows)
        )

    def _encroached(self) -> tuple[np.ndarray, np.ndarray]:
        """The segments whose balls hold a point of their sheet, and where to split each."""
        if not len(self.segments):
            return np.zeros(0, int), np.zeros(0)
        distances, index = scipy.spatial.KDTree(self.points).query(
            self.middles, list(range(1, min(8, len(self.points)) + 1))
        )
        sides = self.strata.surface.frames(self.points)[1]
        within = (distances < self.lengths[:, None] / 2) & (index[:, :, None] != self.segments[:, None]).all(
            axis=2
        )
        within &= lengths(sides[index] - sides[self.segments[:, :1]]) < SAME_SIDE
        # Two edges between the same vertices must not share a segment.
        _, same, counts = np.unique(np.sort(self.segments), axis=0, return_inverse=True, return_counts=True)
        rows = np.flatnonzero(within.any(axis=1) | (counts[same.ravel()] > 1))
        intruders, (low, high) = index[rows, within[rows].argmax(axis=1)], self.spans[rows].T
        places = halfway = self._halfway(rows)
        for _ in range(MIRROR_STEPS):
            points, tangents = (
                self._along(rows, places[:, None], own)[:, 0] for own in ("points", "tangents")
            )
            theirs, apart = self.tangents[intruders], self.points[intruders] - points
            axis = tangents + theirs * np.sign(np.vecdot(tangents, theirs))[:, None]
            places = np.clip(places + np.vecdot(apart, axis) / np.vecdot(tangents, axis), low, high)
        gaps, spans = lengths(apart), high - low
        at_vertex = self.segments[rows].min(axis=1) < len(self.vertices)
        mirrored = (np.minimum(places - low, high - places) > NEAR_END * spans) & (
            at_vertex | (gaps < spans / 4)
        )
        places = places + np.minimum(gaps**2 / spans, spans) * self.rng.uniform(-1, 1, len(rows)) * JITTER / 2
        return rows, np.where(mirrored, places, halfway)

    def _unresolved(self) -> np.ndarray:
        """Finds the `bows` (S, TERMS, n): series from the chords to the edges, by arc length."""
        shares, ends = lobatto(TERMS), self.points[self.segments]
        points = self._along(np.arange(len(ends)), self.spans[:, :1] + np.diff(self.spans) * shares)
        offsets = points - ends[:, :1] - shares[:, None] * np.diff(ends, axis=1)
        offsets[:, [0, -1]] = 0
        self.bows = fit(np.eye(TERMS)) @ offsets
        noise = np.array([edge.noise for edge in self.edges])[self.owners]
        return np.flatnonzero(
            np.abs(self.bows[:, -3:]).max(axis=(1, 2)) > TAIL * self.strata.surface.scale + 4 * noise
        )

    def inward(self) -> np.ndarray:
        """(S, n): across each segment into the region, or zero where both sides are in it."""
        found = np.zeros(self.middles.shape)
        points = self._along(np.arange(len(found)), self.spans.mean(axis=1, keepdims=True))[:, 0]
        for k, edge in enumerate(self.edges):
            own = self.owners == k
            found[own] = edge.start.side * self.strata.slopes(points[own], edge.start.wall)
        return found

    def is_inside(self, triangles: np.ndarray, points: np.ndarray, tangents: np.ndarray) -> np.ndarray:
        """Whether triangles lie on the region's side of the segments at their corners."""
        tails, heads = self.segments.ravel(), self.segments[:, ::-1].ravel()
        chords, inward = (
            np.einsum("pn,pnd->pd", own, tangents[tails]) @ [1, 1j]
            for own in (points[heads] - points[tails], np.repeat(self.inward(), 2, axis=0))
        )
        opens = (inward * chords.conj()).imag >= 0  # the sector that follows it anticlockwise
        order = np.argsort(tails, kind="stable")
        degrees = np.bincount(tails, minlength=len(self.points))
        rows, slots = np.nonzero(triangles < len(self.points))
        if not len(rows):
            return np.ones(len(triangles), bool)
        hubs = triangles[rows, slots]
        arms = points[triangles[rows]] - points[hubs, None]
        arms = np.einsum("pkn,pnd->pkd", arms, tangents[hubs]) @ [1, 1j]
        middle = (arms / np.maximum(np.abs(arms), np.finfo(float).tiny)).sum(axis=1)
        leaving = order[
            (np.cumsum(degrees) - degrees)[hubs, None] + np.arange(degrees.max()) % degrees[hubs, None]
        ]
        turns = np.angle(middle[:, None] * chords[leaving].conj()) % (2 * np.pi)
        outside = ~opens[leaving[np.arange(len(rows)), turns.argmin(axis=1)]]
        return ~np.isin(np.arange(len(triangles)), rows[outside])
