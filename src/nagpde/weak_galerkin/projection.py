"""Initial data as the elements' polynomials. Samples would misplace a jump by the distance between nodes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from nagpde.forms.interpolant import Interpolant
from nagpde.formulas.formula import Formula
from nagpde.geometry.basis import gauss
from nagpde.weak_galerkin.level import ElementLevel

NODES = (1 + chebyshev.chebpts2(9)) / 2  # of a panel. With both ends among them, no jump passes unseen.
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1))
DEPTH = 40
MOST_PANELS = 32  # at one depth, on average over the lines: data that needs more is noise
CHUNK = 32  # elements
NOISE = 1e-14

Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from lines (P,) and places (P, 9) to (P, 9, m)


def projected(
    level: ElementLevel, formula: Formula, accuracy: float, *times: float
) -> tuple[np.ndarray, np.ndarray]:
    """The data's projection in L2, and its samples shifted to have the same integral over each element."""
    space, samples = level.space, level.quadratures[None].sample(formula, *times)
    if isinstance(formula, Interpolant) or formula.is_polynomial:
        return samples.ravel(), samples.ravel()
    accuracy = max(accuracy, NOISE * float(np.abs(samples).max()))

    data = partial(formula.at, level.piece.origin, values=times, quick=True)
    chunks = (space.points[k : k + CHUNK] for k in range(0, len(samples), CHUNK))
    found = np.concatenate(
        [_over(data, own, level.order, space.element.dimension, accuracy) for own in chunks]
    )
    rough = np.abs(found - samples).max(axis=1, keepdims=True) > accuracy  # not where the data has no value
    found = np.where(rough, found, samples)
    shifts = ((found - samples) * space.areas).sum(axis=1) / np.maximum(space.areas.sum(axis=1), 1e-300)
    return found.ravel(), (samples + shifts[:, None]).ravel()


def _over(
    data: Callable[[np.ndarray], np.ndarray], grids: np.ndarray, p: int, axes: int, accuracy: float
) -> np.ndarray:
    """For nodes (L, p^axes, n), the projections along those axes."""

    def integrand(lines: np.ndarray, places: np.ndarray) -> np.ndarray:
        inner = gauss(p).values(places) @ grids[lines].reshape(len(lines), p, -1)
        inner = inner.reshape(places.size, -1, grids.shape[2])
        found = _over(data, inner, p, axes - 1, accuracy / 10) if axes > 1 else data(inner[:, 0])
        return found.reshape(*places.shape, -1)

    return _projections(integrand, len(grids), p, accuracy).reshape(len(grids), -1)


def _projections(integrand: Integrand, count: int, p: int, accuracy: float) -> np.ndarray:
    """(count, p, m): the nodal values of the nearest polynomials on [0, 1], by bisecting panels."""
    rule, fine = gauss(p), gauss((p + len(NODES) + 1) // 2)
    to_fine = chebyshev.chebvander(2 * fine.nodes - 1, len(NODES) - 1) * fine.weights[:, None]
    cut = 0.5 - 0.15 / p  # each order has its own, so that two do not miss the same feature
    lines, starts, widths = np.arange(count), np.zeros(count), np.ones(count)
    total: Any = None
    for depth in range(DEPTH):
        lines, starts = np.tile(lines, 2), np.append(starts, starts + cut * widths)
        widths = np.append(cut * widths, (1 - cut) * widths)
        series = TO_SERIES @ integrand(lines, starts[:, None] + widths[:, None] * NODES)
        tails = np.abs(series[:, -2:]).max(axis=1)
        tails = tails @ rule.weights if tails.shape[1] == p else tails[:, 0]
        done = ~(tails * widths > accuracy) | (len(lines) > MOST_PANELS * count) | (depth == DEPTH - 1)
        basis = rule.values(starts[done, None] + widths[done, None] * fine.nodes)
        total = np.zeros((count, p, series.shape[2])) if total is None else total
        np.add.at(total, lines[done], basis.mT @ to_fine @ series[done] * widths[done, None, None])
        lines, starts, widths = lines[~done], starts[~done], widths[~done]
        if not len(lines):
            break
    return total / rule.weights[:, None]
