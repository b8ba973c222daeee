"""Where users' points lie on the pieces of a shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nagpde.arrays import real_array
from nagpde.decomposition.piece import Sites
from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError, place, warn
from nagpde.geometry.closest import least
from nagpde.geometry.veronese import Veronese

# Distances, relative to the size of a piece.
ON_SHAPE = 1e-9  # closer than this is rounding
ON_BOTH = 1e-13  # a point so close to two pieces has a value on each
NEAR_SHAPE = 2e-3  # a point typed with three digits is moved onto the shape, with a warning
SNAP = 4  # a point is at a singular point or curve if that is at most so many times further than the shape


@dataclass(frozen=True, eq=False)
class Located:
    """Each point has one site, or one for each branch or sheet through it."""

    parts: list[tuple[int, np.ndarray, Sites]]  # a piece's number, and sites on it with their points' numbers
    counts: np.ndarray  # of each point's sites
    singular: np.ndarray  # the number of the singular point that each one is, or -1


def as_points(shape: Shape, points: ArrayLike) -> np.ndarray:
    return images(shape.embedding, points) if shape.embedding else points_in(shape.variables, points)


def images(embedding: Veronese, points: ArrayLike) -> np.ndarray:
    """Of points in homogeneous coordinates. Points of the image itself, such as nodes, pass as they are."""
    try:
        given = np.atleast_2d(np.asarray(points))
    except ValueError:
        given = np.zeros((0, 0))
    if given.shape[1] == len(embedding.entries):
        return points_in(embedding.variables, points)
    if embedding.field == "complex" and np.iscomplexobj(given):
        vectors = points_in(embedding.names, given.real) + 1j * points_in(embedding.names, given.imag)
    else:
        vectors = points_in(embedding.names, points)
    if not vectors.any(axis=1).all():
        raise InputError("the homogeneous coordinates of a point cannot all be zero")
    return embedding(vectors / np.abs(vectors).max(axis=1, keepdims=True))


def points_in(variables: Sequence[str], points: ArrayLike) -> np.ndarray:
    array = np.atleast_2d(real_array(points, "points"))
    if array.ndim != 2 or array.shape[1] != len(variables) or not np.isfinite(array).all():
        raise InputError(f"a point needs {len(variables)} finite coordinates: {', '.join(variables)}")
    return array


def locate(shape: Shape, points: np.ndarray) -> Located:
    found = [piece.locate(points - piece.origin) for piece in shape.pieces]
    owners = np.repeat(np.arange(len(found)), [len(hits.rows) for hits in found])
    rows, gaps, crossing = (
        np.concatenate([getattr(hits, name) for hits in found]) for name in ("rows", "gaps", "crossing")
    )
    closest = least(rows, gaps)
    gap, sizes = np.full(len(points), np.inf), np.full(len(points), shape.pieces[0].size)
    gap[rows[closest]] = gaps[closest]
    sizes[rows[closest]] = np.array([piece.size for piece in shape.pieces])[owners[closest]]
    rounding = 8 * np.finfo(float).eps * np.abs(points).max(axis=1)
    reach = SNAP * np.minimum(gap, NEAR_SHAPE * sizes) + rounding + 1e-14 * sizes
    singular = np.full(len(points), -1)
    for j, entry in enumerate(shape.singular_points):
        distances = np.linalg.norm(points - entry.point, axis=1)
        close = distances <= reach
        if close.any() and any(len(piece.sites_at(j)) for piece in shape.pieces):
            singular[close], gap[close] = j, np.minimum(gap, distances)[close]
    if len(points):
        k = int(((gap - rounding) / sizes).argmax())
        if not gap[k] <= NEAR_SHAPE * sizes[k] + rounding[k]:
            raise InputError(
                f"the point {place(shape.lifted(points[k]))} is not on a closed piece of the shape"
            )
        if gap[k] > ON_SHAPE * sizes[k] + rounding[k]:
            warn(
                f"the point {place(shape.lifted(points[k]))} is {gap[k]:.1e} off the shape; "
                "the closest point on it is used"
            )
    kept = crossing & (gaps <= reach[rows])
    kept[closest[~np.isin(rows[closest], rows[kept])]] = True
    nearest = least(rows * len(found) + owners, gaps)  # the parts of a union of level sets may cross unlisted
    nearest = nearest[~np.isin(rows[nearest], rows[kept & crossing])]
    kept[nearest] |= gaps[nearest] <= (ON_BOTH * sizes + rounding)[rows[nearest]]
    kept &= singular[rows] < 0
    parts = []
    for k, (piece, hits) in enumerate(zip(shape.pieces, found)):
        own = np.flatnonzero(kept[owners == k])
        parts.append((k, hits.rows[own], hits.sites[own]))
        for j in np.unique(singular[singular >= 0]):
            sites, there = piece.sites_at(j), np.flatnonzero(singular == j)
            parts.append((k, np.repeat(there, len(sites)), sites[np.tile(np.arange(len(sites)), len(there))]))
    counts = np.bincount(np.concatenate([numbers for _, numbers, _ in parts]), minlength=len(points))
    return Located([part for part in parts if len(part[1])], counts, singular)


def pins_by_piece(shape: Shape, pins: Sequence[tuple[ArrayLike, float]]) -> list[list[tuple[float, float]]]:
    """Positions and values. A pin at a crossing holds every branch through it."""
    result: list[list[tuple[float, float]]] = [[] for _ in shape.pieces]
    if pins and shape.dimension != 1:
        raise InputError("pins are for curves only: on a surface a single point carries no condition")
    for point, value in pins:
        number = real_array(value, "a pinned value")
        if number.ndim or not np.isfinite(number):
            raise InputError("a pinned value must be one finite number")
        for k, _, sites in locate(shape, as_points(shape, point)).parts:
            result[k] += [(float(site), float(number)) for site in sites]
    return result
