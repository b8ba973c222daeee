"""The restricted Delaunay triangulation of a cloud (Edelsbrunner and Shah 1997), checked to be closed."""

import numpy as np

from nagpde.algebra.variety import Variety
from nagpde.arrays import lengths
from nagpde.decomposition.surfaces.sampling import Cloud, SurfaceSampler
from nagpde.errors import ComputationError, place
from nagpde.geometry.triangulations import among, components, edges_of, oriented

SLACK = 0.25  # a circle in the tangent plane may be this far from empty and still be tested exactly
REPAIRS = 12
SMOOTHING = (5, 7)  # steps between searches for neighbours
SPRINGS = 10
COMPRESSION = 1.25
SPRING_STEP = 0.4
CHUNK = 500


def areas(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b = (points[triangles[:, k]] - points[triangles[:, 0]] for k in (1, 2))
    return np.sqrt(np.maximum((a * a).sum(axis=1) * (b * b).sum(axis=1) - (a * b).sum(axis=1) ** 2, 0)) / 2


def _proposals(cloud: Cloud, index: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Triangles that are nearly Delaunay in the tangent plane of one of their corners."""
    a, b = np.triu_indices(index.shape[1], 1)
    found = []
    for k in range(0, len(cloud), CHUNK):
        rows = slice(k, k + CHUNK)
        xi = (cloud.points[index[rows]] - cloud.points[rows, None]) @ cloud.tangents[rows]
        x, y, lift = xi[:, :, 0], xi[:, :, 1], distances[rows] ** 2 / 2
        sixth = lift[:, :6][:, -1:]  # or the last of fewer
        with np.errstate(all="ignore"):
            det = x[:, a] * y[:, b] - x[:, b] * y[:, a]
            u = (lift[:, a] * y[:, b] - lift[:, b] * y[:, a]) / det
            v = (lift[:, b] * x[:, a] - lift[:, a] * x[:, b]) / det
            squares = u * u + v * v
            small = squares < (1.6 * cloud.sizes[rows, None]) ** 2 + sixth.clip(0, 1e300) * 2
            point, pair = np.nonzero(small)
            inside = x.T.take(point, 1) * u[small] + y.T.take(point, 1) * v[small] - lift.T.take(point, 1)
            empty = inside.max(axis=0) < SLACK / 2 * squares[small]
        point, pair = point[empty] + k, pair[empty]
        found.append(np.stack([point, index[point, a[pair]], index[point, b[pair]]], axis=1))
    triangles = np.sort(np.concatenate(found), axis=1)
    return triangles[
        np.unique(np.ravel_multi_index(tuple(triangles.T), [len(cloud)] * 3), return_index=True)[1]
    ]


def restricted_delaunay(variety: Variety, cloud: Cloud) -> np.ndarray:
    """Triangles whose circumscribed ball, centred on the surface, holds no other point of the sheet.

    The test belongs to the triangle and not to a corner, so neighbouring stars agree.
    """
    index, distances = cloud.neighbours()
    triangles = _proposals(cloud, index, distances)
    rims = cloud.rims[triangles]
    triangles = triangles[(rims[:, 0] < 0) | (rims != rims[:, :1]).any(axis=1)]
    corners = cloud.points[triangles]
    plane, sides = np.linalg.qr((corners[:, 1:] - corners[:, :1]).mT)
    with np.errstate(all="ignore"):
        u = sides[:, 0, 0] / 2
        v = ((sides[:, :, 1] ** 2).sum(axis=1) / 2 - u * sides[:, 0, 1]) / sides[:, 1, 1]
    centres, good = variety.project(
        corners[:, 0] + plane[:, :, 0] * u[:, None] + plane[:, :, 1] * v[:, None], plane
    )
    radii = lengths(centres - corners[:, 0])
    for corner in triangles.T:
        gaps = lengths(cloud.points.take(index[corner], 0) - centres[:, None])
        others = np.isfinite(distances[corner])
        for own in triangles.T:
            others &= index[corner] != own[:, None]
        good &= ~(others & (gaps < radii[:, None])).any(axis=1)
    return triangles[good]


def fans_of(triangles: np.ndarray) -> np.ndarray:
    """For each corner, a number that it shares with those at its vertex which shared sides lead to."""
    edges, sides, _ = edges_of(triangles)
    # The two sides at a corner belong to one fan. Nodes are the ends of edges.
    leaving = 2 * sides + (edges[sides, 1] == triangles)
    arriving = 2 * np.roll(sides, 1, axis=1) + (edges[np.roll(sides, 1, axis=1), 1] == triangles)
    return components(leaving.ravel(), arriving.ravel(), edges.size)[leaving]


def defects_of(cloud: Cloud, triangles: np.ndarray, border: np.ndarray | None = None) -> np.ndarray:
    """The points round which the triangles are not one full fan, or half a fan on a rim.

    The rims are the edges of `border`, or else those between two points with the same number of a rim.
    """
    if not len(triangles):
        return np.arange(len(cloud))
    edges, _, counts = edges_of(triangles)
    rims, degrees = cloud.rims[edges], 2 * (cloud.rims >= 0)
    along_rim = (rims[:, 0] >= 0) & (rims[:, 0] == rims[:, 1])
    if border is not None:
        along_rim, degrees = among(edges, border), np.bincount(border.ravel(), minlength=len(cloud))
    bad = np.zeros(len(cloud), bool)
    bad[edges[counts != 2 - along_rim]] = True
    bad |= np.bincount(edges[along_rim].ravel(), minlength=len(cloud)) != degrees
    hubs = triangles.ravel()[np.unique(fans_of(triangles), return_index=True)[1]]
    bad |= np.bincount(hubs, minlength=len(cloud)) != np.maximum(degrees // 2, 1)
    return np.flatnonzero(bad)


def _watertight(sampler: SurfaceSampler) -> np.ndarray:
    for _ in range(REPAIRS):
        triangles = restricted_delaunay(sampler.variety, sampler.cloud)
        defects = defects_of(sampler.cloud, triangles)
        if not len(defects):
            return triangles
        sampler.cloud.sizes[defects] *= 0.8
        sampler.fill(defects)
    where = place(sampler.origin + sampler.cloud.points[defects[0]])
    raise ComputationError(f"the mesh does not close up near {where}")


def _smooth(sampler: SurfaceSampler, index: np.ndarray, near: np.ndarray, fixed: np.ndarray) -> None:
    """Neighbours push each other apart like compressed springs (Persson and Strang 2004)."""
    cloud = sampler.cloud
    if (cloud.rims >= 0).all():  # those stay
        return
    chords = cloud.points[:, None] - cloud.points.take(index, 0)
    spans = 2 * lengths(chords) / (cloud.sizes[:, None] + cloud.sizes[index])
    spans[~near] = np.inf
    # In a regular mesh the six closest are the neighbours along edges.
    rest = COMPRESSION * np.median(np.sort(spans, axis=1)[:, :6].mean(axis=1)[cloud.rims < 0])
    forces = np.einsum("pkn,pk->pn", chords, np.maximum(rest / spans - 1, 0))
    moves = SPRING_STEP * np.einsum("pnd,pn->pd", cloud.tangents, forces)
    points, good = sampler.variety.project(cloud.step(np.arange(len(cloud)), moves))
    moved = Cloud.at(sampler.variety, np.where(good[:, None], points, cloud.points), sampler.spacing)
    good &= (lengths(moved.sides - cloud.sides) < 0.7) & (cloud.rims < 0) & ~sampler.is_barred(moved)
    good[fixed] = False
    moved.sizes, moved.rims = cloud.sizes, cloud.rims
    sampler.cloud = (cloud + moved)[np.arange(len(cloud)) + good * len(cloud)]


def even_out(sampler: SurfaceSampler, fixed: np.ndarray) -> None:
    for steps in SMOOTHING:
        index, distances = sampler.cloud.neighbours(SPRINGS)
        for _ in range(steps):
            _smooth(sampler, index, np.isfinite(distances), fixed)


def triangulate(sampler: SurfaceSampler, marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangles over the sampler's cloud, which it evens out; and the vertex put at each of `marks`."""
    marked: list[int] = []
    for mark in marks:
        new = Cloud.at(sampler.variety, mark[None], sampler.spacing)
        index, distances = sampler.cloud.nearby(new, 8)
        k, size = int(index[0, distances.argmin()]), len(sampler.cloud)
        new.sizes = sampler.cloud.sizes[[k]]
        order = np.arange(size + 1)
        if k in marked or sampler.cloud.rims[k] >= 0:
            k = size
        else:
            order = np.where(order == k, size, order)[:-1]
        sampler.cloud = (sampler.cloud + new)[order]
        marked.append(k)
    even_out(sampler, np.array(marked, int))
    triangles = _watertight(sampler)
    return oriented(sampler.cloud.points, triangles), np.array(marked, int)
