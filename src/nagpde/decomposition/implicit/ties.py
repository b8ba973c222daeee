"""Where a wall vanishes on a whole stretch of a curve or a surface, which no subdivision could prove.

An analytic function that vanishes to rounding at a few generic points of a box is taken to vanish all along.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.boxes import BATCH, NEGLIGIBLE, SMALLEST, BoxSet, Subdivision, are_crossed
from nagpde.decomposition.implicit.functions import ImplicitFunction
from nagpde.decomposition.implicit.levelset import LevelSet

SAMPLES = 4
FEW = 64  # boxes cost no more than one, so fewer round a point that is not smooth are halved again
SHORTEST = 1e-4  # of the frame: a wall that only touches in a point is far from rounding so far from it
MOST_VARIABLES = 4  # for a determinant of formulas


def _vanishing(part: LevelSet, wall: ImplicitFunction, boxes: BoxSet) -> tuple[np.ndarray, np.ndarray]:
    """The boxes in which it vanishes on the part, and how far apart the points are that show it."""
    rows, found = np.arange(len(boxes)), np.zeros((SAMPLES, len(boxes), part.n))
    for k, shares in enumerate(np.cos(np.arange(1, SAMPLES * part.n + 1) ** 2).reshape(SAMPLES, -1)):
        if len(rows):
            starts = boxes.centres.T[rows] + shares * boxes.radii.T[rows]
            found[k, rows], good = part.project(starts)
            rows = rows[good & (lengths(found[k, rows] - starts) < 2 * part.n * boxes.sides[rows])]
            rows = rows[part.vanishes(wall, found[k, rows])]
    return rows, np.ptp(found[:, rows], axis=0).max(axis=1, initial=0)


def untied(subdivision: Subdivision, wider: LevelSet, boxes: BoxSet) -> tuple[BoxSet, bool]:
    """Of boxes in which the wider stratum is a graph, those on which the last wall does not vanish.

    Also whether there are others.
    """
    wall, kept, is_tied = subdivision.part.functions[-1], [boxes[:0]], False
    while len(boxes):
        found = wall.over(boxes.centres, boxes.radii)
        slope = found.gradient.magnitude.sum(axis=0)
        narrow, tied = found.hidden > NEGLIGIBLE * wider.scale * slope, np.zeros(len(boxes), bool)
        smooth = np.isfinite(slope)
        tied[np.flatnonzero(smooth)[_vanishing(wider, wall, boxes[smooth])[0]]] = True
        is_tied |= bool((tied & ~narrow).any())
        unsure = (~smooth | tied & narrow) & (boxes.sides > SMALLEST * wider.scale)
        unsure &= unsure.sum() < BATCH
        kept.append(boxes[~unsure & (~tied | narrow)])
        boxes = replace(boxes, features=np.minimum(boxes.features, np.where(narrow, boxes.sides, np.inf)))
        boxes = boxes[unsure].halved()
        while 0 < len(boxes) < FEW and not smooth[unsure].any():
            boxes = boxes.halved()
        boxes = subdivision.pruned(boxes)[0]
    return BoxSet.joined(kept), is_tied


class Valleys:
    """The curves along which a wall has an extreme on a surface: there its slope along some field vanishes.

    Where one is a graph in a box and the wall vanishes on it, the wall only touches the surface there.
    """

    def __init__(self, subdivision: Subdivision, surface: LevelSet, rng: np.random.Generator) -> None:
        self.wall, symbols = subdivision.part.functions[-1], sympy.symbols(surface.variables)
        self.curves: Sequence[LevelSet] = []
        if surface.dimension == 2 and surface.n <= MOST_VARIABLES:
            rows = sympy.Matrix(subdivision.part.expressions).jacobian(symbols)
            # A field is tangent to a closed valley somewhere, and another is not.
            fields = (sympy.Matrix([own]) for own in rng.integers(-99, 100, (surface.n, surface.n)).tolist())
            slopes = (_determinant(rows.col_join(field).tolist()) for field in fields)
            self.curves = [surface.cut(surface.function(slope)) for slope in slopes]

    def __call__(self, boxes: BoxSet) -> np.ndarray:
        """The boxes in which the wall only touches."""
        touching = np.zeros(len(boxes), bool)
        for curve in self.curves:
            rows = np.flatnonzero(~touching & (boxes.sides > SHORTEST * curve.scale))
            rows = rows[are_crossed(curve, boxes[rows])]
            found, apart = _vanishing(curve, self.wall, boxes[rows])
            touching[rows[found[apart > SHORTEST * curve.scale]]] = True
        return touching


def _determinant(rows: list[list[sympy.Expr]]) -> sympy.Expr:
    """By Laplace's expansion, with no product multiplied out."""
    if not rows:
        return sympy.S.One
    minors = (_determinant([row[:k] + row[k + 1 :] for row in rows[1:]]) for k in range(len(rows)))
    return sympy.Add(*((-1) ** k * rows[0][k] * minor for k, minor in enumerate(minors)))
