"""Polynomials and their derivatives at many points, in double or double-double precision."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from nagpde.algebra.terms import Terms

EPS = np.finfo(float).eps
CHUNK = 2**15  # numbers in a work array that stays in cache


def derivative(poly: Terms, i: int) -> Terms:
    return {(*m[:i], m[i] - 1, *m[i + 1 :]): c * m[i] for m, c in poly.items() if m[i]}


def _split(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = a * (2.0**27 + 1)
    high -= high - a
    return high, a - high


def product(
    a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_low: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Dekker's product of two double-double numbers."""
    cross = a_low * b if b_low is None else a * b_low + a_low * b
    if not np.iscomplexobj(a):
        high, low = _exact_product(a, b, *_split(b))
        return high, low + cross
    halves = _split(b)
    high, low = _exact_product(a.real, b, *halves)
    other, other_low = (1j * part for part in _exact_product(a.imag, b, *halves))
    whole = high + other
    part = whole - high
    return whole, (high - (whole - part)) + (other - part) + low + other_low + cross


def _exact_product(
    a: np.ndarray, b: np.ndarray, b1: np.ndarray, b2: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    (a1, a2), high = _split(a), a * b
    return high, ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2


def total(terms: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The sums of double-double numbers along axis 1."""
    # Rounded to a common grid, the leading parts add without error.
    grid = np.ldexp(2.0, np.frexp(np.abs(terms).sum(axis=1, keepdims=True))[1])
    if np.iscomplexobj(terms):
        grid = grid * (1 + 1j)
    leading = (terms + grid) - grid
    return leading.sum(axis=1) + (terms - leading + errors).sum(axis=1)


class Monomials:
    """Those given, and enough others that each is an earlier one times a variable.

    A table (monomials, points) then takes one array operation for each degree.
    """

    def __init__(self, given: Iterable[tuple[int, ...]], n: int) -> None:
        monomials = {(0,) * n}
        for monomial in given:
            while monomial not in monomials:
                monomials.add(monomial)
                monomial = _parent(monomial)[0]
        ordered = sorted(monomials, key=lambda m: (sum(m), m))
        self.index = index = {m: k for k, m in enumerate(ordered)}
        self._layers = []
        for _, group in itertools.groupby(ordered[1:], sum):
            layer = list(group)
            parents, variables = zip(*map(_parent, layer))
            span = slice(index[layer[0]], index[layer[-1]] + 1)
            self._layers.append((span, np.array([index[m] for m in parents]), np.array(variables)))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """`x` has a row for each variable."""
        table = np.empty((len(self.index), x.shape[1]), x.dtype)
        table[0] = 1
        for span, parents, variables in self._layers:
            np.multiply(table.take(parents, 0), x.take(variables, 0), out=table[span])
        return table

    def precisely(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        high = np.ones((len(self.index), x.shape[1]), x.dtype)
        low = np.zeros_like(high)
        for span, parents, variables in self._layers:
            high[span], low[span] = product(high.take(parents, 0), low.take(parents, 0), x.take(variables, 0))
        return high, low


class PolynomialEvaluator:
    """A list of polynomials that share one table of monomials."""

    def __init__(self, polys: Sequence[Terms], n: int) -> None:
        self.monomials = Monomials(set().union(*polys), n)
        index = self.monomials.index
        self.high, self.low = np.zeros((2, len(polys), len(index)))
        for row, poly in enumerate(polys):
            for monomial, c in poly.items():
                top, bottom = c.as_integer_ratio()
                near, unit = (top / bottom).as_integer_ratio()
                self.high[row, index[monomial]] = top / bottom
                self.low[row, index[monomial]] = (top * unit - near * bottom) / (bottom * unit)

    def _tables(self, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        step = max(1, CHUNK // self.high.shape[1])
        for k in range(0, len(points), step):
            yield slice(k, k + step), self.monomials(points[k : k + step].T.copy())

    def quickly(self, points: np.ndarray) -> np.ndarray:
        """Values (points, polynomials) in double precision."""
        values = np.empty((len(points), len(self.high)), points.dtype)
        for rows, table in self._tables(points):
            values[rows] = (self.high @ table.view(float)).view(points.dtype).T
        return values

    def __call__(self, points: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The same values, and for the first so many the sums of the terms' sizes, which bound their
        rounding. Both have the points' order in memory."""
        values = np.empty_like(points, shape=(len(points), len(self.high)))
        sizes, magnitudes = np.empty_like(values[:, :count], float), np.abs(self.high[:count])
        for rows, table in self._tables(points):
            values[rows] = (self.high @ table.view(float)).view(points.dtype).T
            sizes[rows] = (magnitudes @ np.abs(table)).T
        return values, sizes

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each polynomial's own monomials and coefficients, padded to one length."""
        width = max(1, np.count_nonzero(self.high, axis=1).max(initial=0))
        columns = np.argsort(self.high == 0, axis=1, kind="stable")[:, :width]
        high, low = (np.take_along_axis(part, columns, 1)[:, :, None] for part in (self.high, self.low))
        return columns, high, low

    def precisely(self, points: np.ndarray) -> np.ndarray:
        """Values as if computed with 30 digits."""
        columns, *coefficients = self._terms
        values = np.empty((len(points), len(self.high)), points.dtype)
        step = max(1, CHUNK // max(columns.size, self.high.shape[1]))
        for k in range(0, len(points), step):
            high, low = self.monomials.precisely(points[k : k + step].T.copy())
            terms = product(coefficients[0], coefficients[1], high.take(columns, 0), low.take(columns, 0))
            values[k : k + step] = total(*terms).T
        return values


def _parent(monomial: tuple[int, ...]) -> tuple[tuple[int, ...], int]:
    i = max(k for k, e in enumerate(monomial) if e)
    return (*monomial[:i], monomial[i] - 1, *monomial[i + 1 :]), i


class PolynomialSystem:
    """Polynomials with their Jacobian matrix."""

    def __init__(self, polys: Sequence[Terms]) -> None:
        self.polys = polys
        self.m, self.n = len(polys), len(next(iter(polys[0])))
        self.gradients = [derivative(p, i) for p in polys for i in range(self.n)]
        self.evaluator = PolynomialEvaluator([*polys, *self.gradients], self.n)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[:, : self.m], values[:, self.m :].reshape(-1, self.m, self.n)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, Jacobian matrices, and a bound on the values' rounding errors."""
        values, sizes = self.evaluator(points, self.m)
        return *self.split(values), 4 * EPS * sizes


def solve_each(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Solve a stack of square systems; a singular one gives NaN and spares the rest."""
    with np.errstate(all="ignore"):
        if matrices.shape[-1] == 1:
            return sides / matrices
        try:
            return np.linalg.solve(matrices, sides)
        except np.linalg.LinAlgError:
            bad = ~(np.abs(np.linalg.det(matrices)) > 0)[:, None, None]
            return np.where(
                bad, np.nan, np.linalg.solve(np.where(bad, np.eye(matrices.shape[1]), matrices), sides)
            )
