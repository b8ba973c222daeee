"""Nodes on a closed surface: subdivided triangles, and rings round each tip."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its subpackages on first use, which a curve may never make
from scipy import sparse

from nagpde.decomposition.singularities import rings as ring
from nagpde.decomposition.singularities.sheet import Sheet
from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.decomposition.surfaces.sites import ChartSites
from nagpde.decomposition.surfaces.subdivision import collar_cells, rim_nodes, subdivided
from nagpde.threads import cores

MIN_RINGS = 12  # the widest radial stencil fits
# On meshes fine enough for high orders, tangent stencils at the rim must not reach far towards the tip.
SAFE_RINGS, RINGS_PER_PART = 32, 10
RIM_SLOPE, MAX_RIM_SLOPE = 2, 5  # a steeper slope takes more rings
CHUNK = 200_000


@dataclass(frozen=True, eq=False)
class Collar:
    """Rings at sigma = (j + 1/2) h. The last is the rim, and the tip is half a step from the first."""

    sheet: Sheet
    nodes: np.ndarray  # (rings, M)
    offsets: np.ndarray  # (rings, M, n) from the tip, with digits that the mesh's points lack
    tip: int
    rim_slope: float  # of log r in sigma

    @property
    def sigma(self) -> np.ndarray:
        return ring_levels(len(self.nodes))

    @property
    def radii(self) -> np.ndarray:
        return self.sheet.radius(self.sigma, self.rim_slope)[0]

    @cached_property
    def geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Tangents, co-orientations and mean curvature vectors, a row for each node."""
        points = self.offsets.reshape(self.nodes.size, -1)
        tangents, sides = self.sheet.variety.frames(points)
        return tangents, sides, np.einsum("pnii->pn", self.sheet.variety.second_form(points, tangents))


@dataclass(frozen=True, eq=False)
class SurfaceMesh:
    """The first `outer` nodes lie outside the collars or on their rims."""

    piece: SurfacePiece
    points: np.ndarray
    cells: np.ndarray
    outer: int
    collars: tuple[Collar, ...]
    parts: int  # of each side of a coarse triangle

    @property
    def pins(self) -> dict[int, float]:
        return {}

    @property
    def junctions(self) -> np.ndarray:
        """Nodes at which a condition stands in for the equation."""
        return np.array([collar.tip for collar in self.collars], int)

    @cached_property
    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """Tangents and co-orientations; zero at the tips."""
        outer = self.piece.variety.frames(self.points[: self.outer])
        tangents, sides = (np.zeros((len(self.points), *a.shape[1:])) for a in outer)
        tangents[: self.outer], sides[: self.outer] = outer
        for collar in self.collars:
            tangents[collar.nodes.ravel()], sides[collar.nodes.ravel()] = collar.geometry[:2]
        return tangents, sides

    def geometry(self) -> tuple[np.ndarray, np.ndarray]:
        """Tangents and mean curvature vectors."""
        tangents, curvatures = self.frames[0], np.zeros_like(self.points)
        for k in range(0, self.outer, CHUNK):
            rows = slice(k, min(k + CHUNK, self.outer))
            curvatures[rows] = np.einsum(
                "pnii->pn", self.piece.variety.second_form(self.points[rows], tangents[rows])
            )
        for collar in self.collars:
            curvatures[collar.nodes.ravel()] = collar.geometry[2]
        return tangents, curvatures

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        ends = self.cells.ravel(), np.roll(self.cells, 1, axis=1).ravel()
        graph = sparse.csr_array((np.ones(self.cells.size, np.int8), ends), shape=(len(self.points),) * 2)
        return graph + graph.T

    @cached_property
    def sites(self) -> ChartSites:
        sites = ChartSites.plain(self.points)
        for k, collar in enumerate(self.collars):
            sites.charts[collar.nodes] = sites.charts[collar.tip] = k
            sites.radii[collar.nodes] = collar.radii[:, None]
            sites.theta[collar.nodes] = ring.angles(collar.nodes.shape[1])
        return sites

    @cached_property
    def tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.points, balanced_tree=False)

    def closest_nodes(self, points: np.ndarray) -> np.ndarray:
        """For points of the piece, the closest node on the same sheet."""
        sides = self.piece.variety.frames(points)[1]
        closest, todo, count = np.zeros(len(points), int), np.arange(len(points)), 1
        while len(todo):
            index = self.tree.query(
                points[todo], list(range(1, min(count, len(self.points)) + 1)), workers=cores()
            )[1]
            same = np.linalg.norm(self.frames[1][index] - sides[todo, None], axis=2) < 0.9
            closest[todo] = index[np.arange(len(todo)), same.argmax(axis=1)]
            todo, count = todo[~same.any(axis=1) & (count < 500)], 8 * count
        return closest


def ring_levels(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / (count - 0.5)


def _rings(piece: SurfacePiece, k: int, parts: int) -> tuple[int, float]:
    """How many, and the slope of log r that makes the cells at the rim about square."""
    rim = piece.vertices[piece.rims[k]]
    step = np.linalg.norm(rim - np.roll(rim, 1, axis=0), axis=1).mean() / parts / piece.sheets[k].radii[0]
    count = max(MIN_RINGS, min(SAFE_RINGS, RINGS_PER_PART * parts), math.ceil(RIM_SLOPE / step))
    return count, float(min(count * step, MAX_RIM_SLOPE))


def node_count(piece: SurfacePiece, parts: int) -> int:
    inside = len(piece.triangles) * (parts - 1) * (parts - 2) // 2
    rings = sum((_rings(piece, k, parts)[0] - 1) * parts * len(rim) + 1 for k, rim in enumerate(piece.rims))
    return len(piece.vertices) + len(piece.edges[0]) * (parts - 1) + inside + rings


def surface_mesh(piece: SurfacePiece, parts: int) -> SurfaceMesh:
    """Cut each side of each triangle into so many parts."""
    points, triangles = subdivided(piece, parts)
    cells, outer, collars = [triangles], len(points), []
    for k, sheet in enumerate(piece.sheets):
        rim = rim_nodes(piece, piece.rims[k], parts)
        count, slope = _rings(piece, k, parts)
        offsets = sheet.rings(sheet.radius(ring_levels(count), slope)[0], len(rim))
        grid = np.vstack([len(points) + np.arange((count - 1) * len(rim)).reshape(count - 1, -1), rim])
        points[rim] = sheet.tip + offsets[-1]
        points = np.vstack([points, sheet.tip + offsets[:-1].reshape(-1, points.shape[1]), sheet.tip])
        collars.append(Collar(sheet, grid, offsets, len(points) - 1, slope))
        cells.append(collar_cells(grid, len(points) - 1, piece.triangles, piece.rims[k]))
    return SurfaceMesh(piece, points, np.concatenate(cells), outer, tuple(collars), parts)
