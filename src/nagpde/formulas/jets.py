"""Automatic differentiation in forward mode, at points and over boxes.

Programs hold no tan, sec, csc or cot, and each power has a constant exponent.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from nagpde.formulas import intervals
from nagpde.formulas.arithmetic import Plain
from nagpde.formulas.elementary import FUNCTIONS
from nagpde.formulas.intervals import DOMAINS, Interval

# How wide an argument may be, in units of the function's own scale, for a few samples to show the function.
WIDEST = 6.0
_SCALED = ("log", "XLogX", "Pow", "invert")  # their scale is the distance from 0

Call = Callable[[str, Any], Any]
# The first derivative, from the argument and the value; and the second, from those and the first.
_SLOPES: dict[str, tuple[Callable[[Call, Any, Any], Any], Callable[[Any, Any, Any], Any]]] = {
    "sin": (lambda f, x, y: f("cos", x), lambda x, y, s: -y),
    "cos": (lambda f, x, y: -f("sin", x), lambda x, y, s: -y),
    "sinh": (lambda f, x, y: f("cosh", x), lambda x, y, s: y),
    "cosh": (lambda f, x, y: f("sinh", x), lambda x, y, s: y),
    "tanh": (lambda f, x, y: f("cosh", x) ** -2, lambda x, y, s: -2 * y * s),
    "exp": (lambda f, x, y: y, lambda x, y, s: y),
    "log": (lambda f, x, y: 1 / x, lambda x, y, s: -s * s),
    "XLogX": (lambda f, x, y: f("log", x) + 1, lambda x, y, s: 1 / x),
    "asin": (lambda f, x, y: (1 - x * x) ** -0.5, lambda x, y, s: x * s**3),
    "acos": (lambda f, x, y: -((1 - x * x) ** -0.5), lambda x, y, s: x * s**3),
    "atan": (lambda f, x, y: 1 / (1 + x * x), lambda x, y, s: -2 * x * s * s),
    "asinh": (lambda f, x, y: (x * x + 1) ** -0.5, lambda x, y, s: -x * s**3),
    "acosh": (lambda f, x, y: (x * x - 1) ** -0.5, lambda x, y, s: -x * s**3),
    "atanh": (lambda f, x, y: 1 / (1 - x * x), lambda x, y, s: 2 * x * s * s),
    "erf": (lambda f, x, y: 2 / np.sqrt(np.pi) * f("exp", -(x * x)), lambda x, y, s: -2 * x * s),
    "Abs": (lambda f, x, y: f("sign", x), lambda x, y, s: 0 * s),
    "sign": (lambda f, x, y: 0 * y, lambda x, y, s: s),
    "invert": (lambda f, x, y: -(y * y), lambda x, y, s: -2 * y * s),
}


class Jet(NamedTuple):
    """At P points. None stands for zero."""

    value: Any  # (P,)
    gradient: Any = None  # (n, P)
    hessian: Any = None  # (n, n, P)
    hidden: Any = 0.0  # over a box: how much of the value may be in features far narrower than the box


def _sum(*terms: Any) -> Any:
    first, *rest = [term for term in terms if term is not None] or [None]
    return sum(rest, first)


def _times(a: Any, b: Any) -> Any:
    return None if a is None or b is None else a * b


class Jets:
    """An `Arithmetic` at points, with derivatives up to `order`."""

    def __init__(self, inputs: Sequence[Jet], order: int) -> None:
        self.inputs, self.order = inputs, order

    def variable(self, axis: int) -> Jet:
        return self.inputs[axis]

    def constant(self, number: sympy.Expr) -> Jet:
        return Jet(Plain(()).constant(number))

    def add(self, a: Jet, b: Jet) -> Jet:
        return Jet(a.value + b.value, _sum(a.gradient, b.gradient), _sum(a.hessian, b.hessian))

    def multiply(self, a: Jet, b: Jet) -> Jet:
        gradient, hessian = _sum(_times(a.gradient, b.value), _times(b.gradient, a.value)), None
        if self.order > 1:
            both = self._outer(a, b), self._outer(b, a)
            hessian = _sum(_times(a.hessian, b.value), _times(b.hessian, a.value), *both)
        return Jet(a.value * b.value, gradient, hessian)

    def invert(self, a: Jet) -> Jet:
        return self._unary("invert", a, 1 / a.value)

    def function(self, name: str, *arguments: Jet) -> Jet:
        a, b = arguments[0], arguments[-1]
        if name == "Pow":
            return self._power(a, float(Interval.of(b.value).middle))
        if name == "Bounded":
            return a._replace(value=self._bounded(a.value, b.value))
        if name == "Hyp0F1":
            c, at = round(2 * float(Interval.of(b.value).middle)) / 2, self._hyp0f1
            slope = at(a.value, c + 1) * (1 / c)
            return self._chained(name, a, at(a.value, c), slope, lambda: at(a.value, c + 2) / (c * c + c))
        if name in ("atan2", "Angle"):
            return self._angle(name, a, b)
        if name in ("Max", "Min"):
            gap = self.function("Abs", self.add(a, self.multiply(b, Jet(-1.0))))
            twice = self.add(self.add(a, b), self.multiply(gap, Jet(1.0 if name == "Max" else -1.0)))
            return self.multiply(twice, Jet(0.5))._replace(value=self._extreme(name, a.value, b.value))
        return self._unary(name, a, self._call(name, a.value))

    def _bounded(self, value: Any, bound: Any) -> Any:
        return value

    def _extreme(self, name: str, a: Any, b: Any) -> Any:
        return FUNCTIONS[name][0](a, b)

    def _call(self, name: str, value: Any) -> Any:
        return FUNCTIONS[name][0](value)

    def _hyp0f1(self, z: Any, b: float) -> Any:
        return FUNCTIONS["Hyp0F1"][0](z, b)

    def _outer(self, a: Jet, b: Jet) -> Any:
        return None if a.gradient is None or b.gradient is None else a.gradient[:, None] * b.gradient

    def _unary(self, name: str, a: Jet, value: Any) -> Jet:
        first, second = _SLOPES[name]
        slope = first(self._call, a.value, value)
        return self._chained(name, a, value, slope, lambda: second(a.value, value, slope))

    def _power(self, a: Jet, p: float) -> Jet:
        x = a.value
        return self._chained("Pow", a, x**p, p * x ** (p - 1), lambda: p * (p - 1) * x ** (p - 2))

    def _chained(self, name: str, a: Jet, value: Any, slope: Any, bend: Callable[[], Any]) -> Jet:
        hessian = (
            _sum(_times(a.hessian, slope), _times(self._outer(a, a), bend())) if self.order > 1 else None
        )
        return Jet(value, _times(a.gradient, slope), hessian)

    def _angle(self, name: str, y: Jet, x: Jet) -> Jet:
        """The imaginary part of log(x + iy)."""
        z = self.add(x, self.multiply(y, Jet(1j)))
        logarithm = self._unary("log", z, np.arctan2(y.value, x.value))
        return Jet(logarithm.value, *(own if own is None else own.imag for own in logarithm[1:3]))


class IntervalJets(Jets):
    """An `Arithmetic` over boxes. It notes where the formula may be `rough`, or is `undefined`."""

    def __init__(self, inputs: Sequence[Jet], count: int) -> None:
        super().__init__(inputs, 1)
        self.rough, self.undefined = np.zeros((2, count), bool)

    def constant(self, number: sympy.Expr) -> Jet:
        value = Plain(()).constant(number)
        return Jet(Interval.rounded(value, value))

    def add(self, a: Jet, b: Jet) -> Jet:
        return super().add(a, b)._replace(hidden=a.hidden + b.hidden)

    def multiply(self, a: Jet, b: Jet) -> Jet:
        hidden = _scaled(a.hidden, b.value) + _scaled(b.hidden, a.value)
        return super().multiply(a, b)._replace(hidden=hidden)

    def _call(self, name: str, value: Any) -> Any:
        return intervals.enclosed(name, value)

    def _bounded(self, value: Any, bound: Any) -> Any:
        return value & Interval(-bound.high, bound.high)

    def _extreme(self, name: str, a: Any, b: Any) -> Any:
        return Interval(super()._extreme(name, a.low, b.low), super()._extreme(name, a.high, b.high))

    def _hyp0f1(self, z: Any, b: float) -> Any:
        return intervals.hyp0f1(z, b)

    def _unary(self, name: str, a: Jet, value: Any) -> Jet:
        if name in ("Abs", "sign", "invert"):
            self.rough |= a.value.sign == 0
        elif name in DOMAINS and np.isfinite(DOMAINS[name][0]):
            self._limit(a.value, *DOMAINS[name])
        return super()._unary(name, a, value)

    def _power(self, a: Jet, p: float) -> Jet:
        if abs(p - round(p)) < 8 * intervals.ROUNDING * abs(p):
            p = round(p)
            self.rough |= (a.value.sign == 0) & (p < 0)
        else:
            self._limit(a.value, 0, np.inf)
        return super()._power(a, p)

    def _limit(self, a: Interval, low: float, high: float) -> None:
        self.rough |= (a.low <= low) | (a.high >= high)
        self.undefined |= (a.high < low) | (a.low > high)

    def _chained(self, name: str, a: Jet, value: Any, slope: Any, bend: Callable[[], Any]) -> Jet:
        x = a.value
        scale = x.mignitude / 2 if name in _SCALED else 1
        scale = np.maximum(x.mignitude / 2, 1) if name in ("atan", "asinh", "acosh") else scale
        scale = np.sqrt(np.maximum(x.mignitude, 1)) if name == "Hyp0F1" else scale
        shown = (x.width <= WIDEST * scale) | (name in ("Abs", "sign"))
        hidden = np.where(shown, _scaled(a.hidden, slope), value.width)
        return Jet(value, _times(a.gradient, slope), None, hidden)

    def _angle(self, name: str, y: Jet, x: Jet) -> Jet:
        value, weight = intervals.angle(y.value, x.value), 1 / (x.value * x.value + y.value * y.value)
        broken = (y.value.sign == 0) & (x.value.sign == 0 if name == "Angle" else x.value.sign <= 0)
        self.rough |= broken
        slopes = x.value * weight, -y.value * weight
        gradient = _sum(_times(y.gradient, slopes[0]), _times(x.gradient, slopes[1]))
        hidden = _scaled(y.hidden, slopes[0]) + _scaled(x.hidden, slopes[1])
        return Jet(Interval.rounded(-np.pi, np.pi).where(broken, value), gradient, None, hidden)


def _scaled(hidden: Any, factor: Interval) -> Any:
    return np.where(hidden > 0, hidden * Interval.of(factor).magnitude, 0.0) if np.ndim(hidden) else hidden
