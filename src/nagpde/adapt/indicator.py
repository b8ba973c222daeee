"""The refinement indicator: how much error each side of each element stands for, and so where to cut.

It is the jump from an element's polynomial to the trace on that side. It only has to rank the sides.
"""

import numpy as np

from nagpde import calibration
from nagpde.arrays import lengths
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.geometry.basis import gauss, last_terms
from nagpde.solvers.approximation import Approximation
from nagpde.solvers.spectra import Eigenpairs
from nagpde.weak_galerkin.space import Space

# Little holds the trace at the narrow end of an element: its error may be the jumps times this and the order.
AT_TIP, TAPERED = 0.6, 0.5
LEAST_JUMP = 0.03  # of the last terms: in a tube a smaller one is chance
CROWDED = 0.15  # the mean of a jump along a side, over its largest value
DWARFED = 30  # a side's length over that of a neighbour which can only follow it
ROUGH = 2e-3  # at a singularity: a jump over its element's range of u
BEST_GAIN = 0.1  # of two orders: the estimate of the pollution credits no more


def side_errors(found: Approximation) -> np.ndarray:
    """(E, S), over all frames and unknowns."""
    mesh, space = found.level.mesh, found.level.space
    errors = 2 * steepness(found) * np.maximum(mesh.position_errors, mesh.length_errors)
    for x in found.shown.reshape(-1, space.size):
        errors = np.maximum(errors, _of_function(space, x))
    return errors * source_weights(found)[:, None]


def _of_function(space: Space, x: np.ndarray) -> np.ndarray:
    along, nodal = space.jumps(x[None]), x[: space.inner].reshape(space.areas.shape)
    jumps, ranges = along.max(axis=2), np.ptp(nodal, axis=1, keepdims=True) + np.finfo(float).tiny
    if space.element.dimension == 1:
        return jumps
    most = jumps.max(axis=1, keepdims=True) + ranges  # no error within an element far exceeds its range
    jumps = _with_tapers(space, *_of_slivers(space, jumps, nodal))
    jumps = _with_crowding(space, np.minimum(jumps, most), along)
    return _with_neighbours(space, jumps, jumps > ROUGH * ranges)


def gains(found: Approximation) -> np.ndarray:
    """(E,): what two more orders may leave of an element's error, by the decay of its Legendre coefficients
    (Mavriplis 1994). The root is for singularities, where errors fall more slowly than those."""
    element = found.level.space.element
    if element.p < 5:
        return np.full(len(found.level.space.areas), 0.5)
    matrix, own = gauss(element.p).to_legendre, found.shown[:, :, : found.discrete.inner]
    series = matrix @ own.reshape(-1, len(found.level.space.areas), element.p, element.side)
    series = np.abs(series @ matrix.T if element.dimension == 2 else series).max(axis=0)
    degrees = np.maximum.outer(np.arange(element.p), np.arange(element.side))
    before, last = (series[:, (element.p - 1 - degrees) // 2 == k].max(axis=1) for k in (1, 0))
    return np.sqrt(last / (before + np.finfo(float).tiny)).clip(BEST_GAIN, 1)


def _lengthwise(space: Space, errors: np.ndarray) -> np.ndarray:
    """From (E,) to the two ends of each sliver."""
    extents = lengths(space.tangents).mean(axis=2)
    return np.repeat(errors[:, None] * (extents == extents.max(axis=1, keepdims=True)), 2, axis=1)


def slopes(found: Approximation) -> np.ndarray:
    """(E,): the range of u in each element at the last frame, over its diameter."""
    space = found.level.space
    nodal = found.shown[-1, :, : space.inner].reshape(-1, *space.areas.shape)
    return np.ptp(nodal, axis=2).max(axis=0) / np.maximum(space.diameters, 1e-300)


def steepness(found: Approximation) -> float:
    """About the root mean square of the gradient."""
    areas = found.level.space.areas.sum(axis=1) * source_weights(found)
    return float(np.sqrt(areas @ slopes(found) ** 2 / areas.sum()))


def source_weights(found: Approximation) -> np.ndarray:
    """(E,): 1, but for the elements close to a point source.

    Of their error, only higher multipoles get out.
    """
    level, weights = found.level, np.ones(len(found.level.space.areas))
    radius = calibration.SOURCE_RADIUS * level.piece.size
    for point in {point for row in found.discrete.form.rows for point, _ in row.impulses}:
        reach = np.linalg.norm(level.space.points + (level.piece.origin - point), axis=2).max(axis=1)
        weights = np.minimum(weights, (1.1 * reach / radius).clip(max=1) ** (level.order // 2))
    return weights


def energy_shares(found: Eigenpairs) -> np.ndarray:
    """(E, S): each side's share in the error of an eigenvalue."""
    level, space = found.level, found.level.space
    conductances = np.repeat(np.minimum(space.conductances, calibration.MOST_CONDUCTANCE), 2, axis=1)
    # A missed length is a missed strip of area.
    sides = lengths(np.ptp(space.side_points, axis=1)).reshape(conductances.shape)
    strips = level.mesh.length_errors * (sides if space.element.dimension == 2 else 1) * found.magnitude
    largest, worst = np.zeros(conductances.shape), 0.0
    for k in range(0, len(found.states), calibration.TOGETHER):
        rows = slice(k, k + calibration.TOGETHER)
        modes = found.states[rows, found.discrete.shown] * np.sqrt(found.stiffness[rows])[:, None, None]
        modes = modes.reshape(-1, space.size)
        squares = np.abs(modes[:, : space.inner]) ** 2
        density = squares / (squares @ level.weights + np.finfo(float).tiny)[:, None]
        own = space.jumps(modes).max(axis=2) ** 2 * conductances * level.order
        own += _lengthwise(space, space.capping(modes)[1]) / 2
        own += strips * density.max(axis=0).reshape(len(sides), -1).max(axis=1, keepdims=True)
        largest, worst = np.maximum(largest, own), max(worst, own.sum())
    return largest * worst / (largest.sum() or 1)


def own_jumps(space: Space, x: np.ndarray) -> np.ndarray:
    """(E,): the largest jump of the functions (K, size) that is the element's own."""
    if space.element.dimension == 1:
        return space.jumps(x).max(axis=(1, 2))
    parts = (_of_slivers(space, space.jumps(own[None]).max(axis=2), own[: space.inner])[0] for own in x)
    return np.max([own.max(axis=1) for own in parts], axis=0)


def _of_slivers(space: Space, jumps: np.ndarray, nodal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A sliver has its values from the neighbours along it. A jump at its ends, which is theirs, counts only
    as far as the sliver's polynomial is itself unresolved. Also (E, 2): the slivers' last terms."""
    p, tails = space.element.p, np.zeros((len(jumps), 2))
    weak = np.repeat(space.conductances < calibration.SLIVER, 2, axis=1)
    weak &= space.boundaries.reshape(jumps.shape) == NO_BOUNDARY
    rows = np.flatnonzero(weak.any(axis=1))
    tails[rows] = last_terms(nodal.reshape(len(jumps), -1)[rows], p, 2)
    most = calibration.JUMP_PER_TAIL * np.repeat(tails, 2, axis=1)
    return np.where(weak, np.minimum(jumps, most), jumps), tails


def _with_tapers(space: Space, jumps: np.ndarray, tails: np.ndarray) -> np.ndarray:
    if space.tapers is None:
        return jumps
    pairs = np.maximum(jumps.reshape(-1, 2, 2).max(axis=2), LEAST_JUMP * tails)
    factors = AT_TIP * space.element.p * (1 - np.sqrt(space.tapers / TAPERED))
    return np.maximum(jumps, factors * np.repeat(pairs, 2, axis=1))


def _with_crowding(space: Space, jumps: np.ndarray, along: np.ndarray) -> np.ndarray:
    """A jump that crowds at one end of a side counts for the side there too: only a cut towards it helps."""
    top = along.max(axis=2, keepdims=True)
    crowded = (along[:, :, [0, -1]] == top) & (along @ space.element.side_weights[:, None] < CROWDED * top)
    handed = (jumps[:, :, None] * crowded).reshape(-1, 2, 2, 2).max(axis=2)
    return np.maximum(jumps, handed[:, ::-1].reshape(-1, 4))


def _with_neighbours(space: Space, jumps: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """A small element at the end of a long side sees an error there that the long side's nodes do not."""
    ends = space.side_points[:, [0, -1]]
    chords = lengths(ends[:, 1] - ends[:, 0])
    small, large = np.vstack([space.neighbours, space.neighbours[:, ::-1]]).T
    blamed = rough.ravel()[small] & (DWARFED * chords[small] < chords[large])
    small, large = small[blamed], large[blamed]
    end = np.linalg.norm(ends[large] - ends[small, :1], axis=2).argmin(axis=1)
    found = jumps.flatten()
    np.maximum.at(found, large // 4 * 4 + 2 * (large % 4 < 2) + end, jumps.ravel()[small])
    return found.reshape(jumps.shape)
