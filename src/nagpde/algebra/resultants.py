"""Resultants of plane curves, by evaluation and interpolation: far quicker than a remainder sequence."""

import math
from collections.abc import Callable
from typing import Any

import flint
import numpy as np

from nagpde.progress import stage

Plane = list[Any]  # a polynomial in (s, t): for each power of t, a flint.fmpz_poly in s


def total_degree(curve: Plane) -> int:
    return max(k + c.degree() for k, c in enumerate(curve) if c)


def _at(curve: Plane, s: int) -> Any:
    return flint.fmpz_poly([c(s) for c in curve])


def discriminant(curve: Plane) -> Any:
    """In t, of a curve whose leading coefficient is constant."""
    degree = total_degree(curve)
    return _interpolated(lambda s: _at(curve, s).discriminant(), degree * (degree - 1))


def resultant(first: Plane, second: Plane) -> Any:
    bound = total_degree(first) * total_degree(second)
    return _interpolated(lambda s: _at(first, s).resultant(_at(second, s)), bound)


def _interpolated(value: Callable[[int], Any], degree: int) -> Any:
    first = -(degree // 2)
    column = np.empty(degree + 1, object)
    for k in range(degree + 1):
        if k % 64 == 63:
            stage(f"critical values: {100 * k // degree}% of a resultant of degree {degree:,}")
        column[k] = int(value(first + k))
    newton: list[int] = []
    while column.any():
        newton.append(column[0] // math.factorial(len(newton)))
        column = np.diff(column)
    result = flint.fmpz_poly()
    for k in reversed(range(len(newton))):
        result = result * flint.fmpz_poly([-first - k, 1]) + newton[k]
    return result
