"""Split the zero set into reduced components of one dimension."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nagpde.algebra.elimination import count_points, dimension_of, eliminant, random_form
from nagpde.algebra.frame import Frame, balanced_frame, terms
from nagpde.algebra.groebner import groebner, normal_form
from nagpde.algebra.ring import Poly, Ring, maximal_minors
from nagpde.algebra.variety import Variety

MAX_FACTOR_CHOICES = 64


@dataclass(frozen=True, eq=False)
class Component:
    """A union of irreducible components, on each of which the Jacobian has full rank somewhere."""

    ring: Ring
    polys: Sequence[Poly]
    dimension: int
    degree: int

    @property
    def codimension(self) -> int:
        return self.ring.n - self.dimension

    @cached_property
    def numeric(self) -> list[Poly]:
        return [self.ring.numeric(p) for p in self.polys]

    @cached_property
    def frame(self) -> Frame:
        return balanced_frame(self.numeric)

    def variety(self, frame: Frame, local: bool = False) -> Variety:
        return Variety([terms(frame.pull(p)) for p in self.numeric], frame.scale, self.dimension, local)

    def jacobian(self, rng: np.random.Generator) -> list[list[Poly]]:
        """The Jacobian matrix of `codimension` generic combinations of the equations."""
        weights = rng.integers(1, 2**30, (self.codimension, len(self.polys))).tolist()
        return [[p.derivative(i) for i in range(self.ring.n)] for p in square_down(self.polys, weights)]

    def singular_system(self, rng: np.random.Generator) -> list[Poly]:
        choices = 1 if len(self.polys) == self.codimension else self.dimension + 1
        minors = [m for _ in range(choices) for m in maximal_minors(self.jacobian(rng)).values()]
        return [*self.polys, *minors]


def square_down(polys: Sequence[Poly], weights: Sequence[Sequence[Poly]]) -> list[Poly]:
    """One combination for each row of weights, of the lowest degrees that stay generic."""
    ordered = sorted(polys, key=lambda p: -p.total_degree())
    rest = ordered[len(weights) :]
    return [p + sum(w * q for w, q in zip(row, rest)) for p, row in zip(ordered, weights)]


def components(
    ring: Ring, polys: Sequence[Poly], size: int, rng: np.random.Generator
) -> tuple[list[Component], list[list[Poly]]]:
    """The components of the top dimension `size`, and systems for whatever has a lower one."""
    factors = [[f for f, _ in p.factor()[1] if ring.degree(ring.reduce(f))] for p in polys]
    if math.prod(map(len, factors)) <= MAX_FACTOR_CHOICES:
        systems = _maximal(ring, [[ring.reduce(f) for f in choice] for choice in itertools.product(*factors)])
        top = [s for s in systems if dimension_of(ring, s) == size]
        if all(dimension_of(ring, a + b) < size for a, b in itertools.combinations(top, 2)):
            parts = [purify(ring, s, size, rng) for s in top]
            lower = [s for s in systems if s not in top] + [rest for _, rest in parts if rest]
            return [part for part, _ in parts], lower
    whole, rest = purify(ring, [ring.reduce(math.prod(f)) for f in factors], size, rng)
    return [whole], [rest] if rest else []


def _maximal(ring: Ring, systems: list[list[Poly]]) -> list[list[Poly]]:
    """Drop the systems whose zeros plainly lie among another's."""
    if len(systems) == 1:
        return systems
    bases = [groebner(ring.modular(s)) for s in systems]
    kept = list(range(len(systems)))
    for i in reversed(range(len(systems))):
        if any(j != i and all(normal_form(p, bases[i]) == 0 for p in bases[j]) for j in kept):
            kept.remove(i)
    return [systems[i] for i in kept]


def purify(
    ring: Ring, polys: Sequence[Poly], size: int, rng: np.random.Generator
) -> tuple[Component, list[Poly]]:
    """The top-dimensional part with multiplicities removed, and a system for the rest, if any."""
    codimension = ring.n - size
    polys = _without_redundant(ring, polys, codimension)
    planes = [random_form(ring, rng) - int(rng.integers(2**30)) for _ in range(size)]
    weighted, degree = count_points(ring, [*polys, *planes], rng)
    if weighted == degree and len(polys) == codimension:
        return Component(ring, polys, size, degree), []
    cuts = [eliminant(ring, polys, size, rng) for _ in range(1 if codimension == 1 else codimension + 1)]
    rest = [*polys, ring.w * sum(int(rng.integers(1, 2**30)) * g for g in cuts) - 1]
    if dimension_of(ring, rest) < 0:
        rest = []
    if codimension == 1:
        polys = cuts
    elif rest or weighted != degree:
        planes = [random_form(ring, rng) - int(rng.integers(2**30)) for _ in range(size)]
        polys = _without_redundant(ring, [*polys, *cuts], codimension)
        if count_points(ring, [*polys, *planes], rng) != (degree, degree):
            # The projections were special: more of them cut the multiplicity down.
            return purify(ring, polys, size, rng)[0], rest
    return Component(ring, polys, size, degree), rest


def _without_redundant(ring: Ring, polys: Sequence[Poly], codimension: int) -> list[Poly]:
    kept = sorted(polys, key=ring.degree)
    for k in reversed(range(len(kept))):
        if len(kept) > codimension:
            *others, candidate = ring.modular([*kept[:k], *kept[k + 1 :], kept[k]])
            if normal_form(candidate, groebner(others)) == 0:
                del kept[k]
    return kept
