"""Regular solutions of a polynomial system by homotopy continuation (Sommese and Wampler 2005).

They are counted, so that none is missing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nagpde.algebra.budget import checkpoint
from nagpde.algebra.evaluation import EPS, PolynomialSystem, solve_each
from nagpde.algebra.frame import terms
from nagpde.algebra.ring import Poly, rational
from nagpde.decomposition.critical.components import square_down
from nagpde.decomposition.critical.tracker import Tracker
from nagpde.errors import BeyondAlgebra
from nagpde.limits import MAX_PATHS

NEWTON_STEPS = 8
BATCH = 256  # points between two looks at the clock
# A root is regular if the Jacobian changes by less than this over many times the root's uncertainty.
MAX_JACOBIAN_DRIFT = 0.01
UNCERTAINTY_FACTOR = 30
WELL_POSED = 1e-8  # the relative uncertainty up to which double precision settles a root that is not real
# Beyond so many paths, methods that need no total degree come first.
FEW_PATHS = 200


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

    def track(
        self, system: PolynomialSystem, starts: np.ndarray, waypoints: Sequence[complex], careful: bool
    ) -> np.ndarray:
        """As `Tracker.track`. Paths that are lost get a careful second try."""
        paths = self.tracker.track(system.polys, starts, waypoints, careful)
        if not careful and (lost := np.isnan(paths).any(axis=(0, 2))).any():
            paths[:, lost] = self.tracker.track(system.polys, starts[lost], waypoints, True)
        return paths


def newton(system: PolynomialSystem, points: np.ndarray, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """Refine the first coordinates of complex points; also each one's uncertainty, infinite if singular."""
    points = points.copy()
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            checkpoint(f"Newton's method on {len(points):,} points")
            values, jacobian = system.split(system.evaluator.precisely(points))
            step = solve_each(jacobian[:, :, :unknowns], values[:, :, None])[:, :, 0]
            points[:, :unknowns] -= step
            rounding = 4 * EPS * np.linalg.norm(points, axis=1)
            radius = np.linalg.norm(step, axis=1) + rounding
            if not (radius > 2 * rounding).any():
                break
        jacobian = system.split(system.evaluator.precisely(points))[1][:, :, :unknowns]
        nudge = _nudge(points, UNCERTAINTY_FACTOR * radius)
        nudged = system.split(system.evaluator.precisely(points + nudge))[1][:, :, :unknowns]
        drift = np.abs(solve_each(jacobian, nudged - jacobian)).max(axis=(1, 2), initial=0)
    return points, np.where(drift < MAX_JACOBIAN_DRIFT, UNCERTAINTY_FACTOR * radius, np.inf)


def _newton_in_doubles(system: PolynomialSystem, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `newton`, far quicker, and with an uncertainty that includes the rounding of the values."""
    points, radii, active = points.copy(), np.zeros(len(points)), np.arange(len(points))
    identity = np.eye(system.n)[None]
    with np.errstate(all="ignore"):
        for _ in range(NEWTON_STEPS):
            values, jacobian, rounding = system(points[active])
            inverse = solve_each(jacobian, identity.repeat(len(active), 0))
            step = (inverse @ values[:, :, None])[:, :, 0]
            noise = np.linalg.norm(np.abs(inverse) @ rounding[:, :, None], axis=(1, 2))
            noise += 4 * EPS * np.linalg.norm(points[active], axis=1)
            size = np.linalg.norm(step, axis=1)
            radii[active] = UNCERTAINTY_FACTOR * (size + noise)
            points[active[size > noise]] -= step[size > noise]
            active = active[size > noise]
        jacobian, nudged = system(points)[1], system(points + _nudge(points, radii))[1]
        drift = np.abs(solve_each(jacobian, nudged - jacobian)).max(axis=(1, 2), initial=0)
    return points, np.where(drift < MAX_JACOBIAN_DRIFT, radii, np.inf)


def _nudge(points: np.ndarray, radii: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.arange(points.shape[1]) ** 2) * radii[:, None]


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
        raise BeyondAlgebra(
            f"equations of this degree need {paths:,} homotopy paths; the limit is {MAX_PATHS:,}"
        )


class Roots:
    """A growing set of distinct regular solutions of `square` at which `others` vanish too."""

    def __init__(self, square: Sequence[Poly], others: Sequence[Poly]) -> None:
        self.system, self.check = (
            PolynomialSystem([terms(p) for p in square]),
            PolynomialSystem([terms(p) for p in others]),
        )
        self.points, self.radii = np.zeros((0, self.system.n), complex), np.zeros(0)

    def add(self, guesses: np.ndarray) -> None:
        for k in range(0, len(guesses), BATCH):
            self._add(guesses[k : k + BATCH])

    def _add(self, guesses: np.ndarray) -> None:
        points, radii = _newton_in_doubles(self.system, guesses)
        with np.errstate(all="ignore"):
            settled = radii < WELL_POSED * np.linalg.norm(points, axis=1)
            redo = ~settled | (np.linalg.norm(points.imag, axis=1) < 2 * radii)
        if redo.any():
            starts = np.where(settled[:, None], points, guesses)[redo]
            points[redo], radii[redo] = newton(self.system, starts, self.system.n)
        points, radii = points[np.isfinite(radii)], radii[np.isfinite(radii)]
        values, jacobian, rounding = self.check(points)
        slack = 10 * rounding + np.linalg.norm(jacobian, axis=2) * radii[:, None]
        wanted = (np.abs(values) <= slack).all(axis=1)
        points, radii = points[wanted], radii[wanted]  # the system is real, so their conjugates solve it too
        points, radii = (
            np.vstack([self.points, points, points.conj()]),
            np.concatenate([self.radii, radii, radii]),
        )
        keep = distinct(points, radii)
        self.points, self.radii = points[keep], radii[keep]

    def seem_enough(self, count: int, guesses: np.ndarray) -> bool:
        """Whether so many nearly solve the equations. It is quick, and proves nothing."""
        if len(guesses) < count:
            return False
        values, sizes = self.check.evaluator(guesses, self.check.m)
        return bool((np.abs(values[:, : self.check.m]) <= WELL_POSED * sizes).all(axis=1).sum() >= count)

    def real(self) -> np.ndarray:
        return self.points[np.linalg.norm(self.points.imag, axis=1) < self.radii].real

    def track(self, engine: Engine, expected: int) -> bool:
        """Whether the engine's total-degree homotopy finds them all.

        The count is exact, so the other paths are known to end at infinity or at singular points.
        """
        checkpoint(f"{expected:,} complex solutions")
        self.add(engine.tracker.solve(self.system.polys, int(engine.rng.integers(1, 2**30))))
        return len(self.points) == expected
