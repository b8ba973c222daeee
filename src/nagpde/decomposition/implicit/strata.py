"""The strata of a smooth shape: its interior, its part on each wall, and its part on each pair of walls."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nagpde.algebra.frame import power_of_two
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.implicit.bounds import Empty, bounding_box
from nagpde.decomposition.implicit.boxes import Boxes, Cover, Singular, Subdivision
from nagpde.decomposition.implicit.functions import Function
from nagpde.decomposition.implicit.levelset import LevelSet
from nagpde.decomposition.implicit.sizing import SizeField
from nagpde.decomposition.implicit.tips import Tips
from nagpde.decomposition.implicit.walls import Walls
from nagpde.errors import NagpdeError, Unresolved, place
from nagpde.limits import MAX_BOXES
from nagpde.progress import stage
from nagpde.text import Equations

MARGINS = 0.01, 0.03  # of a box round the shape: random, so that no cut falls on a plane of symmetry
SHRINKING = 4  # a box that a coarse subdivision makes so much smaller is subdivided anew
MOST_STUCK = 3000  # boxes on walls: a point of tangency leaves far fewer, and a curve of them far more
TIP_BOXES = 20_000  # more, for each sheet at a singular point
FEATURE_SIZE = 2  # of an element, over the side of a box in which a formula has narrow features
SHOWN_DIGITS = 6  # of a singular point, relative to the shape


class NoBound(NagpdeError):
    """No box was found that holds the shape. `free` marks the coordinates that have no bound."""

    def __init__(self, free: np.ndarray) -> None:
        self.free = free


@dataclass(frozen=True, eq=False)
class Strata:
    surface: LevelSet  # or a curve
    walls: Walls
    functions: list[Function]  # of the walls
    covers: dict[tuple[int, ...], Cover]  # by the walls on which each lies
    tips: Tips  # with the tips of their sheets in the frame of `surface`

    @classmethod
    def of(
        cls,
        system: Equations,
        walls: Walls,
        rng: np.random.Generator,
        engine: Engine | None = None,
        most: int = MAX_BOXES,
    ) -> "Strata":
        """Raises NoBound, Empty, or Unresolved at a singular point.

        With an engine, those of an algebraic surface get charts. `most` boxes are spent on each stratum.
        """
        stage("bounding the shape")
        direction = rng.normal(size=len(system.variables))
        surface, functions, boxes = _framed(system, walls, direction, rng)
        strata = cls(surface, walls, functions, {}, Tips())
        stage("finding the components")
        try:
            strata._cover((), boxes, direction, most)
        except Unresolved as error:
            if not (engine and surface.dimension == 2 and all(e.is_polynomial() for e in system.expressions)):
                raise
            try:
                strata = replace(strata, tips=Tips.of(system, walls, surface.origin, surface.scale, engine))
            except Unresolved as cause:
                raise Unresolved(f"{error}. No chart can be made there: {cause}") from None
            strata._cover((), boxes, direction, most + TIP_BOXES * len(strata.tips.sheets))
        for count in range(1, surface.dimension + 1):
            for tight in itertools.combinations(range(len(walls)), count):
                if wider := strata.covers.get(tight[:-1]):
                    near = Boxes.joined([own[own.walls[tight[-1]]] for own in (wider.regular, wider.stuck)])
                    if len(near):
                        strata._cover(tight, near, direction, most)
        whole = strata.covers[()]
        surface.noise = float(whole.noise[~strata.tips.are_near(whole.points)].max(initial=0))
        return strata

    def _cover(self, tight: tuple[int, ...], boxes: Boxes, direction: np.ndarray, most: int) -> None:
        subdivision = Subdivision(self.surface, self.walls, self.functions, direction, tight, self.tips.balls)
        try:
            self.covers[tight] = subdivision.cover(boxes, most, MOST_STUCK * bool(tight))
        except Singular as error:
            raise self.singular(error.point, tight) from None

    def where(self, point: np.ndarray) -> str:
        digits = SHOWN_DIGITS - math.floor(math.log10(self.surface.scale))
        return place(round(float(x), digits) for x in self.surface.origin + point)

    def singular(self, point: np.ndarray, tight: tuple[int, ...]) -> Unresolved:
        owners = sorted({self.walls.owners[k] for k in tight})
        if len(owners) > 1:
            what = f"inequalities {' and '.join(map(str, owners))} are tight together along a curve"
            return Unresolved(
                f"{what}, or touch too closely, near {self.where(point)}: leave one of them out"
            )
        kind = "curve" if self.surface.dimension == 1 else "surface"
        what = f"the boundary of inequality {owners[0]}" if owners else f"the {kind}"
        return Unresolved(
            f"{what} is singular at {self.where(point)}, or its formula is not smooth there; "
            "an inequality can cut that place out"
        )

    def signs(self, points: np.ndarray) -> np.ndarray:
        """(K, P). Where a wall has no value it counts as negative."""
        values = np.array([function.at(points)[0] for function in self.functions])
        return np.where(values > 0, 1, -1).reshape(len(self.functions), len(points))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.walls.condition(self.signs(points))[0] > 0

    @cached_property
    def features(self) -> Callable[[np.ndarray], np.ndarray]:
        """The longest steps at some points that pass over no narrow feature of a formula."""
        field = SizeField()
        for cover in self.covers.values():
            field.add(cover.points, FEATURE_SIZE * cover.features)
        return field


def _framed(
    system: Equations, walls: Walls, direction: np.ndarray, rng: np.random.Generator
) -> tuple[LevelSet, list[Function], Boxes]:
    """In a frame that fits the shape, however loosely its inequalities bound it."""
    low, high = bounding_box(system)
    if not np.isfinite(high - low).all():
        raise NoBound(~np.isfinite(high - low))
    while True:
        width = max(float((high - low).max()), float(np.spacing(np.abs([low, high]).max())) * 2**20) or 1.0
        scale = power_of_two(width / 2)
        origin = np.round(8 * (low + high) / scale) * scale / 16
        surface = LevelSet(system.expressions, system.variables, origin, scale)
        functions = list(map(surface.function, walls.expressions))
        below, above = width * rng.uniform(*MARGINS, (2, len(low)))
        box = Boxes.one(low - origin - below, high - origin + above, len(walls))
        boxes = Subdivision(surface, walls, functions, direction).coarse(box)
        if not len(boxes):
            raise Empty
        low, high = (origin + end for end in boxes.hull)
        if not width / 2**30 < (high - low).max() < width / SHRINKING:
            return surface, functions, box
