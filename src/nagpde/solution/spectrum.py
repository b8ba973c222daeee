"""The lowest eigenvalues of the Laplace-Beltrami operator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from nagpde.decomposition.shape import Decomposition
from nagpde.errors import NotConverged, TooCoarse
from nagpde.mesh.locate import size_of
from nagpde.solution.function import Function
from nagpde.solution.level import Level
from nagpde.solution.refinement import Ladder, Trial, refine

GUARD = 8  # vectors beyond twice those wanted: the gap to the last sets the rate
ITERATIONS = 200
INNER_STEPS = 2
ROUNDING = 1e-13  # of an eigenvalue, relative to the largest wanted
NODES_PER_VECTOR = 4


@dataclass(frozen=True, eq=False)
class Modes:
    """Of one piece. The basis spans more modes than are reported, and starts the next level."""

    level: Level
    values: np.ndarray
    vectors: np.ndarray
    basis: np.ndarray
    residual: float

    @property
    def magnitude(self) -> float:
        return max(float(self.values[-1]), 1 / size_of(self.level.mesh.piece) ** 2)


def modes(level: Level, count: int, accuracy: float, previous: Modes | None = None) -> Modes:
    """Inverse iteration on a whole subspace, which cannot skip a copy of a multiple eigenvalue."""
    size, width = len(level.mesh.points), 2 * count + GUARD
    if size < NODES_PER_VECTOR * width:
        raise TooCoarse(
            f"too few points for {count} eigenvalues: a piece needs at least {NODES_PER_VECTOR * width}"
        )
    shift = 1 / size_of(level.mesh.piece) ** 2
    system = level.system(np.full(size, shift))
    mass = (level.operator.lumped * system.equations)[:, None]
    if previous:
        basis = previous.level.interpolate(previous.basis, level.mesh.sites)
    else:
        basis = np.random.default_rng(0).standard_normal((size, width))
        for _ in range(3):
            basis = _orthonormal(system.precondition(basis * system.equations[:, None]), mass)
    history = [np.full(count, np.inf)]
    for _ in range(ITERATIONS):
        basis = _orthonormal(basis, mass)
        image = system.apply(basis)
        projected = (mass * basis).T @ image
        values, rotation = linalg.eig(projected)
        order = np.argsort(values.real, kind="stable")[:count]
        history.append(values[order].real - shift)
        correction = system.precondition(image - system.equations[:, None] * (basis @ projected))
        # The vectors' corrections bound the eigenvalues' errors; so, more closely, do their last changes.
        largest = float(np.abs(values[order]).max())
        moving = np.sqrt((mass * np.abs(correction @ rotation[:, order]) ** 2).sum(axis=0)).max()
        change = float(np.abs(np.diff(history[-4:], axis=0)).sum(axis=0).max())
        wanted = max(accuracy, ROUNDING * largest)
        if (
            change < wanted
            and moving < 100 * wanted / largest
            or (len(history) > 40 and change < 1e3 * wanted)
        ):
            break
        basis = basis - system.improve(correction, 1e-3, INNER_STEPS)
    else:
        raise NotConverged("the eigenvalue iteration did not converge")
    if values[order].real.min() < shift / 2:
        raise TooCoarse("too few points: the discrete operator has a spurious negative eigenvalue")
    # A multiple eigenvalue may split into a complex pair, whose real and imaginary parts span its modes.
    real = np.where(values[order].imag < 0, rotation[:, order].imag, rotation[:, order].real)
    imaginary = float(np.abs(values[order].imag).max())
    return Modes(level, np.maximum(history[-1], 0), basis @ real, basis, change + imaginary)


def _orthonormal(basis: np.ndarray, mass: np.ndarray) -> np.ndarray:
    upper = linalg.qr(np.sqrt(mass) * basis, mode="r", check_finite=False)[0][: basis.shape[1]]
    return basis @ linalg.solve_triangular(upper, np.eye(len(upper)))


def modes_to(ladder: Ladder, count: int, tolerance: float, relative: float = 0) -> tuple[Modes, float]:
    def attempt(level: Level, previous: Modes | None) -> Trial[Modes]:
        scale = previous.magnitude if previous else count / size_of(ladder.piece) ** 2
        if previous:
            previous.level.release()
        found = modes(level, count, (tolerance + relative * scale) / 20, previous)
        change = float(np.abs(found.values - previous.values).max()) if previous else np.inf
        return Trial(found, change, found.magnitude, found.residual)

    ladder = replace(ladder, least_points=2 * NODES_PER_VECTOR * (2 * count + GUARD))
    return refine(ladder, attempt, lambda trial: tolerance + relative * trial.magnitude)


class Spectrum:
    """`eigenvalues` ascend and repeat by multiplicity; `eigenfunctions` are orthonormal in L2."""

    def __init__(
        self, shape: Decomposition, found: Sequence[Modes], count: int, error_estimate: float
    ) -> None:
        self._shape, self._found, self.error_estimate = shape, found, error_estimate
        self._members = sorted(
            (value, k, j) for k, own in enumerate(found) for j, value in enumerate(own.values)
        )[:count]
        self.eigenvalues = np.array([value for value, _, _ in self._members])
        self._functions: list[Function] = []

    @property
    def eigenfunctions(self) -> list[Function]:
        if not self._functions:
            levels, vectors = [own.level for own in self._found], []
            for own in self._found:
                gram = own.vectors.T @ (own.level.weights[:, None] * own.vectors)
                vectors.append(linalg.solve_triangular(np.linalg.cholesky(gram), own.vectors.T, lower=True))
            for _, k, j in self._members:
                values = np.concatenate([block[j] * (i == k) for i, block in enumerate(vectors)])
                self._functions.append(
                    Function(self._shape, levels, values * np.sign(values[np.abs(values).argmax()]))
                )
        return self._functions

    def report(self) -> dict[str, Any]:
        """What `nagpde eigs --json` prints."""
        return {
            "eigenvalues": self.eigenvalues.tolist(),
            "error_estimate": self.error_estimate,
            "points": sum(len(own.vectors) for own in self._found),
            "order": min(own.level.order for own in self._found),
        }

    def __repr__(self) -> str:
        report = self.report()
        head = (
            f"{len(self.eigenvalues)} eigenvalues on {report['points']:,} points at order {report['order']}"
        )
        rows = [
            f"  {k:3d}  {value:.12f}" if 1e-3 < self.eigenvalues[-1] < 1e4 else f"  {k:3d}  {value:.12g}"
            for k, value in enumerate(self.eigenvalues)
        ]
        return "\n".join([f"{head}, error estimate {self.error_estimate:.1e}", *rows])
