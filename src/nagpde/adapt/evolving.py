"""The adaptive task of a problem in time.

The rounds run at the poorer order, which is cheaper. The answer is one more run at the full order, with half
the steps, so that the change shows the errors in space and in time.
"""

from dataclasses import dataclass, replace

import numpy as np

from nagpde import calibration
from nagpde.adapt import estimate as estimates
from nagpde.adapt.estimate import Estimate
from nagpde.adapt.indicator import gains
from nagpde.adapt.tasks import MARGIN, SHARE, Task
from nagpde.errors import ComputationError, warn
from nagpde.progress import stage
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.evolution import Trajectory, trajectory
from nagpde.solvers.marching import Stalled
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.mesh import Mesh

STALL_MESHES, SAME_TIME, RESOLVED = 4, 1e-3, 1e-4  # how a blow-up is confirmed
TIGHTENINGS = 4
SENSITIVE = 1e3  # a growth of errors that is worth acting on
REACH = {1: 1e-13, 2: 1e-9}  # of u, by dimension: the least error on the way that is worth aiming at
LOST = 0.1  # of u: a pilot with such jumps does not know where its fronts are


@dataclass(eq=False)
class Evolving(Task):
    frames: int = 2
    _tightening: float = 1.0  # of the steps alone

    def run(
        self, level: ElementLevel, accuracy: float, like: Approximation | None, halved: bool = False
    ) -> Trajectory:
        stage(f"evolving on {len(level.points):,} points")
        earlier = like if isinstance(like, Trajectory) else None
        own = accuracy * self._tightening
        found = trajectory(DiscreteForm(level, self.form), self.until, self.frames, own, earlier, halved)
        found.accuracy = accuracy
        return found

    def pilot(self, level: ElementLevel) -> Trajectory:
        found = self.solve(level, 0, None)
        return self.solve(found.level, 0, found) if found.revives else found

    def forecast(
        self, pilot: Approximation, errors: np.ndarray, target: float, gap: int = 0
    ) -> tuple[int, np.ndarray]:
        """Where large errors grow, a pattern may form anywhere on elements of that size."""
        assert isinstance(pilot, Trajectory)
        errors = np.maximum(errors, pilot.removed)
        order, excess = super().forecast(pilot, errors, target, calibration.ORDER_GAP)
        sizes, lost = pilot.level.space.diameters, errors.max(axis=1) > LOST * pilot.magnitude
        if pilot.amplification > 1 and lost.any():
            excess = np.maximum(excess, 2.0 * (sizes > sizes[lost].min() / 2)[:, None])
        return order, excess

    def round(self, level: ElementLevel, accuracy: float, previous: Approximation | None) -> Trajectory:
        return self.solve(level, accuracy, previous, min(calibration.ORDER_GAP, level.order - 1))

    def solve(
        self, level: ElementLevel, accuracy: float, previous: Approximation | None, gap: int = 0
    ) -> Trajectory:
        """At an order that is lower by the `gap`.

        A coarse mesh may blow up where the solution does not, or at another time.
        """
        before = np.inf
        for left in range(STALL_MESHES, -1, -1):
            try:
                own = self.poorer_level(level, level.order - gap)
                return self.run(own, accuracy if before == np.inf else 0, previous)
            except Stalled as stalled:
                mesh = level.mesh.refined(stalled.errors / max(RESOLVED, stalled.errors.max() / 100))
                if not left or mesh is level.mesh or abs(stalled.time - before) <= SAME_TIME * stalled.time:
                    raise
                level, before = ElementLevel(mesh), stalled.time
        raise AssertionError

    def indicator(self, found: Approximation) -> np.ndarray:
        """What went wrong on the way may have left no mark on the frames, and grown."""
        assert isinstance(found, Trajectory)
        errors = np.maximum(super().indicator(found), found.lasting * min(found.amplification, 1))
        return np.maximum(errors * gains(found)[:, None] if found.level.richer else errors, found.removed)

    def estimate(self, found: Approximation, target: float) -> tuple[Approximation, Estimate]:
        assert isinstance(found, Trajectory) and found.level.richer
        level, poorer, before = found.level.richer, found, np.inf
        try:
            if found.accuracy > 2 * target or (not found.accuracy and found.magnitude):
                poorer = self.run(found.level, target, found)
            for left in range(TIGHTENINGS, -1, -1):
                poorer.release()
                richer = self.run(level, poorer.accuracy, poorer, True)
                in_space = estimates.contraction(richer, poorer)
                in_time = estimates.contraction_in_time(richer, poorer)
                estimate = self.compared(richer, poorer, max(in_space, in_time))
                if estimate.total <= target or self._is_sensitive(poorer, estimate.pollution, target):
                    break
                if estimate.total - estimate.pollution > target + 2 * estimate.pollution:
                    break
                # A third run tells the error in time from that in space.
                halves = self.run(poorer.level, poorer.accuracy, poorer, True)
                timing = in_time * estimates.distance(halves, poorer) + halves.missed
                richer.missed = 0
                estimate = replace(self.compared(richer, halves, in_space), poorer=poorer)
                estimate.totals += timing
                if estimate.total <= target or not SHARE * target < timing[-1] < before / 2:
                    break
                before = timing[-1]
                self._tightening *= max(SHARE * target / before / 2, 1e-3)
                if not left or estimate.total - before > target:
                    break
                richer.release()
                poorer = self.run(poorer.level, poorer.accuracy, poorer)
        except ComputationError:
            return poorer, Estimate(np.full(len(poorer.states), np.inf), 0 * poorer.history[:, 0], np.inf)
        return richer, estimate

    def _is_sensitive(self, poorer: Trajectory, change: float, target: float) -> bool:
        """Whether the equation has magnified errors far beyond the target. Then there is one more try, if a
        tolerance was given and it might do."""
        if change < SENSITIVE * target or poorer.amplification < np.log(SENSITIVE):
            return False
        needed, reach = (
            SHARE * target / change,
            REACH[poorer.level.space.element.dimension] * poorer.magnitude,
        )
        self.is_futile = self.boldest < 1 / SENSITIVE or not self.tolerance or needed * target < reach
        if not self.is_futile:
            warn(
                f"the equation magnifies its errors, here to {change:.0e}, so the tolerance may be out of "
                "reach; one far finer run follows, which a fixed number of points would spare"
            )
            self._tightening, self.boldest = self._tightening * needed, needed
        return True

    def refined(self, found: Approximation, errors: np.ndarray, bar: float, threshold: float) -> Mesh:
        """A round costs far more than a few elements."""
        return super().refined(found, errors, MARGIN * bar, threshold)

    def recalibrated(
        self, found: Approximation, estimate: Estimate, target: float, threshold: float
    ) -> np.ndarray:
        assert isinstance(found, Trajectory)
        most = min(estimate.total / target, 30) * threshold
        history = found.history * min(1, most / (found.history.max() or 1))
        return np.maximum(super().recalibrated(found, estimate, target, threshold), history)
