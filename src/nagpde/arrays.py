"""Users' numbers as arrays, with nothing dropped on the way."""

from typing import Any

import numpy as np

from nagpde.errors import InputError


def real_array(values: Any, name: str) -> np.ndarray:
    """A new array of doubles. Plain conversion would drop a mask or an imaginary part."""
    try:
        array = np.ma.array(values)
        numbers = np.array(array.data, complex if array.dtype.kind in "cO" else float)
    except OverflowError:
        raise InputError(f"{name} must fit in double precision") from None
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of one length") from None
    if np.ma.is_masked(array):
        raise InputError(f"{name} must not be masked: fill the masked entries")
    if numbers.imag.any():
        raise InputError(f"{name} must be real, not complex: take the real and imaginary parts one at a time")
    return np.ascontiguousarray(numbers.real).reshape(array.shape)
