"""Cut curved triangles into smaller ones, and join rings of nodes to their rims."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from nagpde.decomposition.surfaces.piece import SurfacePiece

CHUNK = 200_000


def subdivided(piece: SurfacePiece, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles, when each side is cut into so many parts."""
    i, j = np.nonzero(np.add.outer(np.arange(parts + 1), np.arange(parts + 1)) <= parts)
    lattice = np.stack([parts - i - j, i, j], axis=1)
    nodes = _number_nodes(piece, lattice, parts)
    owner = np.empty(nodes.max() + 1, int)
    owner[nodes.ravel()] = np.arange(nodes.size)
    triangle, slot = np.divmod(owner, len(lattice))
    chunks = [slice(k, k + CHUNK) for k in range(0, len(owner), CHUNK)]
    points = np.concatenate([piece.points(triangle[c], lattice[slot[c]] / parts) for c in chunks])
    table = np.zeros((parts + 2, parts + 2), int)
    table[i, j] = np.arange(len(i))
    up = np.stack([table[i, j], table[i + 1, j], table[i, j + 1]], axis=1)[i + j < parts]
    down = np.stack([table[i + 1, j], table[i + 1, j + 1], table[i, j + 1]], axis=1)[i + j < parts - 1]
    return points, nodes[:, np.concatenate([up, down])].reshape(-1, 3)


def _number_nodes(piece: SurfacePiece, lattice: np.ndarray, parts: int) -> np.ndarray:
    """Vertices first, then the nodes of each edge from its lower end, then those of each triangle."""
    (edges, sides), triangles = piece.edges, piece.triangles
    nodes = np.empty((len(triangles), len(lattice)), np.int32)
    inside = (lattice > 0).all(axis=1)
    first = len(piece.vertices) + len(edges) * (parts - 1)
    nodes[:, inside] = first + np.arange(len(triangles) * inside.sum()).reshape(len(triangles), -1)
    for a in range(3):
        b = (a + 1) % 3
        nodes[:, lattice[:, a] == parts] = triangles[:, a, None]
        on = (lattice[:, a] > 0) & (lattice[:, b] > 0) & ~inside
        steps = np.where((triangles[:, a] < triangles[:, b])[:, None], lattice[on, b], lattice[on, a])
        nodes[:, on] = len(piece.vertices) + sides[:, a, None] * (parts - 1) + steps - 1
    return nodes


def rim_nodes(piece: SurfacePiece, rim: np.ndarray, parts: int) -> np.ndarray:
    following, size = np.roll(rim, -1), len(piece.vertices)
    edges = np.searchsorted(
        piece.edges[0] @ [size, 1], np.minimum(rim, following) * size + np.maximum(rim, following)
    )
    steps = np.where((rim < following)[:, None], np.arange(parts - 1), np.arange(parts - 1)[::-1])
    return np.hstack([rim[:, None], size + edges[:, None] * (parts - 1) + steps]).ravel()


def collar_cells(rings: np.ndarray, tip: int, triangles: np.ndarray, rim: np.ndarray) -> np.ndarray:
    here, ahead = rings, np.roll(rings, -1, axis=1)
    fan = np.full_like(here[:1], tip), here[:1], ahead[:1]
    strips = [(here[:-1], here[1:], ahead[1:]), (here[:-1], ahead[1:], ahead[:-1]), fan]
    cells = np.concatenate([np.stack(strip, axis=2).reshape(-1, 3) for strip in strips])
    # Neighbours run along a shared edge in opposite directions.
    same_way = ((triangles == rim[0]) & (np.roll(triangles, -1, axis=1) == rim[1])).any()
    return cells[:, ::-1] if same_way else cells
