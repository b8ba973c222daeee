"""Solve to a tolerance, and estimate the error of a solution on a given mesh."""

from collections.abc import Callable

import numpy as np

from nagpde.errors import InputError, place
from nagpde.finite_differences.level import StencilLevel
from nagpde.finite_differences.modes import GUARD, NODES_PER_VECTOR, Subspace
from nagpde.finite_differences.problem import Field, Problem
from nagpde.finite_differences.refinement import Hierarchy, MeshResult, refine
from nagpde.threads import serial_blas

ROUNDING = 4e-15  # of u, relative to its size
SOLVER_SHARE = 1e-3  # of the tolerance: near a sharp rim the error can be ten times the last correction
MEAN_ROUNDING = 1e-11  # in the mean of f, relative to its size
MEAN_CERTAINTY = 3  # a mean this many times the error of its quadrature is not zero
NOISE_ZONE = 1e4  # times the rounding of f: what the rounding of the stencils may add
COMPARED = 50_000  # nodes of a large mesh that an estimate looks at
REFERENCE_POINTS = 60_000

Check = Callable[[Field], float]  # the distance from a solution that has seen every feature of the data


class _Solver:
    def __init__(
        self, hierarchy: Hierarchy, problem: Problem, tolerance: float, check: Check | None = None
    ) -> None:
        self.piece, self.problem, self.tolerance = hierarchy.piece, problem, tolerance
        self._check = check

    def __call__(self, level: StencilLevel, previous: Field | None) -> MeshResult[Field]:
        guess = None
        if previous:
            previous.level.release()
            guess = previous.on(level)
        field = level.solve(self.problem, SOLVER_SHARE * self.tolerance, guess)
        size = field.magnitude
        if previous is None:
            return MeshResult(field, np.inf, size)
        change = max(float(np.abs(field.values - guess).max()), self._check(field) if self._check else 0)
        if field.mean is not None and previous.mean is not None and not self._check:
            self._check_mean(field, previous)
        floor = 2 * field.residual + ROUNDING * size + field.noise
        return MeshResult(field, change, size, floor, NOISE_ZONE * field.noise)

    def _check_mean(self, field: Field, previous: Field) -> None:
        """Two means may agree by chance, or by symmetry. The interpolation error of f cannot cancel."""
        assert field.mean is not None and previous.mean is not None
        level = field.level
        missed = np.abs(field.f - previous.level.interpolate(previous.f, level.sites))
        doubt = np.abs(level.weights) @ missed / level.weights.sum()
        doubt += abs(field.mean - previous.mean) + field.residual / self.piece.size**2
        if abs(field.mean) > MEAN_CERTAINTY * doubt + MEAN_ROUNDING * np.abs(field.f).max():
            where = place(self.piece.origin + field.level.points[0])
            raise InputError(
                f"the system is singular: c is zero on the piece through {where}, so f must integrate "
                f"to zero over it, but its integral is {field.mean * self.piece.measure:.6g}"
            )


def solve_to(
    hierarchy: Hierarchy, problem: Problem, tolerance: float, relative: float = 0, check: Check | None = None
) -> tuple[Field, float]:
    """A solution and its error estimate, aiming at `tolerance` plus `relative` times its size."""
    return refine(
        hierarchy,
        _Solver(hierarchy, problem, tolerance, check),
        lambda trial: tolerance + relative * trial.magnitude,
    )


@serial_blas
def estimate_error(field: Field, hierarchy: Hierarchy, problem: Problem) -> float:
    """The distance from an independent solution that is more accurate, plus that one's error."""
    distances: dict[Field, float] = {}

    def wanted(trial: MeshResult[Field]) -> float:
        distances[trial.result] = max(_distance(field, trial.result), _distance(trial.result, field))
        return distances[trial.result] / 2

    most = max(REFERENCE_POINTS, min(4 * len(field.values), 5 * REFERENCE_POINTS))
    reference, estimate = refine(hierarchy, _Solver(hierarchy, problem, 0), wanted, most)
    return distances[reference] + estimate


def _distance(a: Field, b: Field) -> float:
    """Between a's interpolant and b, at b's nodes."""
    count = len(b.values)
    nodes = (
        np.arange(count)
        if count <= COMPARED
        else np.sort(np.random.default_rng(0).choice(count, COMPARED, False))
    )
    gap = np.abs(a.level.interpolate(a.values, b.level.sites[nodes]) - b.values[nodes]).max()
    return float(gap) * (1 if count <= COMPARED else 1.5)


def modes_to(
    hierarchy: Hierarchy, count: int, tolerance: float, relative: float = 0
) -> tuple[Subspace, float]:
    def attempt(level: StencilLevel, previous: Subspace | None) -> MeshResult[Subspace]:
        scale = previous.magnitude if previous else count / hierarchy.piece.size**2
        if previous:
            previous.level.release()
        found = level.modes(count, (tolerance + relative * scale) / 20, previous)
        change = float(np.abs(found.values - previous.values).max()) if previous else np.inf
        return MeshResult(found, change, found.magnitude, found.residual)

    least = 2 * NODES_PER_VECTOR * (2 * count + GUARD)
    return refine(
        hierarchy, attempt, lambda trial: tolerance + relative * trial.magnitude, least_points=least
    )
