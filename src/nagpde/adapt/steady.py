"""The adaptive task of a steady problem, linear or not."""

import numpy as np

from nagpde import calibration
from nagpde.adapt import orders
from nagpde.adapt.estimate import Estimate, contraction, poorer_order
from nagpde.adapt.indicator import slopes, steepness
from nagpde.adapt.tasks import SHARE, Task
from nagpde.errors import ComputationError
from nagpde.forms.calculus import is_linear
from nagpde.progress import stage
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.steady import steady_state
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.mesh import Mesh


class Steady(Task):
    _pilot: Approximation | None = None

    @property
    def _keeps_pilot(self) -> bool:
        """Whether it may be good enough to be the poorer solution."""
        return self.is_regular and is_linear(self.form)

    def first_mesh(self, order: int | None = None) -> Mesh:
        if order or not self._keeps_pilot:
            return super().first_mesh(order)
        order = orders.pilot_order(self.tolerance / orders.likely_size(self.piece, self.form) + self.relative)
        return super().first_mesh(
            min(order, max(self.order - calibration.ORDER_GAP, 2)) if self.order else order
        )

    def pilot_level(self, mesh: Mesh) -> ElementLevel:
        return ElementLevel(mesh) if self._keeps_pilot else super().pilot_level(mesh)

    def pilot(self, level: ElementLevel) -> Approximation:
        self._pilot = self.solve(level, 0, None)
        return self._pilot

    def forecast(
        self, pilot: Approximation, errors: np.ndarray, target: float, gap: int = 0
    ) -> tuple[int, np.ndarray]:
        if not self.is_regular:
            return super().forecast(pilot, errors, target)
        mesh, threshold = pilot.level.mesh, SHARE * target
        order = self.order or orders.tabulated(self.piece.kind, target / max(pilot.magnitude, orders.TINY))
        least = max(order - 2, mesh.order + calibration.ORDER_GAP)
        span = [order] if self.order else range(least, max(min(order + 2, orders.HIGHEST), least) + 1)
        ranges = np.maximum(slopes(pilot), 2 * steepness(pilot)) * mesh.extents.max(axis=1)
        return orders.planned(mesh.order, errors / threshold, ranges / threshold, span)

    def solve(self, level: ElementLevel, accuracy: float, previous: Approximation | None) -> Approximation:
        stage(f"solving on {len(level.points):,} points")
        guess = None
        if previous and previous.accuracy and not is_linear(self.form):  # a pilot may lie on another branch
            guess = previous.level.transferred(previous.states[0, :, : previous.discrete.inner].T, level).T
        elif self.guess and not is_linear(self.form):
            guess = self.guess.level.interpolate(
                self.guess.states[0, :, : self.guess.discrete.inner].T, level.sites
            ).T
        found = steady_state(DiscreteForm(level, self.form), calibration.SOLVER_SHARE * accuracy, guess)
        found.accuracy = accuracy or orders.TINY * bool(previous)
        return found

    def estimate(self, found: Approximation, target: float) -> tuple[Approximation, Estimate]:
        if found.accuracy > 10 * target and found.algebraic > 10 * calibration.SOLVER_SHARE * target:
            found = self.solve(found.level, target, found)
        self.oscillation(found)
        found.release()
        level, pilot = found.level, self._pilot
        apart = pilot and level.order >= pilot.level.order + calibration.ORDER_GAP and not len(found.kernel)
        if pilot and apart and self._keeps_pilot:
            estimate = self.compared(found, pilot, contraction(found, pilot))
            if estimate.total <= target:
                return found, estimate
        try:
            poorer = self.solve(self.poorer_level(level, poorer_order(level.order)), target, found)
        except ComputationError:
            return found, Estimate(np.array([np.inf]), 0 * self.oscillation(found), np.inf)
        return found, self.compared(found, poorer, contraction(found, poorer))
