"""A triangulated piece as patches: pairs of triangles, single ones, and sectors of collars."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nagpde.algebra.variety import Variety
from nagpde.arrays import lengths
from nagpde.decomposition.singularities import rings as ring
from nagpde.decomposition.singularities.sheet import MAX_PASSES, Sheet
from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.decomposition.surfaces.sampling import SAME_SIDE
from nagpde.errors import ComputationError, place
from nagpde.geometry.atlas import CLOSEST, NO_BOUNDARY, Atlas
from nagpde.geometry.triangulations import edge_keys
from nagpde.threads import in_parallel

FLATTEST = -0.75  # the cosine of a corner of two triangles that are made one patch
CHUNK = 8000  # points at a time
KNOTS = 5  # along a patch, at which its curved blend meets the surface
_KNOTS = (1 + chebyshev.chebpts2(KNOTS)) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _KNOTS - 1, KNOTS - 1))
_BENDING = chebyshev.chebvander(2 * _KNOTS[1:-1] - 1, KNOTS - 3) @ chebyshev.chebder(_TO_SERIES, 2)
SIDES = np.array([[0, 1], [2, 3], [0, 2], [1, 3]])  # their corners, which are numbered 2 sigma + tau


@dataclass(frozen=True, eq=False)
class ProjectedGeometry:
    """The first patches blend their corners, and project. Those after them follow the rings of a sheet.

    A patch that borders a rim does so at sigma = 1, as does a collar's.
    """

    piece: SurfacePiece
    corners: np.ndarray  # (outer patches, 4) vertices
    sheets: np.ndarray  # for every patch, or -1
    angles: np.ndarray  # (patches, 2) at tau = 0 and 1

    grading, closest = None, CLOSEST

    @cached_property
    def _rims(self) -> list[np.ndarray]:
        return [sheet.solve(sheet.radii[:1], MAX_PASSES) for sheet in self.piece.sheets]

    @cached_property
    def _vertices(self) -> np.ndarray:
        """Those on a rim are taken from its chart. The piece's own may lie a little further along."""
        vertices = self.piece.vertices.copy()
        for sheet, rim, own in zip(self.piece.sheets, self.piece.rims, self._rims):
            vertices[rim] = sheet.tip + _on_rings(sheet, own, sheet.radii[:1], ring.angles(len(rim)))[0]
        return vertices

    @cached_property
    def _sides(self) -> np.ndarray:
        return self.piece.variety.sides(self.piece.vertices)

    def evaluate(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        n, (count, r, m) = self.piece.variety.n, tau.shape
        bases, points = np.zeros((count, n)), np.empty((*tau.shape, n))
        theta = self.angles[patches, :1, None] + tau * np.diff(self.angles[patches])[:, :, None]
        outer = np.flatnonzero(patches < len(self.corners))
        step, bulges = max(CHUNK // (r * m), 1), self._bulges

        def project(k: int) -> None:
            rows = outer[k : k + step]
            own = patches[rows]
            points[rows] = self._projected(own, sigma[rows], tau[rows], theta[rows], bulges[own])

        in_parallel(project, range(0, len(outer), step))
        for k, sheet in enumerate(self.piece.sheets):
            if len(rows := np.flatnonzero((self.sheets[patches] == k) & (patches >= len(self.corners)))):
                radii = collar_radius(sheet, sigma[rows].ravel())
                distinct, index = np.unique(radii, return_inverse=True)
                rings = sheet.solve(distinct, MAX_PASSES)[index]
                found = _on_rings(sheet, rings, radii, theta[rows].reshape(-1, m))
                bases[rows], points[rows] = sheet.tip, found.reshape(-1, r, m, n)
        first = points[:, :, :1]
        return bases + first[:, 0, 0], (first - first[:, :1])[:, :, 0], points - first

    @property
    def _on_rims(self) -> np.ndarray:
        """(outer patches, 4): the sides that `_blend` already follows."""
        return (self.sheets[: len(self.corners), None] >= 0) & (np.arange(4) == 1)

    @cached_property
    def _curved_sides(self) -> np.ndarray:
        """(outer patches, 4, KNOTS, n): from each chord to about a geodesic of constant speed.

        Polynomials follow those far better than projected chords.
        """
        variety, vertices, ends = self.piece.variety, self._vertices, self.corners[:, SIDES]
        keys = np.sort(ends, axis=2) @ [len(vertices), 1]
        keys[self._on_rims] = 0  # a rim stays, as a side of no length does
        keys, index = np.unique(keys, return_inverse=True)
        a, b = vertices[np.stack(np.divmod(keys, len(vertices)))][:, :, None]
        chords = a + _KNOTS[:, None] * (b - a)
        lines = chords.copy()
        lines[:, 1:-1] = inner = _moved(variety, lines[:, 1:-1], 0)
        tangents = variety.frames(inner.reshape(-1, variety.n))[0].reshape(*inner.shape, 2)
        pulls = (tangents @ (tangents.mT @ (_BENDING @ lines)[..., None]))[..., 0]
        lines[:, 1:-1] = _moved(variety, inner, -np.linalg.inv(_BENDING[:, 1:-1]) @ pulls)
        sides = (lines - chords)[index.reshape(-1, 4)]
        return np.where(np.diff(ends)[..., None] < 0, sides[:, :, ::-1], sides)

    @cached_property
    def _bulges(self) -> np.ndarray:
        """(outer patches, KNOTS, KNOTS, n): from the blend to the surface, by way of Coons's patch."""
        count, sides, inner = len(self.corners), self._curved_sides, _KNOTS[1:-1]
        shares = np.stack([1 - _KNOTS, _KNOTS], axis=1)
        across, along = (
            (shares @ sides[:, k : k + 2].reshape(count, 2, -1)).reshape(count, KNOTS, KNOTS, -1)
            for k in (0, 2)
        )
        bulges = across + along.transpose(0, 2, 1, 3)
        sigma, tau = np.tile(inner, (count, 1)), np.tile(inner, (count, len(inner), 1))
        theta = self.angles[:count, :1, None] + tau * np.diff(self.angles[:count])[:, :, None]
        blend = self._blend(np.arange(count), sigma, tau, theta)
        bulges[:, 1:-1, 1:-1] = _moved(self.piece.variety, blend, bulges[:, 1:-1, 1:-1]) - blend
        return bulges

    def _blend(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        corners = self._vertices[self.corners[patches]]
        shares = np.stack([1 - tau, tau], axis=3).reshape(len(patches), -1, 2)
        near, far = ((shares @ corners[:, k : k + 2]).reshape(*tau.shape, -1) for k in (0, 2))
        for k, sheet in enumerate(self.piece.sheets):
            if len(rows := np.flatnonzero(self.sheets[patches] == k)):
                rim = _on_rings(sheet, self._rims[k], sheet.radii[:1], theta[rows].reshape(1, -1))
                far[rows] = sheet.tip + rim.reshape(far[rows].shape)
        return near + sigma[:, :, None, None] * (far - near)

    def _projected(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray, theta: np.ndarray, bulges: np.ndarray
    ) -> np.ndarray:
        """From a curved blend the way is short, and the map is the smoother for it."""
        piece, corners = self.piece, self.corners[patches]
        isolines = (_cardinal(sigma) @ bulges.reshape(len(patches), KNOTS, -1)).reshape(
            *sigma.shape, KNOTS, -1
        )
        guesses = self._blend(patches, sigma, tau, theta) + _cardinal(tau) @ isolines
        points, good = piece.variety.project(guesses.reshape(-1, guesses.shape[3]))
        points, good = points.reshape(guesses.shape), np.all(good.reshape(len(patches), -1), axis=1)
        # One point a tile tells its sheet; a hop within the tile shows as a position error.
        r, m = (size // 2 for size in tau.shape[1:])
        beside = corners[np.arange(len(corners)), 2 * (sigma[:, r] > 0.5) + (tau[:, r, m] > 0.5)]
        good &= lengths(piece.variety.sides(points[:, r, m]) - self._sides[beside]) < SAME_SIDE
        if not good.all():
            where = place(piece.origin + guesses[good.argmin(), r, m])
            raise ComputationError(f"a mesh point left its sheet near {where}")
        return points

    def creases(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((len(patches), 0)), np.zeros((len(patches), 0))


def _moved(variety: Variety, points: np.ndarray, moves: np.ndarray | float) -> np.ndarray:
    """And then projected. Where that fails, a point stays."""
    found, good = variety.project((points + moves).reshape(-1, variety.n))
    return np.where(good[:, None], found, points.reshape(found.shape)).reshape(points.shape)


def _cardinal(t: np.ndarray) -> np.ndarray:
    """Along a last axis: polynomials that are 1 at one knot, and vanish at the others."""
    return (chebyshev.chebvander(2 * t.ravel() - 1, KNOTS - 1) @ _TO_SERIES).reshape(*t.shape, KNOTS)


def collar_radius(sheet: Sheet, sigma: np.ndarray) -> np.ndarray:
    """The collar ends at the last guide, inside which the area is negligible."""
    return sheet.radii[-1] + (sheet.radii[0] - sheet.radii[-1]) * sigma**2


def collar_sigma(sheet: Sheet, radii: np.ndarray) -> np.ndarray:
    return np.sqrt(np.clip((radii - sheet.radii[-1]) / (sheet.radii[0] - sheet.radii[-1]), 0, 1))


def _on_rings(sheet: Sheet, rings: np.ndarray, radii: np.ndarray, theta: np.ndarray) -> np.ndarray:
    points = ring.settle(sheet.variety, ring.at_angles(rings, theta), radii)
    if np.isnan(points).any():
        raise sheet.unresolved("its sheet is too thin for a mesh this fine")
    return points


def atlas_of(piece: SurfacePiece) -> Atlas:
    """The piece keeps it for its next solve."""
    if "atlas" not in vars(piece):
        atlas = open_atlas(piece, np.zeros(len(piece.edges[0]), bool))
        if (leak := atlas.leak(piece.size)) is not None:
            where = place(piece.origin + leak)
            raise ComputationError(f"the patches of the surface do not meet near {where}")
        vars(piece)["atlas"] = atlas
    return vars(piece)["atlas"]


def open_atlas(piece: SurfacePiece, kept: np.ndarray) -> Atlas:
    """With no boundary named. The edges that are `kept` stay sides of patches."""
    steps, owners = np.zeros(len(piece.vertices), int), np.full(len(piece.vertices), -1)
    for k, rim in enumerate(piece.rims):
        steps[rim], owners[rim] = np.arange(len(rim)), k
    own = owners[piece.triangles]
    faces = (np.roll(own, -1, axis=1) == np.roll(own, 1, axis=1)) & (np.roll(own, 1, axis=1) >= 0)
    # A single triangle is a square with one side shrunk to a corner: the one that faces its rim, if any.
    turned = np.take_along_axis(piece.triangles, (faces.argmax(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    quads, single = _paired(piece, faces.any(axis=1), kept)
    corners = np.concatenate([quads, turned[single][:, [0, 0, 1, 2]]])
    sheets = np.append(np.full(len(quads), -1), np.where(faces.any(axis=1), owners[turned[:, 1]], -1)[single])
    counts = np.array([*map(len, piece.rims), 1])[sheets]
    first, last = steps[corners[:, 2:]].T
    last = first + (last - first + 1) % counts - 1
    angles = [2 * np.pi * np.stack([first, last], axis=1) / counts[:, None]]
    outer, tip = len(corners), len(piece.vertices)
    for k, rim in enumerate(piece.rims):
        ends = np.arange(len(rim))[:, None] + np.arange(2)
        corners = np.concatenate([corners, np.hstack([np.full(ends.shape, tip + k), rim[ends % len(rim)]])])
        sheets = np.append(sheets, np.full(len(rim), k))
        angles.append(2 * np.pi * ends / len(rim))
    ends = corners[:, SIDES].reshape(-1, 2)
    sides = np.flatnonzero(ends[:, 0] != ends[:, 1])
    _, edges, uses = np.unique(edge_keys(ends[sides]), return_inverse=True, return_counts=True)
    sides = sides[uses[edges] == 2]
    joins = sides[np.lexsort(np.sort(ends[sides], axis=1).T)].reshape(-1, 2)
    stretches = np.tile([-np.inf, np.inf], (len(joins), 2, 1))
    stretches[ends[joins[:, 0], 0] != ends[joins[:, 1], 0], 1] *= -1
    geometry = ProjectedGeometry(piece, corners[:outer], sheets, np.concatenate(angles))
    return Atlas(geometry, joins, stretches, np.full(len(ends), NO_BOUNDARY))


def _paired(piece: SurfacePiece, barred: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quadrilaterals from pairs of triangles, the squarest first; and which triangles are left."""
    flat = piece.edges[1].ravel()
    order = np.argsort(flat, kind="stable")
    shared = np.flatnonzero((np.diff(flat[order]) == 0) & ~kept[flat[order[1:]]])
    (first, side), (second, other) = np.divmod(order[shared], 3), np.divmod(order[shared + 1], 3)
    t = piece.triangles
    loop = np.stack([t[first, side], t[second, other - 1], t[first, side - 2], t[first, side - 1]], axis=1)
    edges = piece.vertices[np.roll(loop, -1, axis=1)] - piece.vertices[loop]
    edges /= np.linalg.norm(edges, axis=2, keepdims=True)
    cosines = -(edges * np.roll(edges, 1, axis=1)).sum(axis=2)
    diagonal = piece.vertices[loop[:, 2]] - piece.vertices[loop[:, 0]]
    diagonal /= np.linalg.norm(diagonal, axis=1, keepdims=True)
    # The diagonal's cosines with the sides at one end sum to less than 0 where the corner is reflex.
    convex = (((edges[:, [0, 1]] - edges[:, [3, 2]]) * diagonal[:, None]).sum(axis=2) > 0).all(axis=1)
    usable = convex & (cosines.min(axis=1) > FLATTEST) & ~barred[first] & ~barred[second]
    single, chosen = [True] * len(t), []
    pairs = np.stack([first, second], axis=1).tolist()
    for k in np.flatnonzero(usable)[np.argsort(-cosines.min(axis=1)[usable], kind="stable")].tolist():
        a, b = pairs[k]
        if single[a] and single[b]:
            single[a] = single[b] = False
            chosen.append(k)
    return loop[chosen][:, [0, 3, 1, 2]], np.array(single)
