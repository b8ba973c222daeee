"""Refine one piece's mesh until two results agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.shape import Piece
from nagpde.errors import NotConverged, TooCoarse
from nagpde.mesh.curve import MIN_INTERVALS, curve_mesh, cut_count
from nagpde.mesh.sizing import Pins, demand
from nagpde.mesh.surface import node_count, surface_mesh
from nagpde.progress import stage
from nagpde.solution.level import Level

Result = TypeVar("Result")

MOST_POINTS = {1: 300_000, 2: 1_200_000}  # on one piece, by dimension, when nagpde chooses
NODES_PER_RADIAN = 8
ROUNDING_ZONE = 1e-10  # relative; a difference this small that stops falling is rounding
SLOWEST_ORDER = 0.5
MAX_FAILURES = 4  # meshes that turn out too coarse


@dataclass(frozen=True)
class Ladder:
    """The meshes of one piece. A size counts nodes on a curve, and parts of an edge on a surface."""

    piece: Piece
    order: int
    uniform: bool = False
    pins: Pins = ()
    least_points: int = 0

    @property
    def dimension(self) -> int:
        return 1 if isinstance(self.piece, CurvePiece) else 2

    def first(self) -> int:
        if isinstance(self.piece, CurvePiece):
            cuts = cut_count(self.piece) + len(self.pins)
            size = int(NODES_PER_RADIAN * demand(self.piece)) + 2 * MIN_INTERVALS * cuts
        else:
            size = 2 if self.order <= 8 else 3
        while self.points(size) < self.least_points:
            size = self.after(size, 0)
        return size

    def points(self, size: int) -> int:
        return size if isinstance(self.piece, CurvePiece) else node_count(self.piece, size)

    def level(self, size: int) -> Level:
        if isinstance(self.piece, CurvePiece):
            return Level(curve_mesh(self.piece, size, self.uniform, self.pins), self.order)
        return Level(surface_mesh(self.piece, size), self.order)

    def after(self, size: int, excess: float) -> int:
        """The next size, when the error at this one is expected to be `excess` times too large."""
        least, most = (2, 8) if self.dimension == 1 else (1.2, 2)
        return math.ceil(size * min(max((2 * excess) ** (1 / self.order), least), most) - 1e-9)


@dataclass(frozen=True)
class Trial(Generic[Result]):
    result: Result
    change: float  # from the previous result; infinite if there is none
    magnitude: float
    floor: float = 0  # error that comparing two results cannot show


def refine(
    ladder: Ladder,
    attempt: Callable[[Level, Result | None], Trial[Result]],
    wanted: Callable[[Trial[Result]], float],
    most_points: int | None = None,
) -> tuple[Result, float]:
    """The best result and its error estimate, which exceeds `wanted` if that could not be reached.

    The estimate is the change from the previous mesh, that is, the coarser one's error. Where
    the observed order is so low that the finer error may exceed it, it is raised to match.
    """
    most_points = most_points or MOST_POINTS[ladder.dimension]
    size, sizes, changes, failures = ladder.first(), [], [math.inf], 0
    previous: Result | None = None
    best: tuple[Result, float] | None = None
    while True:
        stage(f"solving on {ladder.points(size):,} points")
        try:
            trial = attempt(ladder.level(size), previous)
        except (TooCoarse, NotConverged):
            size, failures = ladder.after(size, 0), failures + 1
            if failures > MAX_FAILURES or ladder.points(size) > most_points:
                raise
            continue
        previous, excess = trial.result, 0.0
        sizes.append(size)
        if len(sizes) > 1:
            changes.append(trial.change)
            order, ratio = 2.0, sizes[-1] / sizes[-2]
            rounding = trial.change < ROUNDING_ZONE * trial.magnitude
            if len(sizes) > 2 and not rounding and all(0 < change < math.inf for change in changes[-2:]):
                order = max(
                    math.log(changes[-2] / trial.change) / math.log(sizes[-2] / sizes[-3]), SLOWEST_ORDER
                )
            estimate = trial.change * max(1, 2 / (ratio ** min(order, 20) - 1)) + trial.floor
            if best is None or estimate <= best[1] or not rounding:
                best = trial.result, estimate
            target = wanted(trial)
            if estimate <= target or (rounding and not trial.change < changes[-2] / 2):
                return best
            excess = estimate / max(target, 1e-300) / ratio**ladder.order
        size, smallest = ladder.after(size, excess), ladder.after(size, 0)
        while size > smallest and ladder.points(size) > most_points:
            size = max(smallest, int(size / 1.1))
        if best and ladder.points(size) > most_points:
            return best
