"""An origin and a unit of length in which polynomials have coefficients of like size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import flint
import numpy as np

from nagpde.algebra.ring import Poly, Rational, Ring, fraction, rational, real
from nagpde.algebra.terms import Terms
from nagpde.errors import InputError

CENTRING_STEPS = 120  # a direction absent from the top degree is found by halving
MOST_DIGITS = 100  # of a size: its square and cube must be doubles too
SIZELESS = 2.0**-40  # a scale, relative to the distance of the origin
# Shifting to a point known to 120 digits leaves this much where a coefficient is zero.
SHIFT_RESIDUE = flint.fmpq(1, 10**90)


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates y with x = origin + scale * y. The scale is a power of two, so it costs no rounding."""

    origin: Sequence[Rational]
    scale: float

    @classmethod
    def near(cls, centre: Sequence[Rational], size: float) -> Frame:
        """A frame with short numbers, close to the one asked for."""
        scale = power_of_two(size)
        grid = rational(scale) / 16
        return cls([(x / grid).round() * grid for x in centre], scale)

    @property
    def centre(self) -> np.ndarray:
        return np.array([real(x) for x in self.origin])

    def resolved(self) -> Frame:
        """A line or a cone has no size, and its balanced frame shrinks to nothing; this one does not."""
        distance = float(np.linalg.norm(self.centre))
        return self if self.scale > SIZELESS * distance else Frame.near(self.origin, distance)

    def offset(self, point: Sequence[Rational]) -> np.ndarray:
        return np.array([real(x - o) for x, o in zip(point, self.origin)])

    def point(self, offset: np.ndarray) -> list[Rational]:
        return [o + rational(float(x)) for x, o in zip(offset, self.origin)]

    def pull(self, poly: Poly) -> Poly:
        """The polynomial in this frame's coordinates, with largest coefficient 1."""
        context = poly.context()
        moved = poly.compose(*(o + rational(self.scale) * y for o, y in zip(self.origin, context.gens())))
        largest = max(map(abs, moved.coeffs()))
        return context.from_dict(
            {m: c / largest for m, c in moved.terms() if abs(c) > SHIFT_RESIDUE * largest}
        )


def power_of_two(size: float) -> float:
    return 2.0 ** round(math.log2(size))


def terms(poly: Poly) -> Terms:
    return {tuple(map(int, m)): fraction(c) for m, c in poly.terms()}


def frame_of(ring: Ring, polys: Sequence[Poly]) -> Frame:
    return ring.remembered("frame", polys, lambda: balanced_frame([ring.numeric(p) for p in polys]))


def balanced_frame(polys: Sequence[Poly]) -> Frame:
    """Move the origin so as to shrink the terms of low degree, whose size bounds that of the roots."""
    origin = [flint.fmpq(0)] * polys[0].context().nvars()
    scale = 1.0
    # An origin off by e makes the radius seem degree * e, which hides the step that would mend it.
    settled = 1 / (8 * max(4, *(int(p.total_degree()) for p in polys)))
    for count in range(CENTRING_STEPS):
        gens = polys[0].context().gens()
        digits = max(_root_digits(p.compose(*(o + y for o, y in zip(origin, gens)))) for p in polys)
        if digits == -math.inf:
            return Frame(origin, scale)
        if not count and abs(digits) > MOST_DIGITS:
            raise InputError(
                f"the coefficients give the shape a size or a distance of about 1e{digits:.0f}, and doubles "
                f"serve from 1e-{MOST_DIGITS} to 1e{MOST_DIGITS}; change the unit of length"
            )
        scale = power_of_two(10 ** min(max(digits, -MOST_DIGITS), MOST_DIGITS))
        rows = []
        for poly in map(Frame(origin, scale).pull, polys):
            columns = [poly.to_dict()] + [poly.derivative(i).to_dict() for i in range(len(origin))]
            rows += [[real(flint.fmpq(c.get(m, 0))) for c in columns] for m in set().union(*columns)]
        table = np.array(sorted(rows))
        step = np.linalg.lstsq(table[:, 1:], -table[:, 0], rcond=None)[0]
        if np.abs(step).max() < settled:
            break
        origin = [o + rational(scale * float(s)) for o, s in zip(origin, step)]
    return Frame.near(origin, scale)


def _root_digits(poly: Poly) -> float:
    """About the decimal logarithm of the size of the roots."""
    sizes: dict[int, float] = {}
    for monomial, c in poly.terms():
        degree = int(sum(monomial))
        sizes[degree] = max(sizes.get(degree, -math.inf), math.log10(abs(int(c.p))) - math.log10(int(c.q)))
    top = max(sizes)
    return max(((size - sizes[top]) / (top - k) for k, size in sizes.items() if k < top), default=-math.inf)
