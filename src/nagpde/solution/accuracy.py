"""Solve to a tolerance, and estimate the error of a solution on a given mesh."""

from functools import cached_property

import numpy as np

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.errors import InputError, place
from nagpde.mesh.locate import size_of
from nagpde.solution.data import Problem
from nagpde.solution.level import Field, Level
from nagpde.solution.refinement import Ladder, Trial, refine
from nagpde.threads import serial_blas

ROUNDING = 4e-15  # of u, relative to its size
SOLVER_SHARE = 1e-3  # of the tolerance: near a sharp rim the error can be ten times the last correction
PROBES = 40_000
PROBE_SLACK = 2  # times the data's step between nodes, by which a probe may differ from its closest
PROBE_NOISE = 1e-7  # probes are evaluated in plain double precision
NOISY_STRETCH = 3e-3  # of a curve's length, beside a singular point, where 0/0 would mislead a probe
MEAN_ROUNDING = 1e-11  # in the mean of f, relative to its size
MEAN_CERTAINTY = 30  # a mean this many times its last change is not zero
COMPARED = 50_000  # nodes of a large mesh that an estimate looks at
REFERENCE_POINTS = 60_000


class _Solver:
    def __init__(self, ladder: Ladder, problem: Problem, tolerance: float) -> None:
        self.piece, self.problem, self.tolerance = ladder.piece, problem, tolerance

    def __call__(self, level: Level, previous: Field | None) -> Trial[Field]:
        guess = None
        if previous:
            previous.level.release()
            guess = previous.on(level)
        field = level.solve(self.problem, SOLVER_SHARE * self.tolerance, guess)
        size = field.magnitude
        if previous is None:
            return Trial(field, np.inf, size)
        change = float(np.abs(field.values - guess).max()) if self._resolves_data(field) else np.inf
        if field.mean is not None and previous.mean is not None and change < np.inf:
            self._check_mean(field, abs(field.mean - previous.mean))
        return Trial(field, change, size, 2 * field.residual + ROUNDING * size)

    def _check_mean(self, field: Field, drift: float) -> None:
        assert field.mean is not None
        drift += field.residual / size_of(self.piece) ** 2
        if abs(field.mean) > MEAN_CERTAINTY * drift + MEAN_ROUNDING * np.abs(field.f).max():
            where = place(self.piece.origin + field.level.mesh.points[0])
            raise InputError(
                f"the system is singular: c is zero on the piece through {where}, so f must integrate "
                f"to zero over it, but its integral is {field.mean * self.piece.measure:.6g}"
            )

    @cached_property
    def _probes(self) -> tuple[np.ndarray, list[np.ndarray | None]]:
        piece, rng = self.piece, np.random.default_rng(0)
        if isinstance(piece, CurvePiece):
            sites = (np.arange(PROBES) + rng.random()) * piece.measure / PROBES
            for position, _, _ in piece.passages:
                sites = sites[np.abs((sites - position) / piece.measure % 1 - 0.5) < 0.5 - NOISY_STRETCH]
            points = piece.points(sites)
        else:
            sites = points = piece.points(
                np.arange(PROBES) % len(piece.triangles), rng.dirichlet(np.ones(3), PROBES)
            )
        formulas = self.problem.f, self.problem.c
        return sites, [
            None if not g or g.is_constant else g(piece.origin, points, quick=True) for g in formulas
        ]

    def _resolves_data(self, field: Field) -> bool:
        """Two meshes agree, too, when both step over a narrow peak of f or c. Far more probes do not."""
        mesh, (sites, probed) = field.level.mesh, self._probes
        if all(values is None for values in probed):
            return True
        closest = mesh.closest_nodes(sites)
        for nodal, values in zip((field.f, field.c), probed):
            if values is not None:
                steps = np.zeros(len(nodal))
                np.maximum.at(
                    steps,
                    mesh.cells.ravel(),
                    np.repeat(np.ptp(nodal[mesh.cells], axis=1), mesh.cells.shape[1]),
                )
                allowed = PROBE_SLACK * steps[closest] + 0.1 * steps.max() + PROBE_NOISE * np.abs(nodal).max()
                if (np.abs(values - nodal[closest]) > allowed).any():
                    return False
        return True


def solve_to(ladder: Ladder, problem: Problem, tolerance: float, relative: float = 0) -> tuple[Field, float]:
    """A solution and its error estimate, aiming at `tolerance` plus `relative` times its size."""
    return refine(
        ladder, _Solver(ladder, problem, tolerance), lambda trial: tolerance + relative * trial.magnitude
    )


@serial_blas
def estimate_error(field: Field, ladder: Ladder, problem: Problem) -> float:
    """The distance from an independent solution that is more accurate, plus that one's error."""
    distances: dict[Field, float] = {}

    def wanted(trial: Trial[Field]) -> float:
        distances[trial.result] = max(_distance(field, trial.result), _distance(trial.result, field))
        return distances[trial.result] / 2

    most = max(REFERENCE_POINTS, min(4 * len(field.values), 5 * REFERENCE_POINTS))
    reference, estimate = refine(ladder, _Solver(ladder, problem, 0), wanted, most)
    return distances[reference] + estimate


def _distance(a: Field, b: Field) -> float:
    """Between a's interpolant and b, at b's nodes."""
    count = len(b.values)
    nodes = (
        np.arange(count)
        if count <= COMPARED
        else np.sort(np.random.default_rng(0).choice(count, COMPARED, False))
    )
    gap = np.abs(a.level.interpolate(a.values, b.level.mesh.sites[nodes]) - b.values[nodes]).max()
    return float(gap) * (1 if count <= COMPARED else 1.5)
