"""Round triangles of a chosen size on a tiling. They are smaller where the surface or its boundary bends."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.geometry.atlas import PatchSites
from nagpde.geometry.basis import gauss
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.decimation import decimated
from nagpde.geometry.features import CLOSE, FOLDED, FREE, chains_of, creases, unit
from nagpde.geometry.lattice import Lattice
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangulations import (
    boundary_edges,
    components,
    corner_angles,
    edges_of,
    least_angles,
    oriented,
)
from nagpde.limits import MAX_MESH_VERTICES
from nagpde.progress import stage

TURN = 0.3  # radians of the surface or of its boundary over one edge, at most
TIGHT = (
    8  # bends with a radius below the piece over this get smaller triangles at any size, so areas converge
)
GRADATION = 0.3  # of the size, over a unit of distance
FINEST = 1 / 32  # of the size asked for: whatever needs smaller triangles is a sharp feature
SURPLUS, FEW = 3, 3000  # bends may multiply the vertices by the first, or bring them up to the second
LATTICE_STEP = 0.33  # of the local size
TILE = 10  # local sizes, at most: a tile's nodes then lie close enough to carry the size
LEAST_ANGLE = np.radians(20)
POINTED = 4 * LEAST_ANGLE  # the angles at a vertex add up to less: an acute corner, a cusp or a horn
RELIEF, RELIEFS = 3, 2  # for a thin part that ends in no such point, the least size falls so far, so often
ATTEMPTS = 8


@dataclass(frozen=True, eq=False)
class Remeshed:
    sites: PatchSites
    triangles: np.ndarray
    edges: np.ndarray  # on the boundary
    boundaries: np.ndarray  # the number of each


class _Sizes:
    """The least of some sizes, each growing with the distance from its point."""

    def __init__(self, largest: float, smallest: float) -> None:
        self.largest, self.smallest = largest, smallest
        self.points: dict[int, np.ndarray] = {}
        self.trees: dict[int, scipy.spatial.KDTree] = {}

    def add(self, points: np.ndarray, sizes: np.ndarray) -> None:
        grades = np.rint(3 * np.log2(self.largest / np.maximum(sizes, self.smallest))).astype(int)
        for grade in np.unique(grades[grades > 0]).tolist():
            own = np.vstack([points[grades == grade], self.points.get(grade, points[:0])])
            cells = np.floor(own / (self.largest * 2 ** (-grade / 3) / 2))
            self.points[grade] = own[np.unique(cells, axis=0, return_index=True)[1]]
            self.trees[grade] = scipy.spatial.KDTree(self.points[grade])

    def at(self, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, points.shape[-1])
        sizes = np.full(len(flat), self.largest)
        for grade in sorted(self.trees, reverse=True):
            size = self.largest * 2 ** (-grade / 3)
            rows, reach = np.flatnonzero(sizes > size), (self.largest - size) / GRADATION
            distances = self.trees[grade].query(flat[rows], eps=0.2, distance_upper_bound=reach)[0]
            sizes[rows] = np.minimum(sizes[rows], size + GRADATION * distances)
        return np.maximum(sizes, self.smallest).reshape(points.shape[:-1])


def remeshed(
    tiling: Tiling,
    size: float,
    tips: np.ndarray,
    seams: np.ndarray,
    finer: tuple[np.ndarray, np.ndarray] | None,
) -> Remeshed:
    """Vertices lie at the `tips`, and edges along the `seams`, which are sides of patches.

    `finer` has points, and sizes that are wanted there.
    """
    areas, extent = tiling.samples.areas, np.ptp(tiling.points, axis=(0, 1, 2)).max()
    allowed = np.clip(SURPLUS * max(areas.sum(), 2 * extent**2) / size**2, FEW, 2 * MAX_MESH_VERTICES)
    turn, smallest = min(TURN, TIGHT * size / extent), FINEST * size
    bends = _bends(tiling, size, turn)
    while smallest < size and (areas / np.maximum(bends, smallest) ** 2).sum() > allowed:
        smallest *= 1.2
    sizes, reliefs = _Sizes(size, smallest), RELIEFS
    if finer:
        sizes.add(*finer)
    for _ in range(ATTEMPTS):
        stage("meshing for export")
        tiling, nodal = _fitted(tiling, sizes, turn)
        while smallest < size and (tiling.samples.areas / nodal**2).sum() > allowed:
            sizes.smallest = smallest = 1.2 * smallest
            nodal = np.maximum(nodal, smallest)
        contacts, speeds = Contacts.of(tiling.atlas, tiling.tiles), tiling.samples.speeds
        lattice = Lattice.of(tiling, contacts, (speeds / nodal[:, None]).max(axis=(2, 3)) / LATTICE_STEP)
        nodes = gauss(tiling.order).nodes
        i, j = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, lattice.places).T
        points, local = lattice.points, nodal[lattice.tiles, i, j]
        chains, numbers = chains_of(lattice, points, creases(tiling, contacts, seams), tips)
        triangles, chains, homes = decimated(points, lattice.triangles, local, chains)
        # Narrow parts of a region show only now.
        corners = points[homes[triangles]]
        angles = np.where(_folded(corners, triangles, chains), 0, least_angles(corners))
        finest = local[homes[triangles]].min(axis=1) < 2 * smallest
        angles[_beside_sharp_points(corners, triangles, finest, tips, CLOSE * extent)] = np.inf
        if (angles[finest] < LEAST_ANGLE).any() and reliefs:
            reliefs, allowed = reliefs - 1, min(RELIEF * allowed, 2 * MAX_MESH_VERTICES)
            sizes.smallest = smallest = smallest / RELIEF
        else:
            angles[finest] = np.inf
        if angles.min() >= LEAST_ANGLE:
            break
        poor = angles < 1.4 * LEAST_ANGLE  # with those that might be next
        lengths = np.linalg.norm(corners[poor] - np.roll(corners[poor], 1, axis=1), axis=2)
        wanted = np.maximum(np.minimum(lengths.min(axis=1), lengths.max(axis=1) / 2), smallest)
        shares = np.linspace(0, 1, 8, endpoint=False)[:, None, None, None]
        along = corners[poor] + shares * (np.roll(corners[poor], 1, axis=1) - corners[poor])
        sizes.add(along.reshape(-1, points.shape[1]), np.tile(np.repeat(wanted, 3), len(shares)))
    used, triangles = np.unique(triangles, return_inverse=True)
    triangles = oriented(points[homes[used]], triangles.reshape(-1, 3))
    edges = boundary_edges(triangles)
    return Remeshed(lattice.sites(homes[used]), triangles, edges, numbers[used[edges]].max(axis=1))


def _beside_sharp_points(
    corners: np.ndarray, triangles: np.ndarray, finest: np.ndarray, tips: np.ndarray, close: float
) -> np.ndarray:
    """Which of the `finest` triangles are joined by others to a tip, or to a vertex that is pointed."""
    sharp = (np.bincount(triangles.ravel(), corner_angles(corners).ravel()) < POINTED)[triangles]
    for tip in tips:
        sharp |= np.linalg.norm(corners - tip, axis=2) < close
    own = triangles[finest]
    labels = components(own[:, :2].ravel(), own[:, 1:].ravel(), triangles.max() + 1)
    return finest & np.isin(labels[triangles[:, 0]], labels[triangles[sharp]])


def _folded(corners: np.ndarray, triangles: np.ndarray, chains: np.ndarray) -> np.ndarray:
    """Which triangles lie on top of a neighbour, away from the creases."""
    edges, sides, counts = edges_of(triangles)
    along, apexes = unit(np.roll(corners, -1, axis=1) - corners), np.roll(corners, 1, axis=1) - corners
    sums = np.zeros((len(edges), corners.shape[2]))
    np.add.at(sums, sides, unit(apexes - along * np.vecdot(apexes, along)[..., None]))
    smooth = (counts == 2) & (chains[edges, 0] == FREE).any(axis=1)
    return (smooth & (np.vecdot(sums, sums) > 2 + 2 * FOLDED))[sides].any(axis=1)


def _bends(tiling: Tiling, size: float, turn: float) -> np.ndarray:
    """At each node, the length over which the tangent plane or the boundary turns so far, up to `size`."""
    samples, rule = tiling.samples, gauss(tiling.order)
    products = samples.tangents[:, 0, ..., None] * samples.tangents[:, 1, ..., None, :]
    planes = (products - products.mT).reshape(*products.shape[:3], -1)
    # What the errors of a tile do to its slopes, and those to a plane that is far longer than wide.
    errors = rule.p**2 * samples.position_errors.max(axis=1)[:, None, None] + np.finfo(float).eps * size
    doubts = (
        errors * samples.speeds.max(axis=1) / (np.linalg.norm(planes, axis=3) + np.finfo(float).tiny ** 0.5)
    )

    def lengths(points: np.ndarray, directions: np.ndarray, doubts: np.ndarray) -> np.ndarray:
        """Along the last axis of nodes."""
        steps, turns = (
            np.linalg.norm(np.gradient(own, axis=-2), axis=-1) for own in (points, unit(directions))
        )
        return np.where(turns > doubts, turn * steps / np.maximum(turns - doubts, 1e-12), size).clip(0, size)

    across = lengths(*(own.swapaxes(1, 2) for own in (samples.points, planes, doubts))).swapaxes(1, 2)
    found = np.minimum(lengths(samples.points, planes, doubts), across)
    for side in range(4):
        rows = np.flatnonzero(tiling.boundaries[side::4] >= 0)
        line, row = samples.sides[rows, side], (found if side < 2 else found.swapaxes(1, 2))[:, -(side % 2)]
        tangents = rule.derivative @ (line - line[:, :1])
        doubts = errors[rows, 0] / (np.linalg.norm(tangents, axis=2) + np.finfo(float).tiny ** 0.5)
        row[rows] = np.minimum(row[rows], lengths(line, tangents, doubts))
    return found


def _fitted(tiling: Tiling, sizes: _Sizes, turn: float) -> tuple[Tiling, np.ndarray]:
    """With tiles cut to the size, and the size at their nodes."""
    while True:
        sizes.add(
            tiling.points.reshape(-1, tiling.points.shape[3]), _bends(tiling, sizes.largest, turn).ravel()
        )
        few = [0, tiling.order // 2, -1]
        least = sizes.at(tiling.points[:, few][:, :, few]).min(axis=(1, 2))
        excess = tiling.samples.speeds.max(axis=(2, 3)) / (TILE * least[:, None])
        if (finer := tiling.refined(np.repeat(excess, 2, axis=1))) is tiling:
            return tiling, sizes.at(tiling.points)
        tiling = finer
