"""The a posteriori error estimate. It is hierarchical (Bank and Smith 1993): it compares the solution with a
poorer one on the same elements.

If their errors are in the ratio q, the richer one's is q / (1 - q) times their distance. Each element
observes its own q, as the ratio of the two solutions' jumps to their traces. So the factor is small where u
is smooth, and large at a singularity. Only that ratio of the jumps matters, and they need no calibration.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, legendre

from nagpde import calibration
from nagpde.adapt.indicator import energy_shares, gains, own_jumps, source_weights, steepness
from nagpde.errors import InputError
from nagpde.geometry.basis import gauss
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.evolution import Trajectory
from nagpde.solvers.spectra import Eigenpairs
from nagpde.weak_galerkin.quadrature import carried
from nagpde.weak_galerkin.space import Space

UNEVEN = 10  # a change that is so many times the median has its cause in that element


@dataclass(eq=False)
class Estimate:
    totals: np.ndarray  # for each frame; the tolerance applies to the last
    local: np.ndarray  # (E,): the part that cutting an element would lessen
    pollution: float = 0  # at the last frame
    poorer: Approximation | None = None  # for the estimates of quantities,
    factor: float = 1  # which multiply their change from it by this,
    shared: float = 0  # and add what this error in u does to them

    @property
    def total(self) -> float:
        """NaN counts as infinite."""
        return float(np.nan_to_num(self.totals[-1], nan=np.inf, posinf=np.inf))


def poorer_order(order: int) -> int:
    return order - max(calibration.ORDER_GAP, order // calibration.ORDER_SHARE)


def factor(richer: np.ndarray, poorer: np.ndarray) -> np.ndarray:
    """The richer solution's error over the distance between the two, from their indicators."""
    q = np.minimum(richer / np.maximum(poorer, np.finfo(float).tiny), calibration.SLOWEST)
    return calibration.SAFETY * q / (1 - q)


def contraction(richer: Approximation, poorer: Approximation) -> float:
    """The factor on the pollution's change that comes from the order.

    Pollution falls at least as fast as the jumps that cause it, and by duality mostly as their square.
    """
    sizes = np.array([[(part.max(), part.sum()) for part in _causes(own)] for own in (richer, poorer)])
    gap = 1 if richer.times[-1] else (richer.level.order - poorer.level.order) / calibration.ORDER_GAP
    return _credible(factor(*sizes).max(), gap)


def _causes(found: Approximation) -> list[np.ndarray]:
    jumps = found.level.space.jumps(found.shown[-1]).max(axis=2)
    return (
        [found.history, jumps]
        if isinstance(found, Trajectory)
        else [own_jumps(found.level.space, found.shown[-1])]
    )


def contraction_in_time(richer: Trajectory, poorer: Trajectory) -> float:
    """Likewise with half the steps, by their defects."""
    return _credible(factor(richer.defects.sum(), poorer.defects.sum()))


def _credible(observed: np.ndarray, steps: float = 1) -> float:
    return float(
        np.clip(observed, factor(np.array(calibration.FASTEST**steps), np.ones(())), calibration.HALVING)
    )


def _largest(coefficients: np.ndarray) -> np.ndarray:
    """(E,): of polynomials, up to the sides and corners of their elements."""
    across, along = (
        legendre.legvander(chebyshev.chebpts2(n + 2) if n > 1 else np.zeros(1), n - 1)
        for n in coefficients.shape[2:]
    )
    return np.abs(across @ coefficients @ along.T).max(axis=(0, 2, 3))


def _from_affine(space: Space, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """In those elements, the range of what an affine function of the position leaves of x (K, size).

    Any singularity shows in it. Without one, jumps that do not contract come from the shape or a neighbour.
    """
    values = x[:, : space.inner].reshape(len(x), *space.areas.shape)[:, rows].transpose(1, 2, 0)
    points, values = (own - own.mean(axis=1, keepdims=True) for own in (space.points[rows], values))
    tangential = np.linalg.svd(points, full_matrices=False)[0][:, :, : space.element.dimension]
    return np.ptp(values - tangential @ (tangential.mT @ values), axis=1).max(axis=1)


class Nesting:
    """How the elements of a richer level lie in those of a poorer one, of which some may have been cut."""

    def __init__(self, richer: Approximation, poorer: Approximation) -> None:
        self.richer, self.poorer, count = richer, poorer, len(richer.level.space.areas)
        self.parents, self.shares, self.cut = np.arange(count), np.ones(count), np.zeros(0, int)
        if count != len(poorer.level.space.areas):
            level, n = richer.level, richer.level.space.element.nodes
            self.parents = poorer.level.mesh.find(level.sites[np.arange(count) * n + (n + level.order) // 2])[
                0
            ]
            self.cut = np.flatnonzero(np.bincount(self.parents)[self.parents] > 1)
            self._places = poorer.level.mesh.find(level.sites[(self.cut[:, None] * n + np.arange(n)).ravel()])
            spans = np.ptp(self._places[1].reshape(len(self.cut), n, -1), axis=1) / np.ptp(
                gauss(level.order).nodes
            )
            self.shares[self.cut] = spans.prod(axis=1)

    def change(self, frame: int) -> np.ndarray:
        """(unknowns, E, p, p or 1): the Legendre coefficients of the difference, on the richer elements."""
        (level, a), (other, b) = (
            (own.level, own.shown[frame, :, : own.discrete.inner]) for own in (self.richer, self.poorer)
        )
        element, matrix = level.space.element, gauss(level.order).to_legendre
        nodal = carried(
            b.T.reshape(*other.space.areas.shape, -1), other.order, level.order, element.dimension
        )[self.parents]
        if len(self.cut):
            nodal[self.cut] = other.at(b.T, *self._places).reshape(nodal[self.cut].shape)
        own = matrix @ (a - nodal.reshape(a.shape[::-1]).T).reshape(len(a), -1, element.p, element.side)
        return own @ matrix.T if element.dimension == 2 else own

    def summed(self, values: np.ndarray) -> np.ndarray:
        """From the richer elements to the poorer, along the last axis."""
        return np.array([np.bincount(self.parents, own) for own in values])

    def largest(self, values: np.ndarray) -> np.ndarray:
        """For each richer element, over those that share its parent."""
        found = np.zeros(len(values))
        np.maximum.at(found, self.parents, values)
        return found[self.parents]


def distance(richer: Approximation, poorer: Approximation) -> np.ndarray:
    """For each frame."""
    return np.array([_largest(Nesting(richer, poorer).change(k)).max() for k in range(len(richer.states))])


def of_fields(
    richer: Approximation, poorer: Approximation, oscillation: np.ndarray, pollution: float
) -> Estimate:
    """`pollution` is the factor on the change in the elements' means, which are superconvergent."""
    level, nesting, totals = richer.level, Nesting(richer, poorer), []
    weights, worst = source_weights(richer), np.zeros(len(level.space.areas))
    geometry = calibration.LENGTHS * steepness(richer) * level.mesh.length_errors.max(axis=1)
    floor, offset = richer.algebraic + calibration.ROUNDING * richer.magnitude, _offset(nesting)
    for k, (a, b) in enumerate(zip(richer.shown, poorer.shown)):
        change = nesting.change(k)
        jumps, before = own_jumps(level.space, a), own_jumps(poorer.level.space, b)
        after = nesting.largest(jumps) + np.finfo(float).tiny
        ratios = factor(after, before[nesting.parents]) * nesting.largest(_largest(change)) / after
        local, slow = np.minimum(ratios, calibration.MOST_PER_JUMP) * jumps, ratios > calibration.SAFETY
        hidden = calibration.SINGULAR_PER_SEEN * _from_affine(level.space, a, slow)
        local[slow] = np.minimum(local[slow], calibration.SAFETY * (jumps[slow] + hidden))
        local = weights * (np.maximum(local, geometry) + level.space.capping(a)[0])
        afar = max(
            pollution * float(np.abs(nesting.summed(change[:, :, 0, 0] * nesting.shares * weights)).max()),
            offset,
        )
        if isinstance(richer, Trajectory):
            afar += richer.missed
        if richer.times[-1]:  # an error in time need not be smooth, but the highest modes have that in space
            low = slice(poorer.level.order - calibration.ORDER_GAP or 1)
            lows = pollution * weights * _largest(change[:, :, low, low])
            afar, worst = (
                max(afar, float(lows.max())),
                np.maximum(worst, lows * (lows > UNEVEN * np.median(lows))),
            )
        totals.append(local.max() + afar + oscillation.max() + floor)
        worst = np.maximum(worst, local)
    poorer.release()
    slowest = max(1, pollution, float(factor(jumps.max(), before.max())))
    return Estimate(np.array(totals), worst, afar, poorer, slowest, float(oscillation.max() + floor))


def _sources(found: Approximation) -> np.ndarray:
    """(K, E, 2): the integrals of each source, and of its absolute value."""
    discrete = found.discrete
    fields = discrete.fields(
        found.states[-1:], None if found.rates is None else found.rates[-1:], found.times[-1:]
    )[None]
    own = np.array([fields(row.source)[0] * discrete.space.areas for row in discrete.form.rows])
    return np.stack([own.sum(axis=2), np.abs(own).sum(axis=2)], axis=2)


def _offset(nesting: Nesting) -> float:
    """If c is small, one number pollutes: the error in the integral of f. Two orders may share it by chance,
    but not its parts in each element.
    """
    richer = nesting.richer
    if np.isinf(richer.absorptions).all() or richer.level.space.element.dimension == 1:
        return 0
    parts = np.linalg.norm(
        nesting.summed(_sources(richer)[:, :, 0]) - _sources(nesting.poorer)[:, :, 0], axis=1
    )
    return float(
        (parts / richer.absorptions * [not row.manufactured for row in richer.discrete.form.rows]).max()
    )


def check_compatible(richer: Approximation, poorer: Approximation, oscillation: np.ndarray) -> None:
    """Where constants solve the homogeneous problem, the data must meet a condition for each."""
    if not len(richer.multipliers):
        return
    level, sources = richer.level, _sources(richer)
    measure, size = level.weights.sum(), level.piece.size
    doubt = (
        np.abs(richer.multipliers - poorer.multipliers)
        + np.abs(sources - _sources(poorer))[:, :, 0].sum() / measure
    )
    geometry = max(level.mesh.position_errors.max(), level.mesh.length_errors.max()) / size
    scale = sources[:, :, 1].sum() / measure + richer.magnitude / size**2
    doubt += geometry * scale + (richer.algebraic + oscillation.max() * level.order**2) / size**2
    if (
        np.abs(richer.multipliers) > calibration.CERTAINTY * doubt + calibration.MULTIPLIER_ROUNDING * scale
    ).any():
        form, where = richer.discrete.form, richer.discrete.where(0)
        if len(level.space.components) > 1:
            raise InputError(
                "the system is singular: a constant on each piece solves it without its data, "
                "so the sources and the flux through the boundary must balance on each piece"
            )
        if len(form.rows) > 1:
            raise InputError(
                f"the system is singular: constants solve it without its data on the piece through {where}, "
                "so the sources and the flux through the boundary must integrate to zero there"
            )
        flux = " and the flux through the boundary" * (len(level.quadratures) > 1)
        drifts = "slope" in form.kinds([form.rows[0].source])
        weighted = ", weighted by the density that the drift leaves unchanged (with mean 1)" * drifts
        raise InputError(
            f"the system is singular: c is zero on the piece through {where}, so f{flux} must integrate "
            f"to zero over it{weighted}, but its integral is {richer.multipliers[0] * measure:.6g}"
        )


def of_eigenvalues(richer: Eigenpairs, poorer: Eigenpairs, oscillation: np.ndarray) -> Estimate:
    """On the same elements. Their errors have parts of both signs, so two may agree by chance. The energy of
    the jumps cannot cancel.
    """
    changes = np.abs(richer.values[:, None] - poorer.values)
    change = (
        np.diagonal(changes).max()
        if np.isrealobj(changes) and richer.is_symmetric
        else changes.min(axis=1).max()
    )
    energies, before = (energy_shares(own).sum(axis=1) for own in (richer, poorer))
    steps = (richer.level.order - poorer.level.order) / calibration.ORDER_GAP
    explained = steps >= 1 and change <= before.sum()  # else part of it may come from the geometry
    least = _credible(np.zeros(()), steps) if explained else calibration.POLLUTION
    afar = float(change * max(least, factor(energies.sum(), before.sum())))
    local = _of_slowest(change, energies, before, gains(richer))
    floor = richer.algebraic + poorer.algebraic + 5 * calibration.ROUNDING * richer.magnitude
    total = max(afar, energies.sum(), local.sum()) + oscillation.sum() + floor
    return Estimate(np.array([total]), local, afar)


def _of_slowest(change: float, energies: np.ndarray, before: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """(E,): the error, if the elements that contract most slowly have caused all of the change that they can.

    At a singularity the jumps show little of the error, so in their sum the smooth elements would hide it.
    Two jumps may be equal by chance, unless the element's coefficients decay as slowly.
    """
    observed = factor(energies, before)
    factors = np.append(observed, np.minimum(observed, factor(decays, np.ones(()))))
    most = np.outer(calibration.MOST_PER_JUMP ** np.array([1, 2]), energies).ravel()
    order = np.argsort(-factors)[: np.count_nonzero(factors > calibration.POLLUTION)]
    shares = np.diff(np.minimum(np.cumsum(most[order] / factors[order]), change), prepend=0)
    return np.bincount(order % len(energies), factors[order] * shares, len(energies))
