"""Which half-sheets along the seams continue each other, within a sweep and between those of components."""

import bisect
from collections.abc import Hashable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import flint

from nagpde.algebra import balls
from nagpde.algebra.balls import Ball
from nagpde.algebra.budget import charged, checkpoint
from nagpde.algebra.ring import fraction, rational
from nagpde.decomposition.cylindrical.sweeping import Seam, Sweep, ZeroCell
from nagpde.errors import InputError, place

Half = tuple[Seam, int]  # with the number of a half-branch
Levels = Mapping[Sweep, list[Fraction]]


class Entangled(Exception):
    """Components meet in a way that only a sweep of them all describes, as when their sheets cross."""


class SeamSheet(NamedTuple):
    halves: tuple[Half, ...]  # two, or one that ends on the boundary of that number
    boundary: int = 0


def levels_of(sweeps: Sequence[Sweep]) -> Levels:
    """s at each event, as the same fraction in all the sweeps that have it."""
    levels: dict[Sweep, list[Fraction]] = {sweep: [] for sweep in sweeps}
    with flint.ctx.workprec(balls.FIRST_BITS):
        last = None
        for s, sweep in sorted(((e.s, own) for own in sweeps for e in own.events), key=lambda e: e[0].mid()):
            last = last if last is not None and last.overlaps(s) else s
            levels[sweep].append(balls.exact(last))
    return levels


@charged()
def sheets_of(sweeps: Sequence[Sweep], levels: Levels) -> list[SeamSheet]:
    """Where a part of a union ends, or a root, abs, max or min changes its branch, a half is loose.

    Two loose halves continue each other. Such a crease between components becomes a singular seam.
    """
    seams = {seam: sweep for sweep in sweeps for seam in sweep.seams}
    found = [sheet for seam in seams for sheet in _firm(seam)]
    groups = _meeting(sweeps, levels) if len(sweeps) > 1 else [(seam,) for seam in seams]
    alone = {group[0] for group in groups if len(group) == 1}
    for group in groups:
        loose = [(seam, b) for seam in group for b, ending in seam.endings.items() if ending.loose]
        if len(loose) > 2:
            ends = [_place(seams[group[0]], vertex) for vertex in group[0].vertices if vertex]
            where = f" at {place(map(float, ends[0]))}" if ends else ""
            raise InputError(
                f"{len(loose)} sheets end in one edge{where}, and nothing says which continue each other"
            )
        if len(group) > 1:
            if len(loose) < sum(sum(seam.inside) for seam in group) or not alone.isdisjoint(group):
                raise Entangled
            group[0].singular = True
            for vertex in filter(None, group[0].vertices):
                vertex.places = [_place(sweeps[0], vertex)]
        if loose:
            found.append(SeamSheet(tuple(loose), loose[0][0].endings[loose[0][1]].boundary))
    for vertex in (vertex for sweep in sweeps for vertex in sweep.vertices if vertex.visits > 1):
        vertex.places = [_place(sweeps[0], vertex)]
    return found


def _place(sweep: Sweep, vertex: ZeroCell) -> tuple[Fraction, ...]:
    return tuple(map(fraction, sweep.model.axes.point(list(map(rational, vertex.point)))))


def _firm(seam: Seam) -> Iterator[SeamSheet]:
    for b, partner in enumerate(seam.partners):
        if b in seam.endings:
            if not seam.endings[b].loose:
                yield SeamSheet(((seam, b),), seam.endings[b].boundary)
        elif seam.inside[b] and b < partner:
            yield SeamSheet(((seam, b), (seam, partner)))


def _meeting(sweeps: Sequence[Sweep], levels: Levels) -> list[tuple[Seam, ...]]:
    """The groups of seams that run along one curve for a while."""
    every = sorted({level for own in levels.values() for level in own})
    groups: dict[tuple[Seam, ...], None] = {}
    last = None
    for low, high in zip([None, *every], [*every, None]):
        slabs = [0 if low is None else bisect.bisect_right(levels[sweep], low) for sweep in sweeps]
        present = [entry for sweep, slab in zip(sweeps, slabs) for entry in sweep.meetings(slab)]
        if present == last:
            continue
        last = present
        checkpoint("the curves along which the parts meet")
        with flint.ctx.workprec(2 * balls.FIRST_BITS):
            s = balls.between(*(None if end is None else balls.ball_of(end) for end in (low, high)))
        for group in _coinciding(present, balls.precisely(partial(_places, sweeps, slabs, s))):
            own = tuple(entry for entry in group if isinstance(entry, Seam))
            if len(group) > max(len(own), 1):
                raise Entangled
            groups |= {own: None} if own else {}
    return list(groups)


def _places(sweeps: Sequence[Sweep], slabs: Sequence[int], s: Fraction) -> list[tuple[Ball, Ball]]:
    return [p for sweep, slab in zip(sweeps, slabs) for p in sweep.meeting_places(slab, balls.ball_of(s))]


def _coinciding(entries: Sequence[Hashable], places: Sequence[tuple[Ball, Ball]]) -> list[list[Hashable]]:
    groups: dict[int, list[Hashable]] = {}
    for entry, (t, z) in zip(entries, places, strict=True):
        first = next(k for k, other in enumerate(places) if t.overlaps(other[0]) and z.overlaps(other[1]))
        groups.setdefault(first, []).append(entry)
    return list(groups.values())
