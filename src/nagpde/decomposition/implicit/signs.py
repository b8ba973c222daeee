"""The sign of a formula, and the truth of a condition, from the signs of smooth functions.

It is interval arithmetic on the signs -1, 0 and 1, which for truth is Kleene's logic of three values.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

# What is known of a wall's sign, besides -1 and 1. A flat one vanishes on the shape all round.
UNKNOWN, FLAT = 0, 2


class Bounds(NamedTuple):
    low: np.ndarray  # (P,)
    high: np.ndarray
    deciding: np.ndarray  # (K, P): the walls that keep them apart


@dataclass(frozen=True, eq=False)
class SignFormula:
    """`sign` times what its word gives. True is 1 and false -1, so "and" is the least and "or" the greatest.

    "if" is its second part where the first is not negative, and else its third. "guarded" is its part, unless
    the row `number` of the signs knows better. A comparison's `number` is that of its inequality.
    """

    word: Literal["constant", "wall", "and", "or", "times", "if", "guarded", ">=", ">"]
    parts: tuple[SignFormula, ...] = ()
    number: int = 0
    sign: int = 1

    def __neg__(self) -> SignFormula:
        return replace(self, sign=-self.sign)

    def __call__(self, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From signs (K, P): its value (P,), 0 if unknown, and the walls (K, P) that leave it so."""
        low, high, deciding = self._bounds(signs)
        return np.where(low == high, low, 0), deciding

    def _bounds(self, signs: np.ndarray) -> Bounds:
        parts = [part._bounds(signs) for part in self.parts]
        low, high, deciding = self._combined(parts, signs) if parts else self._leaf(signs)
        low, high = (low, high) if self.sign > 0 else (-high, -low)
        return Bounds(low, high, deciding & (low < high))

    def _leaf(self, signs: np.ndarray) -> Bounds:
        deciding = np.zeros(signs.shape, bool)
        if self.word != "wall":
            value = np.full(signs.shape[1], {"and": 1, "or": -1}.get(self.word, self.number))
            return Bounds(value, value, deciding)
        own, deciding[self.number] = signs[self.number], True
        known = own * (own != FLAT)
        return Bounds(known - (own == UNKNOWN), known + (own == UNKNOWN), deciding)

    def _combined(self, parts: list[Bounds], signs: np.ndarray) -> Bounds:
        (low, high, deciding), *rest = parts
        if self.word in (">=", ">"):
            least = 1 * (self.word == ">")
            return Bounds(np.where(low >= least, 1, -1), np.where(high >= least, 1, -1), deciding)
        if self.word == "guarded":
            own = signs[self.number]
            return Bounds(np.where(own, own, low), np.where(own, own, high), deciding)
        if self.word == "if":
            a, b = rest
            first, second = (low >= 0) | (high > 0), low < 0
            return Bounds(
                np.minimum(np.where(first, a.low, 1), np.where(second, b.low, 1)),
                np.maximum(np.where(first, a.high, -1), np.where(second, b.high, -1)),
                deciding & first & second | a.deciding & first | b.deciding & second,
            )
        for part in rest:
            if self.word == "times":
                products = [x * y for x in (low, high) for y in (part.low, part.high)]
                low, high = np.min(products, axis=0), np.max(products, axis=0)
            else:
                pick = np.minimum if self.word == "and" else np.maximum
                low, high = pick(low, part.low), pick(high, part.high)
            deciding = deciding | part.deciding
        return Bounds(low, high, deciding)

    def failing(self, signs: np.ndarray) -> list[int]:
        """For signs (K, 2) at which it holds and fails: the inequalities that make the difference."""
        before, after = self(signs)[0]
        if not before > 0 >= after:
            return []
        return [self.number] if self.number else [k for part in self.parts for k in part.failing(signs)]
