"""Charts at the singular points of an algebraic surface: the only places where it needs exact algebra."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nagpde.algebra.frame import Frame
from nagpde.algebra.region import region_of
from nagpde.algebra.ring import Rational, rational
from nagpde.algebra.variety import lengths
from nagpde.decomposition.assemble import LARGEST_CHART, SHARE, singular_points
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.critical.points import RealCurve, critical_points
from nagpde.decomposition.implicit.functions import Function
from nagpde.decomposition.implicit.walls import Walls
from nagpde.decomposition.parts import parts_of
from nagpde.decomposition.shape import SingularPoint
from nagpde.decomposition.singularities.link import cone_radius, link
from nagpde.decomposition.singularities.monodromy import local_degrees
from nagpde.decomposition.singularities.sheet import Sheet
from nagpde.errors import Unresolved, place
from nagpde.progress import stage
from nagpde.text import Equations

RADII = 2.0 ** -np.arange(0, 30, 0.5)  # of cubes that are tried for lying in the region, over the frame's


@dataclass(eq=False)
class Tips:
    points: list[SingularPoint] = field(default_factory=list)
    balls: list[tuple[np.ndarray, float]] = field(default_factory=list)  # that hold nothing but their sheets
    sheets: list[Sheet] = field(default_factory=list)

    @classmethod
    def of(cls, system: Equations, walls: Walls, origin: np.ndarray, scale: float, engine: Engine) -> "Tips":
        """Those in the region, as offsets in the frame of that origin and scale. Raises Unresolved."""
        whole, tips = Equations(system.variables, system.expressions), cls()
        parts = parts_of(whole, *region_of(whole)[1:], engine.rng)[1]
        stage("finding singular points")
        try:
            exact = singular_points(parts, engine)
        except RealCurve:
            raise Unresolved("it has a singular curve") from None
        critical, frame = None, Frame(list(map(rational, origin.tolist())), scale)
        for entry in exact:
            here = Frame(entry.point, scale)
            if not (room := _room(system.variables, walls, here)):
                continue
            if len(entry.lies_on) > 1:
                raise Unresolved(f"two of its components touch at {place(here.centre)}")
            stage(f"sheets at singular point {len(tips.points) + 1}")
            part, others = parts[min(entry.lies_on)], [own.point for own in exact if own is not entry]
            largest = min(LARGEST_CHART * scale, SHARE * min([room, *_distances(here, others)]))
            radius, clear = largest / 2, cone_radius(part.variety(here, local=True))
            if not clear:  # a ball with no critical point holds no other component
                critical = critical or [x for own in parts for x in critical_points(own, engine).points]
                radius = min(radius, SHARE * min([radius, *_distances(here, critical)]))
            degrees = [2] if clear else local_degrees(part, entry.point, scale / 2, engine)
            found = link(
                part, frame, len(tips.points), entry.point, (radius, largest), degrees.count(1), engine, False
            )
            for sheet, why in found.unresolved:
                raise sheet.unresolved(why)
            radius = min([radius, *(sheet.radii[0] for sheet in found.sheets)])
            tips.points.append(SingularPoint(here.centre, tuple(sorted(degrees)), found.count))
            tips.balls.append((frame.offset(entry.point), min(radius / 2, clear or radius)))
            tips.sheets += found.sheets
        return tips

    def are_near(self, points: np.ndarray) -> np.ndarray:
        """Which points are no further from a tip than the rim of one of its charts."""
        near = np.zeros(len(points), bool)
        for sheet in self.sheets:
            near |= lengths(points - sheet.tip) < sheet.radii[0]
        return near


def _distances(here: Frame, points: Sequence[Sequence[Rational]]) -> list[float]:
    return [float(np.linalg.norm(here.offset(point))) for point in points]


def _room(variables: Sequence[str], walls: Walls, here: Frame) -> float:
    """The radius of a ball round that origin which lies in the region, or 0 if the origin is outside."""
    radii = np.tile(here.scale * RADII, (len(variables), 1))
    functions = (Function(own, variables, here.centre, here.scale) for own in walls.expressions)
    signs = np.array([own.over(0 * radii, radii).value.sign for own in functions], int)
    verdicts = walls.condition(signs.reshape(len(walls), len(RADII)))[0]
    if not verdicts.any():
        raise Unresolved(f"the singular point {place(here.centre)} lies on the boundary")
    return float(radii[0, verdicts > 0].max(initial=0))
