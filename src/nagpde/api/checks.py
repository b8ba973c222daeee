"""Checks of plain arguments."""

import math
import numbers
import operator
from typing import Any

from nagpde.errors import InputError
from nagpde.limits import ORDERS


def whole(value: Any, name: str, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not math.isfinite(value)
        or value != math.floor(value)
    ):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= float(value) <= most:
        raise InputError(f"{name} must be at least {least:,} and at most the limit of {most:,}")
    return operator.index(math.floor(value))


def check_order(order: Any) -> int | None:
    if order is not None and order not in ORDERS:
        raise InputError(f"the order must be 2, 4, 6, 8 or 10, not {order!r}")
    return None if order is None else int(order)


def check_tolerance(tol: Any, n: Any) -> None:
    if tol is not None and n is not None:
        raise InputError("give either a tolerance or a number of points, not both")
    if tol is not None and not (isinstance(tol, numbers.Real) and 0 < float(tol) < math.inf):
        raise InputError(f"the tolerance must be a positive number, not {tol!r}")


def is_uniform(spacing: str) -> bool:
    if spacing not in ("uniform", "curvature"):
        raise InputError(f"the spacing must be 'uniform' or 'curvature', not {spacing!r}")
    return spacing == "uniform"
