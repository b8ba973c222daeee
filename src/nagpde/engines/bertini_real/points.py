"""One component's points: made real, refined on the equations, and rid of duplicates."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import flint
import numpy as np
from scipy.spatial import KDTree

from ...algebra.evaluation import EPS, PolynomialSystem
from ...algebra.frame import Frame, terms
from ...algebra.ring import rational
from ...algebra.terms import Terms
from ...errors import InputError
from ...geometry.triangulations import components
from .formats import CRITICAL, ISOLATED, REMOVED, SINGULAR, Header, OneCell, Vertices

# Lengths are in units of the component's size.
NEAR = 1e-4  # endgames leave errors up to 1e-5 at singular points; a wrong point is off by far more
SAME = 1e-8  # refined copies of a point agree better than this, and Bertini_real keeps 1e-7 apart
ON_SPHERE = 1e-6  # relative to the radius
NEWTON_STEPS = 60  # at a singular point a step gains only a constant factor
RANK = 1e-10  # smaller singular values of a Jacobian, relative to its largest, belong to redundant equations


class PointTable:
    """`local` holds the points in a frame in which the component is centred and of size one."""

    def __init__(self, vertices: Vertices, header: Header, system: Sequence[Terms], folder: Path) -> None:
        self.path = folder / "V.vertex"
        self.types = vertices.types
        projections = vertices.projections / np.abs(vertices.projections).max(axis=1, keepdims=True)
        self.projections = projections / np.linalg.norm(projections, axis=1, keepdims=True)
        given = vertices.points
        has_sphere = header.radius > 0 and len(header.centre) == given.shape[1]
        with np.errstate(all="ignore"):
            radii = np.linalg.norm(given - header.centre, axis=1) / header.radius if has_sphere else 0
            self.on_sphere = np.broadcast_to(abs(radii - 1) < ON_SPHERE, len(given))
            self.frame = _frame(given[np.isfinite(given).all(axis=1) & (radii < 1 + NEAR)].real)
            self.system = _pulled(system, self.frame)
            start = (given - self.frame.centre) / self.frame.scale
            self.local, settled = _refined(self.system, start.real)
            self.sound = settled & (np.linalg.norm(self.local - start, axis=1) < NEAR)
        self._first = np.arange(len(given))
        sound = np.flatnonzero(self.sound)
        self._first[sound] = sound[first_copies(self.local[sound], SAME)]

    def merged(self, index: int) -> int:
        return int(self._first[index])

    def proper(self, edges: Iterable[OneCell]) -> list[OneCell]:
        """The edges, once each and between merged points, without those that are a single point."""
        renamed = (OneCell(*map(self.merged, edge)) for edge in edges)
        return list(dict.fromkeys(edge for edge in renamed if edge.start != edge.end))

    def require(self, indices: Iterable[int]) -> None:
        for index in indices:
            if not self.sound[index]:
                raise InputError(
                    f"{self.path} is wrong or damaged: its point {index} is not on the real shape"
                )

    def landmarks(self) -> list[int]:
        """Points that are vertices even if no edge ends at them: isolated real points."""
        marked = (self.types & (CRITICAL | ISOLATED | SINGULAR) > 0) & (self.types & REMOVED == 0)
        return [self.merged(int(index)) for index in np.flatnonzero(marked & self.sound)]

    def add(self, point: np.ndarray) -> int:
        self.local = np.vstack([self.local, point])
        return len(self.local) - 1

    def placed(self, indices: Sequence[int]) -> np.ndarray:
        """In the coordinates of the equations."""
        return self.frame.centre + self.frame.scale * self.local[np.array(indices, int)]


def first_copies(points: np.ndarray, tolerance: float) -> np.ndarray:
    """For each point, the first of those that coincide with it."""
    if not len(points):
        return np.zeros(0, int)
    pairs = KDTree(points).query_pairs(tolerance, output_type="ndarray")
    labels = components(pairs[:, 0], pairs[:, 1], len(points))
    return np.unique(labels, return_index=True)[1][labels]


def rounding_floor(system: PolynomialSystem, points: np.ndarray) -> np.ndarray:
    """Residuals below this say nothing: the coefficients are of order one, and so are their errors."""
    return system(np.maximum(np.abs(points), 1))[2]


def _frame(points: np.ndarray) -> Frame:
    if not len(points):
        points = np.zeros((1, points.shape[1]))
    low, high = points.min(axis=0), points.max(axis=0)
    size, distance = (high - low).max() / 2, max(np.abs(points).max(), 1.0)
    # A lone point has no size of its own.
    return Frame.near(
        [rational(float(x)) for x in low / 2 + high / 2], size if size > SAME * distance else distance
    )


def _pulled(system: Sequence[Terms], frame: Frame) -> PolynomialSystem:
    context = flint.fmpq_mpoly_ctx.get(tuple(f"x{i}" for i in range(len(frame.origin))), "lex")
    polys = [context.from_dict({m: rational(c) for m, c in poly.items()}) for poly in system]
    return PolynomialSystem([terms(frame.pull(poly)) for poly in polys if poly != 0])


def _refined(system: PolynomialSystem, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton. Returns the points, and which of them satisfy the equations."""
    points, settled = start.copy(), np.zeros(len(start), bool)
    floor = rounding_floor(system, start)
    active = np.flatnonzero(np.isfinite(floor).all(axis=1))
    for _ in range(NEWTON_STEPS):
        values, jacobians, _ = system(points[active])
        done = (np.abs(values) <= floor[active]).all(axis=1)
        settled[active[done]] = True
        steps = np.einsum("pij,pj->pi", np.linalg.pinv(jacobians, rcond=RANK), values)
        lengths = np.linalg.norm(steps, axis=1)
        # Below the floor, a short step still polishes a regular point; a long one is noise at a singular one.
        taken = np.where(done, lengths < np.sqrt(EPS) * NEAR, lengths < NEAR)
        points[active[taken]] -= steps[taken]
        active = active[taken & ~done]
        if not len(active):
            break
    return points, settled
