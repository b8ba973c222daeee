"""Univariate polynomials in ball arithmetic (Johansson 2017), at a precision that rises as needed."""

import itertools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import flint

from nagpde.algebra.isolation import Bracket, brackets, separated
from nagpde.errors import ComputationError

Ball = Any  # flint.arb
BallPoly = Any  # flint.arb_poly

FIRST_BITS, MOST_BITS = 640, 2**15
NEWTON_STEPS = 20


class Imprecise(Exception):
    """The working precision does not settle the question."""


def precisely[Result](task: Callable[[], Result], bits: int = FIRST_BITS) -> Result:
    while bits <= MOST_BITS:
        try:
            with flint.ctx.workprec(bits):
                return task()
        except Imprecise:
            bits *= 2
    raise ComputationError(f"{MOST_BITS:,} bits do not tell the sheets of the shape apart")


def _narrow(ball: Ball) -> bool:
    return bool(ball.rad() < flint.arb(2) ** -(flint.ctx.prec // 2))


def vanishes(ball: Ball) -> bool:
    """Zero to half the working digits, for a number of order one."""
    if not ball.contains(0):
        return False
    if not _narrow(ball):
        raise Imprecise
    return True


def exact(ball: Ball) -> Fraction:
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def ball_of(value: Fraction) -> Ball:
    return flint.arb(value.numerator) / value.denominator


def monic(poly: BallPoly) -> BallPoly:
    """Without its leading zeros."""
    coefficients = poly.coeffs()
    while coefficients and vanishes(coefficients[-1]):
        coefficients.pop()
    return flint.arb_poly([c / coefficients[-1] for c in coefficients[:-1]] + [1] * bool(coefficients))


def repeated_part(poly: BallPoly) -> BallPoly:
    """The monic gcd of a polynomial and its derivative."""
    a, b = monic(poly), monic(poly.derivative())
    while b.length():
        a, b = b, monic(a % b)
    return a


def shifted(poly: BallPoly, centre: Ball) -> BallPoly:
    return poly(flint.arb_poly([centre, 1]))


def multiplicity(poly: BallPoly, root: Ball) -> int:
    return next(k for k, c in enumerate(shifted(monic(poly), root).coeffs()) if not vanishes(c))


def rounded(poly: BallPoly) -> Any:
    """An integer polynomial with nearly the same roots."""
    parts = [c.mid().man_exp() for c in poly.coeffs()]
    unit = max(int(e) + m.bit_length() for m, e in parts if m) - 2 * flint.ctx.prec
    unit = max(unit, min(int(e) for m, e in parts if m))
    return flint.fmpz_poly(
        [int(m) << (int(e) - unit) if e >= unit else int(m) >> (unit - int(e)) for m, e in parts]
    )


def bracketed(poly: BallPoly) -> list[Bracket]:
    if (found := brackets(poly)) is None:
        raise Imprecise
    return found


def root_in(poly: BallPoly, low: Ball, high: Ball, guess: Ball | None = None) -> Ball:
    """The one root between two numbers, by Newton's method, with bisection where that is slow."""
    slope, at_low = poly.derivative(), poly(low)
    if at_low.contains(0):
        raise Imprecise
    rising, a, b = at_low < 0, low.mid(), high.mid()
    x, last = ((a + b) / 2 if guess is None else guess).mid(), b - a
    floor = (abs(a) + abs(b)).mid() * flint.arb(2) ** (4 - flint.ctx.prec)
    while not (value := poly(x)).contains(0) and b - a > floor:
        a, b = (x, b) if (value < 0) == rising else (a, x)
        step = (value / slope(x)).mid()
        if abs(step) < floor:
            break
        if not (a < x - step < b and 3 * abs(step) < last):
            step = x - (a + b) / 2
        x, last = (x - step).mid(), abs(step) if abs(step) < (b - a) / 4 else b - a
    radius = (8 * (value / slope(x)).abs_upper() + floor).abs_upper()
    root = x + flint.arb(0, radius)
    if not (_narrow(root) and low < root < high and poly(x - radius) * poly(x + radius) < 0):
        raise Imprecise
    return root


def polished(poly: BallPoly, root: Ball) -> Ball:
    slope = poly.derivative()
    for _ in range(NEWTON_STEPS):
        root = root.mid()
        step = poly(root) / slope(root)
        if step.contains(0) or abs(step) < (1 + abs(root)) * flint.arb(2) ** (4 - flint.ctx.prec):
            root += flint.arb(0, 2 * step.abs_upper())
            break
        root -= step
    else:
        raise Imprecise
    if not _narrow(root):
        raise Imprecise
    return root


def real_roots(poly: BallPoly) -> list[Ball]:
    """Ascending, of a squarefree polynomial."""
    if poly.degree() < 1:
        return []
    if poly.degree() == 1:
        if not _narrow(root := -poly[0] / poly[1]):
            raise Imprecise
        return [root]
    if poly.degree() == 2:
        if (square := poly[1] * poly[1] - 4 * poly[0] * poly[2]) < 0:
            return []
        middle, spread = -poly[1] / (2 * poly[2]), square.sqrt() / abs(2 * poly[2])
        if spread > 0 and _narrow(middle + spread) and middle - spread < middle + spread:
            return [middle - spread, middle + spread]
    if (rough := separated(poly)) is not None:
        found = [polished(poly, flint.arb(root)) for root, _ in rough]
        if all(abs(x - root) < radius for x, (root, radius) in zip(found, rough)):
            return found
    return [root_in(poly, ball_of(low), ball_of(high)) for low, high in bracketed(poly)]


def smallest_roots(poly: BallPoly, count: int) -> list[Any]:
    """So many complex roots of a squarefree polynomial, which lie far nearer to 0 than the others."""
    low = poly.coeffs()[: count + 1]
    if low[-1].contains(0) or low[0].contains(0):
        raise Imprecise
    unit = max((abs(c / low[-1]).abs_upper().root(count - k).mid() for k, c in enumerate(low[:-1])))
    scaled = flint.acb_poly(poly(flint.arb_poly([0, unit])))
    slope = scaled.derivative()
    rough = rounded(flint.arb_poly([c * unit**k for k, c in enumerate(low)]))
    with flint.ctx.workprec(64):
        roots = [root.mid() for root, _ in rough.complex_roots()]
    # The low terms alone may not tell the roots apart. Aberth's iteration keeps them from meeting.
    roots = [root + flint.acb(k + 1, 1) / 2**56 for k, root in enumerate(roots)]
    for _ in range(flint.ctx.prec):
        steps = [scaled(root) / slope(root) for root in roots]
        if len(roots) == count and all(
            abs(e.mid()) < 4 * e.rad() + flint.arb(2) ** (8 - flint.ctx.prec) for e in steps
        ):
            radii = [poly.degree() * step.abs_upper() for step in steps]
            discs = [root + flint.acb(flint.arb(0, r), flint.arb(0, r)) for root, r in zip(roots, radii)]
            if any(a.overlaps(b) for a, b in itertools.combinations(discs, 2)):
                break
            return [unit * disc for disc in discs]
        if len(roots) < count or not all(step.is_finite() for step in steps):
            break
        pulls = [sum(1 / (root - other) for other in roots if other is not root) for root in roots]
        roots = [(root - e.mid() / (1 - e.mid() * pull)).mid() for root, e, pull in zip(roots, steps, pulls)]
    raise Imprecise


def ascending[Result](items: list[Result], key: Callable[[Result], Ball] = lambda item: item) -> list[Result]:
    """Sorted by numbers that are known to differ."""
    items = sorted(items, key=lambda item: key(item).mid())
    if not all(key(a) < key(b) for a, b in zip(items, items[1:])):
        raise Imprecise
    return items


def between(low: Ball | None, high: Ball | None) -> Fraction:
    """A short fraction well inside an interval, which may be infinite."""
    if low is None or high is None:
        end = high if low is None else low
        reach = Fraction(0) if end is None else Fraction(int(2 * abs(exact(end))) + 1)
        return -reach if low is None else reach
    a, b = exact(low), exact(high)
    grid = Fraction(2) ** ((b - a).numerator.bit_length() - (b - a).denominator.bit_length() - 4)
    return (2 * round((a + b) / 4 / grid) + 1) * grid
