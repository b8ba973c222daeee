"""Triangulate the Riemann sphere so that a series converges quickly on each triangle of a branched cover."""

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.arrays import lengths
from nagpde.errors import ComputationError

REACH = 0.6  # of a triangle from its centre, over the distance to the next branch point
WIDEST = 0.7  # that distance counts as no more, in the chart's coordinate: the tangent of half the angle
RING, RING_RADIUS = 6, 0.42  # points round each branch point, and their share of that distance
FILLING = 30
ROUNDS = 200


def on_sphere(pairs: np.ndarray) -> np.ndarray:
    """Points (a : b) of the projective line, with (1 : 0) at the north pole."""
    a, b = pairs.T
    both = 2 * b * a.conj()
    return (
        np.stack([both.real, both.imag, abs(a) ** 2 - abs(b) ** 2], axis=1)
        / (abs(a) ** 2 + abs(b) ** 2)[:, None]
    )


def charts(centres: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Unitary matrices (C, 2, 2) that take (1 : 0) to the centres, and (1 : 1) towards the others."""
    first, aims = _pairs(centres), _pairs(towards)
    second = np.stack([-first[:, 1].conj(), first[:, 0].conj()], axis=1)
    w = np.vecdot(second, aims) / np.vecdot(first, aims)
    return np.stack([first, second * (w / abs(w))[:, None]], axis=2)


def in_charts(matrices: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (C, k, 3), turned so that each chart's centre is the north pole."""
    local = _pairs(points.reshape(-1, 3)).reshape(*points.shape[:2], 2) @ matrices.conj()
    return on_sphere(local.reshape(-1, 2)).reshape(points.shape)


def _pairs(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    pairs = np.where(z > 0, [1 + z, x + 1j * y], [x - 1j * y, 1 - z]).T
    return pairs / np.linalg.norm(pairs, axis=1, keepdims=True)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / lengths(vectors)[..., None]


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return lengths(a - b) / np.maximum(lengths(a + b), 1e-9)


def clearances(centres: np.ndarray, branches: np.ndarray) -> np.ndarray:
    """To the next branch point, other than the centre itself."""
    distances = _apart(centres[:, None], branches)
    return np.where(distances > 0, distances, np.inf).min(axis=1, initial=WIDEST)


def triangulated(branches: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices, of which the branch points are the first; triangles; and the centres of their charts.

    A triangle has at most one branch point, which is then its first corner and its centre.
    """
    count, radii = len(branches), RING_RADIUS * clearances(branches, branches)
    ring = radii[:, None] * np.exp(2j * np.pi * (np.arange(RING) / RING + rng.random((count, 1))))
    turns = charts(branches, unit(rng.normal(size=branches.shape)))
    rings = on_sphere((np.stack([np.ones_like(ring), ring], axis=2) @ turns.mT).reshape(-1, 2))
    heights, angles = (2 * np.arange(FILLING) + 1) / FILLING - 1, np.pi * (1 + 5**0.5) * np.arange(FILLING)
    spiral = np.column_stack(
        [np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights]
    )
    points = np.vstack(
        [branches, rings, spiral[(_apart(spiral[:, None], branches) > radii + WIDEST / 5).all(axis=1)]]
    )
    for _ in range(ROUNDS):
        hull = scipy.spatial.ConvexHull(points)
        if len(hull.vertices) < len(points):
            break
        triangles = np.sort(hull.simplices, axis=1).astype(int)
        corners, branched = points[triangles], triangles[:, 0] < count
        centres = np.where(branched[:, None], corners[:, 0], unit(corners.sum(axis=1)))
        reaches = _apart(corners, centres[:, None]).max(axis=1)
        large = (reaches > REACH * clearances(centres, branches)) | (triangles[:, 1] < count)
        if not large.any():
            return points, triangles, centres
        # Delaunay refinement: the centres of the widest circles first, and none within another's circle.
        new = hull.equations[large, :3]
        widths, chosen = lengths(new - corners[large, 0]), np.zeros(len(new), bool)
        for k in np.argsort(-widths):
            chosen[k] = (lengths(new[chosen] - new[k]) > widths[chosen]).all()
        points = np.vstack([points, new[chosen]])
    raise ComputationError(
        "the curve is too nearly singular: if it is meant to be, give its coefficients exactly"
    )
