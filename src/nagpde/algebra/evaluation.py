"""Polynomials and their derivatives at many points, in double or double-double precision."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from nagpde.algebra.terms import Terms

EPS = np.finfo(float).eps
CHUNK = 2**16  # numbers in a work array that stays in cache


def derivative(poly: Terms, i: int) -> Terms:
    return {(*m[:i], m[i] - 1, *m[i + 1 :]): c * m[i] for m, c in poly.items() if m[i]}


def _split(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    high = a * (2.0**27 + 1)
    high -= high - a
    return high, a - high


def _product(
    a: np.ndarray, a_low: np.ndarray, b: np.ndarray, b_low: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Dekker's product of two double-double numbers."""
    if np.iscomplexobj(a):
        high, low = _product(a.real, a_low.real, b, b_low)
        other, other_low = _product(a.imag, a_low.imag, 1j * b, 1j * b_low)
        total = high + other
        part = total - high
        return total, (high - (total - part)) + (other - part) + low + other_low
    (a1, a2), (b1, b2), high = _split(a), _split(b), a * b
    return high, ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2 + (a * b_low + a_low * b)


class Evaluator:
    """A list of polynomials that share one table of monomials."""

    def __init__(self, polys: Sequence[Terms], n: int) -> None:
        monomials = {(0,) * n}
        for monomial in set().union(*polys):
            while monomial not in monomials:
                monomials.add(monomial)
                monomial = _parent(monomial)[0]
        ordered = sorted(monomials, key=lambda m: (sum(m), m))
        index = {m: k for k, m in enumerate(ordered)}
        # Each monomial is an earlier one times a variable: one array operation for each degree.
        self._layers = []
        for _, group in itertools.groupby(ordered[1:], sum):
            layer = list(group)
            parents, variables = zip(*map(_parent, layer))
            span = slice(index[layer[0]], index[layer[-1]] + 1)
            self._layers.append((span, np.array([index[m] for m in parents]), np.array(variables)))
        self._high, self._low = np.zeros((2, len(polys), len(ordered)))
        for row, poly in enumerate(polys):
            for monomial, c in poly.items():
                top, bottom = c.as_integer_ratio()
                near, unit = (top / bottom).as_integer_ratio()
                self._high[row, index[monomial]] = top / bottom
                self._low[row, index[monomial]] = (top * unit - near * bottom) / (bottom * unit)

    def _tables(self, points: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The monomials (monomials, points) at a few points at a time."""
        step = max(1, CHUNK // self._high.shape[1])
        for k in range(0, len(points), step):
            x = points[k : k + step].T.copy()
            table = np.empty((self._high.shape[1], x.shape[1]), points.dtype)
            table[0] = 1
            for span, parents, variables in self._layers:
                np.multiply(table.take(parents, 0), x.take(variables, 0), out=table[span])
            yield slice(k, k + step), table

    def quickly(self, points: np.ndarray) -> np.ndarray:
        """Values (points, polynomials) in double precision."""
        values = np.empty((len(points), len(self._high)), points.dtype)
        for rows, table in self._tables(points):
            values[rows] = (self._high @ table.view(float)).view(points.dtype).T
        return values

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same values, and the sums of the terms' sizes, which bound their rounding."""
        values = np.empty((len(points), len(self._high)), points.dtype)
        sizes = np.empty(values.shape)
        for rows, table in self._tables(points):
            values[rows] = (self._high @ table.view(float)).view(points.dtype).T
            sizes[rows] = (np.abs(self._high) @ np.abs(table)).T
        return values, sizes

    def precisely(self, points: np.ndarray) -> np.ndarray:
        """Values as if computed with 30 digits."""
        values = np.empty((len(points), len(self._high)), points.dtype)
        step = max(1, CHUNK // self._high.size)
        for k in range(0, len(points), step):
            x = points[k : k + step].T
            high = np.ones((self._high.shape[1], x.shape[1]), points.dtype)
            low = np.zeros_like(high)
            for span, parents, variables in self._layers:
                high[span], low[span] = _product(high[parents], low[parents], x[variables], np.zeros(1))
            terms, errors = _product(self._high[:, :, None], self._low[:, :, None], high, low)
            # Rounded to a common grid, the leading parts add without error.
            grid = np.ldexp(2.0, np.frexp(np.abs(terms).sum(axis=1, keepdims=True))[1])
            if np.iscomplexobj(points):
                grid = grid * (1 + 1j)
            leading = (terms + grid) - grid
            values[k : k + step] = (leading.sum(axis=1) + (terms - leading + errors).sum(axis=1)).T
        return values


def _parent(monomial: tuple[int, ...]) -> tuple[tuple[int, ...], int]:
    i = max(k for k, e in enumerate(monomial) if e)
    return (*monomial[:i], monomial[i] - 1, *monomial[i + 1 :]), i


class System:
    """Polynomials with their Jacobian matrix."""

    def __init__(self, polys: Sequence[Terms]) -> None:
        self.polys = polys
        self.m, self.n = len(polys), len(next(iter(polys[0])))
        self.gradients = [derivative(p, i) for p in polys for i in range(self.n)]
        self.evaluator = Evaluator([*polys, *self.gradients], self.n)

    def split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values[:, : self.m], values[:, self.m :].reshape(-1, self.m, self.n)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Values, Jacobian matrices, and a bound on the values' rounding errors."""
        values, sizes = self.evaluator(points)
        return *self.split(values), 4 * EPS * sizes[:, : self.m]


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
