"""Reduce many polynomials at once modulo a prime, in a Macaulay matrix: the step of F4 (Faugère 1999)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nagpde.algebra.budget import checkpoint
from nagpde.algebra.ring import Poly
from nagpde.errors import TooLarge

# Residues below 2^31, times halves of 16 bits, add up exactly in a double over a block of 64 rows.
PRIME_BITS, HALF, BLOCK = 31, 16, 64
CHUNK = 2**21  # monomials that are sorted at once
MAX_COLUMNS = 500_000  # the matrices then fill a gigabyte


class MacaulayRow(NamedTuple):
    """A polynomial, with its leading term first."""

    exponents: np.ndarray  # (terms, variables)
    coefficients: np.ndarray

    @classmethod
    def of(cls, poly: Poly) -> MacaulayRow:
        exponents = np.array([list(map(int, m)) for m in poly.monoms()], np.int64)
        return cls(exponents, np.array(list(map(int, poly.coeffs())), np.int64))

    def poly(self, context: Poly) -> Poly:
        return context.from_dict(dict(zip(map(tuple, self.exponents.tolist()), self.coefficients.tolist())))


def fits(prime: int, variables: int, degree: int) -> bool:
    """Whether residues and monomials fit in machine words."""
    return prime < 2**PRIME_BITS and (degree + 1) ** variables < 2**62


class Matrix:
    """Columns are monomials, in falling degrevlex order. The rows are what is left of `polys` modulo `basis`.

    A polynomial may repeat a monomial. The basis is monic.
    """

    def __init__(
        self, polys: Sequence[MacaulayRow], basis: Sequence[MacaulayRow], prime: int, work: str
    ) -> None:
        self.prime, self.work = prime, work
        base = 1 + max(int(p.exponents.sum(axis=1).max(initial=0)) for p in polys)
        self.places = base ** np.arange(polys[0].exponents.shape[1], dtype=np.int64)
        self.base = base
        # A monomial's key rises as it falls in the order, and that of a product is the sum.
        weights = np.append(0, self.places[:-1]) - self.places[-1]
        basis = [g for g in basis if g.exponents[0].sum() < base]
        keys, tails = [p.exponents @ weights for p in polys], [g.exponents @ weights for g in basis]
        leads = np.array([g.exponents[0] for g in basis]).reshape(-1, len(weights))
        self.keys, pivots, divisors = self._close(np.unique(np.concatenate(keys)), leads, tails)
        self.rows = np.zeros((len(polys), len(self.keys)), np.int64)
        for row, poly, own in zip(self.rows, polys, keys):
            np.add.at(row, np.searchsorted(self.keys, own), poly.coefficients)
        for k in range(0, len(pivots), BLOCK):
            self._eliminate(pivots[k : k + BLOCK], divisors[k : k + BLOCK], basis, tails)
        self.rows %= prime
        used = self.rows.any(axis=0)
        self.rows, self.keys = self.rows[:, used], self.keys[used]

    def _exponents(self, keys: np.ndarray) -> np.ndarray:
        minus_degree, digits = np.divmod(keys, self.places[-1])
        others = digits[:, None] // self.places[:-1] % self.base
        return np.column_stack([-minus_degree - others.sum(axis=1), others])

    def _close(self, keys: np.ndarray, leads: np.ndarray, tails: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """The monomials that reduction can meet, those that a lead divides, and their last such leads."""
        pivots, divisors, new = [keys[:0]], [keys[:0]], keys
        while len(new):
            exponents, chosen, met = self._exponents(new), np.full(len(new), -1), [keys[:0]]
            for k in reversed(range(len(leads))):
                mine = np.flatnonzero((chosen < 0) & (exponents >= leads[k]).all(axis=1))
                chosen[mine], step = k, 1 + CHUNK // len(tails[k])
                for start in range(0, len(mine), step):
                    checkpoint(self.work)
                    met.append(_sorted_set(new[mine[start : start + step], None] - tails[k][0] + tails[k]))
                    if sum(map(len, met[1:])) > CHUNK:
                        met = [_sorted_set(np.concatenate(met))]
            pivots.append(new[chosen >= 0])
            divisors.append(chosen[chosen >= 0])
            new = np.setdiff1d(_sorted_set(np.concatenate(met)), keys, assume_unique=True)
            keys = np.sort(np.concatenate([keys, new]))
            if len(keys) > MAX_COLUMNS:
                raise TooLarge(f"the system is too large: {self.work}, needs over {MAX_COLUMNS:,} monomials")
        order = np.argsort(np.concatenate(pivots))
        return keys, np.concatenate(pivots)[order], np.concatenate(divisors)[order]

    def _eliminate(
        self, pivots: np.ndarray, divisors: np.ndarray, basis: list[MacaulayRow], tails: list[np.ndarray]
    ) -> None:
        """Clear these columns. Entries are brought below the prime only when they are read."""
        checkpoint(self.work)
        prime, columns = self.prime, np.searchsorted(self.keys, pivots)
        rows, keys = self.rows[:, columns[0] :], self.keys[columns[0] :]
        columns = columns - columns[0]
        factors = (rows[:, columns] % prime).T.copy()
        if not factors.any():
            return
        block = np.zeros((len(pivots), len(keys)))
        for line, pivot, k in zip(block, pivots, divisors):
            line[keys.searchsorted(tails[k] + (pivot - tails[k][0]))] = basis[k].coefficients
        triangle = np.triu(block[:, columns], 1).astype(np.int64)
        for k in np.flatnonzero(triangle.any(axis=1)):
            later = factors[k + 1 :]
            later -= triangle[k, k + 1 :, None] * factors[k]
            later %= prime
        high, low = np.split((np.hstack(np.divmod(factors, 2**HALF)).T @ block).astype(np.int64), 2)
        rows -= _remainder((_remainder(high, prime) << HALF) + low, prime)

    def echelon(self) -> None:
        """Bring the rows to reduced echelon form, and drop those that vanish."""
        rows, done = self.rows, 0
        while len(columns := np.flatnonzero(rows[done:].any(axis=0))):
            checkpoint(self.work)
            column = columns[0]
            k = done + int(np.flatnonzero(rows[done:, column])[0])
            pivot = rows[k, column:] * pow(int(rows[k, column]), -1, self.prime) % self.prime
            rows[k] = rows[done]
            rows[:, column:] = _remainder(rows[:, column:] - rows[:, [column]] * pivot, self.prime)
            rows[done, :column], rows[done, column:] = 0, pivot
            done += 1
        self.rows = rows[:done]

    def polys(self) -> list[MacaulayRow]:
        exponents = self._exponents(self.keys)
        return [MacaulayRow(exponents[row != 0], row[row != 0]) for row in self.rows]


def _remainder(values: np.ndarray, prime: int) -> np.ndarray:
    return values - values // prime * prime  # NumPy divides by a constant far faster than it takes %


def _sorted_set(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=keys[:1] - 1) > 0]
