"""Split the zero set into reduced components of one dimension."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from nagpde.algebra.budget import charged
from nagpde.algebra.elimination import basis_of, count_points, dimension_of, eliminant, random_form
from nagpde.algebra.frame import Frame, frame_of, terms
from nagpde.algebra.groebner import Quotient, groebner, normal_form
from nagpde.algebra.ring import Poly, Ring, irreducible_factors, maximal_minors
from nagpde.algebra.variety import Variety

MAX_FACTOR_CHOICES = 64


@dataclass(frozen=True, eq=False)
class Component:
    """A union of irreducible components, on each of which the Jacobian has full rank somewhere.

    If these are smooth, `polys` may also vanish at isolated points, where the rank is higher.
    """

    ring: Ring
    polys: Sequence[Poly]
    dimension: int
    degree: int
    _singular: list[Poly] = field(default_factory=list, init=False, repr=False)

    @property
    def codimension(self) -> int:
        return self.ring.n - self.dimension

    @cached_property
    def numeric(self) -> list[Poly]:
        return [self.ring.numeric(p) for p in self.polys]

    @cached_property
    def frame(self) -> Frame:
        return frame_of(self.ring, self.polys).resolved()

    def variety(self, frame: Frame, local: bool = False) -> Variety:
        return Variety([terms(frame.pull(p)) for p in self.numeric], frame.scale, self.dimension, local)

    def jacobian(self, rng: np.random.Generator) -> list[list[Poly]]:
        """The Jacobian matrix of `codimension` generic combinations of the equations."""
        weights = rng.integers(1, 2**30, (self.codimension, len(self.polys))).tolist()
        return [[p.derivative(i) for i in range(self.ring.n)] for p in square_down(self.polys, weights)]

    def jacobians(self, rng: np.random.Generator) -> list[list[list[Poly]]]:
        """So many of them that together they lose rank only where the whole Jacobian does."""
        choices = 1 if len(self.polys) == self.codimension else self.dimension + 1
        return [self.jacobian(rng) for _ in range(choices)]

    def singular_system(self, rng: np.random.Generator) -> list[Poly]:
        if not self._singular:
            minors = [m for jacobian in self.jacobians(rng) for m in maximal_minors(jacobian).values()]
            self._singular.extend([*self.polys, *minors])
        return list(self._singular)

    def singular_dimension(self, rng: np.random.Generator) -> int:
        """That of the complex singular set; -1 if there is none."""
        return dimension_of(self.ring, self.singular_system(rng))


def square_down(polys: Sequence[Poly], weights: Sequence[Sequence[Poly]]) -> list[Poly]:
    """One combination for each row of weights, of the lowest degrees that stay generic."""
    ordered = sorted(polys, key=lambda p: -p.total_degree())
    rest = ordered[len(weights) :]
    return [p + sum(w * q for w, q in zip(row, rest)) for p, row in zip(ordered, weights)]


@charged()
def components(
    ring: Ring, polys: Sequence[Poly], size: int, rng: np.random.Generator
) -> tuple[list[Component], list[list[Poly]]]:
    """The components of the top dimension `size`, and systems for whatever has a lower one."""
    factors = [[f for f in irreducible_factors(p) if ring.degree(ring.reduce(f))] for p in polys]
    if math.prod(map(len, factors)) <= MAX_FACTOR_CHOICES:
        systems = _maximal(ring, [[ring.reduce(f) for f in choice] for choice in itertools.product(*factors)])
        top = [s for s in systems if dimension_of(ring, s) == size]
        if all(dimension_of(ring, a + b) < size for a, b in itertools.combinations(top, 2)):
            parts = [purify(ring, s, size, rng, alone=len(top) == 1) for s in top]
            lower = [s for s in systems if s not in top] + [rest for _, rest in parts if rest]
            return [part for part, _ in parts], lower
    whole, rest = purify(ring, [ring.reduce(math.prod(f)) for f in factors], size, rng)
    return [whole], [rest] if rest else []


def _maximal(ring: Ring, systems: list[list[Poly]]) -> list[list[Poly]]:
    """Drop the systems whose zeros plainly lie among another's."""
    if len(systems) == 1:
        return systems
    bases = [basis_of(ring, s) for s in systems]
    kept = list(range(len(systems)))
    for i in reversed(range(len(systems))):
        if any(j != i and all(normal_form(p, bases[i]) == 0 for p in bases[j]) for j in kept):
            kept.remove(i)
    return [systems[i] for i in kept]


def purify(
    ring: Ring, polys: Sequence[Poly], size: int, rng: np.random.Generator, alone: bool = True
) -> tuple[Component, list[Poly]]:
    """The top-dimensional part with multiplicities removed, and a system for the rest, if any.

    Unless it is `alone` it keeps no isolated point, which could pass for a crossing with another part.
    """
    codimension = ring.n - size
    polys = _without_redundant(ring, polys, codimension)
    planes = [random_form(ring, rng) - int(rng.integers(2**30)) for _ in range(size)]
    weighted, degree = count_points(ring, [*polys, *planes], rng)
    if weighted == degree and len(polys) == codimension:
        return Component(ring, polys, size, degree), []
    if alone and weighted == degree and codimension > 1:
        whole = Component(ring, polys, size, degree)
        if (points := _isolated_points(whole, rng)) is not None:
            return whole, points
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
            return purify(ring, polys, size, rng, alone)[0], rest
    return Component(ring, polys, size, degree), rest


def _isolated_points(whole: Component, rng: np.random.Generator) -> list[Poly] | None:
    """A system for the rest, if that is finite and the top part is smooth. No elimination is then needed."""
    ring = whole.ring
    if whole.singular_dimension(rng) >= 0:
        return None
    # The next larger minors vanish on the top part, and on nothing else, multiplicities counted.
    minors = maximal_minors(Component(ring, whole.polys, whole.dimension - 1, 0).jacobian(rng))
    excess = sum((int(rng.integers(1, 2**30)) * minor for minor in minors.values()), 0 * ring.w)
    basis = basis_of(ring, whole.polys)
    image, form = ring.modular([excess, random_form(ring, rng)])
    image = normal_form(image, basis)
    if image == 0:
        return []
    rest = [*whole.polys, ring.w * excess - 1]
    if dimension_of(ring, rest):
        return None
    # They are all of it if a polynomial that vanishes only there annihilates those minors.
    quotient, product = Quotient(basis_of(ring, rest)), 0 * image
    for c in reversed(quotient.minimal_polynomial(quotient.powers(form)).coeffs()):
        product = normal_form(product * form + int(c) * image, basis)
    return rest if product == 0 else None


def _without_redundant(ring: Ring, polys: Sequence[Poly], codimension: int) -> list[Poly]:
    kept = sorted(polys, key=ring.degree)
    for k in reversed(range(len(kept))):
        if len(kept) > codimension:
            *others, candidate = ring.modular([*kept[:k], *kept[k + 1 :], kept[k]])
            if normal_form(candidate, groebner(others, degree=max(map(ring.degree, kept)) + 1)) == 0:
                del kept[k]
    return kept
