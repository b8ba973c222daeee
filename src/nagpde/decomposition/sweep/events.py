"""The values of s at which the plane curves turn back, meet or are singular."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import flint

from nagpde.algebra import balls
from nagpde.algebra.balls import Ball
from nagpde.algebra.resultants import discriminant, resultant
from nagpde.decomposition.sweep.model import Model, NotGeneric


@dataclass(eq=False)
class Event:
    poly: Any  # squarefree, with integer coefficients
    guess: Ball
    curves: set[int]  # those that take part
    _values: dict[int, Ball] = field(default_factory=dict)

    @property
    def s(self) -> Ball:
        """To the working precision."""
        bits = flint.ctx.prec
        if bits not in self._values:

            def polish() -> Ball:
                return balls.polished(flint.arb_poly(self.poly), self.guess)

            self._values[bits] = self.guess = balls.precisely(polish, 2 * bits)
        return self._values[bits]


def events_of(model: Model) -> list[Event]:
    curves = model.curves
    polys = [({k}, discriminant(curve)) for k, curve in enumerate(curves) if len(curve) > 2]
    polys += [({j, k}, resultant(a, b)) for (j, a), (k, b) in itertools.combinations(enumerate(curves), 2)]
    found = [
        Event(part, root, set(members))
        for members, poly in polys
        for part, _ in poly.factor_squarefree()[1]
        for root in balls.isolated_roots(part)
    ]
    merged: list[Event] = []
    with flint.ctx.workprec(balls.FIRST_BITS):
        for event in sorted(found, key=lambda event: event.s.mid()):
            if merged and merged[-1].s.overlaps(event.s):
                merged[-1].curves |= event.curves
            else:
                merged.append(event)
    return merged


def samples_of(events: Sequence[Event]) -> list[Fraction]:
    """One value of s before each event, and one after the last."""
    with flint.ctx.workprec(balls.FIRST_BITS):
        ends = [None, *(event.s for event in events), None]
        return [balls.between(a, b) for a, b in zip(ends, ends[1:])]


def sections(model: Model, s: Ball) -> list[tuple[Ball, int, int]]:
    """Where the line at s, which is no event, meets the curves: t, the curve and its root's number."""
    found = [
        (t, k, number)
        for k in range(len(model.curves))
        for number, t in enumerate(balls.real_roots(model.curve_at(k, s)))
    ]
    return balls.ascending(found, key=lambda entry: entry[0])


def critical_sections(model: Model, event: Event) -> tuple[list[Ball], int, int] | None:
    """On an event's line: every t, which of them is the critical one, and its multiplicity."""
    polys = [model.curve_at(k, event.s) for k in range(len(model.curves))]
    product = flint.arb_poly([1])
    for k in event.curves:
        product *= polys[k]
    repeated = balls.repeated_part(product)
    if repeated.degree() < 1:
        return None  # the event belongs to a conjugate, or lies at infinity
    centre = -repeated[repeated.degree() - 1] / repeated.degree()
    if balls.multiplicity(repeated, centre) < repeated.degree():
        raise NotGeneric
    values = [centre]
    for k, poly in enumerate(polys):
        if k in event.curves:
            poly = balls.shifted(poly, centre).right_shift(balls.multiplicity(poly, centre))
        values += [t + centre * (k in event.curves) for t in balls.real_roots(poly)]
    values = balls.ascending(values)
    return values, next(k for k, t in enumerate(values) if t is centre), repeated.degree() + 1
