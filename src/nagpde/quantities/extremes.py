"""The largest value of a function on a piece: a grid on every element, then a pattern search in the best."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nagpde.forms.interpolant import Interpolant
from nagpde.forms.method import Level
from nagpde.geometry.basis import gauss
from nagpde.quantities.sampling import ScalarField, first_level
from nagpde.reduction.data import Points
from nagpde.weak_galerkin import handles
from nagpde.weak_galerkin.level import ElementLevel

CHUNK = 2000  # elements at a time
SEARCHES, BATCHES = 24, 8  # elements that are searched at once, and how often
PATTERN = np.linspace(-1, 1, 5)
SEARCH_ORDER = 4  # of elements that only lend their coordinates
ROUGHER = 100  # than rounding, the interpolants of differences
STEPS = 60
SHRINK = 3  # the pattern still covers the gap to the next of its old points
ROUNDING = 1e-15
SHIFTS = 1e-15, 1e-13  # of the piece's size: the rounding of a point, and well over that
STEADY = 1e-7  # of a value: what such a shift may change it by
INSETS = np.geomspace(1e-12, 1e-2, 11)  # of an element: only a pole halves twice from one to the next

OnGrid = Callable[
    [np.ndarray, np.ndarray], np.ndarray
]  # from elements and places (K, d, m) to values (K, m^d)


@dataclass(frozen=True, eq=False)
class Extreme:
    value: float
    error: float
    element: np.ndarray  # (1,)
    place: np.ndarray  # (1, d, 1)


def grid_points(number: int, level: ElementLevel, elements: np.ndarray, places: np.ndarray) -> Points:
    offsets, sites = level.mesh.located(elements, places)
    return Points(number, level.piece.origin, offsets, lambda: sites, {}, None, level.piece)


def _steady(
    function: ScalarField, number: int, level: ElementLevel, shift: float, size: float, *grid: np.ndarray
) -> np.ndarray:
    """Its values, less those that a small shift changes: at a singular point a formula is 0/0."""
    points = grid_points(number, level, *grid)
    way = shift * level.piece.size * np.cos(np.arange(1, points.offsets.shape[-1] + 1))
    values, *moved = (function(replace(points, offsets=points.offsets + own * way)) for own in (0, 1, -1))
    is_steady = np.abs(np.array(moved) - values).max(axis=0) <= STEADY * (np.abs(values) + size)
    return np.broadcast_to(np.where(is_steady, values, -np.inf), points.offsets.shape[:-1])


def largest(level: Level, values: np.ndarray) -> tuple[float, np.ndarray]:
    """The maximum of the interpolant of nodal values, and its place."""
    tolerance = 10 * ROUNDING * float(np.abs(values).max())
    if isinstance(level, ElementLevel):
        elements, found = level, _maximum(partial(_polynomials, level, values), None, level, tolerance)
    elif handles(level.piece):
        elements = first_level(level.piece, order=SEARCH_ORDER)
        found = _from_nodes(level, values, elements, ROUGHER * tolerance)
    else:
        return float(values.max()), level.piece.origin + level.points[values.argmax()]
    return found.value, level.piece.origin + elements.mesh.located(found.element, found.place)[0].ravel()


def _polynomials(
    level: ElementLevel, values: np.ndarray, elements: np.ndarray, places: np.ndarray
) -> np.ndarray:
    rule = gauss(level.order)
    found = rule.values(places[:, 0]) @ values.reshape(len(level.space.areas), level.order, -1)[elements]
    return (found @ rule.values(places[:, 1]).mT if places.shape[1] > 1 else found).reshape(len(elements), -1)


def _from_nodes(level: Level, values: np.ndarray, elements: ElementLevel, tolerance: float) -> Extreme:
    """Differences have no elements. Their highest nodes and their highest peaks start searches in some."""
    around = np.full(len(values), -np.inf)
    np.maximum.at(around, level.cells, values[level.cells].max(axis=1, keepdims=True))
    order = np.argsort(-values)
    starts = np.union1d(order[: SEARCHES // 2], order[(values >= around)[order]][: SEARCHES // 2])
    formula = Interpolant(level, values, "u")

    def on_grid(*grid: np.ndarray) -> np.ndarray:
        points = grid_points(0, elements, *grid)
        return np.nan_to_num(formula.at(points.origin, points.offsets, (), points.sites), nan=-np.inf)

    width = min((len(elements.space.areas) / len(values)) ** (1 / elements.space.element.dimension), 1 / 2)
    return _search(on_grid, *elements.mesh.find(level.sites[starts]), width, tolerance)


def maximum(
    function: ScalarField, number: int, level: ElementLevel, tolerance: float, size: float
) -> Extreme:
    """On the piece of that number. The level must roughly resolve the function, of that size."""
    near, far = (partial(_steady, function, number, level, shift, size) for shift in SHIFTS)
    return _maximum(near, far, level, tolerance)


@np.errstate(invalid="ignore")
def _maximum(near: OnGrid, far: OnGrid | None, level: ElementLevel, tolerance: float) -> Extreme:
    dimension, count = level.space.element.dimension, len(level.space.areas)
    line = np.linspace(0, 1, level.order + 1)
    values = np.concatenate(
        [
            near(own, np.tile(line, (len(own), dimension, 1)))
            for own in np.array_split(np.arange(count), count // CHUNK + 1)
        ]
    )
    grid = values.reshape(count, *[len(line)] * dimension)
    # Between its samples a function exceeds them by less than it bends.
    bends = [np.abs(np.diff(grid, 2, axis=k)).reshape(count, -1) for k in range(1, dimension + 1)]
    bounds = values.max(axis=1) + sum(np.nan_to_num(own, posinf=0).max(axis=1) for own in bends) / 2
    starts = line[np.stack(np.unravel_index(values.argmax(axis=1), grid.shape[1:]), axis=1)]
    waiting, best = np.argsort(-values.max(axis=1)), None
    for _ in range(BATCHES):
        found = _search(near, waiting[:SEARCHES], starts[waiting[:SEARCHES]], line[1], tolerance)
        best = found if best is None or found.value > best.value else best
        waiting = waiting[SEARCHES:][bounds[waiting[SEARCHES:]] > best.value + tolerance]
        if not len(waiting):
            break
    assert best is not None
    # The map of a patch stops short of its sides, so a pole there ends in a plateau.
    insets = INSETS[:, None, None]
    inward = near(best.element.repeat(len(INSETS)), best.place.clip(insets, 1 - insets)).ravel()
    if np.count_nonzero((inward[1:] > 0) & (inward[1:] < inward[:-1] / 2)) > 1:
        return replace(best, error=np.inf)
    if far is None or np.isfinite(far(best.element, best.place)).all():
        return best
    # It is a limit at a singular point, or there is none. A search that keeps further away tells which.
    waiting = np.argsort(-values.max(axis=1))[:SEARCHES]
    other = _search(far, waiting, starts[waiting], line[1], tolerance)
    return replace(best, error=best.error + abs(best.value - other.value))


def _search(
    function: OnGrid,
    elements: np.ndarray,
    centres: np.ndarray,
    width: float,
    tolerance: float,
) -> Extreme:
    """The pattern keeps its width while its best point is on its rim, and so follows a ridge."""
    dimension, widths = centres.shape[1], np.full(len(elements), width)
    for _ in range(STEPS):
        places = np.clip(centres[:, :, None] + widths[:, None, None] * PATTERN, 0, 1)
        values = function(elements, places)
        highest = values.max(axis=1)
        spreads = highest - np.where(np.isfinite(values), values, highest[:, None]).min(axis=1)
        spreads = np.nan_to_num(spreads, nan=np.inf, posinf=np.inf)
        indices = np.stack(np.unravel_index(values.argmax(axis=1), [len(PATTERN)] * dimension), axis=1)
        centres = np.take_along_axis(places, indices[:, :, None], axis=2)[:, :, 0]
        gains = highest > values[:, values.shape[1] // 2] + tolerance / STEPS
        moving = ((indices % (len(PATTERN) - 1) == 0) & (centres % 1 > 0)).any(axis=1) & gains
        settled = spreads <= tolerance + ROUNDING * np.abs(highest)
        best = int(highest.argmax())
        # One that cannot catch up with the best is dropped.
        alive = (highest + np.where(moving, np.inf, spreads) >= highest[best]) & (widths > ROUNDING)
        if (settled | ~alive).all():
            break
        alive[best] = True
        widths = np.where(moving, widths, widths / SHRINK)
        elements, centres, widths, highest, spreads = (
            own[alive] for own in (elements, centres, widths, highest, spreads)
        )
    best = int(highest.argmax())
    return Extreme(float(highest[best]), float(spreads[best]), elements[[best]], centres[[best], :, None])
