"""Enclose a formula over cells, so that no narrow feature can hide between its samples.

The numbers are Taylor models (Makino and Berz 2003) with an interpolant for their polynomial. Sums and
products of wide features have no narrow ones, so only a function can add to the remainder: it does so
wherever no polynomial of low degree follows it over the range of its argument. Unlike plain intervals (Moore
1966), the models lose nothing where a long formula cancels.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy
from numpy.polynomial import chebyshev

from nagpde.calibration import SMOOTH
from nagpde.formulas.arithmetic import Plain
from nagpde.formulas.elementary import FUNCTIONS
from nagpde.geometry.basis import gauss

RULE = gauss(7)  # the samples along each axis of a cell
ROUNDING = 1e-14  # of an argument: a switch that is crossed by less is only touched
HUGE = 1e100  # stands for a remainder without bound, and leaves room for products

_DEGREES = np.arange(RULE.p)
_TO_BERNSTEIN = np.linalg.inv(
    [[math.comb(RULE.p - 1, k) * x**k * (1 - x) ** (RULE.p - 1 - k) for k in _DEGREES] for x in RULE.nodes]
)
_ALONG = (1 + chebyshev.chebpts2(9)) / 2
_BEYOND_QUARTIC = np.linalg.inv(chebyshev.chebvander(2 * _ALONG - 1, 8))[5:]
_SWITCHES = ("sign", "Heaviside", "positive", "nonnegative", "nonzero")


class TaylorModel(NamedTuple):
    """On C cells: the function is within `remainder` (C,) of the interpolant of `samples` (C, 7, 7, ...).

    Either may have length 1 along an axis on which it is constant.
    """

    samples: np.ndarray
    remainder: np.ndarray = np.zeros(1)
    unwrapped: TaylorModel | None = (
        None  # of an angle: the same modulo 2 pi, without the jump at its branch cut
    )

    @property
    def size(self) -> np.ndarray:
        return np.fmax.reduce(np.abs(_flat(self.samples)), axis=1)

    @property
    def tail(self) -> np.ndarray:
        """The last Legendre coefficients: how rough the samples themselves are."""
        last = (_flat(np.abs(_along(RULE.to_legendre[-2:], self.samples, k))) for k in _axes(self.samples))
        return sum((own.max(axis=1) for own in last), np.zeros(1))

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """A polynomial lies between its Bernstein coefficients.

        Where some samples are NaN, the rest serve.
        """
        axes, flat = _axes(self.samples), _flat(self.samples)
        hull = _flat(reduce(lambda own, k: _along(_TO_BERNSTEIN, own, k), axes, self.samples))
        low = np.fmin(hull.min(axis=1), np.fmin.reduce(flat, axis=1))
        return low - self.remainder, np.fmax(hull.max(axis=1), np.fmax.reduce(flat, axis=1)) + self.remainder


def _flat(samples: np.ndarray) -> np.ndarray:
    return samples.reshape(len(samples), -1)


def _axes(samples: np.ndarray) -> list[int]:
    return [k for k in range(1, samples.ndim) if samples.shape[k] > 1]


def _along(matrix: np.ndarray, samples: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(np.tensordot(samples, matrix, (axis, 1)), -1, axis)


def _bounded(remainder: np.ndarray) -> np.ndarray:
    return np.nan_to_num(remainder, posinf=HUGE).clip(max=HUGE)


class Enclosure:
    """An `Arithmetic` of models. `blame` (C, axes) says along which axes the troublesome arguments vary."""

    def __init__(self, inputs: Sequence[TaylorModel], count: int, axes: int) -> None:
        self.inputs, self.blame = inputs, np.zeros((count, axes))

    def variable(self, axis: int) -> TaylorModel:
        return self.inputs[axis]

    def constant(self, number: sympy.Expr) -> TaylorModel:
        return TaylorModel(np.full((1,) * (1 + self.blame.shape[1]), Plain(()).constant(number)))

    def add(self, a: TaylorModel, b: TaylorModel) -> TaylorModel:
        unwrapped = self.add(a.unwrapped or a, b.unwrapped or b) if a.unwrapped or b.unwrapped else None
        return TaylorModel(a.samples + b.samples, a.remainder + b.remainder, unwrapped)

    def multiply(self, a: TaylorModel, b: TaylorModel) -> TaylorModel:
        if not (a.remainder.any() or b.remainder.any()):
            return TaylorModel(a.samples * b.samples)
        pairs = (a.remainder, b), (b.remainder, a)
        remainder = sum((own * other.size for own, other in pairs if own.any()), a.remainder * b.remainder)
        unwrapped = None
        for angle, times in ((a, b), (b, a)):
            if angle.unwrapped and times.samples.size == 1 and times.samples.item().is_integer():
                unwrapped = self.multiply(angle.unwrapped, times)
        return TaylorModel(a.samples * b.samples, _bounded(remainder), unwrapped)

    def invert(self, a: TaylorModel) -> TaylorModel:
        return self._smooth(np.reciprocal, a)

    def function(self, name: str, *arguments: TaylorModel) -> TaylorModel:
        plain, (a, *others) = FUNCTIONS[name][0], arguments
        if name == "Pow":
            if others[0].samples.size > 1:
                return self.function("exp", self.multiply(others[0], self.function("log", a)))
            return self._smooth(lambda x: plain(x, others[0].samples.item()), a)
        if name in ("sin", "cos", "tan"):
            return self._smooth(plain, a.unwrapped or a)
        if name == "IsLargest":  # any choice gives the same, so a cell keeps to one
            means = (
                own.samples.mean(axis=tuple(range(1, own.samples.ndim)), keepdims=True) for own in others
            )
            return TaylorModel(plain(a.samples, *means))
        if name == "atan2":
            return self._angle(a, others[0])
        if not others and name not in (*_SWITCHES, "Abs", "Not"):
            return self._smooth(plain, a)
        remainder = self._piecewise(name, *arguments)
        return TaylorModel(plain(*(own.samples for own in arguments)), _bounded(remainder))

    def _angle(self, y: TaylorModel, x: TaylorModel) -> TaylorModel:
        (low, high), samples = x.bounds, np.arctan2(y.samples, x.samples)
        cut, passed = (self._crossing(y) > 0) & (low <= 0), x.remainder + y.remainder
        if not cut.any():
            return TaylorModel(samples, _bounded(passed))
        self._blame(x, at_centre := cut & (high >= 0))
        turned = np.where(
            (cut & ~at_centre).reshape(-1, *[1] * (samples.ndim - 1)), samples % (2 * np.pi), samples
        )
        unwrapped = TaylorModel(turned, _bounded(2 * np.pi * at_centre + passed))
        return TaylorModel(samples, _bounded(2 * np.pi * cut + passed), unwrapped)

    def _piecewise(self, name: str, a: TaylorModel, *others: TaylorModel) -> np.ndarray:
        """The remainder of a function with a jump or a kink.

        That of a truth value is 0 where it is certain.
        """
        if name in _SWITCHES:
            return 2.0 * (self._crossing(a) > 0)
        if name == "Abs":
            return a.remainder + 2 * self._crossing(a)
        if name == "Not":
            return a.remainder
        b = others[0]
        if name in ("Min", "Max"):
            apart = TaylorModel(a.samples - b.samples, a.remainder + b.remainder)
            crossing, first = self._crossing(apart), (sum(apart.bounds) > 0) == (name == "Max")
            return np.where(
                crossing > 0, apart.remainder + crossing, np.where(first, a.remainder, b.remainder)
            )
        if name == "ITE":
            c = others[1]
            either = np.fmax(b.bounds[1], c.bounds[1]) - np.fmin(b.bounds[0], c.bounds[0])
            return np.where(a.remainder > 0, either, np.where(a.size > 0.5, b.remainder, c.remainder))
        deciding = [(own.remainder == 0) & ((own.size > 0.5) == (name == "Or")) for own in (a, b)]
        return np.maximum(a.remainder, b.remainder) * (name == "Xor" or ~(deciding[0] | deciding[1]))

    def _crossing(self, a: TaylorModel) -> np.ndarray:
        """How far the argument may reach past zero, on the side where it reaches less far."""
        low, high = a.bounds
        depth = np.minimum(-low, high)
        self._blame(a, crosses := depth > ROUNDING * (high - low))
        return np.where(crosses, depth, 0)

    def _smooth(self, function: Callable[[np.ndarray], np.ndarray], a: TaylorModel) -> TaylorModel:
        """Each of the functions has its poles, branch points and sharpest turn at 0, or is periodic."""
        low, high = a.bounds
        values = function(low[:, None] + (high - low)[:, None] * _ALONG)
        both = np.column_stack([values, function(np.clip(0.0, low, high))])
        width = _bounded(np.fmax.reduce(both, axis=1) - np.fmin.reduce(both, axis=1))
        missed = np.abs(values @ _BEYOND_QUARTIC.T).sum(axis=1)
        followed = (missed <= SMOOTH * width + ROUNDING * np.abs(values[:, 0])) & (width < HUGE)
        self._blame(a, ~followed & (width > 0))
        passed = 4 * width * a.remainder / (high - low) if a.remainder.any() else 0
        return TaylorModel(
            function(a.samples), _bounded(np.where(followed, np.minimum(passed, width), width))
        )

    def _blame(self, a: TaylorModel, cells: np.ndarray) -> None:
        if cells.any():
            spans = [_flat(np.ptp(a.samples, axis=1 + k)).max(axis=1) for k in range(self.blame.shape[1])]
            self.blame += (
                np.nan_to_num(np.stack(spans, axis=1) / np.max(spans, axis=0)[:, None]) * cells[:, None]
            )
