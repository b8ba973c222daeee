"""Choose the coordinates of a sweep. Its cost grows steeply with the degree of the plane curves."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import flint
import numpy as np

from nagpde.algebra.budget import charged
from nagpde.algebra.directions import special_directions
from nagpde.algebra.frame import Frame, balanced_frame
from nagpde.algebra.region import Region
from nagpde.algebra.resultants import is_squarefree, projected_degrees
from nagpde.algebra.ring import Poly
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.cylindrical.model import Axes, Model, NotGeneric
from nagpde.decomposition.cylindrical.projection import on_a_line

FIRST_SIZE, GROWTH = 8, 2**0.5  # of the integers in the axes
LAST_GROWTH = 40
GENERIC_SIZE = 2**12
MOST_CHOICES = 24  # that are judged
QUADRIC = 2  # up to this degree, every direction gives a component an outline of the same degree

Chooser = Callable[[int], Axes]


def families(
    parts: Sequence[Component],
    region: Region,
    frame: Frame,
    rng: np.random.Generator,
    adjacent: np.ndarray | None = None,
) -> list[Iterator[Model]]:
    """By the direction of z: the most promising first, and generic ones last. With no parts, the plane's.

    The cost is that of sweeping the components together, or apart if it is known which are `adjacent`.
    """
    return [_family(parts, region, choose) for choose in _choosers(parts, region, frame, rng, adjacent)]


def outline_degrees(parts: Sequence[Component], region: Region, rng: np.random.Generator) -> list[int] | None:
    """Of the plane curves in the most promising direction, unless that turns out to be special."""
    frame = balanced_frame([p for part in parts for p in part.numeric])
    choose = _choosers(parts, region, frame, rng, None)[0]
    try:
        return _outlines(parts, region, choose(GENERIC_SIZE), None)[0][0]
    except NotGeneric:
        return None


def _family(parts: Sequence[Component], region: Region, choose: Chooser) -> Iterator[Model]:
    seen = []
    for attempt in range(LAST_GROWTH):
        axes = choose(round(FIRST_SIZE * GROWTH**attempt))
        if axes.matrix not in seen:
            seen.append(axes.matrix)
            try:
                model = Model.of(parts, region, axes)
            except NotGeneric:
                continue
            yield model


@charged()
def _choosers(
    parts: Sequence[Component],
    region: Region,
    frame: Frame,
    rng: np.random.Generator,
    adjacent: np.ndarray | None,
) -> list[Chooser]:
    """Ways to draw axes that give the lowest degrees. The first looks through a shape where it is thin."""
    ring = region.ring
    generic = partial(Axes.random, frame, rng)
    if ring.n < 3:
        return [partial(generic, along=2)]
    choosers: list[Chooser]
    if adjacent is not None and max(part.degree for part in parts) <= QUADRIC:
        choosers = []
    elif ring.n == 3:
        pulled = [frame.pull(ring.numeric(part.polys[0])) for part in parts]
        found = {direction for poly in pulled for direction in special_directions(poly, rng)}
        found |= {(1, 0, 0), (0, 1, 0), (0, 0, 1)}
        directions = sorted(found, key=lambda v: (sum(map(abs, v)), v))[:MOST_CHOICES]
        directions.sort(key=lambda direction: -sum(_steepness(poly, direction) for poly in pulled))
        directions = list(dict.fromkeys([*_normals(region), *directions]))
        choosers = [partial(generic, along=direction) for direction in directions]
    else:
        planes = list(itertools.combinations(range(ring.n), 2))[:MOST_CHOICES]
        choosers = [partial(Axes.over, frame, rng, plane) for plane in planes]
    choosers.append(generic)
    costs = []
    for choose in choosers:
        try:
            costs.append(_cost(parts, region, choose(GENERIC_SIZE), adjacent))
        except NotGeneric:
            costs.append((math.inf,))
    ranked = sorted((k for k, cost in enumerate(costs[:-1]) if cost <= costs[-1]), key=costs.__getitem__)
    return [*(choosers[k] for k in ranked if np.isfinite(costs[k][0])), generic]


def _normals(region: Region) -> Iterator[tuple[int, ...]]:
    """Of flat interfaces. Seen along one, its curve seldom touches the outline, which would cost tiles."""
    for cut in (region.cuts[k] for k in sorted(region.interfaces)[:MOST_CHOICES]):
        if cut.total_degree() == 1 and not cut.degrees()[-1]:
            slopes = [cut.derivative(i).leading_coefficient() for i in range(region.ring.n)]
            unit = math.lcm(*(int(slope.q) for slope in slopes))
            if unit < GENERIC_SIZE:
                yield tuple(int((slope * unit).p) for slope in slopes)


def _steepness(poly: Poly, direction: Sequence[int]) -> float:
    z = poly.context().gens()[0]
    line = poly.compose(*(v * z for v in direction))
    c = line.leading_coefficient() or flint.fmpq(1)
    size = math.log(abs(int(c.p))) - math.log(int(c.q))
    return round(size - int(line.total_degree()) * math.log(math.hypot(*direction)), 6)


def _cost(
    parts: Sequence[Component], region: Region, axes: Axes, adjacent: np.ndarray | None
) -> tuple[float, ...]:
    """About twice the number of complex events, and then the degree in z."""
    outlines, height = _outlines(parts, region, axes, adjacent)
    return sum(sum(degrees) ** 2 + sum(d**2 for d in degrees) for degrees in outlines), height


def _outlines(
    parts: Sequence[Component], region: Region, axes: Axes, adjacent: np.ndarray | None
) -> tuple[list[list[int]], int]:
    """The degrees of the plane curves of each sweep, and the degree in z. One line shows both."""
    ring = region.ring
    if ring.n == 3:
        model = Model.of(parts, region, axes)
        factors, groups = (
            model.factors,
            [own.pairs for own in ([model] if adjacent is None else model.separated(adjacent))],
        )
    else:
        found = [on_a_line(part, axes.point(ring.x), region.cuts) for part in parts]
        factors = [polys[0] for polys in found]
        pairs = [*((f, f.derivative(2)) for f in factors), *itertools.combinations(factors, 2)]
        pairs += [(polys[0], cut) for polys in found for cut in polys[ring.n - 2 :]]
        groups = [pairs]
        if not is_squarefree(ring, math.prod(factors)):
            raise NotGeneric
    return [projected_degrees(ring, group) for group in groups], sum(f.degrees()[2] for f in factors)
