"""The nodes inside the elements, or on one boundary, and the values that a form's symbols have there."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
import sympy

from nagpde.decomposition.piece import Sites
from nagpde.errors import InputError, place
from nagpde.forms import symbols
from nagpde.forms.calculus import evaluated, partial
from nagpde.forms.form import Form
from nagpde.formulas.formula import Formula
from nagpde.formulas.program import symbols_of
from nagpde.geometry.basis import gauss
from nagpde.weak_galerkin.operator import Derivatives, total
from nagpde.weak_galerkin.space import unit

if TYPE_CHECKING:
    from nagpde.weak_galerkin.level import ElementLevel

KEPT = 8  # times at which a formula's samples are kept: the stages of a step, and its ends
NEGLIGIBLE = (
    1e-11  # of the measure: data may be undefined at nodes that weigh less, where rounding spoils 0/0
)
NEWTON_STEPS, STRAY = 3, 10  # and how far a point may move, over the geometric error of its element
STEP = 1e-6  # of a central difference, relative to the size of its variable


class Quadrature:
    """Gauss rules on C cells: the elements, or with a `boundary` their sides on it."""

    def __init__(self, level: ElementLevel, boundary: int | None = None) -> None:
        self.level, self.boundary, space = level, boundary, level.space
        self.dimension = space.element.dimension - (boundary is not None)
        self._kept: WeakKeyDictionary[Formula, dict[tuple[float, ...], np.ndarray]] = WeakKeyDictionary()
        self.unknowns: slice | np.ndarray
        if boundary is None:
            self.elements, self.unknowns = np.arange(len(space.areas)), slice(space.inner)
            self.points, self.weights = space.points, space.areas
        else:
            sides = space.mortars[space.boundary_traces]
            self.rows = np.flatnonzero(space.boundaries[sides] == boundary)
            self.elements, self.sides = np.divmod(sides[self.rows], 2 * space.element.dimension)
            self.unknowns = space.boundary_unknowns.reshape(len(sides), -1)[self.rows].ravel()
            self.points = space.side_points[sides[self.rows]]
            self.weights = space.boundary_weights.reshape(len(sides), -1)[self.rows]

    def located(self, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, Sites]:
        """Points (K, m^d, n) of the shape itself and their sites, on a grid (K, d, m) in those cells."""
        if self.boundary is None:
            return self.level.mesh.located(cells, places)
        axes, ends = np.divmod(self.sides[cells], 2)
        if not self.dimension:
            return self.level.mesh.located(self.elements[cells], 1.0 * ends[:, None, None])
        m, along = places.shape[2], places.ravel()
        first, fixed = np.repeat(axes == 0, m), np.repeat(ends, m)
        grid = np.stack([np.where(first, fixed, along), np.where(first, along, fixed)], axis=1)
        points, sites = self.level.mesh.located(np.repeat(self.elements[cells], m), grid[:, :, None])
        return points.reshape(len(cells), m, -1), sites

    def projected(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray | None:
        """Points (K, ..., n) of those cells' polynomials, moved onto a triangulated surface by Newton's
        method.

        That is quicker than `located`. None on other pieces, or if a point would move too far.
        """
        piece, errors = self.level.piece, self.level.mesh.position_errors[self.elements[cells]].max(axis=1)
        if (variety := getattr(piece, "variety", None)) is None or piece.kind != "surface":
            return None
        moved = points.reshape(-1, points.shape[-1])
        for _ in range(NEWTON_STEPS):
            values, jacobian = variety.evaluate(moved)
            steps = np.einsum("pnm,pm->pn", variety.inverse(jacobian), values)
            moved, lengths = moved - steps, np.abs(steps).reshape(len(cells), -1).max(axis=1)
            if not (lengths <= STRAY * errors + NEGLIGIBLE * piece.size).all():
                return None
            if (
                lengths**2
                <= NEGLIGIBLE * piece.size * self.level.mesh.extents[self.elements[cells]].min(axis=1)
            ).all():
                return moved.reshape(points.shape)
        return None

    def sites(self) -> Sites:
        if self.boundary is None:
            return self.level.sites
        nodes = np.tile(gauss(self.level.order).nodes, (len(self.elements), self.dimension, 1))
        return self.located(np.arange(len(nodes)), nodes)[1]

    def at(self, formula: Formula, arguments: Sequence[np.ndarray | float] = ()) -> np.ndarray:
        """(C, N), with NaN where it has no value."""
        return formula.at(self.level.piece.origin, self.points, arguments, self.sites)

    def sample(self, formula: Formula, *times: float) -> np.ndarray:
        """(C, N), or an InputError."""
        if times not in (kept := self._kept.get(formula, {})):
            values = np.array(self.at(formula, times))
            if (bad := ~np.isfinite(values)).any():
                values[bad] = self._mended(formula, times, values, bad)
            kept = self._kept[formula] = dict(list(kept.items())[-KEPT:]) | {times: values}
        return kept[times]

    def _mended(
        self, formula: Formula, times: Sequence[float], values: np.ndarray, bad: np.ndarray
    ) -> np.ndarray:
        level = self.level
        if level.richer:  # its nodes lie on the shape, and these may not
            richer = level.richer.quadratures[self.boundary].sample(formula, *times)
            return carried(richer, level.richer.order, level.order, self.dimension)[bad]
        if self.weights[bad].sum() > NEGLIGIBLE * self.weights.sum():
            where = place(level.piece.origin + self.points[bad][self.weights[bad].argmax()])
            raise InputError(f"{formula.name} is not finite, or not real, at {where}")
        return self.weights[~bad] @ values[~bad] / self.weights.sum()

    @cached_property
    def projector(self) -> np.ndarray:
        """(C, N, n, n), onto the tangent space."""
        space = self.level.space
        frames = space.frames[self.elements]
        found = np.einsum("edqi,edqj->eqij", frames, frames)
        if self.boundary is None:
            return found
        return np.einsum("emq,eqij->emij", space.element.extension[self.sides], found)

    @cached_property
    def along(self) -> np.ndarray:
        """(C, M, M, n): from values on a side to their gradient along it."""
        if not self.dimension:
            return 0 * self.points[:, None]
        derivative = gauss(self.level.order).derivative
        velocities = derivative @ (self.points - self.points[:, :1])
        speeds = np.maximum(np.linalg.norm(velocities, axis=2, keepdims=True), np.finfo(float).tiny)
        return (unit(velocities) / speeds)[:, :, None] * derivative[:, :, None]

    @cached_property
    def conormals(self) -> np.ndarray:
        """(C, M, n)"""
        space = self.level.space
        lines = np.abs(space.element.extension[self.sides])
        inward = (lines / lines.sum(axis=2, keepdims=True)) @ space.points[self.elements]
        outward = np.einsum("emij,emj->emi", self.projector, self.points - inward)
        tangents = unit(self.along[:, :, 0])
        return unit(outward - tangents * np.vecdot(outward, tangents)[:, :, None])


def carried(values: np.ndarray, order: int, other: int | np.ndarray, dimension: int) -> np.ndarray:
    """Nodal values (C, N, ...) at the nodes of another order, or at those places along each axis."""
    matrix = gauss(order).values(gauss(other).nodes if isinstance(other, int) else other)
    own = values
    for axis in range(dimension):
        own = matrix @ own.reshape(len(values) * len(matrix) ** axis, order, -1)
    return own.reshape(len(values), -1, *values.shape[2:])


class Fields(dict[sympy.Symbol, np.ndarray]):
    """The symbols at a quadrature's nodes, for L states (L, K, size) at once. Each broadcasts to (L, C, N).

    A state or its rate that is None is zero.
    """

    def __init__(
        self,
        form: Form,
        nodes: Quadrature,
        x: np.ndarray | None,
        rates: np.ndarray | None,
        times: np.ndarray,
    ) -> None:
        self.form, self.nodes, self.x, self.rates, self.times = form, nodes, x, rates, times
        self.integrals: dict[sympy.Symbol, np.ndarray] = {}
        self.whole: Fields | None = None  # on a union of pieces, over which the integrals run
        self.derivatives = (
            [] if x is None else [Derivatives(nodes.level.space, own) for own in x.swapaxes(0, 1)]
        )
        self[symbols.TIME], self[symbols.EIGENVALUE] = times[:, None, None], np.zeros((1, 1, 1))

    def on(self, boundary: int | None) -> Fields:
        """The same states at other nodes. Neither refers to the other, as a cycle would keep their arrays."""
        other = Fields(self.form, self.nodes.level.quadratures[boundary], self.x, self.rates, self.times)
        other.derivatives, other.integrals = self.derivatives, self.integrals
        return other

    def integral(self, symbol: sympy.Symbol) -> np.ndarray:
        if (own := self.form.integrals[symbol]).boundary not in self.nodes.level.quadratures:
            return np.zeros(1)  # it bounds another piece
        if symbol not in self.integrals:
            fields = self.on(own.boundary)
            self.integrals[symbol] = (fields(own.integrand) * fields.nodes.weights).sum(axis=(1, 2))
        return self.integrals[symbol]

    def __missing__(self, symbol: sympy.Symbol) -> np.ndarray:
        self[symbol] = self._found(symbol)
        return self[symbol]

    def _found(self, symbol: sympy.Symbol) -> np.ndarray:
        (kind, numbers), nodes = symbols.parsed(symbol), self.nodes
        if kind == "datum":
            return self._datum(self.form.data[symbol])
        if kind == "integral":
            return (self if self.whole is None else self.whole).integral(symbol)[:, None, None]
        if kind == "projector":
            return nodes.projector[None, :, :, numbers[0], numbers[1]]
        if kind == "conormal":
            return nodes.conormals[None, :, :, numbers[0]]
        if (state := self.rates if kind == "rate" else self.x) is None:
            return np.zeros((1, 1, 1))
        if kind != "slope":
            return state[:, numbers[0], nodes.unknowns].reshape(-1, *nodes.weights.shape)
        if nodes.boundary is None:
            return (self.gradient(numbers[0]) * nodes.level.space.frames[..., numbers[1]]).sum(axis=2)
        return (nodes.along[..., numbers[1]] @ self[symbols.value(numbers[0])][..., None])[..., 0]

    def gradient(self, unknown: int) -> np.ndarray:
        """(L, E, d, N), in the frames."""
        return self.derivatives[unknown].weighted / self.nodes.level.space.scales

    def _datum(self, formula: Formula) -> np.ndarray:
        if not formula.arguments:
            return self.nodes.sample(formula)[None]
        if formula.arguments != (symbols.TIME,):
            return self._called(formula, [self[own] for own in formula.arguments])
        found = []
        for t in self.times.tolist():
            try:
                found.append(self.nodes.sample(formula, t))
            except InputError as error:
                raise InputError(f"{error}{self.when(t)}") from error.__cause__
        return np.array(found)

    def when(self, t: float) -> str:
        return f", when {self.form.time} = {t:.6g}" if t else ""

    def _called(self, formula: Formula, arguments: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([self.nodes.at(formula, own) for own in zip(*np.broadcast_arrays(*arguments))])

    def __call__(self, expression: sympy.Expr) -> np.ndarray:
        found = np.asarray(evaluated(expression, self), float)
        return found if found.ndim else found.reshape(1, 1, 1)

    def derivative(self, expression: sympy.Expr, symbol: sympy.Symbol) -> np.ndarray | None:
        """Also by way of Python functions. None if the symbol does not occur."""
        own = symbols_of(expression)
        parts = [self._partial(expression, symbol)] if symbol in own else []
        for datum in own:
            if datum in self.form.data and symbol in (formula := self.form.data[datum]).arguments:

                def call(moved: np.ndarray, formula: Formula = formula) -> np.ndarray:
                    return self._called(
                        formula, [moved if a == symbol else self[a] for a in formula.arguments]
                    )

                parts.append(self._partial(expression, datum) * _difference(call, self[symbol]))
        return total(parts)

    def _partial(self, expression: sympy.Expr, symbol: sympy.Symbol) -> np.ndarray:
        """By the formula's derivative, and by differences where it has none."""
        if (exact := partial(expression, symbol)) is not None and np.isfinite(found := self(exact)).all():
            return found
        given = {own: self[own] for own in symbols_of(expression)}
        return _difference(lambda moved: evaluated(expression, given | {symbol: moved}), self[symbol])


def _difference(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
    """Central, or to the side on which the function has a value."""
    step = STEP * (np.abs(at).max() or 1)
    low, middle, high = (function(at + k * step) for k in (-1, 0, 1))
    with np.errstate(all="ignore"):
        sides = np.stack([high - middle, middle - low]) / step
    known = np.isfinite(sides)
    return np.where(known, sides, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
