"""Solve the discrete system: GMRES, preconditioned by a factored or multigrid low-order operator."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from nagpde.errors import NotConverged

Map = Callable[[np.ndarray], np.ndarray]

MULTIGRID_FROM = 8000  # nodes; below, factors are quicker. They also serve where PyAMG has no wheel.
# A correction this small, relative to u, is the last: with exact factors, and with iterations.
ROUNDING = {True: 4e-15, False: 1e-12}
DATA_ROUNDING = 2.2e-16  # of f, relative to its size at each node
BIAS = 24  # in such roundings: the error in the mean of f that all meshes of one piece share
ACCEPTED = 1e-10  # if refinement stalls above this, the solver has failed
INNER_REDUCTION = 1e-9  # of one GMRES run: cancellation in the matrix product allows little more
# However good a guess looks: or two meshes would share its error, and their difference would hide it.
LEAST_REDUCTION = 1e-3
SMALL = 0.1  # a mean of c, in units of the inverse square of the diameter
RESTART = 60
REFINEMENTS = 12
ENTRIES = 100_000  # of the matrix at a time


class Laplacian(Protocol):
    """A Laplacian on the nodes of a mesh."""

    @property
    def mesh(self) -> Any: ...

    @property
    def laplacian(self) -> sparse.csr_array: ...

    @property
    def approximation(self) -> sparse.csr_array | None:
        """One of low order, for preconditioning. None if the Laplacian itself is banded."""

    @property
    def lumped(self) -> np.ndarray: ...


def factorized(matrix: sparse.csr_array, banded: bool) -> Callable[[np.ndarray, bool], np.ndarray]:
    """A solver for the matrix or its transpose. Rows near a tip or a cusp differ vastly in size."""
    scale = 1 / abs(matrix).max(axis=1).toarray().ravel()
    settings = {
        "permc_spec": "NATURAL" if banded else "MMD_AT_PLUS_A",
        "panel_size": 1 if banded else 4,
        "relax": 1,
    }
    try:
        lu = splu(
            (sparse.diags_array(scale) @ matrix).tocsc(),
            diag_pivot_thresh=0.01,
            options={"SymmetricMode": True},
            **settings,
        )
    except RuntimeError:
        raise NotConverged("the discrete system is singular") from None
    return lambda r, transposed: (scale * lu.solve(r, "T").T).T if transposed else lu.solve((scale * r.T).T)


def _triangles(matrix: sparse.csr_matrix) -> list[sparse.csr_matrix]:
    """The lower one, with the diagonal, and the upper. SciPy's functions would sort the entries again."""
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))
    above = matrix.indices > rows
    pointers = np.zeros(matrix.nnz + 1, matrix.indptr.dtype)
    pointers = np.cumsum(np.append(False, above), out=pointers)[matrix.indptr]
    return [
        type(matrix)((matrix.data.compress(own), matrix.indices.compress(own), starts), shape=matrix.shape)
        for own, starts in ((~above, matrix.indptr - pointers), (above, pointers))
    ]


def _multigrid(matrix: sparse.csr_array, areas: np.ndarray) -> Callable[[np.ndarray, bool], np.ndarray]:
    import pyamg
    from pyamg.relaxation.relaxation import gauss_seidel

    symmetric = sparse.csr_matrix(sparse.diags_array(areas) @ matrix)
    symmetric.sum_duplicates()
    symmetric.eliminate_zeros()
    symmetric.indices, symmetric.indptr = (
        symmetric.indices.astype(np.int32),
        symmetric.indptr.astype(np.int32),
    )
    levels = pyamg.ruge_stuben_solver(
        symmetric,
        strength=("classical", {"theta": 0.25, "norm": "min"}),  # an obtuse angle gives no strong coupling
        CF=("RS", {"second_pass": True}),
        max_coarse=400,
        coarse_solver="splu",
    )
    triangles = [_triangles(level.A) for level in levels.levels[:-1]]

    def solve(r: np.ndarray, transposed: bool) -> np.ndarray:
        if r.ndim > 1:
            return np.stack([solve(column, transposed) for column in r.T], axis=1)
        return areas * cycle(r, 0) if transposed else cycle(areas * r, 0)

    def cycle(r: np.ndarray, depth: int) -> np.ndarray:
        level = levels.levels[depth]
        if depth == len(levels.levels) - 1:
            return levels.coarse_solver(level.A, r)
        # A forward sweep from zero reads only the lower triangle, and the upper one gives its residual.
        x, (lower, upper) = np.zeros_like(r), triangles[depth]
        gauss_seidel(lower, x, r)
        x -= level.P @ cycle(level.R @ (upper @ x), depth + 1)
        gauss_seidel(level.A, x, r, sweep="backward")
        return x

    return solve


class LinearSystem:
    """-Laplacian + c, ready for many right-hand sides.

    A small c leaves constants almost in the kernel. They are then solved for `apart`: the unknown at the
    ground is u there over `lift`, and the others differ from it as u does. That system is as well
    conditioned as any. With c = 0 it has the term `weight * u[ground]`, which absorbs the mean of f.
    """

    def __init__(self, operator: Laplacian, c: np.ndarray, apart: bool = True) -> None:
        mesh = operator.mesh
        self.operator, self.laplacian = operator, operator.laplacian
        self.equations = np.ones(len(c), bool)
        self.equations[mesh.junctions] = False
        self.c = c * self.equations
        self.pins = np.array(list(mesh.pins), int)
        self.singular = not self.c.any() and not len(self.pins)
        self.weight = 1 / float(np.ptp(mesh.points, axis=0).max()) ** 2
        mean = operator.lumped @ self.c / operator.lumped.sum()
        small = apart and not len(self.pins) and 0 < mean < SMALL * self.weight
        self.lift = self.weight / mean if small else 1.0
        # What the system makes of the constant 1.
        self._constant = self.weight * self.equations if self.singular else self.lift * self.c
        approximation = operator.approximation
        self.direct = approximation is None
        matrix = (sparse.diags_array(self.c) - (self.laplacian if self.direct else approximation)).tocsr()
        diagonal = matrix.diagonal()
        self.ground = int(np.where(self.equations, np.abs(diagonal), np.inf).argmin())
        extra = np.zeros(len(c))
        if len(self.pins):
            extra[self.pins] = 1
            matrix = sparse.diags_array(1 - extra) @ matrix
        else:
            extra[self.ground] = diagonal[self.ground]
        matrix = (matrix + sparse.diags_array(extra)).tocsr()
        if self.direct or len(c) < MULTIGRID_FROM or not find_spec("pyamg"):
            self._inverse = factorized(matrix, self.direct)
        else:
            self._inverse = _multigrid(matrix, operator.lumped)
        self._of_constant = self._inverse(self._constant, False)

    def precondition(self, residual: np.ndarray) -> np.ndarray:
        y = self._inverse(residual, False)
        if len(self.pins):
            return y
        z = self._of_constant
        return y + np.multiply.outer(1 - z, y[self.ground] / z[self.ground])

    def apply(self, u: np.ndarray, laplacian: Map | None = None) -> np.ndarray:
        result = (self.c * u.T).T - (laplacian(u) if laplacian else self.laplacian @ (u - u[self.ground]))
        result[self.pins] = u[self.pins]
        if self.singular or self.lift > 1:
            result += np.multiply.outer(self._constant - self.c, u[self.ground])
        return result

    def _by_differences(self, u: np.ndarray) -> np.ndarray:
        """The Laplacian from differences of u, which spares it the rounding of its large entries."""
        matrix, result = self.laplacian, np.empty(len(u))
        rows = ENTRIES * len(u) // matrix.nnz + 1
        for k in range(0, len(u), rows):
            pointers = matrix.indptr[k : k + rows + 1]
            entries = slice(pointers[0], pointers[-1])
            steps = u[matrix.indices[entries]] - np.repeat(u[k : k + rows], np.diff(pointers))
            result[k : k + rows] = np.add.reduceat(steps * matrix.data[entries], pointers[:-1] - pointers[0])
        return result

    def improve(self, correction: np.ndarray, reduction: float, steps: int, restarts: int = 1) -> np.ndarray:
        """GMRES on the preconditioned system, whose residual is close to the error. Columns share it."""
        if self.direct:
            return correction

        def product(v: np.ndarray) -> np.ndarray:
            return self.precondition(self.apply(v.reshape(correction.shape))).ravel()

        system = LinearOperator((correction.size,) * 2, product, dtype=float)
        return gmres(system, correction.ravel(), rtol=reduction, restart=steps, maxiter=restarts)[0].reshape(
            correction.shape
        )

    def solve(
        self, f: np.ndarray, accuracy: float = 0, guess: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """u, to within `accuracy` or rounding, and the size of the last correction."""
        side = f * self.equations
        side[self.pins] = list(self.operator.mesh.pins.values())
        lifted = self.lift > 1
        u, previous = np.zeros(len(f)) if guess is None or lifted or self.singular else guess, np.inf
        goal = accuracy / self.lift
        for _ in range(REFINEMENTS):
            correction = self.precondition(side - self.apply(u, self._by_differences) if u.any() else side)
            size, largest = np.abs(correction).max(), np.abs(u + correction).max()
            goal = min(goal, LEAST_REDUCTION * size) if previous == np.inf else goal
            wanted = max(goal, ROUNDING[self.direct or lifted] * largest)
            if size <= wanted or not size < previous / 2:
                break
            u, previous = (
                u + self.improve(correction, max(wanted / size / 4, INNER_REDUCTION), RESTART, 3),
                size,
            )
        if not size <= max(accuracy, ACCEPTED * largest, self.noise(f) / self.lift):
            raise NotConverged(f"the linear solver did not converge: its last correction was {size:.1e}")
        return self._lifted(u), float(np.abs(self._lifted(correction)).max())

    def _lifted(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns + (self.lift - 1) * unknowns[self.ground]

    def noise(self, f: np.ndarray, shake: np.ndarray | float = 0) -> float:
        """The change in u if rounding and `shake` move all of f one way, which is the worst case."""
        change = self.precondition((DATA_ROUNDING * np.abs(f) + shake) * self.equations)
        return float(np.abs(change).max() + BIAS * (self.lift - 1) * abs(change[self.ground]))

    def left_null_vector(self, guess: np.ndarray) -> np.ndarray:
        """w with w . Laplacian = 0, as a multiple of `guess` (the lumped areas) that is near 1."""
        assert self.singular
        z, ground = self._of_constant, self.ground

        def precondition(r: np.ndarray) -> np.ndarray:
            r = r.copy()
            r[ground] += (1 - z) @ r / z[ground]
            return self._inverse(r, True)

        def product(w: np.ndarray) -> np.ndarray:
            r = -(self.laplacian.T @ w)
            r[ground] += self.weight * (w @ self.equations)
            return precondition(r)

        side = precondition(self.weight * guess.sum() * (np.arange(len(guess)) == ground))
        w, failed = gmres(
            LinearOperator((len(guess),) * 2, product, dtype=float),
            side,
            side,
            rtol=1e-11,
            restart=RESTART,
            maxiter=5,
        )
        if failed and np.linalg.norm(product(w) - side) > 1e-8 * np.linalg.norm(side):
            raise NotConverged("the quadrature weights did not converge")
        return w * self.equations
