"""Boxes that cover all of space, and polynomials in interval arithmetic over them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from nagpde.algebra.frame import Frame
from nagpde.algebra.intervals import Interval
from nagpde.algebra.radicals import Adjunction
from nagpde.algebra.ring import Poly, Ring, rational, real

REACH = 16  # of the inner cube, in units of the frame. The rest of space is the cones over its faces.
LEVELS, MOST_BOXES = 11, 60_000
ROOT_ROUNDING = Interval(1 - 1e-12, 1 + 1e-12)  # the rounding of an exponent grows with the logarithm


@dataclass(frozen=True, eq=False)
class SpaceCover:
    """A point is r times one of a box. A box of the cube has r = 1, and a flat one on a face any r >= 1."""

    middles: np.ndarray
    radii: np.ndarray
    level: int = 0

    @classmethod
    def of_space(cls, n: int) -> SpaceCover:
        middles = REACH * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        return cls(middles, REACH - np.abs(middles))

    @cached_property
    def sides(self) -> list[Interval]:
        return [Interval(m - r, m + r) for m, r in zip(self.middles.T, self.radii.T)]

    @cached_property
    def stretch(self) -> Interval:
        return Interval(1.0, np.where(self.radii.all(axis=1), 1, np.inf))

    def halved(self, kept: np.ndarray) -> SpaceCover | None:
        """None if there would be none, or too many."""
        n = self.radii.shape[1]
        if self.level == LEVELS or not 0 < 2**n * int(kept.sum()) <= MOST_BOXES:
            return None
        radii = np.repeat(self.radii[kept] / 2, 2**n, axis=0)
        steps = np.tile(list(itertools.product((-1, 1), repeat=n)), (kept.sum(), 1))
        middles = np.repeat(self.middles[kept], 2**n, axis=0) + steps * radii
        once = ((radii > 0) | (steps > 0)).all(axis=1)  # a flat box is not cut across
        return SpaceCover(middles[once], radii[once], self.level + 1)


class HornerForm:
    """Of a polynomial in n coordinates and in steps, by Horner's rule in r: the top degree then decides."""

    def __init__(self, poly: Poly, ring: Ring, n: int, frame: Frame) -> None:
        numeric = ring.numeric(poly)
        gens = numeric.context().gens()
        moved = numeric.compose(
            *(o + rational(frame.scale) * y for o, y in zip(frame.origin, gens)), *gens[n:]
        )
        self.groups: dict[tuple[int, ...], list[tuple[tuple[int, ...], Interval]]] = defaultdict(list)
        for monomial, coefficient in moved.terms():
            powers = tuple(map(int, monomial))
            self.groups[powers[n:]].append((powers[:n], _enclosed(coefficient)))

    def __call__(self, boxes: SpaceCover, steps: Sequence[Interval] = ()) -> Interval:
        total = zero = Interval.of(np.zeros(len(boxes.radii)))
        for powers, terms in self.groups.items():
            factor = zero
            for degree in range(max(sum(m) for m, _ in terms), -1, -1):
                parts = (_monomial(c, boxes.sides, m) for m, c in terms if sum(m) == degree)
                factor = sum(parts, factor if factor is zero else factor * boxes.stretch)
            total = total + _monomial(factor, steps, powers)
        return total


def _enclosed(number: Poly) -> Interval:
    if abs(int(number.p).bit_length() - int(number.q).bit_length()) >= 900:  # a double would lose its digits
        return Interval(-np.inf, np.inf)
    return Interval.rounded(real(number), real(number))


def _monomial(start: Interval, factors: Sequence[Interval], powers: Sequence[int]) -> Interval:
    raised = (x**power if power > 1 else x for x, power in zip(factors, powers) if power)
    return math.prod(raised, start=start)


def applied(step: Adjunction, arguments: Sequence[Interval]) -> Interval:
    x = arguments[0]
    if step.is_extreme:
        extreme = np.maximum if step.kind == "max" else np.minimum
        return reduce(lambda a, b: Interval(extreme(a.low, b.low), extreme(a.high, b.high)), arguments)
    if step.kind != "root":
        return abs(x) if step.kind == "abs" else 1 / x
    x = x if step.is_signed else x.within(0, np.inf)
    low, high = (np.sign(end) * np.abs(end) ** (1 / step.order) for end in (x.low, x.high))
    return Interval(low, high) * ROOT_ROUNDING
