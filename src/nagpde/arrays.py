"""Users' numbers as arrays, and the bookkeeping of arrays that every stage needs."""

from collections.abc import Sequence
from dataclasses import Field, fields
from typing import Any, ClassVar, Self

import numpy as np

from nagpde.errors import InputError


def real_array(values: Any, name: str) -> np.ndarray:
    """A new array of doubles. Plain conversion would drop a mask or an imaginary part."""
    try:
        array = np.ma.array(values)
        numbers = np.array(array.data, complex if array.dtype.kind in "cO" else float)
    except OverflowError:
        raise InputError(f"{name} must fit in double precision") from None
    except TypeError, ValueError:
        raise InputError(f"{name} must be numbers, in rows of one length") from None
    if np.ma.is_masked(array):
        raise InputError(f"{name} must not be masked: fill the masked entries")
    if numbers.imag.any():
        raise InputError(f"{name} must be real, not complex: take the real and imaginary parts one at a time")
    return np.ascontiguousarray(numbers.real).reshape(array.shape)


class Rows:
    """A dataclass of arrays that have the same rows."""

    __dataclass_fields__: ClassVar[dict[str, Field]]

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, f.name)[index] for f in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Along a short last axis, where `np.vecdot` and `np.sum` are several times slower."""
    return np.einsum("...i,...i->...", first, second)


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dots(vectors, vectors))


def ranges(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each count: its number so many times, and 0, 1, ... up to it."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
