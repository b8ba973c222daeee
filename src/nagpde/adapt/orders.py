"""Forecast the cheapest order, and the cuts that go with it, from a pilot solve.

The patches of a triangulated surface follow its curvature, so errors fall geometrically with the order. These
are only forecasts. A poor one costs time, as the error estimate decides.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import sympy

from nagpde.decomposition.piece import Piece
from nagpde.forms import symbols
from nagpde.forms.calculus import evaluated
from nagpde.forms.form import ZERO, Form

# Nodes along an element, for relative accuracies down to each bound. A swept piece has its own grading.
ORDERS = {
    "surface": ((3e-3, 4), (3e-4, 5), (3e-5, 6), (3e-6, 7), (3e-7, 8), (3e-8, 9), (3e-10, 10), (0, 12)),
    "trimmed": ((3e-5, 6), (3e-8, 8), (0, 10)),
    "projective": ((3e-4, 6), (1e-5, 8), (1e-8, 10), (0, 12)),
    "swept": ((3e-8, 8), (0, 10)),
}
OTHER_ORDERS = ((1e-6, 10), (0, 14))
LOWEST, HIGHEST = 4, 14
MEANS, MEANS_RATE = 1e-5, 13  # the accuracy that the elements' means confirm at the lowest order; its gain
SAMPLES = 100
DEARER = 1.3  # an element of the next order
MARGIN = 2  # cutting a few elements too many is cheaper than another solve
MODES_RANGE, MODES_RATE = 300, 45  # what the error of an eigenvalue falls from, and at most by in one order
TINY = np.finfo(float).tiny


def tabulated(kind: str, accuracy: float) -> int:
    """For a kind of piece, and a relative accuracy."""
    return next(order for bound, order in ORDERS.get(kind, OTHER_ORDERS) if accuracy >= bound)


def likely_size(piece: Piece, form: Form) -> float:
    """Of u on a triangulated surface, if the source were a low mode."""
    points, row = piece.vertices[:: len(piece.vertices) // SAMPLES + 1], form.rows[0]  # type: ignore[attr-defined]
    values: dict[sympy.Symbol, np.ndarray] = defaultdict(lambda: np.zeros(1))
    values |= {
        symbol: own(piece.origin, points, quick=True)
        for symbol, own in form.data.items()
        if not own.arguments
    }

    def typical(own: np.ndarray) -> float:
        return float(np.median(np.nan_to_num(np.abs(own))))

    if row.manufactured:
        return max(3 * typical(form.exact[0](piece.origin, points, quick=True)), TINY)
    a, c = (
        typical(evaluated(own, values))
        for own in (row.diffusion.get(0, ZERO), row.source.diff(symbols.value(0)))
    )
    return max(3 * typical(evaluated(row.source, values)) / max(c + 16 * a / piece.size**2, TINY), TINY)


def pilot_order(accuracy: float) -> int:
    """The lowest whose means can confirm a solution of this relative accuracy."""
    steps = math.log(MEANS / min(max(accuracy, TINY), MEANS), MEANS_RATE)
    return min(LOWEST + math.ceil(steps), HIGHEST - 2)


def planned(
    known: int, excess: np.ndarray, ranges: np.ndarray, orders: Sequence[int]
) -> tuple[int, np.ndarray]:
    """The cheapest order, and what is then left of the `excess` (E, S) over the threshold at a `known` one.

    Errors fall from about `ranges` (E,), which have the same unit.
    """
    rates = (excess / np.maximum(ranges[:, None], excess + TINY)) ** (1 / known)

    def foreseen(order: int) -> np.ndarray:
        return MARGIN * excess * rates ** (order - known)

    def cost(order: int) -> float:
        worst = foreseen(order).reshape(len(excess), 2, 2).max(axis=2)
        cuts = np.ceil(np.log2(np.maximum(worst, 1)) / order).sum(axis=1)
        return DEARER**order * float((2**cuts).sum())

    order = min(orders, key=cost)
    return order, foreseen(order)


def modes_order(known: int, error: float, accuracy: float) -> int:
    """The order for that relative accuracy of eigenvalues, from their `error` at a known one."""
    error = min(max(error, accuracy), 1)
    gain = min((MODES_RANGE / error) ** (1 / known), MODES_RATE)
    return known + max(math.ceil(math.log(max(error / accuracy, 1), gain)), 1)


def for_waves(
    phases: np.ndarray, shares: np.ndarray, accuracy: float, orders: Sequence[int]
) -> tuple[int, np.ndarray]:
    """The order, and the excess (E, S), with which the order below has that relative accuracy in eigenvalues.

    The phase of the modes advances by `phases` (E, d) along the elements, which hold those `shares` of them.
    The error is that of the discrete dispersion relation (Ainsworth 2004).
    """
    plans = []
    for order in orders:
        p = order - 1
        errors = shares[:, None] * phases ** (2 * p) / float(math.perm(2 * p, p)) ** 2 / (2 * p + 1)
        ordered = np.sort(errors.ravel())
        bar = np.append(ordered, np.inf)[np.searchsorted(np.cumsum(ordered), accuracy / 2)]
        cuts = (errors >= bar) * np.ceil(np.log2(np.maximum(errors * len(errors) / accuracy, 2)) / (2 * p))
        plans.append((order ** (2 * phases.shape[1] - 1) * float((2 ** cuts.sum(axis=1)).sum()), order, cuts))
    _, order, cuts = min(plans, key=lambda plan: plan[0])
    return order, np.repeat(2 * cuts.clip(max=1), 2, axis=1)
