"""One mesh of elements on one piece. A `Level`."""

from functools import cached_property

import numpy as np
from scipy import sparse

from nagpde.decomposition.piece import Sites
from nagpde.formulas.formula import Formula
from nagpde.geometry.basis import gauss
from nagpde.weak_galerkin import matrices
from nagpde.weak_galerkin.mesh import Mesh
from nagpde.weak_galerkin.operator import Operator
from nagpde.weak_galerkin.quadrature import Quadrature, carried
from nagpde.weak_galerkin.system import System

CHUNK = 20_000


class ElementLevel:
    """`richer` has the same elements at a higher order. It mends the data at nodes that are off the shape."""

    def __init__(self, mesh: Mesh, richer: ElementLevel | None = None) -> None:
        self.mesh, self.piece, self.order, self.space = mesh, mesh.piece, mesh.order, mesh.space
        self.points = self.space.points.reshape(self.space.inner, -1)
        self.richer = richer
        self._system: System | None = None

    def __reduce__(self) -> tuple[type, tuple[Mesh]]:
        return ElementLevel, (self.mesh,)  # factors and users' functions do not pickle

    @property
    def full(self) -> ElementLevel:
        return self.richer or self

    @property
    def sites(self) -> Sites:
        return self.mesh.sites

    @property
    def cells(self) -> np.ndarray:
        return self.mesh.cells

    @property
    def weights(self) -> np.ndarray:
        return self.space.areas.ravel()

    @cached_property
    def quadratures(self) -> dict[int | None, Quadrature]:
        """Inside, under None, and on each boundary."""
        numbers = np.unique(self.space.boundaries[self.space.mortars[self.space.boundary_traces]]).tolist()
        return {number: Quadrature(self, number) for number in (None, *numbers)}

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return matrices.nodal_stiffness(self.space)

    @property
    def laplacian(self) -> sparse.csr_array:
        return (sparse.diags_array(-1 / self.weights) @ self.stiffness).tocsr()

    def stored(self) -> dict[str, np.ndarray]:
        return self.mesh.stored()

    def release(self) -> None:
        self._system = None

    def system(self, operator: Operator) -> System:
        """The last one is kept, with its factors."""
        if self._system is None or not self._system.operator.equals(operator):
            self._system = None
            self._system = System(operator)
        return self._system

    def at_order(self, order: int, exactly: bool = False) -> ElementLevel:
        """The same elements. Unless `exactly`, a lower order takes its geometry from this one."""
        return self if order == self.order else ElementLevel(self.mesh.at_order(order, exactly), self)

    def at(self, values: np.ndarray, elements: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Nodal values, which may have several columns, at coordinates (K, d) of those elements."""
        rule, own = gauss(self.order), values.reshape(len(self.space.areas), self.order, -1)
        found = np.empty((len(elements), values[:1].size), np.result_type(values, float))
        for k in range(0, len(elements), CHUNK):
            part = own[elements[k : k + CHUNK]]
            for along in places[k : k + CHUNK].T:
                part = rule.values(along)[:, None] @ part.reshape(len(part), self.order, -1)
            found[k : k + CHUNK] = part[:, 0]
        return found.reshape(len(elements), *values.shape[1:])

    def reads(self, sites: Sites) -> bool:
        return True

    def interpolate(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        return self.at(values, *self.mesh.find(sites))

    def transferred(self, values: np.ndarray, other: ElementLevel) -> np.ndarray:
        """Nodal values (nodes, ...) at the nodes of a level with the same elements, or with cuts in them."""
        if len(other.space.areas) != len(self.space.areas):
            return self.interpolate(values, other.sites)
        own = values.reshape(*self.space.areas.shape, *values.shape[1:])
        return carried(own, self.order, other.order, self.space.element.dimension).reshape(
            -1, *values.shape[1:]
        )

    def extended(self, nodal: np.ndarray) -> np.ndarray:
        """Functions (K, size) with those values (K, nodes), and traces that continue them."""
        return np.hstack([nodal, nodal @ matrices.extension(self.space).T])

    def gradient(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        if np.iscomplexobj(values):
            return self.gradient(values.real, sites) + 1j * self.gradient(values.imag, sites)
        nodal = matrices.nodal_gradient(self.space, values)
        return nodal if sites is self.sites else self.interpolate(nodal, sites)

    def sample(self, formula: Formula) -> np.ndarray:
        return self.quadratures[None].sample(formula).ravel()
