"""The functions and constants that text may name."""

from collections.abc import Callable
from typing import Any

import mpmath
import sympy

# Constants are evaluated alongside, to catch complex and huge ones before SymPy works on them.
NUMERIC = mpmath.mp.clone()
NUMERIC.dps = 60

_SAME_NAME = (
    *("sin", "cos", "tan", "sec", "csc", "cot", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "exp", "log", "sqrt", "cbrt", "sign", "erf"),
)
# name -> (exact, numeric)
FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    **{name: (getattr(sympy, name), getattr(NUMERIC, name)) for name in _SAME_NAME},
    "abs": (sympy.Abs, abs),
    "min": (sympy.Min, min),
    "max": (sympy.Max, max),
}
_ALIASES = {"ln": "log", "cuberoot": "cbrt", "sgn": "sign"} | {
    "arc" + name[1:]: name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")
}
PI_NAMES = ("pi", "Pi", "PI", "π")
EULER_NAMES = ("e", "E")
IMAGINARY_NAMES = ("I", "i")


def function_named(word: str) -> str | None:
    """The key in FUNCTIONS for any accepted spelling."""
    name = _ALIASES.get(word.lower(), word.lower())
    return name if name in FUNCTIONS else None
