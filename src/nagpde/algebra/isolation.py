"""The real roots of a squarefree polynomial: from doubles if they suffice, else by Descartes' rule."""

import itertools
import math
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from nagpde.algebra.budget import checkpoint

OFFSET = Fraction(3**35, 2**61 - 1)  # of the origin, so that no root is a point of subdivision
ROUNDING, TINY = 2.0**-53, 1e-200
APART = 8  # discs lie this many radii from each other

Bracket = tuple[Fraction, Fraction]


def separated(poly: Any) -> list[tuple[float, float]] | None:
    """Each real root, with a radius that holds no other; None unless doubles prove that these are all.

    Disjoint discs of n times Weierstrass's correction about n approximations hold one root each.
    """
    coefficients = poly.coeffs()[::-1]
    with np.errstate(all="ignore"):
        c = np.array([float(x / coefficients[0]) for x in coefficients])
        doubts = np.array([float(x.rad() / abs(coefficients[0])) for x in coefficients]) + TINY
        n = len(c) - 1
        if not np.isfinite(c + doubts).all():
            return None
        companion = np.eye(n, k=-1)
        companion[0] = -c[1:]
        roots = np.linalg.eigvals(companion)
        powers, gaps = np.vander(roots, n + 1), np.abs(roots[:, None] - roots) + np.eye(n)
        values = np.abs(powers @ c) + np.abs(powers) @ (4 * n * ROUNDING * np.abs(c) + 2 * doubts)
        products = gaps.prod(axis=1)
        radii = n * values / products
        if not (np.isfinite(products).all() and (APART * radii[:, None] < gaps).all()):
            return None
    real = roots.imag == 0
    return sorted(zip(roots.real[real].tolist(), (2 * radii[real]).tolist()))


def brackets(poly: Any) -> list[Bracket] | None:
    """Ascending intervals with one root of a ball polynomial in each; None if its digits do not suffice."""
    offset = flint.arb(OFFSET.numerator) / OFFSET.denominator
    coefficients = poly(flint.arb_poly([offset, 1])).coeffs()
    if coefficients[0].contains(0) or coefficients[-1].contains(0):
        return None
    degree, sizes = len(coefficients) - 1, [_bits(c.abs_upper()) for c in coefficients]
    unit = Fraction(2) ** round((sizes[0] - sizes[-1]) / degree)  # the geometric mean of the roots
    # Fujiwara's bound, with room for the rounding of sizes and for a wide leading ball.
    top = _bits(coefficients[-1].abs_lower())
    reach = Fraction(2) ** (3 + max((size - top + 1) // (degree - k) for k, size in enumerate(sizes[:-1])))
    found = []
    for sign in (-1, 1):
        step = flint.arb(sign * unit.numerator) / unit.denominator
        scaled = [c * step**k for k, c in enumerate(coefficients)]
        near, far = _in_unit_interval(scaled), _in_unit_interval(scaled[::-1])
        if near is None or far is None:
            return None
        ends = [(unit * a, unit * b) for a, b in near] + [
            (unit / b, unit / a if a else reach) for a, b in far
        ]
        found += [(OFFSET + a, OFFSET + b) if sign > 0 else (OFFSET - b, OFFSET - a) for a, b in ends]
    return sorted(found)


def _bits(number: Any) -> int:
    mantissa, exponent = number.mid().man_exp()
    return int(exponent) + mantissa.bit_length() if mantissa else -(2**40)


def _in_unit_interval(coefficients: list[Any]) -> list[Bracket] | None:
    """`error` bounds the sum of the coefficients' errors, which no restriction to a half can raise."""
    degree, step = len(coefficients) - 1, flint.fmpz_poly([1, 1])
    place = max(_bits(c.abs_upper()) for c in coefficients) - flint.ctx.prec
    scale = flint.arb(2) ** -max(place, *(_bits(c.rad()) for c in coefficients))
    rounded = [c.mid().man_exp() for c in (c * scale for c in coefficients)]
    start = [m << int(e) if e >= 0 else m >> -int(e) for m, e in rounded]
    binomials = [math.comb(degree, k) for k in range(degree + 1)]
    found, waiting = [], [(start, 0, 0)]
    while waiting:
        checkpoint(f"the real roots of a polynomial of degree {degree:,}")
        poly, depth, number = waiting.pop()
        error = (degree + 1) * (2 * depth + 4)
        bernstein = flint.fmpz_poly([0] * (degree + 1 - len(poly)) + poly[::-1])(step).coeffs()
        signs = [1 if c > error * b else -1 if c < -error * b else 0 for c, b in zip(bernstein, binomials)]
        if len(signs) <= degree or not signs[0] or not signs[-1]:
            return None
        changes = sum(a != b for a, b in itertools.pairwise(signs))
        if changes == 1:
            found.append((Fraction(number, 2**depth), Fraction(number + 1, 2**depth)))
        elif changes:
            half = flint.fmpz_poly([c << degree - k for k, c in enumerate(poly)])
            for side, part in enumerate((half, half(step))):
                waiting.append(([c >> degree for c in part.coeffs()], depth + 1, 2 * number + side))
    return found
