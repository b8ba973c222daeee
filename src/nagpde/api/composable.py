"""What a function does besides evaluating: arithmetic, NumPy's functions, extremes, norms and lines."""

from __future__ import annotations  # or `inspect.signature` would look for the types that are not imported

import numbers
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nagpde.api.quantity import Computable
from nagpde.errors import InputError

if TYPE_CHECKING:
    from nagpde.api.composing import Profile


def _composing() -> ModuleType:
    from nagpde.api import composing  # it makes functions, and so imports them

    return composing


def _operators(operation: np.ufunc) -> tuple[Callable[[Any, Any], Any], Callable[[Any, Any], Any]]:
    """With the function on the left, and on the right."""
    return (
        lambda self, other: self.__array_ufunc__(operation, "__call__", self, other),
        lambda self, other: self.__array_ufunc__(operation, "__call__", other, self),
    )


class Composable(Computable):
    name: str

    def __array_ufunc__(self, operation: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        operands = tuple(
            own.item() if isinstance(own, np.ndarray) and not own.ndim else own for own in operands
        )
        fits = all(isinstance(own, Composable | numbers.Complex) for own in operands)
        if method != "__call__" or options or operation.nout > 1 or operation.signature or not fits:
            return NotImplemented
        return _composing().combined(operation, operands)

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)

    def __neg__(self) -> Any:
        return _composing().combined(np.negative, [self])

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return _composing().combined(np.abs, [self])

    @property
    def real(self) -> Any:
        return _composing().combined(np.real, [self])

    @property
    def imag(self) -> Any:
        return _composing().combined(np.imag, [self])

    def conjugate(self) -> Any:
        return _composing().combined(np.conjugate, [self])

    def max(self, axis: None = None, out: None = None) -> float:
        """Over the whole shape, between the nodes too. The arguments are for `np.max`."""
        return _composing().extreme(self, 1)[0]

    def min(self, axis: None = None, out: None = None) -> float:
        return _composing().extreme(self, -1)[0]

    def argmax(self, axis: None = None, out: None = None) -> np.ndarray:
        """A point at which it is largest."""
        return _composing().extreme(self, 1)[1]

    def argmin(self, axis: None = None, out: None = None) -> np.ndarray:
        return _composing().extreme(self, -1)[1]

    def norm(self, p: float = 2) -> float:
        """That of L^p, for p from 1 to infinity."""
        if isinstance(p, bool) or not isinstance(p, numbers.Real) or not 1 <= p <= np.inf:
            raise InputError(f"a norm needs p from 1 to infinity, not {p!r}")
        return _composing().norm(self, float(p))

    def contours(self, level: float = 0) -> list[np.ndarray]:
        """The lines on which it has that value, as points in order. On a curve each is one point."""
        return _composing().level_lines(self, level)

    def on_boundary(self, number: int | None = None) -> list[Profile]:
        """Its `values` at `points` along each line of that boundary, or of all, with their `distances`."""
        return _composing().along_boundary(self, number)

    def section(self, point: ArrayLike, normal: ArrayLike) -> list[Profile]:
        """As `on_boundary`, along each line in which that plane cuts the shape."""
        return _composing().along_section(self, point, normal)
