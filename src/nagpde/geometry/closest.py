"""Point inversion: the points of tiles that lie closest to given ones, by the Gauss-Newton method."""

from collections.abc import Callable

import numpy as np

from nagpde.geometry.basis import gauss
from nagpde.geometry.tiling import Tiling

# From some pairs of a target and a tile, and places (K, 2) in the tiles: the misses, and tangents (K, 2, n).
Map = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

Descent = Callable[[Map, np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray]]

STEPS, FULL_STEPS = 60, 40
INSIDE, TO_SIDE = 0.25, 0.5  # of a tile, for a start; and of the way to its side, for a full step
PAIRS = 4_000_000  # of a target and a box, at a time
NUDGE = 1e-7  # of a tile, for differences
WIDEST_STEP = 0.5  # of a tile
LONG_STEP = 0.01  # of a tile: worth trying even where the map is stationary, as at the tip of a cusp
SETTLED = 1e-15  # a step, relative to the piece


def candidates(tiling: Tiling, targets: np.ndarray, slack: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a target and a tile whose box is at most `slack` times as far as the closest node."""
    samples = tiling.samples
    outline = samples.sides.reshape(len(tiling), -1, targets.shape[1])
    outline = np.hstack([outline, samples.points.reshape(len(tiling), -1, targets.shape[1])])
    pad = 0.1 * np.ptp(outline, axis=1) + 2 * samples.position_errors.max(axis=1, keepdims=True)
    low, high = samples.bases + outline.min(axis=1) - pad, samples.bases + outline.max(axis=1) + pad
    reach = slack * tiling.tree.query(targets)[0]
    pairs = [np.zeros((2, 0), int)]
    for k in range(0, len(targets), step := PAIRS // len(tiling) + 1):
        part = targets[k : k + step]
        gaps = sum(
            np.maximum(np.maximum(a - x[:, None], x[:, None] - b), 0) ** 2
            for a, b, x in zip(low.T, high.T, part.T)
        )
        pairs.append(np.array(np.nonzero(gaps <= reach[k : k + step, None] ** 2)) + [[k], [0]])
    rows, tiles = np.hstack(pairs)
    return rows, tiles


def descend(where: Map, places: np.ndarray, free: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton with a rectangular trust region in the unit square: the places, and their gaps.

    Only the `free` axes move. Each is bounded apart, so the short way across a sliver never holds up the
    long way along it.
    """
    places, active = places.copy(), np.arange(len(places))
    misses, tangents = where(active, places)
    gaps, trust = np.linalg.norm(misses, axis=1), np.full(len(places), WIDEST_STEP)
    for _ in range(STEPS):
        here, tangent, reach = places[active], tangents[active], trust[active, None] * free[active]
        step = _bounded_step(misses[active], tangent, np.maximum(-here, -reach), np.minimum(1 - here, reach))
        moves, strides = np.linalg.norm((step[:, None] @ tangent)[:, 0], axis=1), np.abs(step).max(axis=1)
        moving = (moves > SETTLED * size + 1e-7 * gaps[active]) | (strides > LONG_STEP)
        active, trial, strides = active[moving], np.clip(here + step, 0, 1)[moving], strides[moving]
        if not len(active):
            break
        miss, tangent = where(active, trial)
        better = np.linalg.norm(miss, axis=1) < gaps[active]
        good = active[better]
        places[good], misses[good], tangents[good] = trial[better], miss[better], tangent[better]
        gaps[good] = np.linalg.norm(miss[better], axis=1)
        trust[active] = np.where(better, np.minimum(2 * trust[active], WIDEST_STEP), strides / 4)
    return places, gaps


def descend_from_inside(
    where: Map, places: np.ndarray, free: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same after full steps that go only part of the way to a side, whether or not the gap falls.

    A graded map is stationary on its sides, where a descent may stick, and has curved valleys beside them.
    """
    here = np.where(free, places.clip(INSIDE, 1 - INSIDE), places)
    best, gaps, active = here.copy(), np.full(len(places), np.inf), np.arange(len(places))
    for _ in range(FULL_STEPS):
        misses, tangents = where(active, here)
        better = (lengths := np.linalg.norm(misses, axis=1)) < gaps[active]
        best[active[better]], gaps[active[better]] = here[better], lengths[better]
        reach = TO_SIDE * free[active]
        step = _bounded_step(misses, tangents, -reach * here, reach * (1 - here))
        moving = np.linalg.norm((step[:, None] @ tangents)[:, 0], axis=1) > SETTLED * size + 1e-7 * lengths
        active, here = active[moving], (here + step)[moving]
        if not len(active):
            break
    return descend(where, best, free, size)


def _bounded_step(misses: np.ndarray, tangents: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The step between `low` and `high` (K, 2) that leaves the least of miss + step @ tangents."""
    tiny, squares = np.finfo(float).tiny, np.vecdot(tangents, tangents)

    def completed(axis: int, fixed: np.ndarray) -> np.ndarray:
        """With that step along one axis, and the best along the other."""
        other, step = 1 - axis, np.empty(low.shape)
        pull = -np.vecdot(misses + fixed[:, None] * tangents[:, axis], tangents[:, other])
        step[:, axis] = fixed
        step[:, other] = np.clip(pull / (squares[:, other] + tiny), low[:, other], high[:, other])
        return step

    # The problem is convex: clip one coordinate of the free minimum, and one of the two choices is right.
    steps = []
    with np.errstate(over="ignore"):
        for axis in (0, 1):
            own, other = tangents[:, axis], tangents[:, 1 - axis]
            across = own - other * (np.vecdot(own, other) / (squares[:, 1 - axis] + tiny))[:, None]
            wanted = -np.vecdot(misses, across) / (np.vecdot(across, across) + tiny)
            steps.append(completed(axis, np.clip(wanted, low[:, axis], high[:, axis])))
    first, second = (np.linalg.norm(misses + (step[:, None] @ tangents)[:, 0], axis=1) for step in steps)
    return np.where((first <= second)[:, None], *steps)


def on_polynomials(
    tiling: Tiling,
    targets: np.ndarray,
    tiles: np.ndarray,
    size: float,
    side: np.ndarray | None = None,
    by: Descent = descend,
) -> tuple[np.ndarray, np.ndarray]:
    """For a tile to each target: the closest place in it, or on that side of it, and the gap."""
    rule, samples = gauss(tiling.order), tiling.samples
    places, gaps = np.zeros((len(tiles), 2)), np.zeros(len(tiles))
    for k in range(0, len(tiles), 20_000):
        part = slice(k, k + 20_000)
        points, offsets = samples.points[tiles[part]], targets[part] - samples.bases[tiles[part]]
        nearest = ((points - offsets[:, None, None]) ** 2).sum(axis=3).reshape(len(points), -1).argmin(axis=1)
        start = rule.nodes[np.stack(np.divmod(nearest, rule.p), axis=1)]
        free = free_axes(len(start), None if side is None else side[part])
        if side is not None:
            start[~free] = side[part] % 2

        def where(
            rows: np.ndarray, at: np.ndarray, points: np.ndarray = points, offsets: np.ndarray = offsets
        ) -> tuple[np.ndarray, np.ndarray]:
            along, across = (np.stack([rule.values(x), rule.slopes(x)], axis=1) for x in at.T)
            isolines = (along @ points[rows].reshape(len(rows), rule.p, -1)).reshape(len(rows), 2, rule.p, -1)
            found = across[:, None] @ isolines
            return found[:, 0, 0] - offsets[rows], np.stack([found[:, 1, 0], found[:, 0, 1]], axis=1)

        places[part], gaps[part] = by(where, start, free, size)
    return places, gaps


def free_axes(count: int, side: np.ndarray | None) -> np.ndarray:
    return np.ones((count, 2), bool) if side is None else np.arange(2) != side[:, None] // 2


def on_surface(
    tiling: Tiling,
    targets: np.ndarray,
    tiles: np.ndarray,
    places: np.ndarray,
    free: np.ndarray,
    size: float,
    by: Descent = descend,
) -> tuple[np.ndarray, np.ndarray]:
    """The same, on the surface itself, from those places."""

    def where(rows: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nudges = np.where(at < 0.5, NUDGE, -NUDGE)
        xi, eta = (np.stack([at[:, k], at[:, k] + nudges[:, k]], axis=1) for k in (0, 1))
        bases, isolines, nodes = tiling.tiles[tiles[rows]].evaluate(
            tiling.atlas, xi, np.stack([eta, eta], axis=1)
        )
        points = isolines[:, :, None] + nodes
        tangents = np.stack([points[:, 1, 0] - points[:, 0, 0], nodes[:, 0, 1] - nodes[:, 0, 0]], axis=1)
        return bases - targets[rows] + points[:, 0, 0], tangents / nudges[:, :, None]

    return by(where, places, free, size) if len(tiles) else (places, np.zeros(0))


def least(keys: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """For each key, the entry with the smallest gap."""
    order = np.lexsort((gaps, keys))
    return order[np.unique(keys[order], return_index=True)[1]]
