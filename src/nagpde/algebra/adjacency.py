"""Which components and cuts of a shape may meet on it, by interval subdivision of all of space.

A box is dropped once its enclosures show that it holds no point of the shape that lies on two of them.
In those that are left, only the parts of unions that may hold there count, and only the branches of max, min
and abs that may be taken. That overestimates the adjacency, so a coarse subdivision costs time and never a
feature.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from nagpde.algebra.boxes import HornerForm, SpaceCover
from nagpde.algebra.branches import Branching
from nagpde.algebra.budget import charged
from nagpde.algebra.frame import Frame
from nagpde.algebra.intervals import Interval
from nagpde.algebra.region import Region
from nagpde.algebra.ring import Poly
from nagpde.errors import BeyondAlgebra
from nagpde.text.logic import Atom, Logic, atoms


@charged()
@np.errstate(all="ignore")
def adjacency(polys: Sequence[Poly], region: Region, frame: Frame) -> np.ndarray:
    """For K components and C cuts, (K, K + C): False where the shape has no point at which both matter."""
    ring, tower, count, every = region.ring, region.tower, len(polys), [*polys, *region.cuts]
    branching, enclosures = Branching(tower, frame), [HornerForm(p, ring, ring.n, frame) for p in every]
    stated = {atom: region.tests.get(atom, 0 * tower.extended.w) for atom in atoms(region.logic)}
    tests = {atom: branching.enclosure(poly) for atom, poly in stated.items()}
    boxes = SpaceCover.of_space(ring.n)
    while True:
        steps, taken = branching.over(boxes)
        values = {atom: test(boxes, steps) for atom, test in tests.items()}
        met = np.array([own(boxes).sign == 0 for own in enclosures])
        kept = (met.sum(axis=0) > 1) & _may_hold(region.logic, values)
        if (finer := boxes.halved(kept)) is None:
            break
        boxes = finer
    active, images, sharing = np.zeros_like(met), ring.modular(every), dict[str, np.ndarray]()
    active[[count + k for k in region.lasting]] = True
    sources = [
        (stated[atom], atom.is_equation, counts & (values[atom].sign == 0))
        for atom, counts in _counting(region.logic, values, kept)
    ]
    sources += [
        (poly, False, kept & (branching.enclosure(poly)(boxes, steps).sign == 0))
        for poly in tower.limiting(stated.values())
    ]
    for poly, is_equation, where in sources:
        rows, kind = np.flatnonzero(where), (np.arange(len(every)) < count) == is_equation
        try:
            for own, factors, _ in branching.norms(poly, branching.patterns(poly, taken, rows)):
                for factor in factors:
                    if (key := str(factor)) not in sharing:
                        (image,) = ring.modular([tower.lowered(factor)])
                        sharing[key] = np.array([not image.gcd(other).is_constant() for other in images])
                    active[np.ix_(sharing[key] & kind, rows[own])] = True
        except BeyondAlgebra:
            active[np.ix_(kind, rows)] = True
    met = (met & active)[:, kept]
    return (1.0 * met[:count]) @ met.T > 0


def _may_hold(logic: Logic, values: Mapping[Atom, Interval]) -> np.ndarray:
    if isinstance(logic, Atom):
        return values[logic].sign == 0 if logic.is_equation else values[logic].sign >= 0
    combine = np.logical_and if logic.word == "and" else np.logical_or
    return combine.reduce([_may_hold(part, values) for part in logic.parts])


def _counting(
    logic: Logic, values: Mapping[Atom, Interval], within: np.ndarray
) -> Iterator[tuple[Atom, np.ndarray]]:
    """Each atom, with the boxes in which all that contains it may hold."""
    within = within & _may_hold(logic, values)
    if isinstance(logic, Atom):
        yield logic, within
    else:
        for part in logic.parts:
            yield from _counting(part, values, within)
