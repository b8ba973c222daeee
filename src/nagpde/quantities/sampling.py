"""A function at the nodes of a mesh of elements, and how well their polynomials follow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nagpde.adapt.survey import ElementDatum, surveyed
from nagpde.decomposition.piece import Piece
from nagpde.errors import InputError, place
from nagpde.forms import symbols
from nagpde.forms.method import Level
from nagpde.formulas.formula import Formula
from nagpde.geometry.basis import gauss
from nagpde.reduction.data import Points
from nagpde.weak_galerkin import handles
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.mesh import module_for
from nagpde.weak_galerkin.quadrature import NEGLIGIBLE, Quadrature

ORDER = 14
MOST_POINTS = 1_500_000
ROUNDS = 80
STALL = 6  # rounds that do not halve the error: it is rounding, or the function has no bound
ROUNDING = 2e-14  # of a function on one element: Legendre coefficients below this are noise
WORST = 1e-3  # of the largest error: elements with less wait for a later round

ScalarField = Callable[[Points], np.ndarray]


def first_level(
    piece: Piece, earlier: Sequence[Level] = (), order: int = ORDER, gain: int = 2
) -> ElementLevel:
    """With the elements of the finest earlier result, which is smooth on each, and `gain` orders more."""
    meshes = [own.mesh for own in earlier if isinstance(own, ElementLevel)]
    if meshes:
        finest = max(meshes, key=lambda mesh: len(mesh.position_errors))
        return ElementLevel(finest.at_order(max(order, *(mesh.order + gain for mesh in meshes))))
    if not handles(piece):
        raise InputError("as stored, a sheet is too thin at its tip; decompose the equations again")
    return ElementLevel(module_for(piece).first_mesh(piece, order, ()))


def points_of(number: int, nodes: Quadrature) -> Points:
    """`number` is that of the piece."""
    conormals = () if nodes.boundary is None else np.moveaxis(nodes.conormals, 2, 0)
    given = {symbols.conormal(axis): own for axis, own in enumerate(conormals)}
    return Points(
        number, nodes.level.piece.origin, nodes.points, nodes.sites, given, nodes.boundary, nodes.level.piece
    )


@dataclass(frozen=True, eq=False)
class Sampled:
    nodes: Quadrature
    points: Points
    values: np.ndarray  # (C, N)
    formulas: Sequence[Formula] = ()  # in the function: their narrow features may fall between the nodes

    @classmethod
    def of(
        cls,
        function: ScalarField,
        name: str,
        number: int,
        nodes: Quadrature,
        formulas: Sequence[Formula] = (),
    ) -> Sampled:
        points = points_of(number, nodes)
        values = np.array(np.broadcast_to(function(points), nodes.weights.shape))
        if (bad := ~np.isfinite(values)).any():
            if nodes.weights[bad].sum() > NEGLIGIBLE * nodes.weights.sum():
                where = place(points.origin + nodes.points[bad][nodes.weights[bad].argmax()])
                raise InputError(f"{name} is not finite, or not real, at {where}")
            means = np.where(bad, 0, values).sum(axis=1) / np.maximum((~bad).sum(axis=1), 1)
            values = np.where(bad, means[:, None], values)
        return cls(nodes, points, values, formulas)

    @cached_property
    def terms(self) -> np.ndarray:
        """Of the integral."""
        return self.values * self.nodes.weights

    @cached_property
    def integration_errors(self) -> np.ndarray:
        """(C, 2 d), towards each side. Gauss's rule does far better, but not at a kink."""
        if not self.nodes.dimension:
            return np.zeros((len(self.values), 0))
        weights = gauss(self.nodes.level.order).weights
        reference = weights if self.nodes.dimension == 1 else np.outer(weights, weights).ravel()
        return self._tails(self.terms / reference, weighted=True)

    @cached_property
    def interpolation_errors(self) -> np.ndarray:
        return self._tails(self.values, weighted=False)

    def _tails(self, values: np.ndarray, weighted: bool) -> np.ndarray:
        """The size of the last two Legendre terms along each axis, most of it at the end that causes them."""
        rule, dimension = gauss(self.nodes.level.order), self.nodes.dimension
        grid, found = values.reshape(len(values), rule.p, -1), []
        for lines in (grid, grid.mT)[:dimension]:
            last = np.abs(rule.to_legendre[-2:] @ lines).sum(axis=1)
            if weighted:
                size = (last @ rule.weights if dimension == 2 else last[:, 0]) / np.sqrt(2 * rule.p)
            else:
                size = last.max(axis=1)
            size = np.maximum(size - ROUNDING * np.abs(values).max(axis=1), 0)
            # A divided difference over the nodes of one half sees a singularity at that end alone.
            half = rule.nodes[: rule.p // 2]
            difference = 1 / np.prod(half[:, None] - half + np.eye(len(half)), axis=1)
            ends = [np.abs(difference @ own[:, : len(half)]).max(axis=1) for own in (lines, lines[:, ::-1])]
            shares = np.sqrt(
                np.stack(ends, axis=1) / np.maximum(np.maximum(*ends), np.finfo(float).tiny)[:, None]
            )
            found.append(size[:, None] * np.where(shares.any(axis=1, keepdims=True), shares, 1))
        return np.hstack(found)

    def missed(self, pointwise: bool) -> np.ndarray:
        """(C,): what the nodes miss of the formulas, taken as large in the function as it is in them."""
        found = np.zeros(len(self.values))
        for formula in self.formulas if self.nodes.dimension else ():
            nodal = np.nan_to_num(self.nodes.at(formula), posinf=0, neginf=0)
            if deviation := surveyed(ElementDatum(self.nodes, formula, []), nodal):
                sizes = np.abs(self.values).max(), np.abs(nodal).max()
                scale = sizes[0] / sizes[1] if all(sizes) else 1
                found += (
                    scale * (deviation.largest if pointwise else np.abs(deviation.signed)) * ~deviation.poles
                )
        return found

    def refined(self, excess: np.ndarray) -> ElementLevel:
        """Its level, cut where `excess` (C, 2 d) is over 1. The same one if nothing can be cut."""
        nodes, mesh = self.nodes, self.nodes.level.mesh
        if nodes.boundary is not None:
            whole, along = np.zeros(mesh.position_errors.shape), 2 * (1 - nodes.sides // 2)
            for end in range(excess.shape[1]):
                np.maximum.at(whole, (nodes.elements, along + end), excess[:, end])
            excess = whole
        finer = mesh.refined(excess)
        return nodes.level if finer is mesh else ElementLevel(finer)


def has_stalled(errors: Sequence[float]) -> bool:
    return len(errors) > STALL and min(errors[-STALL:]) > min(errors[:-STALL]) / 2
