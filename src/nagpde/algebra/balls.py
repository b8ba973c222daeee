"""Univariate polynomials in ball arithmetic, at a precision that rises until each question is settled."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

import flint

from nagpde.errors import ComputationError

Ball = Any  # flint.arb
BallPoly = Any  # flint.arb_poly
Result = TypeVar("Result")

FIRST_BITS, MOST_BITS = 640, 2**15
NEWTON_STEPS = 20


class Imprecise(Exception):
    """The working precision does not settle the question."""


def precisely(task: Callable[[], Result], bits: int = FIRST_BITS) -> Result:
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


def isolated_roots(poly: Any) -> list[Ball]:
    """The real roots of an integer polynomial, roughly."""
    with flint.ctx.workprec(64):
        return [root.real for root, _ in poly.complex_roots() if root.imag.is_zero()]


def polished(poly: BallPoly, root: Ball) -> Ball:
    slope = poly.derivative()
    for _ in range(NEWTON_STEPS):
        root = root.mid()
        step = poly(root) / slope(root)
        if step.contains(0) or abs(step) < flint.arb(2) ** -flint.ctx.prec:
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
    return ascending([polished(poly, root) for root in isolated_roots(rounded(poly))])


def ascending(items: list[Any], key: Callable[[Any], Ball] = lambda item: item) -> list[Any]:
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
