"""Results as data that knows its errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from nagpde import calibration
from nagpde.adapt.estimate import Estimate
from nagpde.decomposition.piece import share_sites
from nagpde.forms import symbols
from nagpde.forms.method import Level
from nagpde.geometry.basis import gauss
from nagpde.quantities.fluxes import OnBoundary, outward_derivatives
from nagpde.reduction.data import Datum, Nodal, Points
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.evolution import Trajectory
from nagpde.weak_galerkin.level import ElementLevel

Parts = Sequence[tuple[Level, np.ndarray]]


@dataclass(frozen=True)
class Errors:
    """Of a function. `poorer` is a worse approximation, from which it differs by more than its error."""

    largest: Callable[[], float]
    shared: Callable[[], float]  # the part that the poorer one may have too
    poorer: Callable[[], Datum | None] = lambda: None
    factor: float = 1.0  # on that difference


class Approximate(Nodal):
    """A nodal function. The change from a poorer one has a sign, so it may cancel in an integral."""

    pole_radius = 0.0  # round its poles, within which its estimate does not hold

    def __init__(
        self, parts: Parts, name: str, errors: Errors, foreign: bool = False, is_derivative: bool = False
    ) -> None:
        super().__init__(parts, name, foreign)
        self.errors, self.is_derivative = errors, is_derivative

    @cached_property
    def _poorer(self) -> Datum | None:
        return self.errors.poorer()

    def error(self, points: Points, pointwise: bool) -> float:
        return (self.errors.largest if pointwise else self.errors.shared)()

    def change(self, points: Points, pointwise: bool) -> np.ndarray | float:
        for pole in self.poles if pointwise else ():
            if (np.linalg.norm(points.offsets + (points.origin - pole), axis=-1) < self.pole_radius).any():
                return np.inf
        if self._poorer is None or (pointwise and not self.is_derivative):
            return 0.0
        return self.errors.factor * (self._poorer.at(points) - self.at(points))

    @cached_property
    def _wavenumber(self) -> float:
        """By which a derivative magnifies an error as smooth as the function, or as the shape."""
        found = []
        for (level, values), slopes in zip(self.parts, self._slopes):
            weights = level.weights / level.weights.sum()
            variance = weights @ (values - weights @ values) ** 2
            found += [
                2 * np.pi / level.piece.size,
                np.sqrt(weights @ (slopes**2).sum(axis=1) / (variance or np.inf)),
            ]
        return float(max(found))

    def _derived(
        self, parts: Parts, name: str, of: Callable[[Datum], Datum | None], scale: float
    ) -> Approximate:
        errors = self.errors
        found = Approximate(
            parts,
            name,
            replace(
                errors,
                largest=lambda: scale * errors.largest(),
                shared=lambda: scale * errors.shared(),
                poorer=lambda: of(self._poorer or self._truncated),
            ),
            self.foreign,
            True,
        )
        found.is_steady, found.poles, found.pole_radius = self.is_steady, self.poles, self.pole_radius
        return found

    @cached_property
    def _truncated(self) -> Datum:
        """Without the highest terms of its polynomials: for want of a poorer solution."""
        return Nodal(
            [(level, _truncated(level, values)) for level, values in self.parts], self.name, self.foreign
        )

    @cached_property
    def gradient(self) -> Sequence[Datum]:
        return self._gradient()

    def _gradient(self) -> Sequence[Datum]:
        name = f"the gradient of {self.name}"
        return [
            self._derived(parts, name, partial(_component, k), self._wavenumber)
            for k, parts in enumerate(self._components)
        ]


def _component(axis: int, whole: Datum) -> Datum | None:
    return whole.gradient[axis] if whole.gradient else None


def resolution(level: Level, values: np.ndarray) -> float:
    """The size of the last terms of the polynomials. Differences have none."""
    return float(np.abs(values - _truncated(level, values)).max())


def _truncated(level: Level, values: np.ndarray) -> np.ndarray:
    if not isinstance(level, ElementLevel):
        return values
    rule, kept = gauss(level.order), max(level.order - calibration.ORDER_GAP, 1)
    matrix = np.linalg.inv(rule.to_legendre)[:, :kept] @ rule.to_legendre[:kept]
    grid = matrix @ values.reshape(len(level.space.areas), level.order, -1)
    return (grid @ matrix.T if grid.shape[2] > 1 else grid).ravel()


class Balanced(Approximate, ABC):
    """A real unknown at a frame, with its rate and with the method's own fluxes."""

    rates: Sequence[np.ndarray] | None  # on each piece
    time: float

    @property
    @abstractmethod
    def outward(self) -> Sequence[OnBoundary]: ...

    @cached_property
    def rate(self) -> Datum | None:
        if self.rates is None:
            return None
        parts = [(level, own) for (level, _), own in zip(self.parts, self.rates)]
        sizes = [max(np.abs(values).max() for _, values in own) for own in (parts, self.parts)]
        scale = max(sizes[0] / (sizes[1] or np.inf), 1 / self.time)
        return self._derived(
            parts, f"dt({self.name})", lambda own: own.rate or Nodal(parts, self.name), scale
        )

    @cached_property
    def inner_gradient(self) -> Sequence[Datum]:
        """That of the polynomials."""
        return self._gradient()

    @cached_property
    def gradient(self) -> Sequence[Datum]:
        return [_Slope(self, own, axis) for axis, own in enumerate(self.inner_gradient)]


class Solved(Balanced):
    """As the solver left it."""

    def __init__(
        self,
        found: Sequence[Approximation],
        estimates: Sequence[Estimate | None],
        unknown: int,
        frame: int,
        name: str,
        largest: Callable[[], float],
    ) -> None:
        self.found, self.unknown, self.frame = found, unknown, frame
        self.is_steady = not found[0].discrete.form.time
        errors = Errors(largest, largest)
        known = [own for own in estimates if own and own.poorer]
        if len(known) == len(found):
            poorer = [own.poorer for own in known if own.poorer]
            errors = Errors(
                largest,
                lambda: max(own.shared for own in known),
                lambda: Solved(poorer, [None] * len(poorer), unknown, frame, name, largest),
                max(own.factor for own in known),
            )
        super().__init__(
            [(own.level, own.states[frame, unknown, : own.discrete.inner]) for own in found], name, errors
        )
        rates = [own.rates[frame, unknown, : own.discrete.inner] for own in found if own.rates is not None]
        self.rates, self.time = rates or None, float(found[0].times[frame])

    @cached_property
    def outward(self) -> Sequence[OnBoundary]:
        return [outward_derivatives(own, self.unknown, self.frame) for own in self.found]


class Initial(Approximate):
    """A real unknown at the start. Its rate is known only if another unknown is equal to that."""

    is_steady = False

    def __init__(
        self, found: Sequence[Trajectory], unknown: int, name: str, largest: Callable[[], float]
    ) -> None:
        parts = [(run.level, run.initial[unknown, : run.discrete.inner]) for run in found]
        super().__init__(parts, name, Errors(largest, largest))
        self.found, self.unknown = found, unknown

    @cached_property
    def rate(self) -> Datum | None:
        rows = self.found[0].discrete.form.rows
        sources = [row.source for row in rows if not row.diffusion and not row.flux]
        equal = (k for k in range(len(rows)) if symbols.rate(self.unknown) - symbols.value(k) in sources)
        return next((Initial(self.found, k, f"dt({self.name})", self.errors.largest) for k in equal), None)


class _Slope(Datum):
    """A component of a gradient, whose part along the conormal of a boundary is the method's own."""

    def __init__(self, whole: Balanced, inner: Datum, axis: int) -> None:
        super().__init__(inner.formulas)
        self.whole, self.inner, self.axis, self.is_steady = whole, inner, axis, whole.is_steady

    def at(self, points: Points, arguments: Sequence[np.ndarray | float] = ()) -> np.ndarray:
        own_piece = self.whole.parts[points.piece][0].piece
        if points.boundary is None or not (points.patches and share_sites(points.patches, own_piece)):
            return self.inner.at(points)
        slopes = [own.at(points) for own in self.whole.inner_gradient]
        conormals = [points.given[symbols.conormal(axis)] for axis in range(len(slopes))]
        outward = self.whole.outward[points.piece](points)
        return slopes[self.axis] + conormals[self.axis] * (outward - sum(map(np.multiply, slopes, conormals)))

    def error(self, points: Points, pointwise: bool) -> np.ndarray | float:
        return self.inner.error(points, pointwise)

    def change(self, points: Points, pointwise: bool) -> np.ndarray | float:
        poorer = self.whole._poorer
        if poorer is None or poorer.gradient is None:
            return self.inner.change(points, pointwise)
        return self.whole.errors.factor * (poorer.gradient[self.axis].at(points) - self.at(points))

    @property
    def gradient(self) -> Sequence[Datum] | None:
        return self.inner.gradient

    @property
    def rate(self) -> Datum | None:
        return _component(self.axis, self.whole.rate) if self.whole.rate else None
