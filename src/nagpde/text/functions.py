"""The functions and constants that text may name."""

import re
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
EULER_SIGN = "ℯ"  # what np.e, %e and \mathrm{e} become: unlike e, it is never a variable
IMAGINARY_NAMES = ("I", "i", "im")

# These are written out in terms of FUNCTIONS. They are not reserved: a variable may have such a name.
_DERIVED = {
    alias: name
    for name, aliases in {
        "abs": "fabs absolute realabs",
        "min": "minimum fmin",
        "max": "maximum fmax",
        "sign": "signum",
        "pow": "pow power",
        "square": "square abs2",
        "root": "root surd nthroot real_root",
        "hypot": "hypot",
        "rational": "rational",
        "heaviside": "heaviside heavisidetheta",
        "unitstep": "unitstep",
        "boole": "boole",
        "where": "where if ifelse",
        "piecewise": "piecewise",
        "and": "and logical_and",
        "or": "or logical_or",
        "not": "not logical_not",
    }.items()
    for alias in aliases.split()
}
LOG_TO_BASE = re.compile(r"log_?([0-9]+)", re.I)


def function_named(word: str) -> str | None:
    """The key in FUNCTIONS for any accepted spelling."""
    name = _ALIASES.get(word.lower(), word.lower())
    return name if name in FUNCTIONS else None


def callable_named(word: str) -> str | None:
    """What the word does when brackets follow it."""
    return (
        function_named(word) or _DERIVED.get(word.lower()) or (word if LOG_TO_BASE.fullmatch(word) else None)
    )


def is_reserved(name: str) -> bool:
    return name in PI_NAMES or name == EULER_SIGN or function_named(name) is not None
