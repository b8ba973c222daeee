"""The functions that a formula may use, under SymPy's names: on arrays, and on one ball of Arb."""

from collections.abc import Callable
from typing import Any

import flint
import numpy as np
import scipy  # loads its subpackages on first use


def _test(holds: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: np.where(np.isnan(x), np.nan, holds(x))


def _both(a: Any, b: Any) -> Any:
    """False with one false side, even if the other has no value."""
    return np.where((a == 0) | (b == 0), 0.0, a * b)


def _by_sign(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *balls: flint.arb(float(function(*(float(x) for x in balls))))


def _is_largest(number: Any, *values: Any) -> Any:
    return 1.0 * (np.argmax(np.broadcast_arrays(*values), axis=0) == number)


_SAME_NAME = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log"),
    *("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"),
)
_STEPS: dict[str, Callable[..., Any]] = {
    "sign": np.sign,
    "Heaviside": lambda x, at_zero=0.5: np.heaviside(x, at_zero),
    "positive": _test(lambda x: x > 0),
    "nonnegative": _test(lambda x: x >= 0),
    "nonzero": _test(lambda x: x != 0),
    "Not": lambda a: 1 - a,
    "And": _both,
    "Or": lambda a, b: 1 - _both(1 - a, 1 - b),
    "Xor": lambda a, b: abs(a - b),
    "IsLargest": _is_largest,
}
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{name: (getattr(np, name), getattr(flint.arb, name)) for name in _SAME_NAME},
    **{name: (function, _by_sign(function)) for name, function in _STEPS.items()},
    "sec": (lambda x: 1 / np.cos(x), flint.arb.sec),
    "csc": (lambda x: 1 / np.sin(x), flint.arb.csc),
    "cot": (lambda x: 1 / np.tan(x), flint.arb.cot),
    "erf": (lambda x: scipy.special.erf(x), flint.arb.erf),
    "Angle": (np.arctan2, flint.arb.atan2),  # where whole turns do not matter
    "Hyp0F1": (lambda z, b: scipy.special.hyp0f1(b, z), flint.arb.hypgeom_0f1),
    "XLogX": (lambda x: scipy.special.xlogy(x, x), lambda x: x * x.log()),
    "Bounded": (lambda x, bound: x, lambda x, bound: x),
    "Abs": (np.abs, abs),
    "Pow": (np.power, pow),
    "Min": (np.minimum, flint.arb.min),
    "Max": (np.maximum, flint.arb.max),
    "ITE": (
        lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test > 0.5, a, b)),
        lambda test, a, b: test if test.is_nan() else a if test > 0.5 else b,
    ),
}
