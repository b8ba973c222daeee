"""What a saved solution keeps of its solver for later quantities: fluxes, rates and the poorer solution."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nagpde import weak_galerkin
from nagpde.io.npz import blaming, nested, require, under
from nagpde.quantities.fluxes import OnBoundary
from nagpde.quantities.results import Balanced, Errors, Parts
from nagpde.reduction.data import Datum
from nagpde.weak_galerkin.level import ElementLevel

PARTS = {"real": np.real, "imag": np.imag}

Arrays = dict[str, np.ndarray]


def solver_arrays(data: Sequence[Datum]) -> Arrays:
    """Of the real and imaginary parts of one unknown."""
    found: Arrays = {}
    for part, own in zip(PARTS, data):
        if isinstance(own, Balanced):
            found |= nested(part, _arrays(own))
            if isinstance(poorer := own.errors.poorer(), Balanced):
                more = _arrays(poorer) | {"estimate": np.array([own.errors.factor, own.errors.shared()])}
                for k, (level, values) in enumerate(poorer.parts):
                    more |= nested(f"level{k}", level.stored()) | {f"values{k}": values}
                found |= nested(f"{part}/poorer", more)
    return found


def _arrays(own: Balanced) -> Arrays:
    found = {"time": np.array(own.time)} | {f"rates{k}": rates for k, rates in enumerate(own.rates or ())}
    for k, outward in enumerate(own.outward):
        found |= {f"outward{k}/{number}": values for number, values in outward.values.items()}
    return found


@dataclass(frozen=True, eq=False)
class Restored:
    """A solution's `_solved`. The poorer mesh is slow to rebuild, so nothing is read before it is needed."""

    parts: Parts
    name: str
    arrays: Arrays
    path: str

    def __call__(self, largest: Callable[[], float]) -> list[Datum]:
        taken = list(PARTS.items())[: 1 + np.iscomplexobj(self.parts[0][1])]
        with blaming(self.path):
            return [
                self._kept(
                    [(level, take(own)) for level, own in self.parts], under(part, self.arrays), largest
                )
                for part, take in taken
            ]

    def _kept(self, parts: Parts, arrays: Arrays, largest: Callable[[], float]) -> _Kept:
        errors = Errors(largest, largest)
        if more := under("poorer", arrays):
            levels = [
                weak_galerkin.restore(own.piece, under(f"level{k}", more)) for k, (own, _) in enumerate(parts)
            ]
            own = [(level, _checked(more[f"values{k}"], len(level.points))) for k, level in enumerate(levels)]
            poorer, (factor, shared) = _Kept(own, self.name, errors, more), _checked(more["estimate"], 2)
            errors = Errors(largest, lambda: float(shared), lambda: poorer, float(factor))
        return _Kept(parts, self.name, errors, arrays)


class _Kept(Balanced):
    def __init__(self, parts: Parts, name: str, errors: Errors, arrays: Arrays) -> None:
        super().__init__(parts, name, errors)
        self.time, self.rates = float(arrays["time"]), None
        self.is_steady = not self.time
        if "rates0" in arrays:
            self.rates = [_checked(arrays[f"rates{k}"], len(own)) for k, (_, own) in enumerate(parts)]
        self._outward = [_on_boundary(own, under(f"outward{k}", arrays)) for k, (own, _) in enumerate(parts)]

    @property
    def outward(self) -> Sequence[OnBoundary]:
        return self._outward


def _on_boundary(level: object, arrays: Mapping[str, np.ndarray]) -> OnBoundary:
    require(isinstance(level, ElementLevel), "only elements have fluxes")
    assert isinstance(level, ElementLevel)
    nodes = {number: own for number, own in level.quadratures.items() if number is not None}
    return OnBoundary(level, {k: _checked(arrays[str(k)], *own.weights.shape) for k, own in nodes.items()})


def _checked(array: np.ndarray, *shape: int) -> np.ndarray:
    require(
        array.dtype == float and array.shape == shape, "what it keeps of the solver does not fit its mesh"
    )
    return array
