"""Boxes that cover all of space, and interval arithmetic in doubles over them."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from nagpde.algebra.frame import Frame
from nagpde.algebra.radicals import Adjunction
from nagpde.algebra.ring import Poly, Ring, rational, real

REACH = 16  # of the inner cube, in units of the frame. The rest of space is the cones over its faces.
LEVELS, MOST_BOXES = 11, 60_000
ROUNDING = 1e-12  # by which each result is widened, relative to itself: far more than doubles lose

Interval = np.ndarray  # (2, boxes): lower and upper bounds, which may be infinite


@dataclass(frozen=True, eq=False)
class Boxes:
    """A point is r times one of a box. A box of the cube has r = 1, and a flat one on a face any r >= 1."""

    middles: np.ndarray
    radii: np.ndarray
    level: int = 0

    @classmethod
    def of_space(cls, n: int) -> "Boxes":
        middles = REACH * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
        return cls(middles, REACH - np.abs(middles))

    @cached_property
    def sides(self) -> list[Interval]:
        return [np.stack([m - r, m + r]) for m, r in zip(self.middles.T, self.radii.T)]

    @cached_property
    def stretch(self) -> Interval:
        return np.stack([np.ones(len(self.radii)), np.where(self.radii.all(axis=1), 1, np.inf)])

    def halved(self, kept: np.ndarray) -> "Boxes | None":
        """None if there would be none, or too many."""
        n = self.radii.shape[1]
        if self.level == LEVELS or not 0 < 2**n * int(kept.sum()) <= MOST_BOXES:
            return None
        radii = np.repeat(self.radii[kept] / 2, 2**n, axis=0)
        steps = np.tile(list(itertools.product((-1, 1), repeat=n)), (kept.sum(), 1))
        middles = np.repeat(self.middles[kept], 2**n, axis=0) + steps * radii
        once = ((radii > 0) | (steps > 0)).all(axis=1)  # a flat box is not cut across
        return Boxes(middles[once], radii[once], self.level + 1)


class Enclosure:
    """Of a polynomial in n coordinates and in steps, by Horner's rule in r: the top degree then decides."""

    def __init__(self, poly: Poly, ring: Ring, n: int, frame: Frame) -> None:
        numeric = ring.numeric(poly)
        gens = numeric.context().gens()
        moved = numeric.compose(
            *(o + rational(frame.scale) * y for o, y in zip(frame.origin, gens)), *gens[n:]
        )
        self.groups: dict[tuple[int, ...], list[tuple[tuple[int, ...], float]]] = defaultdict(list)
        for monomial, coefficient in moved.terms():
            powers = tuple(map(int, monomial))
            self.groups[powers[n:]].append((powers[:n], _double(coefficient)))

    def __call__(self, boxes: Boxes, steps: Sequence[Interval] = ()) -> Interval:
        box, stretch = boxes.sides, boxes.stretch
        total = zero = np.zeros(stretch.shape)
        for powers, terms in self.groups.items():
            factor = zero
            for degree in range(max(sum(m) for m, _ in terms), -1, -1):
                parts = (_monomial(zero + c, box, m) for m, c in terms if sum(m) == degree)
                factor = sum(parts, _product(factor, stretch))
            total = total + _monomial(factor, steps, powers)
        return total


def _double(number: Poly) -> float:
    """NaN, which encloses anything, where a double would lose its digits."""
    return real(number) if abs(int(number.p).bit_length() - int(number.q).bit_length()) < 900 else np.nan


def _widened(low: np.ndarray, high: np.ndarray) -> Interval:
    return np.stack([low - ROUNDING * np.abs(low), high + ROUNDING * np.abs(high)])


def _product(first: Interval, second: Interval) -> Interval:
    a, b = first[:, None], second[None]
    ends = np.where((a == 0) | (b == 0), 0, a * b).reshape(4, -1)
    return _widened(ends.min(axis=0), ends.max(axis=0))


def _size(x: Interval) -> Interval:
    return np.stack([np.maximum(np.maximum(x[0], -x[1]), 0), np.abs(x).max(axis=0)])


def _monomial(start: Interval, factors: Sequence[Interval], powers: Sequence[int]) -> Interval:
    raised = ((x if power % 2 else _size(x)) ** power for x, power in zip(factors, powers) if power)
    return reduce(_product, raised, _widened(*start))


def applied(step: Adjunction, arguments: Sequence[Interval]) -> Interval:
    x = arguments[0]
    if step.is_extreme:
        return reduce(np.maximum if step.kind == "max" else np.minimum, arguments)
    if step.kind == "abs":
        return _size(x)
    if step.kind == "reciprocal":
        return np.where(may_vanish(x), np.nan, _widened(1 / x[1], 1 / x[0]))
    x = x if step.is_signed else np.maximum(x, 0)
    return _widened(*np.sign(x) * np.abs(x) ** (1 / step.order))


def may_vanish(x: Interval) -> np.ndarray:
    return ~((x[0] > 0) | (x[1] < 0))
