"""Interval arithmetic on arrays (Moore 1966). Each result is widened by its rounding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

ROUNDING = 2.0**-51  # relative, of one operation or elementary function
LARGEST = 1e300  # an end that overflows inwards stops here, so that no sum is inf - inf


@dataclass(frozen=True, eq=False)
class Interval:
    """Ends may be infinite. Use it where NumPy's floating-point warnings are off."""

    low: Any
    high: Any

    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    @classmethod
    def rounded(cls, low: Any, high: Any) -> Interval:
        low, high = np.minimum(low, LARGEST), np.maximum(high, -LARGEST)
        return cls(low - ROUNDING * np.abs(low), high + ROUNDING * np.abs(high))

    @classmethod
    def of(cls, value: Any) -> Interval:
        return value if isinstance(value, Interval) else cls(value, value)

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.low[index], self.high[index])

    @property
    def width(self) -> Any:
        return self.high - self.low

    @property
    def middle(self) -> Any:
        return (self.low + self.high) / 2

    @property
    def magnitude(self) -> Any:
        return np.maximum(-self.low, self.high)

    @property
    def mignitude(self) -> Any:
        return np.maximum(np.maximum(self.low, -self.high), 0)

    @property
    def sign(self) -> Any:
        """0 where it is not known."""
        return 1 * (self.low > 0) - 1 * (self.high < 0)

    def __and__(self, other: Interval) -> Interval:
        return Interval(np.fmax(self.low, other.low), np.fmin(self.high, other.high))

    def __neg__(self) -> Interval:
        return Interval(-self.high, -self.low)

    def __abs__(self) -> Interval:
        return Interval(self.mignitude, self.magnitude)

    def __add__(self, other: Any) -> Interval:
        other = Interval.of(other)
        return Interval.rounded(self.low + other.low, self.high + other.high)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Interval:
        return self + -other

    def __rsub__(self, other: Any) -> Interval:
        return -self + other

    def __mul__(self, other: Any) -> Interval:
        if other is self:
            return self**2
        other = Interval.of(other)
        a, b, c, d = (x * y for x in (self.low, self.high) for y in (other.low, other.high))
        low, high = np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))
        # NaN is left only where 0 multiplies the whole line.
        return Interval.rounded(np.where(low == low, low, 0), np.where(high == high, high, 0))

    __rmul__ = __mul__

    def __rtruediv__(self, other: Any) -> Interval:
        low = np.where((self.low >= 0) & (self.high > 0) | (self.high < 0), np.divide(1, self.high), -np.inf)
        high = np.where((self.high <= 0) & (self.low < 0) | (self.low > 0), np.divide(1, self.low), np.inf)
        return Interval.rounded(low, high) * other

    def __pow__(self, exponent: float) -> Interval:
        """A fractional power is that of the part which is not negative."""
        if exponent < 0:
            return 1 / self**-exponent
        base = abs(self) if exponent % 2 == 0 else self if exponent % 2 == 1 else self.within(0, np.inf)
        return Interval.rounded(np.power(base.low, exponent), np.power(base.high, exponent))

    def within(self, low: float, high: float) -> Interval:
        return Interval(np.clip(self.low, low, high), np.clip(self.high, low, high))

    def where(self, condition: Any, other: Interval) -> Interval:
        return Interval(np.where(condition, self.low, other.low), np.where(condition, self.high, other.high))
