"""Check the patches of a triangulation: none folds, and their curvature gives the Euler characteristic."""

import numpy as np

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.atlas import TrimmedGeometry, TrimmedMesh
from nagpde.decomposition.surfaces.atlas import SIDES
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.geometry.basis import gauss
from nagpde.geometry.features import unit
from nagpde.geometry.tiles import TileGeometry

UPRIGHT = 0.2  # the least cosine between the tangent planes of a patch and the plane of its corners
CHUNK = 300  # patches at a time


def folded(samples: TileGeometry) -> np.ndarray:
    """Which patches turn over somewhere."""
    corners = samples.corners
    a, b = (
        own[:, None, None]
        for own in (corners[:, 1, 0] - corners[:, 0, 1], corners[:, 1, 1] - corners[:, 0, 0])
    )
    u, v = samples.tangents[:, 0], samples.tangents[:, 1]
    (a, b), (u, v) = (_orthonormal(*pair) for pair in ((a, b), (u, v)))
    cosines = np.vecdot(a, u) * np.vecdot(b, v) - np.vecdot(a, v) * np.vecdot(b, u)
    return ~(cosines > UPRIGHT).all(axis=(1, 2))


def _orthonormal(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a = unit(a)
    return a, unit(b - a * np.vecdot(a, b)[..., None])


def gauss_bonnet(mesh: TrimmedMesh, samples: TileGeometry) -> float:
    """The Euler characteristic by that theorem, from the geometry of the whole patches."""
    geometry, rule = mesh.atlas.geometry, gauss(samples.order)
    assert isinstance(geometry, TrimmedGeometry)
    samples, total = samples[: len(geometry.corners)], 2 * np.pi * len(mesh.sheets)
    for k in range(0, len(samples), CHUNK):
        part = samples[k : k + CHUNK]
        points = (part.bases[:, None, None] + part.points).reshape(-1, mesh.variety.n)
        forms = mesh.variety.second_form(points, mesh.variety.frames(points)[0])
        total += part.areas.ravel() @ (forms[..., 0, 0] * forms[..., 1, 1] - forms[..., 0, 1] ** 2).sum(
            axis=1
        )
    free = mesh.atlas.boundaries.reshape(-1, 4)[: len(samples)] != NO_BOUNDARY
    free[:, 1] |= geometry.sheets[: len(samples)] >= 0
    patch, side = np.nonzero(free)
    slopes = rule.slopes(rule.nodes)
    velocities = slopes @ samples.sides[patch, side]
    tangents = np.where(
        (side < 2)[:, None, None, None], samples.tangents[patch, 0], samples.tangents[patch, 1].swapaxes(1, 2)
    )
    across = np.einsum("si,sijn->sjn", rule.ends[side % 2], tangents) * (1 - 2 * (side % 2))[:, None, None]
    inward = _orthonormal(velocities, across)[1]
    total += (np.vecdot(slopes @ velocities, inward) / lengths(velocities)).sum(axis=0) @ rule.weights
    # Each patch's angles, between the tangents of its sides. One that has shrunk to a point has none.
    arms = unit(rule.slopes(np.array([0.0, 1.0])) @ samples.sides) * np.array([1, -1])[:, None]
    single = geometry.corners[:, 0] == geometry.corners[:, 1]
    arms[single, 0, 0] = arms[single, 3, 0]
    first, second = arms[:, [0, 0, 1, 1], [0, 1, 0, 1]], arms[:, [2, 3, 2, 3], [0, 0, 1, 1]]
    angles = 2 * np.arctan2(lengths(first - second), lengths(first + second))
    angles[single, 1] = 0
    on_rim = np.unique(geometry.corners[:, SIDES][free])
    total += (np.pi - np.bincount(geometry.corners.ravel(), angles.ravel())[on_rim]).sum()
    return float(total / (2 * np.pi))
