"""Regular solutions of a polynomial system by homotopy continuation, with none missing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nagpde.algebra.evaluation import EPS, System, solve_each
from nagpde.algebra.frame import terms
from nagpde.algebra.ring import Poly, rational
from nagpde.decomposition.critical.components import square_down
from nagpde.decomposition.critical.tracker import Tracker
from nagpde.errors import InputError
from nagpde.limits import MAX_PATHS

NEWTON_STEPS = 8
# A root is regular if the Jacobian changes by less than this over many times the root's uncertainty.
MAX_JACOBIAN_DRIFT = 0.01
UNCERTAINTY_FACTOR = 30


@dataclass(frozen=True)
class Engine:
    """A path tracker, and the source of every generic choice."""

    tracker: Tracker
    rng: np.random.Generator

    def combinations(self, polys: Sequence[Poly], count: int) -> list[Poly]:
        weights = self.rng.uniform(0.5, 1, (count, len(polys))) * self.rng.choice(
            [-1, 1], (count, len(polys))
        )
        return square_down(polys, [[rational(w) for w in row] for row in weights])


def newton(system: System, points: np.ndarray, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """Refine the first coordinates of complex points; also each one's uncertainty, infinite if singular."""
    points = points.copy()
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            values, jacobian = system.split(system.evaluator.precisely(points))
            step = solve_each(jacobian[:, :, :unknowns], values[:, :, None])[:, :, 0]
            points[:, :unknowns] -= step
            rounding = 4 * EPS * np.linalg.norm(points, axis=1)
            radius = np.linalg.norm(step, axis=1) + rounding
            if not (radius > 2 * rounding).any():
                break
        jacobian = system.split(system.evaluator.precisely(points))[1][:, :, :unknowns]
        nudge = np.exp(1j * np.arange(points.shape[1]) ** 2) * UNCERTAINTY_FACTOR * radius[:, None]
        nudged = system.split(system.evaluator.precisely(points + nudge))[1][:, :, :unknowns]
        drift = np.abs(solve_each(jacobian, nudged - jacobian)).max(axis=(1, 2), initial=0)
    return points, np.where(drift < MAX_JACOBIAN_DRIFT, UNCERTAINTY_FACTOR * radius, np.inf)


def distinct(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Which complex points lie outside the uncertainty of all the earlier ones."""
    # Close points are close along any line, so only those that sort together are compared.
    line = (points @ np.exp(1j * np.arange(1, points.shape[1] + 1) ** 2)).real / points.shape[1]
    order, keep = np.argsort(line), np.ones(len(points), bool)
    lows = np.searchsorted(line[order], line - 2 * radii)
    highs = np.searchsorted(line[order], line + 2 * radii, side="right")
    for i in np.flatnonzero(highs - lows > 1):
        near = order[lows[i] : highs[i]]
        near = near[np.linalg.norm(points[near] - points[i], axis=1) <= 2 * radii[i]]
        keep[near[near > near.min()]] = False
    return keep


def path_count(square: Sequence[Poly]) -> int:
    return math.prod(int(p.total_degree()) for p in square)


def check_path_count(paths: int) -> None:
    if paths > MAX_PATHS:
        raise InputError(
            f"equations of this degree need {paths:,} homotopy paths; the limit is {MAX_PATHS:,}"
        )


def regular_solutions(
    engine: Engine, square: Sequence[Poly], others: Sequence[Poly], expected: int, effort: Sequence[bool]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The `expected` regular solutions of `square` at which `others` vanish, and their uncertainties.

    One homotopy runs for each entry of `effort` (careful or not) until all are found; else None.
    The count is exact, so the other paths are known to end at infinity or at singular points.
    """
    check_path_count(path_count(square))
    system, check = System([terms(p) for p in square]), System([terms(p) for p in others])
    found, radii = np.zeros((0, system.n), complex), np.zeros(0)
    for careful in effort:
        if len(found) >= expected:
            break
        ends = engine.tracker.solve(system.polys, int(engine.rng.integers(1, 2**30)), careful)
        if not len(ends):
            continue
        points, spread = newton(system, ends, system.n)
        points, spread = points[np.isfinite(spread)], spread[np.isfinite(spread)]
        values, jacobian, rounding = check(points)
        wanted = (np.abs(values) <= 10 * rounding + np.linalg.norm(jacobian, axis=2) * spread[:, None]).all(
            axis=1
        )
        found, radii = np.vstack([found, points[wanted]]), np.append(radii, spread[wanted])
        keep = distinct(found, radii)
        found, radii = found[keep], radii[keep]
    return (found, radii) if len(found) == expected else None
