"""One mesh of one piece, with its operator, and the problems solved on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from nagpde.mesh.curve import CurveMesh
from nagpde.mesh.sizing import Mesh
from nagpde.operators.curve import CurveOperator
from nagpde.solution.data import Problem
from nagpde.solution.linear import LinearSystem, Operator
from nagpde.threads import serial_blas

CHUNK = 100_000
STIFFNESS = 1e4  # of a junction's row, over its neighbours'


class Level:
    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        self.operator: Operator
        if isinstance(mesh, CurveMesh):
            self.operator = CurveOperator(mesh, order)
        else:
            from nagpde.operators.surface import SurfaceOperator  # curves do without Numba

            self.operator = SurfaceOperator(mesh, order)
        self._system: tuple[np.ndarray, LinearSystem] | None = None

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

    def interpolate(self, values: np.ndarray, sites: Any) -> np.ndarray:
        """`sites` are positions along a curve, or the `Sites` of a surface."""
        parts = np.array_split(np.arange(len(sites)), len(sites) // CHUNK + 1)
        return np.concatenate([self.operator.interpolation(sites[part]) @ values for part in parts])

    def gradient(self, values: np.ndarray, sites: Any) -> np.ndarray:
        return self.operator.gradient(values, sites)

    def release(self) -> None:
        """Free the matrices of a level that is only kept for interpolation."""
        self._system = None
        self.operator.__dict__.pop("laplacian", None)

    @cached_property
    @serial_blas
    def weights(self) -> np.ndarray:
        """Quadrature weights at full order.

        On a surface they are those under which every discrete Laplacian integrates to zero.
        """
        if isinstance(self.operator, CurveOperator):
            return self.operator.weights
        floating = self._system[1] if self._system and self._system[1].floating else None
        system = floating or LinearSystem(self.operator, np.zeros(len(self.mesh.points)))
        weights = system.left_null_vector(self.operator.lumped)
        return weights * (self.mesh.piece.measure / weights.sum())

    def solve(self, problem: Problem, accuracy: float = 0, guess: np.ndarray | None = None) -> "Field":
        f, c = problem.at_nodes(self.mesh)
        system = self.system(c)
        values, residual = system.solve(f, accuracy, None if system.floating else guess)
        if not system.floating:
            return Field(self, values, residual, f, c)
        mean = system.weight * values[system.ground]
        return Field(self, values - self.weights @ values / self.weights.sum(), residual, f, c, mean)


@dataclass(frozen=True, eq=False)
class Field:
    """A discrete solution on a level."""

    level: Level
    values: np.ndarray
    residual: float  # what the linear solver left
    f: np.ndarray
    c: np.ndarray
    mean: float | None = None  # of f, where c = 0 and it had to be taken out

    @property
    def magnitude(self) -> float:
        return float(np.abs(self.values).max())

    def on(self, level: Level) -> np.ndarray:
        """Interpolated to the nodes of another level of the same piece."""
        return self.level.interpolate(self.values, level.mesh.sites)
