"""Where users' points lie on the pieces of a shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.shape import Decomposition, Piece
from nagpde.decomposition.surfaces.piece import SurfacePiece, on_cloud
from nagpde.errors import InputError, place, warn
from nagpde.mesh.surface import Sites

# Distances, relative to the size of a piece.
ON_SHAPE = 1e-9  # closer than this is rounding
NEAR_SHAPE = 2e-3  # a point typed with three digits is moved onto the shape, with a warning
SNAP = 4  # a point is the singular point if that is at most so many times further than the shape


@dataclass(frozen=True, eq=False)
class Located:
    pieces: np.ndarray  # the closest piece to each point
    sites: list[Any]  # for each piece, the closest site to each point
    singular: np.ndarray  # the number of the singular point that each one is, or -1


def size_of(piece: Piece) -> float:
    return (
        piece.measure / np.pi
        if isinstance(piece, CurvePiece)
        else float(np.ptp(piece.vertices, axis=0).max())
    )


def as_points(shape: Decomposition, points: ArrayLike) -> np.ndarray:
    try:
        array = np.atleast_2d(np.asarray(points, float))
    except (TypeError, ValueError):
        raise InputError("points must be rows of numbers") from None
    if array.ndim != 2 or array.shape[1] != len(shape.variables) or not np.isfinite(array).all():
        raise InputError(
            f"a point needs {len(shape.variables)} finite coordinates: {', '.join(shape.variables)}"
        )
    return array


def locate(shape: Decomposition, points: np.ndarray) -> Located:
    found = [
        (p.nearest(points - p.origin) if isinstance(p, CurvePiece) else _on_surface(p, points - p.origin))
        for p in shape.pieces
    ]
    gaps = np.array([gap for _, gap in found])
    pieces, gap = gaps.argmin(axis=0), gaps.min(axis=0)
    sizes = np.array([size_of(piece) for piece in shape.pieces])[pieces]
    rounding = 8 * np.finfo(float).eps * np.abs(points).max(axis=1)
    singular = np.full(len(points), -1)
    for j, entry in enumerate(shape.singular_points):
        distances = np.linalg.norm(points - entry.point, axis=1)
        close = distances <= SNAP * np.minimum(gap, NEAR_SHAPE * sizes) + rounding + 1e-14 * sizes
        if any(passages(piece, j) for piece in shape.pieces):
            singular[close], gap[close] = j, np.minimum(gap, distances)[close]
    if len(points):
        k = int(((gap - rounding) / sizes).argmax())
        if not gap[k] <= NEAR_SHAPE * sizes[k] + rounding[k]:
            raise InputError(f"the point {place(points[k])} is not on a closed piece of the shape")
        if gap[k] > ON_SHAPE * sizes[k] + rounding[k]:
            warn(
                f"the point {place(points[k])} is {gap[k]:.1e} off the shape; the closest point on it is used"
            )
    return Located(pieces, [sites for sites, _ in found], singular)


def passages(piece: Piece, singular: int) -> list[Any]:
    """A site, as an array of one, for each branch or sheet of the piece at that singular point."""
    if isinstance(piece, CurvePiece):
        return [np.array([position]) for position, j, _ in piece.passages if j == singular]
    tips = [
        Sites(s.tip[None], np.array([k]), np.zeros(1), np.zeros(1))
        for k, s in enumerate(piece.sheets)
        if s.singular == singular
    ]
    return tips + [Sites.plain(piece.vertices[[v]]) for j, v in piece.marks if j == singular]


def _on_surface(piece: SurfacePiece, targets: np.ndarray) -> tuple[Sites, np.ndarray]:
    points, good = piece.variety.project(targets)
    good[good] = on_cloud(piece.variety, piece.cloud, points[good])
    sites, gaps = Sites.plain(points), np.where(good, np.linalg.norm(points - targets, axis=1), np.inf)
    for k, sheet in enumerate(piece.sheets):
        radii = np.linalg.norm(targets - sheet.tip, axis=1)
        near = np.flatnonzero(radii < sheet.radii[0])
        if len(near):
            offsets, theta = sheet.locate(targets[near] - sheet.tip)
            gap = np.linalg.norm(sheet.tip + offsets - targets[near], axis=1)
            # The ring's closest point is nearly, but not quite, the surface's.
            better = gap <= np.where(
                sites.charts[near] < 0, 2 * gaps[near] + ON_SHAPE * sheet.radii[0], gaps[near]
            )
            near = near[better]
            gaps[near], sites.charts[near], sites.theta[near] = (
                np.minimum(gap[better], gaps[near]),
                k,
                theta[better],
            )
            sites.points[near] = sheet.tip + offsets[better]
            sites.radii[near] = radii[near]
    return sites, gaps


def pins_by_piece(
    shape: Decomposition, pins: Sequence[tuple[ArrayLike, float]]
) -> list[list[tuple[float, float]]]:
    """Positions and values. A pin at a crossing holds every branch through it."""
    result: list[list[tuple[float, float]]] = [[] for _ in shape.pieces]
    if pins and shape.dimension != 1:
        raise InputError("pins are for curves only: on a surface a single point carries no condition")
    for point, value in pins:
        if not np.isfinite(value):
            raise InputError("a pinned value must be finite")
        found = locate(shape, as_points(shape, point))
        for k, piece in enumerate(shape.pieces):
            own = (
                [found.sites[k]] * int(found.pieces[0] == k)
                if found.singular[0] < 0
                else passages(piece, found.singular[0])
            )
            result[k] += [(float(site[0]), float(value)) for site in own]
    return result
