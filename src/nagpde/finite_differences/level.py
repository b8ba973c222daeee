"""One mesh of one piece, with its stencils, and the problems solved on it."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from nagpde.decomposition.piece import Sites
from nagpde.finite_differences.linear import Laplacian, LinearSystem
from nagpde.finite_differences.modes import Subspace, modes
from nagpde.finite_differences.problem import Field, Problem, nonnegative
from nagpde.formulas.formula import Formula

CHUNK = 100_000
STIFFNESS = 1e4  # of a junction's row, over its neighbours'


class Stencils(Laplacian, Protocol):
    def interpolation(self, sites: Sites, /) -> sparse.csr_array: ...

    def gradient(self, values: np.ndarray, sites: Sites, /) -> np.ndarray: ...


class StencilLevel(ABC):
    def __init__(self, operator: Stencils, order: int) -> None:
        self.operator, self.order, self.mesh = operator, order, operator.mesh
        self.piece, self.points = self.mesh.piece, self.mesh.points
        self._system: tuple[np.ndarray, LinearSystem] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_system": None}  # factors do not pickle

    @property
    def sites(self) -> Sites:
        return self.mesh.sites

    @property
    def cells(self) -> np.ndarray:
        return self.mesh.cells

    @property
    @abstractmethod
    def weights(self) -> np.ndarray: ...

    @abstractmethod
    def sample(self, formula: Formula) -> np.ndarray: ...

    @abstractmethod
    def mended(self, values: np.ndarray, name: str) -> np.ndarray:
        """With finite values at and next to the singular points."""

    @abstractmethod
    def stored(self) -> dict[str, np.ndarray]: ...

    def geometry(self) -> tuple[np.ndarray, np.ndarray]:
        """Tangents and mean curvature vectors."""
        return self.mesh.geometry()

    def shake(self, problem: Problem, f: np.ndarray) -> np.ndarray | float:
        """What the rounding of the points does to f, if that can exceed the solver's own error."""
        return 0

    def system(self, c: np.ndarray) -> LinearSystem:
        """The last one is kept, with its factors."""
        if self._system is None or not np.array_equal(self._system[0], c):
            self._system = c, LinearSystem(self.operator, c)
        return self._system[1]

    @property
    def laplacian(self) -> sparse.csr_array:
        """The operator with its junction conditions solved for, so that every row is an equation.

        The row of a junction pulls its value, very stiffly, to the one that the condition gives.
        """
        matrix, junctions = self.operator.laplacian, self.mesh.junctions
        if not len(junctions):
            return matrix
        diagonal, at = matrix.diagonal(), np.isin(np.arange(matrix.shape[0]), junctions)
        excess = sparse.diags_array(np.divide(at, diagonal, where=at, out=np.zeros(len(at)))) @ matrix
        stiffness = STIFFNESS * abs(excess @ sparse.diags_array(diagonal * ~at)).max(axis=1).toarray().ravel()
        equations = sparse.diags_array(1.0 * ~at) @ matrix
        return (equations - equations @ excess - sparse.diags_array(stiffness) @ excess).tocsr()

    def reads(self, sites: Sites) -> bool:
        return isinstance(sites, type(self.sites))

    def interpolate(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        """`sites` are positions along a curve, or the `Sites` of a surface."""
        parts = np.array_split(np.arange(len(sites)), len(sites) // CHUNK + 1)
        return np.concatenate([self.operator.interpolation(sites[part]) @ values for part in parts])

    def gradient(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        return self.operator.gradient(values, sites)

    def release(self) -> None:
        """Free the matrices of a level that is only kept for interpolation."""
        self._system = None
        self.operator.__dict__.pop("laplacian", None)

    def modes(self, count: int, accuracy: float, previous: Subspace | None = None) -> Subspace:
        shift = 1 / self.piece.size**2
        system = LinearSystem(self.operator, np.full(len(self.points), shift), apart=False)
        return modes(self, system, shift, count, accuracy, previous)

    def solve(self, problem: Problem, accuracy: float = 0, guess: np.ndarray | None = None) -> Field:
        where = self.piece.origin, self.points
        c = nonnegative(problem.c.on(self), *where)
        if problem.f:
            f = problem.f.on(self)
        else:
            tangents, curvatures = self.geometry()
            f = problem.derived(*where, tangents, curvatures, c)
            f = self.mended(f, "f, as derived from the exact solution,")
        system = self.system(c)
        values, residual = system.solve(f, accuracy, guess)
        if not system.singular:
            return Field(self, values, residual, f, noise=system.noise(f, self.shake(problem, f)))
        mean = system.weight * values[system.ground]
        return Field(self, values - self.weights @ values / self.weights.sum(), residual, f, mean)
