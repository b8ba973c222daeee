"""What quadrature misses of the data on a curve.

A jump costs u its distance from the nearest node, which the gaps at the vertices do not show. It may even
lie beyond the last node of an element.
"""

from functools import cache
from typing import Any

import numpy as np

from nagpde.algebra.evaluation import EPS
from nagpde.decomposition.patches.basis import gauss
from nagpde.elements.assembly import Coefficients
from nagpde.solution.formula import Formula
from nagpde.solution.problem import Problem

GRADES = 4.0 ** -np.arange(18, 0, -1)  # samples between an end and the first node, as shares of the way
ROUNDING = 32 * EPS  # of interpolated data


@cache
def _samples(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Places between the nodes, and for each the width in which it must notice a jump."""
    nodes = gauss(order).nodes
    near = nodes[0] * GRADES
    places = np.concatenate([near, (nodes[1:] + nodes[:-1]) / 2, 1 - near])
    return places, np.concatenate([3 * near, 2 * np.diff(nodes), 3 * near])


def data_errors(field: Any, problem: Problem) -> np.ndarray:
    """(E,): the largest is about what all the elements together do to u."""
    level, space = field.level, field.level.space
    (places, widths), origin = _samples(level.order), level.piece.origin
    points, speeds = level.mesh.sampled(places)
    u, lengths = field.values.reshape(space.areas.shape), space.areas.sum(axis=1)
    slopes = np.ptp(u, axis=1) / np.maximum(lengths, EPS * level.piece.measure)
    shake = (np.abs(origin).max() + np.abs(points).max()) / lengths

    def missed(formula: Formula | None) -> np.ndarray:
        """The integral of its distance from its polynomial."""
        if formula is None or formula.is_constant or (formula.expression is None and not formula.function):
            return 0 * lengths
        nodal = level.nodal(formula).reshape(u.shape)
        values = formula(origin, points.reshape(-1, len(origin))).reshape(speeds.shape)
        gaps = np.nan_to_num(np.abs(values - nodal @ gauss(level.order).values(places).T), posinf=0)
        noise = ROUNDING * (np.abs(nodal).max(axis=1) + np.ptp(nodal, axis=1) * shake)
        return (np.maximum(gaps - noise[:, None], 0) * speeds) @ widths

    sources = missed(problem.f) + missed(problem.c) * np.abs(u).max(axis=1)
    sources += sum(map(missed, problem.b or ())) * slopes
    errors = 0 * lengths
    if sources.any():
        load = np.append(np.outer(sources, space.element.weights), np.zeros(space.size - space.inner))
        response = level.system(Coefficients.of(level, problem)).approximately(load[None])
        errors = np.abs(response).max() * sources / sources.max()
    if problem.a:
        errors += missed(problem.a) / level.nodal(problem.a).reshape(u.shape).min(axis=1) * slopes
    return errors
