"""Checks of plain arguments."""

import math
import numbers
import operator
from typing import Any

from nagpde.arrays import real_array
from nagpde.errors import InputError
from nagpde.limits import ORDERS

View = tuple[float, float]  # azimuth and elevation, in degrees


def whole(value: object, name: str, least: int, most: int) -> int:
    number: Any = value  # it may be too large for a float
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not abs(number) < math.inf
        or value != math.floor(value)
    ):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= number <= most:
        raise InputError(f"{name} must be at least {least:,} and at most the limit of {most:,}")
    return operator.index(math.floor(value))


def check_order(order: int | None) -> int | None:
    if order is not None and order not in ORDERS:
        raise InputError(f"the order must be 2, 4, 6, 8 or 10, not {order!r}")
    return None if order is None else int(order)


def check_tolerance(tol: float | None, n: object) -> None:
    if tol is not None and n is not None:
        raise InputError("give either a tolerance or a number of points, not both")
    if tol is not None and not (
        isinstance(tol, numbers.Real) and 0 < real_array(tol, "the tolerance") < math.inf
    ):
        raise InputError(f"the tolerance must be a positive number, not {tol!r}")


def is_uniform(spacing: str) -> bool:
    if spacing not in ("uniform", "curvature"):
        raise InputError(f"the spacing must be 'uniform' or 'curvature', not {spacing!r}")
    return spacing == "uniform"


def check_view(view: Any) -> View | None:
    if view is None:
        return None
    angles = real_array(view.split(",") if isinstance(view, str) else view, "the view")
    if angles.shape != (2,) or not (math.isfinite(angles[0]) and abs(angles[1]) <= 90):
        raise InputError("the view is an azimuth and an elevation in degrees, the second from -90 to 90")
    return float(angles[0]), float(angles[1])
