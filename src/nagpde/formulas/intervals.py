"""Elementary functions over intervals."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nagpde.algebra.intervals import LARGEST, ROUNDING, Interval
from nagpde.formulas.elementary import FUNCTIONS

# The functions that are monotone, or fall and then rise, with their domains.
DOMAINS = {
    **dict.fromkeys(("exp", "sinh", "tanh", "atan", "asinh", "erf", "sign"), (-np.inf, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    **dict.fromkeys(("log", "XLogX"), (0.0, np.inf)),
    "acosh": (1.0, np.inf),
}


EVERYTHING = Interval(-np.inf, np.inf)


def enclosed(name: str, a: Interval) -> Interval:
    """A function of one argument, over the part of `a` in its domain."""
    function = FUNCTIONS[name][0]
    if name in ("sin", "cos"):
        return _wave(function, a, np.pi / 2 * (name == "sin"))
    if name == "Abs":
        return abs(a)
    a = abs(a) if name == "cosh" else a.within(*DOMAINS[name])
    first, last = function(a.low), function(a.high)
    least = function(np.clip(1 / np.e, a.low, a.high)) if name == "XLogX" else np.minimum(first, last)
    return Interval.rounded(least, np.maximum(first, last))


def _wave(function: Callable[[Any], Any], a: Interval, crest: float) -> Interval:
    first, last, turns = function(a.low), function(a.high), (a - crest) * (0.5 / np.pi)
    top, bottom = (np.floor(turns.high - shift) >= turns.low - shift for shift in (0, 0.5))
    ends = Interval.rounded(np.minimum(first, last), np.maximum(first, last))
    return Interval(np.where(bottom, -1.0, ends.low), np.where(top, 1.0, ends.high))


def hyp0f1(z: Interval, b: float) -> Interval:
    """For z <= 0 and b >= 1/2, where it is a power times a Bessel function, which is at most 1."""
    z, root = z.within(-LARGEST, 0), np.sqrt(z.mignitude)
    size, slope = (np.minimum(1, math.gamma(own) * root ** (1 - own) if own > 1 else 1) for own in (b, b + 1))
    spread = slope / b * z.width / 2 + 4 * ROUNDING * size * (1 + np.sqrt(z.magnitude))
    return Interval(-size, size) & (Interval(-spread, spread) + FUNCTIONS["Hyp0F1"][0](z.middle, b))


def angle(y: Interval, x: Interval) -> Interval:
    """atan2 on a branch that is continuous over the box, and a whole turn if that holds the origin."""
    middle = np.arctan2(y.middle, x.middle)
    corners = np.broadcast_arrays(*(np.arctan2(b, a) for b in (y.low, y.high) for a in (x.low, x.high)))
    apart = (np.array(corners) - middle + np.pi) % (2 * np.pi) - np.pi
    found = Interval(apart.min(axis=0) - 4 * ROUNDING, apart.max(axis=0) + 4 * ROUNDING) + middle
    clear = (x.mignitude + y.mignitude > 0) & np.isfinite(x.width + y.width)
    return found.where(clear, Interval.rounded(-np.pi, np.pi))
