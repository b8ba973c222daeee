"""Refine one piece's mesh until two results agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from nagpde.decomposition.piece import Piece
from nagpde.errors import NotConverged, TooCoarse
from nagpde.finite_differences.level import StencilLevel
from nagpde.progress import stage

ROUNDING_ZONE = 1e-10  # relative; a difference this small that stops falling is rounding
SLOWEST_ORDER = 0.5
MAX_FAILURES = 4  # meshes that turn out too coarse


class Hierarchy(Protocol):
    """Ever finer levels of one piece, named by a whole number: their size.

    The error is expected to fall like size ** -order. A level may raise TooCoarse, and is then skipped.
    """

    @property
    def piece(self) -> Piece: ...

    @property
    def order(self) -> int: ...

    @property
    def most_points(self) -> int: ...

    def first(self) -> int: ...

    def after(self, size: int, excess: float) -> int:
        """The next size, when the error at this one is expected to be `excess` times too large."""

    def points(self, size: int) -> int: ...

    def level(self, size: int) -> StencilLevel: ...


@dataclass(frozen=True)
class MeshResult[Result]:
    result: Result
    change: float  # from the previous result; infinite if there is none
    magnitude: float
    floor: float = 0  # error that comparing two results cannot show
    noise: float = 0  # a change this small may be rounding, whatever the size of the result


def refine[Result](
    hierarchy: Hierarchy,
    attempt: Callable[[StencilLevel, Result | None], MeshResult[Result]],
    wanted: Callable[[MeshResult[Result]], float],
    most_points: int | None = None,
    least_points: int = 0,
) -> tuple[Result, float]:
    """The best result and its error estimate, which exceeds `wanted` if that could not be reached.

    The estimate is the change from the previous mesh, that is, the coarser one's error. Where
    the observed order is so low that the finer error may exceed it, it is raised to match.
    """
    most_points = most_points or hierarchy.most_points
    size, sizes, changes, failures = hierarchy.first(), [], [math.inf], 0
    while hierarchy.points(size) < least_points:
        size = hierarchy.after(size, 0)
    previous: Result | None = None
    best: tuple[Result, float] | None = None
    while True:
        stage(f"solving on {hierarchy.points(size):,} points")
        try:
            trial = attempt(hierarchy.level(size), previous)
        except TooCoarse, NotConverged:
            size, failures = hierarchy.after(size, 0), failures + 1
            if failures > MAX_FAILURES or hierarchy.points(size) > most_points:
                raise
            continue
        previous, excess = trial.result, 0.0
        sizes.append(size)
        if len(sizes) > 1:
            changes.append(trial.change)
            order, ratio = 2.0, sizes[-1] / sizes[-2]
            rounding = trial.change < max(ROUNDING_ZONE * trial.magnitude, trial.noise)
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
            excess = estimate / max(target, 1e-300) / ratio**hierarchy.order
        size, smallest = hierarchy.after(size, excess), hierarchy.after(size, 0)
        while size > smallest and hierarchy.points(size) > most_points:
            size = max(smallest, int(size / 1.1))
        if best and hierarchy.points(size) > most_points:
            return best
