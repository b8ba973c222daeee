"""Spread points over one connected piece of a surface, at a spacing that follows its curvature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its subpackages on first use, which a curve may never make

from nagpde.algebra.variety import Variety
from nagpde.arrays import Rows, lengths
from nagpde.decomposition.singularities import rings as ring
from nagpde.decomposition.singularities.sheet import Sheet, in_charts
from nagpde.errors import ComputationError, NagpdeError, TooThin, place

TURN = 0.42  # radians of the normal from one point to the next
GRADING = 0.25  # the most that the spacing changes over a unit of distance
SAGITTA = 0.8  # keeps a triangle closer to its own sheet than to one that faces it
DIRECTIONS = 12
EXCLUSION = 0.82  # no two points are closer than this many spacings
RIM_CLEARANCE = 0.5  # in rim spacings: keeps each side of a rim an edge of the triangulation
MIN_RIM = 12
NEIGHBOURS = 18
SAME_SIDE = 1.3  # distance between co-orientations of one sheet; facing sheets are at 2
FINEST = 1e-9  # spacing, relative to the shape
MAX_SAMPLES = 400_000
PATIENCE = 20_000  # points spent on showing that a piece with no chart at a tip is unbounded
WAVE_COST = 25  # points that take as long as a wave
CLIMB_STEPS = 150
FIRST_CLIMB = 2000  # points: a piece that grows past this is tested for being unbounded


class Unbounded(NagpdeError):
    """The piece reaches past every critical point."""


@dataclass(frozen=True)
class Spacing:
    """`factor` times what curvature asks for, and never more than `cap`.

    `sag` times what a facing sheet allows. `limits` gives more bounds at points: on the spacing, and on the
    distance at which Newton's method finds their sheet.
    """

    factor: float = 1.0
    cap: float = np.inf
    sag: float = 1.0
    limits: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None


@dataclass
class Cloud(Rows):
    """Points of the surface with their local geometry."""

    points: np.ndarray
    tangents: np.ndarray
    sides: np.ndarray  # co-orientations
    forms: np.ndarray  # second fundamental forms
    basins: np.ndarray  # how far off the surface Newton's method still finds this sheet
    sizes: np.ndarray  # spacing
    rims: np.ndarray  # the number of the sheet on whose rim the point lies, or -1

    @classmethod
    def at(cls, variety: Variety, points: np.ndarray, spacing: Spacing) -> Cloud:
        tangents, sides = variety.frames(points)
        bending = variety.bending(points)
        forms = tangents.mT[:, None] @ bending @ tangents[:, None]
        floor = 1e-9 / variety.scale
        basins = 1 / (lengths(bending.reshape(len(points), variety.n**3)) + floor)
        # The largest curvature over all directions; exact on a hypersurface.
        mean = np.linalg.norm(forms[:, :, 0, 0] + forms[:, :, 1, 1], axis=1) / 2
        shear = np.stack([(forms[:, :, 0, 0] - forms[:, :, 1, 1]) / 2, forms[:, :, 0, 1]], axis=2)
        curvatures = mean + np.sqrt((shear**2).sum(axis=(1, 2))) + floor
        natural = np.minimum(TURN / curvatures, variety.scale / 2)
        sizes = np.minimum(spacing.factor * natural, SAGITTA * spacing.sag * np.sqrt(basins / curvatures))
        if spacing.limits:
            sizes, basins = np.minimum([sizes, basins], spacing.limits(points))
        return cls(
            points, tangents, sides, forms, basins, np.minimum(sizes, spacing.cap), np.full(len(points), -1)
        )

    def __add__(self, other: Cloud) -> Cloud:
        return Cloud.joined([self, other])

    @cached_property
    def tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.points, balanced_tree=False)

    def step(self, index: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Second-order guesses for the points at these tangent coordinates."""
        half = np.einsum("pnij,pj->pni", self.forms.take(index, 0), moves / 2) + self.tangents.take(index, 0)
        return self.points.take(index, 0) + np.einsum("pni,pi->pn", half, moves)

    def nearby(self, other: Cloud, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of `other`, our closest points and their distances, infinite if on another sheet."""
        distances, index = self.tree.query(other.points, list(range(1, min(count, len(self)) + 1)))
        chords = self.points.take(index, 0) - other.points[:, None]
        # Seen from its two ends, a chord of one sheet leaves the surface by opposite amounts.
        here = (chords @ other.tangents) @ other.tangents.mT
        theirs = (self.tangents[:, :, d].take(index, 0) for d in range(2))
        there = sum(t * np.einsum("pkn,pkn->pk", t, chords)[:, :, None] for t in theirs)
        allowed = np.minimum(0.7 * distances, 3 * (self.basins[index] + other.basins[:, None]))
        same = lengths(2 * chords - here - there) <= allowed
        same &= lengths(self.sides.take(index, 0) - other.sides[:, None]) < SAME_SIDE
        return index, np.where(same | (distances < 1e-6 * other.basins[:, None]), distances, np.inf)

    def neighbours(self, count: int = NEIGHBOURS) -> tuple[np.ndarray, np.ndarray]:
        """Each point's closest others on its own sheet."""
        index, distances = self.nearby(self, count + 1)
        crowded = np.flatnonzero(np.isinf(distances).any(axis=1))  # by another sheet
        if len(crowded):
            more, gaps = self.nearby(self[crowded], 3 * count)
            order = np.argsort(gaps, axis=1, kind="stable")[:, : index.shape[1]]
            index[crowded], distances[crowded] = (np.take_along_axis(a, order, 1) for a in (more, gaps))
        return index[:, 1:], distances[:, 1:]


def climb(variety: Variety, points: np.ndarray, centre: np.ndarray, horizon: float) -> np.ndarray:
    """Which points certainly lie on an unbounded part: going uphill they pass the horizon."""
    escaped, active = np.zeros(len(points), bool), np.arange(len(points))
    for _ in range(CLIMB_STEPS):
        outside = lengths(points - centre) > horizon
        escaped[active[outside]] = True
        points, active = points[~outside], active[~outside]
        if not len(active):
            break
        cloud = Cloud.at(variety, points, Spacing())
        uphill = np.einsum("pnd,pn->pd", cloud.tangents, points - centre)
        # Steps within the basin of Newton's method cannot cross a singular point.
        strides = np.minimum(cloud.sizes, cloud.basins / 2) / (lengths(uphill) + 1e-300)
        moved, good = variety.project(cloud.step(np.arange(len(points)), uphill * strides[:, None]))
        good &= lengths(moved - centre) > lengths(points - centre)
        good &= cloud.basins > FINEST * variety.scale
        points, active = moved[good], active[good]
    return escaped


class SurfaceSampler:
    """Grows a cloud from a seed until it closes up or meets the rims of sheets.

    `horizon` is a centre and a distance from it that only an unbounded piece exceeds. Growth stays
    outside the spheres of `barriers`, the sheets that have no chart, and notes the one it `touched`.
    It gives up after the `effort` of so many points.
    """

    def __init__(
        self,
        variety: Variety,
        origin: np.ndarray,
        sheets: Sequence[Sheet],
        spacing: Spacing,
        rng: np.random.Generator,
        horizon: tuple[np.ndarray, float] | None = None,
        barriers: Sequence[Sheet] = (),
        effort: float = np.inf,
    ) -> None:
        self.variety, self.origin, self.sheets, self.spacing = variety, origin, sheets, spacing
        self.rng, self.horizon, self.barriers = rng, horizon, barriers
        self.effort = effort
        self.touched: Sheet | None = None
        self.cloud = Cloud.at(variety, np.zeros((0, variety.n)), spacing)
        self.rims = [self._rim(k) for k in range(len(sheets))]
        self.reached: set[int] = set()
        self._next_climb = FIRST_CLIMB

    def _rim(self, k: int) -> Cloud:
        sheet = self.sheets[k]
        guide = sheet.guides[:1]
        wanted = Cloud.at(self.variety, sheet.tip + guide[0], self.spacing).sizes
        count = (2 * np.pi * lengths(ring.derivative(guide)[0]) / wanted).max()
        count = 2 * int(np.ceil(max(count, MIN_RIM / self.spacing.factor) / 2))
        rings = ring.settle(sheet.variety, ring.at_angles(guide, ring.angles(count)), sheet.radii[:1])
        rim = Cloud.at(self.variety, sheet.tip + rings[0], self.spacing)
        sides = lengths(rim.points - np.roll(rim.points, 1, axis=0))
        rim.sizes, rim.rims = np.maximum(sides, np.roll(sides, -1)), np.full(count, k)
        return rim

    def start(self, seed: np.ndarray | int) -> None:
        """Grow from a point, or from the rim of the sheet with that number."""
        if isinstance(seed, int):
            self.reached.add(seed)
            self.cloud = self.rims[seed]
        else:
            self.cloud = Cloud.at(self.variety, seed[None], self.spacing)
            for k, rim in enumerate(self.rims):
                if self._too_close(k, self.cloud).any():
                    self.reached.add(k)
                    self.cloud = rim
                    break
        self.fill(np.arange(len(self.cloud)))

    def fill(self, active: np.ndarray) -> None:
        """Add points round the active ones until there is no room, and the spacing is graded."""
        while len(active):
            while len(active):
                active = self._wave(active)
            active = self._grade()

    def _grade(self) -> np.ndarray:
        cloud = self.cloud
        if len(cloud) < 2:
            return np.zeros(0, int)
        index, distances = cloud.neighbours(10)
        sizes, slope = cloud.sizes, GRADING * min(self.spacing.factor, 1.4)
        while (
            lower := np.minimum(sizes, (sizes[index] + slope * distances).min(axis=1))
        ).sum() < sizes.sum():
            sizes = lower
        changed = np.flatnonzero(sizes < 0.85 * cloud.sizes)
        cloud.sizes[changed] = sizes[changed]
        return changed

    def _too_close(self, k: int, cloud: Cloud) -> np.ndarray:
        sheet, rim = self.sheets[k], self.rims[k]
        margin = lengths(cloud.points - sheet.tip) - sheet.radii[0]
        close = margin < RIM_CLEARANCE * rim.sizes.max()
        if close.any():
            index, distances = rim.nearby(cloud[close], 4)
            sizes = rim.sizes[index]
            reach = distances < 2 * np.maximum(sizes, cloud.sizes[close, None])
            close[close] = (reach & (margin[close, None] < RIM_CLEARANCE * sizes)).any(axis=1)
        return close

    def excludes(self, points: np.ndarray) -> np.ndarray:
        """Which places are barred, whether or not they lie on the surface."""
        return np.zeros(len(points), bool)

    def is_barred(self, cloud: Cloud) -> np.ndarray:
        return np.any(
            [self.excludes(cloud.points), *(self._too_close(k, cloud) for k in self.reached)], axis=0
        )

    def _wave(self, active: np.ndarray) -> np.ndarray:
        self._check(active)
        start = len(self.cloud)
        for k in set(range(len(self.rims))) - self.reached:
            if self._meets(k, active):
                self.reached.add(k)
                self.cloud = self.cloud + self.rims[k]
        if len(self.cloud) > start:
            # Points that came in with long strides must not crowd the new rims.
            keep = (self.cloud.rims >= 0) | ~self.is_barred(self.cloud)
            awake = np.isin(np.arange(len(keep)), active) | (np.arange(len(keep)) >= start)
            self.cloud = self.cloud[keep]
            return np.flatnonzero(awake[keep])
        new, shrunk = self._candidates(active)
        self.cloud = self.cloud + new[self._spaced(new)]
        return np.concatenate([shrunk, np.arange(start, len(self.cloud))])

    def _meets(self, k: int, active: np.ndarray) -> bool:
        front, sheet = self.cloud[active], self.sheets[k]
        front = front[lengths(front.points - sheet.tip) < sheet.radii[0] + 2 * front.sizes]
        if not len(front):
            return False
        index, distances = self.rims[k].nearby(front, 4)
        return bool((distances < 1.5 * np.maximum(front.sizes[:, None], self.rims[k].sizes[index])).any())

    def _check(self, active: np.ndarray) -> None:
        cloud = self.cloud
        if self.horizon:
            centre, limit = self.horizon
            distances = lengths(cloud.points[active] - centre)
            escaped = distances.max() > limit
            if len(cloud) > self._next_climb:
                self._next_climb *= 3
                escaped |= climb(
                    self.variety, cloud.points[active[:: len(active) // 60 + 1]], centre, limit
                ).any()
            if escaped:
                raise Unbounded
        self.effort -= WAVE_COST
        if len(cloud) > self.effort:
            raise TooThin("the surface is too thin for triangles")
        k = cloud.sizes.argmin()
        if cloud.sizes[k] < FINEST * self.variety.scale or len(cloud) > (
            PATIENCE if self.touched else MAX_SAMPLES
        ):
            raise ComputationError(
                f"the surface bends too sharply to mesh near {place(self.origin + cloud.points[k])}: "
                f"it needs a spacing of {cloud.sizes[k]:.1e} there; "
                "if it is meant to be singular, give its coefficients exactly"
            )

    def _candidates(self, active: np.ndarray) -> tuple[Cloud, np.ndarray]:
        """New points one spacing from the active ones, and the active ones that must shorten their stride."""
        cloud = self.cloud
        parents = np.repeat(active, DIRECTIONS)
        theta = (self.rng.uniform(0, 2 * np.pi, (len(active), 1)) + ring.angles(DIRECTIONS)).ravel()
        strides = cloud.sizes[parents] * self.rng.uniform(0.9, 0.95, len(parents))
        guesses = cloud.step(parents, strides[:, None] * np.stack([np.cos(theta), np.sin(theta)], axis=1))
        distances, closest = cloud.tree.query(guesses)
        crowded = distances < 0.5 * np.minimum(strides, cloud.sizes[closest])
        crowded &= lengths(cloud.sides[closest] - cloud.sides[parents]) < SAME_SIDE
        crowded &= distances < 3 * cloud.basins[parents]
        for k in self.reached:
            inward = lengths(guesses - self.sheets[k].tip) < self.sheets[k].radii[0]
            crowded |= inward & (cloud.rims[parents] == k)
        for sheet in self.barriers:
            inside = lengths(guesses - sheet.tip) < sheet.radii[0]
            self.touched = sheet if inside.any() else self.touched
            crowded |= inside
        crowded[~crowded] = self.excludes(guesses[~crowded])
        parents, guesses, strides = parents[~crowded], guesses[~crowded], strides[~crowded]
        points, good = self.variety.project(guesses)
        new = Cloud.at(self.variety, np.where(good[:, None], points, cloud.points[parents]), self.spacing)
        turn = lengths(new.sides - cloud.sides[parents])
        good &= turn < min(2 * TURN * self.spacing.factor, 1.1) * np.sqrt(self.variety.codimension or 1)
        good &= lengths(points - guesses) < np.minimum(0.1 * strides, cloud.basins[parents] / 2)
        new.sizes = np.minimum(new.sizes, cloud.sizes[parents] + GRADING * self.spacing.factor * strides)
        shrunk = np.unique(parents[~good])
        cloud.sizes[shrunk] *= 0.7
        new = new[~np.isin(parents, shrunk)]
        new = new[~self.is_barred(new)]
        # A long stride can clear a small rim and land inside it.
        return new[~in_charts(self.sheets, new.points)], shrunk

    def _spaced(self, new: Cloud) -> np.ndarray:
        """A largest set of candidates that crowd neither the cloud nor each other."""
        if not len(new):
            return np.zeros(0, int)
        index, distances = self.cloud.nearby(new, 6)
        free = np.flatnonzero(
            (distances > EXCLUSION * np.minimum(new.sizes[:, None], self.cloud.sizes[index])).all(axis=1)
        )
        if not len(free):
            return free
        new = new[free]
        index, distances = new.nearby(new, 2 * DIRECTIONS)
        first, slot = np.nonzero(distances < EXCLUSION * np.minimum(new.sizes[:, None], new.sizes[index]))
        second = index[first, slot]
        rank = self.rng.permutation(len(new))
        ahead = rank[first] < rank[second]
        winners, losers = (
            np.where(ahead, first, second)[first != second],
            np.where(ahead, second, first)[first != second],
        )
        undecided, chosen = np.ones(len(new), bool), np.zeros(len(new), bool)
        while undecided.any():
            unbeaten = undecided.copy()
            unbeaten[losers[undecided[winners]]] = False
            chosen |= unbeaten
            undecided &= ~unbeaten
            undecided[losers[unbeaten[winners]]] = False
        return free[chosen]
