"""The edges, components and orientation of a mesh of triangles."""

import numpy as np
import scipy  # loads its subpackages on first use, which a curve may never make


def edges_of(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges, each triangle's (side k runs from corner k to k + 1), and each edge's count of triangles."""
    ends = np.stack([triangles, np.roll(triangles, -1, axis=1)]).astype(np.int64)
    size = int(triangles.max()) + 1
    keys, sides, counts = np.unique(ends.min(axis=0) * size + ends.max(axis=0), False, True, True)
    return np.stack(np.divmod(keys, size), axis=1), sides.reshape(-1, 3), counts


def edge_keys(edges: np.ndarray) -> np.ndarray:
    """A number for each pair of vertices (..., 2), in either order."""
    return np.sort(edges, axis=-1).astype(np.int64) @ [2**31, 1]


def among(edges: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.isin(edge_keys(edges), edge_keys(others))


def boundary_edges(triangles: np.ndarray) -> np.ndarray:
    """Those that one triangle alone has, in its direction."""
    _, sides, counts = edges_of(triangles)
    return np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)[counts[sides] == 1]


def corner_angles(corners: np.ndarray) -> np.ndarray:
    """(T, 3), of triangles (T, 3, n)."""
    a, b = (np.roll(corners, way, axis=1) - corners for way in (1, -1))
    lengths = np.linalg.norm(a, axis=2) * np.linalg.norm(b, axis=2)
    return np.arccos(np.clip(np.vecdot(a, b) / (lengths + np.finfo(float).tiny), -1, 1))


def least_angles(corners: np.ndarray) -> np.ndarray:
    """Of triangles (T, 3, n)."""
    a, b, c = np.sort(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2), axis=1).T
    return np.arccos(np.minimum((b**2 + c**2 - a**2) / (2 * b * c + np.finfo(float).tiny), 1))


def level_segments(triangles: np.ndarray, values: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Marching triangles. Each end of a segment is an edge (S, 2, 2), and a share of its length (S, 2)."""
    above = values[triangles] > level
    crossed = above != np.roll(above, -1, axis=1)
    edges = np.stack([triangles[crossed], np.roll(triangles, -1, axis=1)[crossed]], axis=1).reshape(-1, 2, 2)
    first, last = values[edges[..., 0]], values[edges[..., 1]]
    return edges, (level - first) / (last - first)


def components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    graph = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def is_connected(triangles: np.ndarray) -> bool:
    return not components(triangles[:, :2].ravel(), triangles[:, 1:].ravel(), triangles.max() + 1).any()


def oriented(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Neighbours turn the same way, where the surface allows it; outwards in three dimensions."""
    count = len(triangles)
    sides = edges_of(triangles)[1].ravel()
    rising = (triangles < np.roll(triangles, -1, axis=1)).ravel()
    order = np.argsort(sides, kind="stable")
    shared = np.flatnonzero(np.diff(sides[order]) == 0)
    a, b = order[shared], order[shared + 1]

    def labelled(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Both faces of each triangle, joined across those sides."""
        clash = (rising[a] == rising[b]) * count
        return components(
            np.append(a // 3, a // 3 + count), np.append(b // 3 + clash, b // 3 + count - clash), 2 * count
        )

    labels = labelled(a, b)
    if labels[0] == labels[count]:  # one-sided: the turn changes along a seam, where a search meets itself
        graph = scipy.sparse.csr_matrix((np.ones(len(a)), (a // 3, b // 3)), shape=(count, count))
        parents = scipy.sparse.csgraph.breadth_first_order(graph, 0, directed=False)[1]
        tree = (parents[a // 3] == b // 3) | (parents[b // 3] == a // 3)
        labels = labelled(a[tree], b[tree])
    triangles = np.where((labels[:count] == labels[0])[:, None], triangles, triangles[:, ::-1])
    if points.shape[1] == 3 and np.linalg.det((points - points.mean(axis=0))[triangles]).sum() < 0:
        return triangles[:, ::-1].copy()
    return triangles
