"""Cover a level set with boxes in each of which it is a graph, by interval subdivision.

The Gauss-Seidel step of Hansen and Sengupta (1981) shrinks or discards each box. A closed component has a
highest point in some generic direction. Each box that may hold one must pass the test of Krawczyk (1969), so
that its part of the level set is connected to a known point. No component can then be missed, however small.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.functions import Enclosed, ImplicitFunction
from nagpde.decomposition.implicit.levelset import LevelSet
from nagpde.decomposition.implicit.walls import Walls
from nagpde.errors import TooLarge, place
from nagpde.progress import detail

BATCH = 4096  # boxes at a time, the smallest first: a singular point then shows before its surroundings cost
CONTRACTION = 0.6  # of Newton's method with a fixed matrix, in a regular box
TILT = 1.0  # the most that the slope of the graph changes in one
NEGLIGIBLE = 1e-11  # of the frame: the height of a narrow feature that may go unseen
SMALLEST = 1e-13  # box, relative to the frame
NOISY = 8  # times its rounding: a function that changes less over a box cannot be told from a constant
ASPECT = 32  # of a box, about the most: until it holds a graph, it is cut where the formulas are steep
SMALL = 1e-6  # of the frame: a box that is less, and less than its zeros' rounding, holds a tangency
SAMPLE = 512  # boxes of each size that stand for all in a forecast
COARSE = 1000  # boxes that show about where the shape is


@dataclass(frozen=True, eq=False)
class BoxSet:
    """Arrays with a last axis for the boxes."""

    centres: np.ndarray  # (n, P)
    radii: np.ndarray
    features: np.ndarray  # the side of the last box round it in which a formula had narrow features
    walls: np.ndarray  # (K, P): those that matter in it

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[..., index] for f in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts], axis=-1) for f in fields(cls)))

    @classmethod
    def one(cls, low: np.ndarray, high: np.ndarray, walls: int) -> BoxSet:
        return cls(
            (low + high)[:, None] / 2,
            (high - low)[:, None] / 2,
            np.full(1, np.inf),
            np.ones((walls, 1), bool),
        )

    @property
    def sides(self) -> np.ndarray:
        return 2 * self.radii.max(axis=0)

    @property
    def hull(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.centres - self.radii).min(axis=1), (self.centres + self.radii).max(axis=1)

    def halved(self, weights: np.ndarray | float = 1.0) -> BoxSet:
        """Across the side that is longest by those weights."""
        steps = (
            self.radii * (np.arange(len(self.radii))[:, None] == (weights * self.radii).argmax(axis=0)) / 2
        )
        centres = np.stack([self.centres - steps, self.centres + steps], axis=2).reshape(len(steps), -1)
        return BoxSet(
            centres, *(np.repeat(a, 2, axis=-1) for a in (self.radii - steps, self.features, self.walls))
        )


@dataclass(frozen=True, eq=False)
class Cover:
    regular: BoxSet
    stuck: BoxSet  # as small as rounding allows, and still in doubt
    points: np.ndarray  # (W, n) witnesses: of the level set, in or beside most of the regular boxes
    features: np.ndarray  # of their boxes
    noise: np.ndarray  # how far rounding may have moved each
    highest: np.ndarray  # those that stand for boxes which may hold the highest point of a component


class Undecided(Exception):
    """Too many boxes are stuck, such as the one at this offset."""

    def __init__(self, point: np.ndarray) -> None:
        self.point = point


class _Graph:
    """The zeros in boxes, as graphs over the coordinates that are most nearly tangent."""

    def __init__(self, found: Sequence[Enclosed], boxes: BoxSet, dependent: np.ndarray | None = None) -> None:
        n, count, m = len(boxes.radii), len(boxes), len(found)
        low, high = (
            np.array([getattr(f.gradient, end) for f in found]).reshape(m, n, count)
            for end in ("low", "high")
        )
        smooth = np.isfinite(high - low).all(axis=(0, 1))
        jacobian, spread = (
            np.where(smooth, own / 2, 0).transpose(2, 0, 1) for own in (low + high, high - low)
        )
        units = np.abs(jacobian).max(axis=2, initial=0) + spread.max(axis=2, initial=0) + np.finfo(float).tiny
        self.steepness = ((np.abs(jacobian) + spread) / units[:, :, None]).max(axis=1, initial=0)
        values, errors = (
            np.array([getattr(f.centre, own) for f in found]).reshape(m, count).T
            for own in ("middle", "width")
        )
        hidden = np.array([f.hidden for f in found]).reshape(m, count).T
        reduced = np.concatenate([jacobian / units[:, :, None], np.eye(m) / units[:, :, None]], axis=2)
        self.dependent, rows = np.zeros((count, m), int), np.arange(count)
        for i in range(m):  # Gauss-Jordan elimination
            self.dependent[:, i] = (
                np.abs(reduced[:, i, :n]).argmax(axis=1) if dependent is None else dependent[:, i]
            )
            column = reduced[rows, :, self.dependent[:, i]]
            pivot = reduced[:, i] / column[:, i, None]
            reduced -= column[:, :, None] * pivot[:, None]
            reduced[:, i] = pivot
        self.free = np.ones((count, n), bool)
        self.free[rows[:, None], self.dependent] = False
        self.slopes, inverse = reduced[:, :, :n] * self.free[:, None], reduced[:, :, n:]
        size = np.abs(inverse)
        self.doubts = np.where(smooth[:, None, None], size @ spread, np.inf)
        self.steps, self.noise, self.hidden = (
            _applied(inverse, values),
            _applied(size, errors / 2),
            _applied(size, hidden),
        )

    def own(self, array: np.ndarray) -> np.ndarray:
        """Its last axis at the dependent coordinates."""
        return np.take_along_axis(array, self.dependent if array.ndim == 2 else self.dependent[:, None], -1)

    def reach(self, radii: np.ndarray) -> np.ndarray:
        """How far from Newton's step the dependent coordinates of a zero can be."""
        return _applied(np.abs(self.slopes) + self.doubts, radii) + self.noise

    def tilts(self) -> np.ndarray:
        """(P, m, n): how far the graph's slopes can be from `slopes`; infinite if it may be no graph."""
        inner, m = self.own(self.doubts), self.dependent.shape[1]
        weights = inner.sum(axis=2) + 1e-3
        usable = (_applied(inner, weights) < CONTRACTION * weights).all(axis=1)
        found = np.full(self.doubts.shape, np.inf)
        sides = (self.doubts * self.free[:, None] + inner @ np.abs(self.slopes))[usable]
        found[usable] = np.linalg.solve(np.eye(m) - inner[usable], sides) if m else sides
        return found


def _applied(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("pij,pj->pi", matrices, vectors)


def _connected(part: LevelSet, boxes: BoxSet, graph: _Graph, rows: np.ndarray) -> np.ndarray:
    """Whether the graph extends over all the free coordinates of each box, in one that is taller."""
    if not len(boxes):
        return np.zeros(0, bool)
    radii, dependent = boxes.radii.T.copy(), graph.dependent[rows]
    needed = np.abs(graph.steps[rows]) + graph.noise[rows]
    needed += _applied((np.abs(graph.slopes[rows]) + graph.doubts[rows]) * graph.free[rows, None], radii)
    index = np.arange(len(boxes))[:, None], dependent
    radii[index] = np.maximum(radii[index], 2 * needed)
    radii[index] = np.maximum(radii[index], radii[index].max(axis=1, initial=0, keepdims=True) / 4)
    found = [function.over(boxes.centres, radii.T) for function in part.functions]
    taller = _Graph(found, boxes, dependent)
    return (np.abs(taller.steps) + taller.reach(radii) < radii[index]).all(axis=1)


def are_crossed(part: LevelSet, boxes: BoxSet) -> np.ndarray:
    """The boxes beside or through which the part runs as one graph."""
    graph = _Graph([function.over(boxes.centres, boxes.radii) for function in part.functions], boxes)
    found = np.all(graph.hidden <= NEGLIGIBLE * part.scale, axis=1)
    found &= (graph.tilts() < TILT).all(axis=(1, 2))
    found[found] = _connected(part, boxes[found], graph, found.copy())
    return found


class Subdivision:
    """Of a level set in a region, or of its part on the walls with the numbers `tight`."""

    def __init__(
        self,
        surface: LevelSet,
        walls: Walls,
        functions: Sequence[ImplicitFunction],
        direction: np.ndarray,
        tight: tuple[int, ...] = (),
        balls: Sequence[tuple[np.ndarray, float]] = (),
    ) -> None:
        self.balls = balls  # centres and radii: these are left out
        self.part = surface.cut(*(functions[k] for k in tight))
        self.walls, self.functions, self.direction, self.tight = walls, functions, direction, tight

    def pruned(self, boxes: BoxSet) -> tuple[BoxSet, list[Enclosed]]:
        """Without those that plainly miss the part."""
        found: list[Enclosed] = []
        kept: np.ndarray = np.ones(len(boxes), bool)
        for centre, radius in self.balls:
            kept &= ((np.abs(boxes.centres - centre[:, None]) + boxes.radii) ** 2).sum(axis=0) > radius**2
        for function in self.part.functions:
            found.append(function.over(boxes.centres, boxes.radii))
            kept &= (found[-1].value.sign == 0) & ~found[-1].undefined
            poles = kept & np.isinf(found[-1].value.width) & (len(found) <= self.part.m - len(self.tight))
            if function.has_poles and poles.any():  # a wall's sign may change there, but an equation fails
                kept[poles] = (
                    function.numerator.over(boxes.centres[:, poles], boxes.radii[:, poles]).value.sign == 0
                )
        rows, signs = np.flatnonzero(kept), np.zeros((len(self.walls), kept.sum()), int)
        boxes = boxes[rows]
        for k, function in enumerate(self.functions):
            if k not in self.tight:
                signs[k] = function.over(boxes.centres, boxes.radii).value.sign
        value, walls = self.walls.deciding(signs, on_rim=True)
        if self.tight:
            own = list(self.tight)
            kept = np.logical_and(self.walls.deciding(signs)[1][own].any(axis=0), walls[own].all(axis=0))
        else:
            kept = value >= 0
        rows = rows[kept]
        found = [
            Enclosed(f.centre[rows], f.value[rows], f.gradient[:, rows], f.hidden[rows], f.undefined[rows])
            for f in found
        ]
        return BoxSet(boxes.centres, boxes.radii, boxes.features, walls)[kept], found

    def coarse(self, boxes: BoxSet) -> BoxSet:
        """Some thousand boxes that hold the part."""
        with np.errstate(all="ignore"):
            while 0 < len(boxes) < COARSE and boxes.sides.max() > SMALLEST * self.part.scale:
                boxes = self.pruned(boxes.halved())[0]
        return boxes

    def forecast(self, boxes: BoxSet, most: int, rng: np.random.Generator) -> tuple[float, BoxSet]:
        """About how many boxes a cover would take, up to `most`; and some that would be stuck.

        A random sample of each generation stands for all of it, as for a search tree (Knuth 1975).
        """
        work, weight, stuck = 0.0, 1.0, boxes[:0]
        while len(boxes) and not len(stuck) and (work := work + weight * len(boxes)) <= most:
            weight *= max(len(boxes) / SAMPLE, 1)
            with np.errstate(all="ignore"):
                _, stuck, boxes, _ = self._examined(boxes[rng.permutation(len(boxes))[:SAMPLE]])
        return work, stuck

    def cover(
        self, boxes: BoxSet, most: int, most_stuck: int, idle: Callable[[BoxSet], np.ndarray] | None = None
    ) -> Cover:
        """`idle` marks boxes that need no more. Raises Undecided."""
        nothing = boxes[:0]
        pending, regular, stuck, work = [boxes], [nothing], [nothing], 0
        witnesses: list[tuple[np.ndarray, ...]] = [
            (np.zeros((0, self.part.n)), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        ]
        while pending:
            batch = [pending.pop()]
            while pending and sum(map(len, batch)) < BATCH:
                batch.insert(0, pending.pop())
            boxes = BoxSet.joined(batch)
            pending += [boxes[:-BATCH]] * (len(boxes) > BATCH)
            boxes, work = boxes[-BATCH:], work + min(len(boxes), BATCH)
            detail(f"{work:,} boxes")
            if work > most:
                raise TooLarge(
                    f"the shape has too much detail for the limit of {most:,} boxes, as near "
                    f"{place(self.part.origin + boxes.centres[:, -1])}"
                )
            with np.errstate(all="ignore"):
                done, small, left, found = self._examined(boxes)
                left = left[~idle(left)] if idle else left
            regular.append(done)
            stuck.append(small)
            witnesses.append(found)
            if sum(map(len, stuck)) > most_stuck:
                raise Undecided(small.centres[:, small.sides.argmin()])
            pending += [left] * bool(len(left))
        return Cover(BoxSet.joined(regular), BoxSet.joined(stuck), *map(np.concatenate, zip(*witnesses)))

    def _examined(self, boxes: BoxSet) -> tuple[BoxSet, BoxSet, BoxSet, tuple[np.ndarray, ...]]:
        """The regular ones, the stuck ones, the halves of the rest, and the witnesses of the first."""
        boxes, found = self.pruned(boxes)
        graph, scale, radii = _Graph(found, boxes), self.part.scale, boxes.radii.T
        reach, own = graph.reach(radii), graph.own(radii)
        low, high = np.fmax(-graph.steps - reach, -own), np.fmin(-graph.steps + reach, own)
        possible, tilts = (low <= high).all(axis=1), graph.tilts()
        shown = (graph.hidden <= NEGLIGIBLE * scale).all(axis=1) | (not self.part.dimension)
        regular = possible & shown & (tilts < TILT).all(axis=(1, 2))
        lifted = self.direction[graph.dependent][:, None]
        rises = np.abs(self.direction - (lifted @ graph.slopes)[:, 0]) > (np.abs(lifted) @ tilts)[:, 0]
        highest = regular & ~(rises & graph.free).any(axis=1)
        regular[highest] = _connected(self.part, boxes[highest], graph, highest)
        narrow = ~shown & np.isfinite(graph.hidden).all(axis=1)
        features = np.where(narrow, np.minimum(boxes.sides, boxes.features), boxes.features)
        centres, shrunk, rows = boxes.centres.T.copy(), radii.copy(), np.arange(len(boxes))[:, None]
        centres[rows, graph.dependent] += (low + high) / 2
        shrunk[rows, graph.dependent] = (high - low) / 2
        # Recentring rounds, so a box never shrinks to the size of that rounding.
        after = BoxSet(
            centres.T, shrunk.T + np.spacing(np.abs(centres.T)) + 1e-30 * scale, features, boxes.walls
        )
        flat = [f.gradient.magnitude.sum(axis=0) * boxes.sides < NOISY * f.centre.width for f in found]
        blurred = boxes.sides < np.minimum(graph.noise.max(axis=1, initial=0), SMALL * scale)
        for f in found:  # rounding is not to blame where a formula swings within the box
            swing = (f.gradient.width * boxes.radii).sum(axis=0)
            blurred &= np.isinf(swing) | (swing <= f.centre.width / SMALL) | (swing < f.value.width / NOISY)
        stuck = possible & ~regular & np.any([boxes.sides < SMALLEST * scale, blurred, *flat], axis=0)
        points, good = self._witnesses(after[regular], graph.free[regular], graph.noise[regular])
        # Those that must have a witness, and found none, are halved again.
        lost = np.flatnonzero(regular)[~good & highest[regular]]
        witnesses = (
            points[good],
            features[regular][good],
            lengths(graph.noise[regular][good]),
            highest[regular][good],
        )
        regular[lost], stuck[lost] = False, boxes.sides[lost] < SMALLEST * scale
        left = np.flatnonzero(possible & ~regular & ~stuck)
        left = left[np.argsort(np.nan_to_num(graph.doubts[left].sum(axis=(1, 2)), nan=np.inf))]
        weights = np.where(np.isfinite(tilts).all(axis=(1, 2))[:, None], 1, graph.steepness + 1 / ASPECT)
        return after[regular], after[stuck], after[left].halved(weights[left].T), witnesses

    def _witnesses(self, boxes: BoxSet, free: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n, dimension = self.part.n, self.part.dimension
        fixed = np.eye(n)[np.nonzero(free)[1].reshape(len(boxes), dimension)].mT
        self.part.noise = max(self.part.noise, float(noise.max(initial=0)))
        points, good = self.part.project(boxes.centres.T.copy(), fixed if dimension else None)
        reach = 4 * n * boxes.sides + 4 * lengths(noise) + SMALLEST * self.part.scale
        return points, good & (lengths(points - boxes.centres.T) <= reach)
