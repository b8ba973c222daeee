"""Which real zeros of the polynomials belong to the user's shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import flint

from nagpde.algebra.balls import Ball, vanishes
from nagpde.algebra.ring import Poly, Ring

INSIDE, EXTRANEOUS = 0, -1  # verdicts; a positive one is the number of an inequality that fails


def generator_ball(ring: Ring) -> Ball:
    digits = flint.ctx.prec // 3 + 10
    return flint.arb(ring.generator_value(digits)) * flint.arb(1, flint.arb(10) ** (5 - digits))


def value_at(poly: Poly, point: Sequence[Ball], generator: Ball) -> Ball:
    """Of a polynomial of the ring, scaled to coefficients of at most 1."""
    total, values = flint.arb(0), [*point, 0, generator]
    for monomial, coefficient in poly.terms():
        term = flint.arb(coefficient)
        for x, power in zip(values, monomial):
            for _ in range(power):
                term *= x
        total += term
    return total / max(map(abs, poly.coeffs()), default=1)


@dataclass(frozen=True, eq=False)
class Region:
    """The verdict changes only across the zeros of `cuts`."""

    ring: Ring
    inequalities: Sequence[Poly] = ()  # each >= 0

    @property
    def cuts(self) -> Sequence[Poly]:
        return self.inequalities

    def verdict(self, point: Sequence[Ball]) -> int:
        """For a zero of the equations, in the user's coordinates."""
        generator = generator_ball(self.ring)
        for number, poly in enumerate(self.inequalities, 1):
            value = value_at(poly, point, generator)
            if not vanishes(value) and value < 0:
                return number
        return INSIDE
