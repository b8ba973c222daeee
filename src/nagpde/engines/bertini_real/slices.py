"""Complete the curve in which a critical level of the first projection cuts a surface.

Bertini_real follows this curve as a graph over the second projection. Where the outline of the surface
has a cusp the graph is vertical, and it then passes over a vertex, stops short of one, or lands on a complex
point. The curve itself is smooth there, so following it by arc length recovers the edges.
"""

from collections.abc import Collection, Iterable

import numpy as np

from .formats import OneCell
from .points import RANK, SAME, PointTable, rounding_floor

# Lengths are in units of the component's size.
LONGEST_STEP = 0.05
MAX_TURN = 0.15  # radians in a step; also bounds the correction, relative to the step
MAX_STEPS = 2000
CORRECTIONS = 6
REGULAR = 1e-5  # the least singular value of the slice's Jacobian at a corner from which to set out
ARRIVAL = 1e-3  # of a corner's distance from the next one: nearer than this, a singular one is all noise
ON_ARC = 1e-6


class Slice:
    def __init__(self, points: PointTable, edges: Iterable[OneCell], corners: Collection[int]) -> None:
        """`corners` are the points of the slice at which the tops and bottoms of faces end."""
        self.points = points
        self.corners = sorted(corners)
        # Each edge, and the middles of Bertini_real's edges that it stands for.
        self.edges = {
            edge: {edge.middle}
            for edge in points.proper(edges)
            if points.sound[list(edge)].all() and edge.middle not in corners
        }
        waiting = [corner for corner in self.corners if not points.on_sphere[corner]]
        while short := [c for c in waiting if sum(c in (e.start, e.end) for e in self.edges) < 2]:
            waiting.remove(short[0])
            tangent, regularity = self._tangent(points.local[short[0]])
            if regularity > REGULAR:
                self._rebuild(short[0], tangent)
                self._rebuild(short[0], -tangent)

    def _rebuild(self, corner: int, direction: np.ndarray) -> None:
        followed = self._follow(corner, direction)
        if followed is None:
            return
        arc, end = followed
        passed = [edge for edge in self.edges if self._lies_on(self.points.local[edge.middle], arc)]
        if len(passed) == 1 and {passed[0].start, passed[0].end} == {corner, end}:
            return
        lengths = np.cumsum(np.linalg.norm(np.diff(arc, axis=0), axis=1))
        middle = self.points.add(arc[max(1, np.searchsorted(lengths, lengths[-1] / 2))])
        self.edges[OneCell(corner, middle, end)] = set().union(*map(self.edges.pop, passed))

    def _follow(self, corner: int, direction: np.ndarray) -> tuple[np.ndarray, int] | None:
        """Points along the curve, and the corner at which they arrive."""
        others = [c for c in self.corners if c != corner]
        if not others:
            return None
        targets = self.points.local[others]
        gaps = np.linalg.norm(targets[:, None] - self.points.local[self.corners], axis=2)
        reach = ARRIVAL * np.minimum(np.sort(gaps, axis=1)[:, 1], 1)
        arc, step = [self.points.local[corner]], LONGEST_STEP
        for _ in range(MAX_STEPS):
            distances = np.linalg.norm(targets - arc[-1], axis=1)
            nearest = int(distances.argmin())
            if distances[nearest] < reach[nearest]:
                return np.array(arc), others[nearest]
            step = min(step, LONGEST_STEP, distances[nearest] / 2)
            if step < SAME:
                break
            guess = arc[-1] + step * direction
            point = self._corrected(guess, direction)
            if point is not None and np.linalg.norm(point - guess) < MAX_TURN * step:
                tangent = self._tangent(point)[0]
                if abs(tangent @ direction) > np.cos(MAX_TURN):
                    arc.append(point)
                    direction, step = tangent * np.sign(tangent @ direction), 1.5 * step
                    continue
            step /= 2
        return None

    def _lies_on(self, point: np.ndarray, arc: np.ndarray) -> bool:
        chords = np.diff(arc, axis=0)
        along = np.einsum("ij,ij->i", point - arc[:-1], chords) / np.einsum("ij,ij->i", chords, chords)
        feet = arc[:-1] + np.clip(along, 0, 1)[:, None] * chords
        k = np.linalg.norm(feet - point, axis=1).argmin()
        length = np.linalg.norm(chords[k])
        if np.linalg.norm(feet[k] - point) > MAX_TURN * length:
            return False
        found = self._corrected(arc[k] + along[k] * chords[k], chords[k] / length)
        return found is not None and bool(np.linalg.norm(found - point) < ON_ARC)

    def _tangent(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        jacobian = self.points.system(point[None])[1][0]
        _, sizes, axes = np.linalg.svd(np.vstack([jacobian, self.points.projections[0]]))
        return axes[-1], sizes[len(point) - 2]

    def _corrected(self, guess: np.ndarray, direction: np.ndarray) -> np.ndarray | None:
        """The point of the curve in the plane through `guess` that is normal to `direction`."""
        system, point = self.points.system, guess
        floor = rounding_floor(system, guess[None])[0]
        for _ in range(CORRECTIONS):
            values, jacobians, _ = system(point[None])
            if (np.abs(values[0]) <= floor).all():
                return point
            matrix = np.vstack([jacobians[0], self.points.projections[0], direction])
            step = np.linalg.lstsq(matrix, [*values[0], 0, 0], rcond=RANK)[0]
            if np.linalg.norm(step) > LONGEST_STEP:
                break
            point = point - step
        return None
