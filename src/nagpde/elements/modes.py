"""The lowest eigenvalues on one level, by iteration on a whole subspace: it skips no multiple one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import linalg

from nagpde.elements.assembly import Coefficients
from nagpde.elements.system import System
from nagpde.errors import NotConverged, TooCoarse
from nagpde.solution.method import Modes
from nagpde.solution.problem import Problem

GUARD = 6  # vectors beyond one and a half times those wanted: the gap to the last sets the rate
ITERATIONS = 100
DEGREE = 3  # of the Chebyshev polynomial in the inverse, between two projections
ROUNDING = 1e-13  # of an eigenvalue, relative to the largest wanted


@dataclass(frozen=True, eq=False)
class ElementModes(Modes):
    unknowns: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of the modes, with the traces
    spanned: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the eigenvalues of the whole basis


def modes(
    level: Any, problem: Problem | None, count: int, accuracy: float, relative: float, previous: Any
) -> ElementModes:
    space, width = level.space, count * 3 // 2 + GUARD
    if space.inner < 2 * width:
        raise TooCoarse(f"too few points for {count} eigenvalues: a piece needs at least {2 * width}")
    if problem:
        coefficients = Coefficients.of(level, problem)
    else:
        coefficients = Coefficients(
            np.zeros(space.areas.shape), None, None, 0 * space.rim_lengths, space.rim[:0]
        )
    unit = (1 if coefficients.a is None else coefficients.a.min()) / level.piece.size**2
    # Below every eigenvalue, which a negative alpha lowers by about its square over a.
    pull = np.minimum(coefficients.alpha, 0).min(initial=0) / level.piece.size
    lowest = coefficients.c.min() - unit + 8 * (pull - pull**2 / unit)
    spanned = previous.spanned if previous else None
    shift = lowest if spanned is None else min(lowest, spanned[0] - (spanned[-1] - spanned[0]) / 8)
    system = System(replace(coefficients, c=coefficients.c - shift).operator(space), coefficients.held)
    x = np.zeros((width, space.size))
    if previous is None:
        x[:, : space.inner] = np.random.default_rng(0).standard_normal((width, space.inner))
    elif previous.level.space.areas.shape[0] == len(space.areas):  # the same elements
        x[:, : space.inner] = previous.level.carried(previous.basis, level.order).T
    else:
        x[:, : space.inner] = previous.level.interpolate(previous.basis, level.sites).T
    values, left = np.full(width, np.inf), np.inf
    x = system.approximately(x * system.mass)
    for step in range(ITERATIONS):
        before, (values, x) = values, _projected(system, x)
        if values[0] <= 0:
            raise NotConverged("an eigenvalue lies below the bound that the coefficients give")
        # A mode's residual bounds its eigenvalue's error by its square, over the gap to the modes outside.
        image = system.approximately(x * system.mass)
        misses = ((image[:count] * values[:count, None] - x[:count]) ** 2) @ system.mass
        left = float((misses * values[:count] / (1 - values[:count] / values[-1] + 1e-3) ** 2).max())
        change = float(np.abs(values - before)[:count].max())
        wanted = max(accuracy, max(relative, ROUNDING) * values[count - 1])
        if left <= wanted or (step > 8 and change <= wanted):
            left = min(left, 10 * change)
            break
        # The polynomial must not let the first mode swamp the last in rounding.
        degree = int(np.clip(np.log(1e7) / np.log(4 * values[-1] / values[0]), 1, DEGREE))
        older, x = x, 2 * values[-1] * image - x if step else image
        for _ in range(degree - 1 if step else 0):
            older, x = x, 2 * (2 * values[-1] * system.approximately(x * system.mass) - x) - older
    else:
        raise NotConverged("the eigenvalue iteration did not converge")
    found = values + shift
    if not problem or not (len(coefficients.held) or coefficients.c.any() or coefficients.alpha.any()):
        found[0] = 0  # constants are in the kernel exactly
    basis = x[:, : space.inner].T
    return ElementModes(level, found[:count], basis[:, :count].copy(), basis, left, x[:count], found)


def _projected(system: System, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh-Ritz: the eigenvalues in the span, and its basis of orthonormal modes."""
    for _ in range(2):
        x = x / np.sqrt(x**2 @ system.mass)[:, None]
        sizes, axes = np.linalg.eigh((x * system.mass) @ x.T)
        x = (axes / np.sqrt(np.maximum(sizes, 1e-15 * sizes[-1]))).T @ x
        if sizes[0] > 1e-2 * sizes[-1]:
            break
    values, rotation = linalg.eigh(system.operator.energies(x), (x * system.mass) @ x.T)
    return values, rotation.T @ x
