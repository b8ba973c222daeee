"""Solutions and their errors on a mesh that the user chose, which may be too coarse to judge itself."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import getitem

import numpy as np

from nagpde import calibration
from nagpde.adapt import estimate as estimates
from nagpde.adapt.evolving import Evolving
from nagpde.adapt.loop import adapt
from nagpde.adapt.tasks import Task
from nagpde.decomposition.piece import share_sites
from nagpde.errors import ComputationError, warn
from nagpde.forms.interpolant import Interpolant
from nagpde.forms.method import Level
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.evolution import PILOT
from nagpde.weak_galerkin.level import ElementLevel

FIRST_REFERENCE = 1e-5  # its accuracy, relative to u
COMPARED = 50_000  # nodes of a large mesh that a distance looks at
OSCILLATING = 1e-3  # of u: jumps between elements that a picture would begin to show


def solved_on(task: Task, level: ElementLevel) -> Approximation:
    """To rounding, or with an error in time below that in space."""
    if isinstance(task, Evolving):
        pilot = task.solve(level, 0, None, calibration.ORDER_GAP * (level.order >= 4 + calibration.ORDER_GAP))
        wanted = np.clip(task.indicator(pilot).max() / 3, 1e-12 * pilot.magnitude, PILOT * pilot.magnitude)
        pilot.release()
        found: Approximation = task.solve(pilot.level.full, float(wanted), pilot)
    else:
        found = task.solve(level, 0, None)
    _warn_of_drift(found)
    return found


def frame_errors(task: Evolving, found: Approximation) -> np.ndarray:
    """A reference would cost too much, so the mesh has its own estimate.

    That needs room for a poorer order.
    """
    order, gap = found.level.order, calibration.ORDER_GAP
    richer = (
        found if order >= 2 + gap else task.solve(found.level.at_order(order + gap), found.accuracy, found)
    )
    try:
        poorer = task.run(
            task.poorer_level(richer.level, richer.level.order - gap), found.accuracy, richer, True
        )
    except ComputationError:
        return np.full(len(found.states), np.inf)
    return estimates.distance(richer, found) + task.compared(richer, poorer, calibration.HALVING).totals


def against_reference(task: Task, distance: Callable[[Approximation], float], magnitude: float) -> float:
    """The distance from an adaptive solution that is more accurate, plus that one's estimate."""
    tolerance = FIRST_REFERENCE * magnitude
    while True:
        other, estimate = adapt(replace(task, order=None), tolerance)
        apart = distance(other)
        if estimate.total < apart / 2 or not estimate.total < tolerance:
            return apart + estimate.total
        tolerance = min(apart / 3, estimate.total / 30)


def distance_from(level: Level, values: np.ndarray, other: Approximation) -> float:
    """Of nodal values (outputs, nodes): at the nodes of both, as far as each can be read at the other's."""
    pairs = (level, values), (other.level, other.nodal()[:, -1])
    gaps = [0.0]
    for (source, known), (target, own) in (pairs, pairs[::-1]):
        count = own.shape[1]
        nodes = np.sort(np.random.default_rng(0).choice(count, min(count, COMPARED), replace=False))
        for row, wanted in zip(known, own[:, nodes]):
            found = Interpolant(source, row, "u", not share_sites(source.piece, target.piece)).at(
                target.piece.origin, target.points[nodes], (), partial(getitem, target.sites, nodes)
            )
            gaps.append(float(np.abs(found - wanted).max()) * (1 if count <= COMPARED else 1.5))
    if isinstance(level, ElementLevel):  # its error is largest at the sides, where neither has a node
        gaps.append(float(level.space.jumps(level.extended(values)).max()) / 2)
    return max(gaps)


def _warn_of_drift(found: Approximation) -> None:
    """A layer that is thinner than the nodes are apart makes u oscillate."""
    discrete, level = found.discrete, found.level
    if "slope" not in discrete.form.kinds(row.source for row in discrete.form.rows):
        return
    for (k, j), block in discrete.linearized(found.states[-1].real, float(found.times[-1])).blocks.items():
        if k == j and block.b is not None and block.diffusivity is not None:
            speeds = np.linalg.norm(block.b, axis=1) / np.abs(block.diffusivity)
            peclet = speeds.max(axis=1) * level.mesh.extents.max(axis=1) / (2 * level.order)
            jumps = level.space.jumps(found.states[-1, k, None]).max(axis=(1, 2))
            if (rough := (peclet > 1) & (jumps > OSCILLATING * np.abs(found.states[-1, k]).max())).any():
                warn(
                    f"the drift is too strong for this mesh (cell Péclet number {peclet[rough].max():.2g}), "
                    f"and u may oscillate by {jumps[rough].max():.1e}; give a tolerance, or more points"
                )
