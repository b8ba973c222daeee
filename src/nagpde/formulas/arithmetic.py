"""Run a formula in as many digits as it needs at each point, the same on every platform.

Doubles carry a running estimate of their rounding. Where that is too large, pairs of doubles do the
same with 32 digits, and where those fail too, Arb takes over.
"""

import threading
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import flint
import numpy as np
import sympy

from nagpde.algebra.evaluation import product
from nagpde.formulas.elementary import FUNCTIONS
from nagpde.formulas.program import Program
from nagpde.progress import stage

UNIT = 2.0**-53
ALLOWED = 1e-13  # of the estimated rounding, which is seldom reached, relative to the data's size
BALL_BITS = 512
CHUNK, BALL_CHUNK = 16384, 256
_precision = threading.Lock()  # Arb's working precision belongs to the whole process


def evaluate(program: Program, origin: np.ndarray, offsets: np.ndarray, quick: bool) -> np.ndarray:
    """Values at origin + offsets; NaN where there is none. `quick` accepts cancellation."""
    values, errors = np.empty(len(offsets)), np.zeros(len(offsets))
    doubtful = np.arange(len(offsets))
    if quick:
        for rows in _chunks(doubtful, CHUNK):
            values[rows] = program.run(Plain((origin + offsets[rows]).T))
        return values
    for kind in (_Doubles, _Pairs):
        for rows in _chunks(doubtful, CHUNK):
            result = program.run(kind(origin, offsets[rows]))
            values[rows], errors[rows] = result.high, result.error
        certain = np.nan_to_num(np.abs(values) - errors, posinf=0).clip(0)
        typical = np.quantile(certain, 0.9) if len(values) else 0
        doubtful = np.flatnonzero(~(errors <= ALLOWED * (typical + certain)))
        if not len(doubtful):
            return values
    for rows in _chunks(doubtful, BALL_CHUNK):
        if len(doubtful) > CHUNK:
            stage(f"evaluating {program.name} in high precision at {len(doubtful):,} points")
        with _precision, flint.ctx.workprec(BALL_BITS):
            balls = program.run(_Balls(origin, offsets[rows]))
        found = np.array([float(ball) for ball in np.broadcast_to(balls, len(rows))])
        # A ball has no value once it straddles the edge of a domain, as in sqrt(x/3 - 1/3) at 1.
        values[rows] = np.where(np.isnan(found), values[rows], found)
    return values


def _chunks(rows: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (rows[k : k + size] for k in range(0, len(rows), size))


@lru_cache(maxsize=2**16)
def _digits(number: sympy.Expr, count: int) -> sympy.Expr:
    value = number.evalf(count)
    return value if value.is_Float or value.is_Rational else sympy.nan


@lru_cache(maxsize=2**16)
def _pair(number: sympy.Expr) -> tuple[np.float64, np.float64]:
    value = _digits(number, 40)
    high = np.float64(value)
    return high, np.float64(value - sympy.Float(high, 40) if np.isfinite(high) else 0)


class Plain:
    """Doubles, on an array for each variable."""

    add, multiply, invert = np.add, np.multiply, np.reciprocal

    def __init__(self, columns: Any) -> None:
        self.columns = columns

    def variable(self, axis: int) -> Any:
        return self.columns[axis]

    def constant(self, number: sympy.Expr) -> Any:
        return _pair(number)[0]

    def function(self, name: str, *arguments: Any) -> Any:
        return FUNCTIONS[name][0](*arguments)


class _Balls(Plain):
    def __init__(self, origin: np.ndarray, offsets: np.ndarray) -> None:
        self.origin, self.offsets = origin, offsets

    def variable(self, axis: int) -> Any:
        return np.frompyfunc(flint.arb, 1, 1)(self.offsets[:, axis]) + np.array(
            [flint.arb(self.origin[axis])]
        )

    def constant(self, number: sympy.Expr) -> Any:
        return np.array([flint.arb(str(_digits(number, BALL_BITS // 3)))])

    def function(self, name: str, *arguments: Any) -> Any:
        return np.frompyfunc(FUNCTIONS[name][1], len(arguments), 1)(*arguments)


class _Rounded(NamedTuple):
    """high + low. Products of variables need only the relative part of the error, which costs no array."""

    high: Any
    low: Any
    relative: float
    absolute: Any = None

    @property
    def error(self) -> Any:
        return self.widened(0)

    def widened(self, unit: float) -> Any:
        if self.absolute is None:
            return (self.relative + unit) * np.abs(self.high)
        return self.absolute + self.relative * np.abs(self.high) if self.relative else self.absolute


class _Doubles:
    unit = UNIT

    def __init__(self, origin: np.ndarray, offsets: np.ndarray) -> None:
        self.origin, self.offsets = origin, offsets

    def _sum(self, a: _Rounded, b: _Rounded) -> tuple[Any, Any]:
        return a.high + b.high, 0.0

    def _product(self, a: _Rounded, b: _Rounded) -> tuple[Any, Any]:
        return a.high * b.high, 0.0

    def _inverse(self, a: _Rounded) -> tuple[Any, Any]:
        return 1 / a.high, 0.0

    def variable(self, axis: int) -> _Rounded:
        parts = _Rounded(self.origin[axis], 0.0, 0), _Rounded(self.offsets[:, axis], 0.0, 0)
        return _Rounded(*self._sum(*parts), self.unit * bool(self.origin[axis]))

    def constant(self, number: sympy.Expr) -> _Rounded:
        high, low = _pair(number)
        return _Rounded(high, low * (self.unit < UNIT), self.unit * bool(low))

    def add(self, a: _Rounded, b: _Rounded) -> _Rounded:
        return _Rounded(*self._sum(a, b), 0, a.widened(self.unit) + b.widened(self.unit))

    def multiply(self, a: _Rounded, b: _Rounded) -> _Rounded:
        if a.absolute is None:
            a, b = b, a
        if b.absolute is not None:
            absolute = a.absolute * np.abs(b.high) + b.absolute * (np.abs(a.high) + a.absolute)
        else:
            absolute = None if a.absolute is None else a.absolute * np.abs(b.high)
        return _Rounded(*self._product(a, b), a.relative + b.relative + self.unit, absolute)

    def invert(self, a: _Rounded) -> _Rounded:
        absolute, size = a.absolute, np.abs(a.high)
        if absolute is not None:
            absolute = absolute / size / np.maximum(size - absolute, 0)
        return _Rounded(*self._inverse(a), a.relative + self.unit, absolute)

    def function(self, name: str, *arguments: _Rounded) -> _Rounded:
        """In double precision. Each argument is shaken by its error, or by the least that registers."""
        function, highs = FUNCTIONS[name][0], [a.high for a in arguments]
        value = function(*highs)
        absolute = UNIT * np.abs(value)
        for k, a in enumerate(arguments):
            error = a.error + np.abs(a.low)
            if np.any(error):
                step = np.maximum(error, 8 * UNIT * np.abs(a.high))
                up, down = (function(*highs[:k], a.high + s, *highs[k + 1 :]) for s in (step, -step))
                change = np.maximum(np.abs(up - value), np.abs(down - value))
                absolute = absolute + np.where((error == 0) | (change == 0), 0, change * (error / step))
        return _Rounded(value, 0.0, 0, absolute)


class _Pairs(_Doubles):
    """Double-double arithmetic, by Knuth's sum and Dekker's product."""

    unit = 4 * UNIT**2

    def _sum(self, a: _Rounded, b: _Rounded) -> tuple[Any, Any]:
        high = a.high + b.high
        part = high - a.high
        return _normalized(high, (a.high - (high - part)) + (b.high - part) + (a.low + b.low))

    def _product(self, a: _Rounded, b: _Rounded) -> tuple[Any, Any]:
        return _normalized(*product(a.high, a.low, b.high, b.low))

    def _inverse(self, a: _Rounded) -> tuple[Any, Any]:
        guess = 1 / a.high
        high, low = self._product(a, _Rounded(guess, 0.0, 0))
        return _normalized(guess, ((1 - high) - low) * guess)


def _normalized(high: Any, low: Any) -> tuple[Any, Any]:
    total = high + low
    return total, low - (total - high)
