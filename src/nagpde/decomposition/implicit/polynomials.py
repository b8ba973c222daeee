"""Enclose polynomials and their gradients over boxes, by their Taylor expansions at the centres."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from nagpde.algebra.evaluation import EPS, Monomials
from nagpde.algebra.terms import Terms
from nagpde.formulas.intervals import Interval

DENSE = 400  # monomials, up to which the expansion is a dense matrix


class TaylorForm:
    """Of one polynomial. Its excess width is of second order in the box's, however much the terms cancel."""

    def __init__(self, poly: Terms, n: int) -> None:
        divisors = {m: list(itertools.product(*(range(e + 1) for e in m))) for m in poly}
        units = list(map(tuple, np.eye(n, dtype=int).tolist()))
        self.monomials = Monomials({*units, *itertools.chain(*divisors.values())}, n)
        index = self.monomials.index
        entries = [
            (float(poly[m]) * math.prod(map(math.comb, m, d)), index[d], index[_quotient(m, d)])
            for m in poly
            for d in divisors[m]
        ]
        values, rows, columns = zip(*entries)
        shift = sparse.csr_array((values, (rows, columns)), shape=(len(index),) * 2)
        self.shift = shift.toarray() if len(index) <= DENSE else shift
        self.first = [0, *(index[unit] for unit in units)]
        self.sizes = np.abs(shift[self.first].toarray())
        powers = np.array(list(index))
        self.even = 1.0 * (powers % 2 == 0).all(axis=1) * powers.any(axis=1)
        self.odd = 1.0 * (powers % 2).any(axis=1)
        self.powers = 1.0 * powers.T * (powers.sum(axis=1) > 1)
        self.unit = EPS * (powers.sum(axis=1).max() + math.sqrt(len(poly)))

    def __call__(self, centres: np.ndarray, radii: np.ndarray) -> tuple[Interval, Interval, Interval]:
        """For boxes (n, P): the values at their centres and over them, and the gradients (n, P)."""
        table = self.monomials(centres)
        coefficients = self.shift @ table
        terms = coefficients * self.monomials(radii)
        sizes = np.abs(terms)
        errors = self.unit * (self.sizes @ np.abs(table))
        value, slopes = coefficients[0], coefficients[self.first[1:]]
        # Even powers keep their sign.
        middle, spread = value + self.even @ terms / 2, (self.odd + self.even / 2) @ sizes
        spread += errors[0] + (errors[1:] * radii).sum(axis=0) + self.unit * spread
        bends = self.powers @ sizes / radii + errors[1:]
        return (
            Interval(value - errors[0], value + errors[0]),
            Interval(middle - spread, middle + spread),
            Interval(slopes - bends, slopes + bends),
        )


def _quotient(monomial: tuple[int, ...], divisor: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(a - b for a, b in zip(monomial, divisor))


def least_on_cube(form: Terms, n: int, axes: Sequence[int], most: int = 20_000) -> float:
    """A positive lower bound, or 0, of an even form where the largest of those coordinates is 1."""
    taylor, chosen = TaylorForm(form, n), np.eye(n)[:, list(axes)]
    centres, radii = chosen, chosen.sum(axis=1, keepdims=True) - chosen + EPS
    least = np.inf
    while 0 < centres.shape[1] < most:
        values, ranges, _ = taylor(centres, radii)
        if values.low.min() <= 0:
            return 0.0
        done = ranges.low > values.low / 4
        least = min(least, ranges.low[done].min(initial=np.inf))
        centres, radii = centres[:, ~done], radii[:, ~done]
        steps = radii * (np.arange(n)[:, None] == radii.argmax(axis=0)) / 2
        centres, radii = np.hstack([centres - steps, centres + steps]), np.tile(radii - steps, 2)
    return 0.0 if centres.size else float(least)
