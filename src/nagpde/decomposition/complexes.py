"""The cells of closed pieces, and the comparison of imported cells with them."""

from collections.abc import Hashable, Sequence

import numpy as np

from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.cells import Cells
from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.piece import TILED, Piece
from nagpde.decomposition.surfaces.piece import SurfacePiece

ON_CURVE = 1e-7  # distance of an imported point, relative to the piece's length
# Near a point of multiplicity k, a double-precision root is only good to eps^(1/k).
NEAR_SINGULAR = 1e-4


def own_cells(assembly: Assembly) -> Cells:
    """Pieces share a vertex at each singular point that they run through."""
    if assembly.pieces[0].kind in TILED:
        from nagpde.decomposition.cylindrical.cells import cells_of  # it loads Numba

        return Cells.joined([cells_of(piece) for piece in assembly.pieces])  # type: ignore[arg-type]
    n = len(assembly.pieces[0].origin)
    numbers: dict[Hashable, int] = {}
    vertices: list[np.ndarray] = []

    def vertex(key: Hashable, singular: int, point: np.ndarray) -> int:
        key = singular if singular >= 0 else key
        if key not in numbers:
            numbers[key] = len(vertices)
            vertices.append(assembly.singular_points[singular].point if singular >= 0 else point)
        return numbers[key]

    edges, edge_points, faces, face_points = [], [], [np.zeros((0, 3), int)], [np.zeros((0, n))]
    for k, piece in enumerate(assembly.pieces):
        if isinstance(piece, CurvePiece):
            loop = assembly.loops[k]
            ends = np.array([vertex(v, v.singular, piece.origin + v.point) for v, _ in loop])
            breaks = piece.breaks[np.cumsum([0, *(len(panels) for _, panels in loop if panels)])]
            edges.append(np.stack([ends, np.roll(ends, -1)], axis=1)[: len(breaks) - 1])
            edge_points.append(piece.origin + piece.points((breaks[1:] + breaks[:-1]) / 2))
            continue
        assert isinstance(piece, SurfacePiece)
        marks = {int(v): int(j) for j, v in piece.marks}
        ends = np.array(
            [vertex((k, i), marks.get(i, -1), x) for i, x in enumerate(piece.origin + piece.vertices)]
        )
        pairs, sides = piece.edges
        first = sum(map(len, edges))
        owner, side = np.divmod(np.unique(sides, return_index=True)[1], 3)
        edges.append(ends[pairs])
        edge_points.append(
            piece.origin + piece.points(owner, (np.eye(3)[side] + np.eye(3)[(side + 1) % 3]) / 2)
        )
        faces.append(first + sides)
        face_points.append(piece.origin + piece.points(np.arange(len(sides)), np.full(sides.shape, 1 / 3)))
        lookup = {tuple(pair): first + e for e, pair in enumerate(pairs.tolist())} if piece.sheets else {}
        for sheet, rim in zip(piece.sheets, piece.rims):
            # A fan of faces from the rim to the tip.
            spokes = sum(map(len, edges)) + np.arange(len(rim))
            halfway = sheet.location + sheet.rings(sheet.radii[:1] / 2, 2 * len(rim))[0]
            edges.append(
                np.stack([np.full(len(rim), vertex(None, sheet.singular, sheet.location)), ends[rim]], 1)
            )
            edge_points.append(halfway[::2])
            arcs = [lookup[min(pair), max(pair)] for pair in zip(rim.tolist(), np.roll(rim, -1).tolist())]
            faces.append(np.stack([spokes, arcs, np.roll(spokes, -1)], axis=1))
            face_points.append(halfway[1::2])
    boundaries = np.concatenate(faces)
    return Cells(
        np.array(vertices),
        np.concatenate(edges),
        np.concatenate(edge_points),
        3 * np.arange(len(boundaries) + 1),
        boundaries.ravel(),
        np.concatenate(face_points),
    )


def lying_on(piece: Piece, points: np.ndarray) -> np.ndarray:
    """Which of these smooth points of the shape, in the user's coordinates, the piece holds."""
    if not len(points):
        return np.zeros(0, bool)
    offsets = points - piece.origin
    if isinstance(piece, SurfacePiece):
        settled, good = piece.variety.project(offsets)
        good &= np.linalg.norm(settled - offsets, axis=1) < ON_CURVE * piece.variety.scale
        good[good] = piece.contains(settled[good])
        return good
    hits = piece.locate(offsets)
    return np.isin(np.arange(len(points)), hits.rows[hits.gaps < ON_CURVE * np.pi * piece.size])


def restricted(cells: Cells, pieces: Sequence[Piece], singular: Sequence[np.ndarray]) -> Cells:
    """Imported cells without those on parts that were left out, and with exact singular vertices."""
    faces = np.flatnonzero(np.any([lying_on(p, cells.face_points) for p in pieces], axis=0))
    boundaries = [cells.face_edges[cells.face_offsets[f] : cells.face_offsets[f + 1]] for f in faces]
    kept = np.any([lying_on(p, cells.edge_points) for p in pieces], axis=0)
    face_edges = np.concatenate([np.zeros(0, int), *boundaries])
    kept[face_edges] = True
    used, edges = np.unique(cells.edges[kept], return_inverse=True)
    vertices = cells.vertices[used]
    for point in singular:
        gaps = np.linalg.norm(vertices - point, axis=1)
        if gaps.min() < NEAR_SINGULAR * np.ptp(vertices, axis=0).max():
            vertices[gaps.argmin()] = point
    return Cells(
        vertices,
        edges.reshape(-1, 2),
        cells.edge_points[kept],
        np.cumsum([0, *map(len, boundaries)]),
        (np.cumsum(kept) - 1)[face_edges],
        cells.face_points[faces],
    )
