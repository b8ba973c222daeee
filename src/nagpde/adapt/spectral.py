"""The adaptive task of an eigenvalue problem."""

from dataclasses import dataclass

import numpy as np

from nagpde.adapt import estimate as estimates
from nagpde.adapt import orders
from nagpde.adapt.estimate import Estimate
from nagpde.adapt.indicator import energy_shares
from nagpde.adapt.tasks import SHARE, Task
from nagpde.progress import stage
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.spectra import MANY, Eigenpairs, eigenpairs
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.level import ElementLevel
from nagpde.weak_galerkin.mesh import Mesh

MANY_ORDER = 8  # of a pilot for many modes
POINTS = {1: 2.5, 2: 5.5}  # its points for each mode, by dimension: about two for a wavelength
MANY_ORDERS = range(8, 17)
LARGE = 0.7  # of the longest element
AMPLE = 10  # elements for each mode, with which order 3 finds them
SPARED = 0.375  # of the threshold, which the sides that are not cut may hold together
UNEXPLAINED = 10  # a change in an eigenvalue from the order below, over its indicator


@dataclass(eq=False)
class Spectral(Task):
    count: int = 1
    near: complex | None = None
    _pilot: Eigenpairs | None = None
    _resolution: float = 1e-4  # of the geometry, relative to the piece

    def first_mesh(self, order: int | None = None) -> Mesh:
        mesh = super().first_mesh(order or (3 if self.is_regular else None))
        d = mesh.extents.shape[1]
        nodes = (MANY_ORDER if self.count >= MANY else 3) ** d
        while self.count >= MANY:
            sizes = mesh.extents / mesh.extents.max()
            # A thin shape has its modes along it, and far more elements than its measure says.
            if max(sizes.prod(axis=1).sum() * nodes, len(sizes)) >= POINTS[d] * self.count:
                break
            mesh = mesh.refined(np.repeat(sizes / LARGE, 2, axis=1))
        while len(mesh.extents) * nodes < (3 if self.count >= MANY else 4) * (self.count + 8):
            mesh = mesh.refined(2 + 0 * mesh.position_errors)
        return mesh

    def pilot_level(self, mesh: Mesh) -> ElementLevel:
        if self.count >= MANY:
            return ElementLevel(mesh.at_order(MANY_ORDER))
        few = self.is_regular and len(mesh.extents) >= AMPLE * self.count
        return self.poorer_level(ElementLevel(mesh), 3 if few else 4)

    def pilot(self, level: ElementLevel) -> Eigenpairs:
        """On a triangulated surface it is often the poorer solution too."""
        accuracy, share = (
            (self.tolerance / 4, max(self.relative / 4, 1e-8))
            if self.is_regular and self.count < MANY
            else (0, 1e-4)
        )
        self._pilot = eigenpairs(DiscreteForm(level, self.form), self.count, self.near, accuracy, share, None)
        return self._pilot

    def solve(self, level: ElementLevel, accuracy: float, previous: Approximation | None) -> Eigenpairs:
        stage(f"eigenvalues on {len(level.points):,} points")
        earlier = previous if isinstance(previous, Eigenpairs) else None
        return eigenpairs(DiscreteForm(level, self.form), self.count, self.near, accuracy / 20, 0, earlier)

    def planned(self, pilot: Approximation, target: float) -> tuple[Mesh, float]:
        assert isinstance(pilot, Eigenpairs)
        accuracy, level = target / pilot.magnitude, pilot.level
        order = self.order or orders.tabulated(self.piece.kind, accuracy**0.55 / 8)
        if self.count >= MANY:
            order, excess = orders.for_waves(
                *_phases(pilot),
                accuracy * SHARE,
                [self.order or order] if self.order else MANY_ORDERS,
            )
            return level.mesh.at_order(order).refined(excess), 0
        if self.is_regular and not self.order:
            error = float(energy_shares(pilot).sum()) / pilot.magnitude
            order = min(order, orders.modes_order(level.order, error, accuracy / 3))
        return level.full.mesh.at_order(order), 0

    def indicator(self, found: Approximation) -> np.ndarray:
        assert isinstance(found, Eigenpairs)
        errors = energy_shares(found) * 3 * SHARE
        return (
            errors + 2 * SHARE * self.oscillation(found)[:, None] / errors.shape[1]
            if self.is_rough
            else errors
        )

    def norm(self, errors: np.ndarray) -> float:
        return float(errors.sum())

    def recalibrated(
        self, found: Approximation, estimate: Estimate, target: float, threshold: float
    ) -> np.ndarray:
        """A change that the jumps do not explain comes from the geometry, as on a thin shape."""
        errors = super().recalibrated(found, estimate, target, threshold)
        if estimate.pollution > UNEXPLAINED * self.norm(errors):
            share = np.clip(SHARE * target / estimate.pollution, 1e-2, 0.3)
            self._resolution = max(share * found.level.mesh.position_errors.max() / self.piece.size, 1e-14)
        return errors

    def refined(self, found: Approximation, errors: np.ndarray, bar: float, threshold: float) -> Mesh:
        """Bulk marking: the sides that together hold a small share are left alone."""
        ordered, mesh = np.sort(errors.ravel()), found.level.mesh
        spared = min(int(np.searchsorted(np.cumsum(ordered), SPARED * bar)), len(ordered) - 1)
        least = max(ordered[spared], 1e-6 * ordered[-1], orders.TINY) * 0.999
        return mesh.refined(np.sqrt(errors / least), self._resolution * self.piece.size, self.most(mesh))

    def estimate(self, found: Approximation, target: float) -> tuple[Approximation, Estimate]:
        assert isinstance(found, Eigenpairs)
        level, pilot = found.level, self._pilot
        if found.algebraic > target / 4:
            found = self.solve(level, target, found)
        same = pilot and len(pilot.level.space.areas) == len(level.space.areas)
        if pilot and same and self.is_regular and pilot.level.order < level.order:
            estimate = estimates.of_eigenvalues(found, pilot, self.oscillation(found))
            if estimate.total <= target or pilot.level.order == level.order - 1:
                return found, estimate
        poorer = self.solve(self.poorer_level(level, level.order - 1), target, found)
        return found, estimates.of_eigenvalues(found, poorer, self.oscillation(found))


def _phases(found: Eigenpairs) -> tuple[np.ndarray, np.ndarray]:
    """Of the highest modes: how far their phase advances along each element (E, d), and its share of them."""
    space, modes = found.level.space, found.states[-MANY:, found.discrete.shown].real
    own = space.scatter(modes.reshape(-1, space.size))
    masses = (own[:, :, : space.element.nodes] ** 2 * space.areas).sum(axis=(0, 2)) + orders.TINY
    slopes = [((own @ matrix.T) ** 2 * space.areas).sum(axis=(0, 2)) for matrix in space.element.slopes]
    phases = np.sqrt(len(slopes) * np.array(slopes) / masses).T
    # Next to a Dirichlet boundary or a node, u is small beside its slope without waving.
    return np.minimum(phases, 2 * found.wavenumber * found.level.mesh.extents), masses / masses.sum()
