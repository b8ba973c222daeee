"""Segments or triangles on a piece, for pictures and for other programs. They reach its boundary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nagpde.decomposition.piece import TILED, Sites
from nagpde.errors import place, warn
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.features import creases
from nagpde.geometry.lattice import Lattice
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangulations import corner_angles

ORDER, RESOLUTION = 8, 1e-5  # of the tiles that stand in for the surface; the second relative to the piece
DRAWN = 30_000  # vertices, at which a surface looks smooth
FINEST_STEP = 1 / 300  # of the piece
CURVE_STEPS = 1000
CURVE_TURN, CURVE_FINEST = 0.1, 1 / 32  # radians over a segment, unless it is that share of the size
KINK, ASIDE = 1e-3, 1e-9  # radians between tangents, so far to either side of a corner relative to the piece


def _none(columns: int) -> Any:
    return field(default_factory=lambda: np.zeros((0, columns), int))


@dataclass(frozen=True, eq=False)
class SimplexMesh:
    points: np.ndarray  # offsets from the piece's origin
    cells: np.ndarray
    sites: Sites  # positions along a curve, or `PatchSites`
    facets: np.ndarray = _none(0)  # rows: an end or an edge on the boundary, and then the boundary's number
    creases: np.ndarray = _none(2)  # edges along which the surface kinks, or the data may
    outlines: np.ndarray = _none(2)  # edges along the sides of the given tiles


def _resolved(piece: Any, tiling: Tiling | None) -> Tiling:
    if tiling is None and piece.kind in TILED:
        return piece.tiling
    if tiling is None:
        from nagpde.decomposition.surfaces.atlas import atlas_of

        tiling = Tiling.of(atlas_of(piece), ORDER)
    elif tiling.order < ORDER:
        tiling = Tiling.of(tiling.atlas, ORDER, tiling.tiles)
    return tiling.resolved(RESOLUTION * piece.size, 2 * len(tiling) + 2000)


def _interfaces(piece: Any) -> np.ndarray:
    return getattr(piece, "interfaces", np.zeros(0, int))


def dense_mesh(piece: Any, tiling: Tiling | None = None, vertices: float = DRAWN) -> SimplexMesh:
    """On a surface, with about so many vertices and more in the small tiles. Its triangles may be slivers."""
    fine, step = _resolved(piece, tiling), max(np.sqrt(piece.measure / vertices), FINEST_STEP * piece.size)
    least = np.clip(np.sqrt(vertices / len(fine)), ORDER / 2 if len(fine) < vertices / 4 else 2, 2 * ORDER)
    contacts = Contacts.of(fine.atlas, fine.tiles)
    lattice = Lattice.of(fine, contacts, np.maximum(fine.samples.extents / step, least))
    kinked = np.isin(lattice.joins, creases(fine, contacts, _interfaces(piece)))
    given = fine.tiles.lines.ravel()[lattice.sides] <= (tiling or fine).tiles.lines.max()
    edges = {"creases": lattice.segments[kinked], "outlines": lattice.segments[given]}
    return SimplexMesh(lattice.points, lattice.triangles, lattice.sites(), **edges)


def round_mesh(
    piece: Any, size: float, tips: np.ndarray, finer: tuple[np.ndarray, np.ndarray] | None = None
) -> SimplexMesh:
    """On a surface, with edges of about that size. `finer` has points, and smaller sizes wanted there."""
    from nagpde.geometry.remeshing import LEAST_ANGLE, remeshed  # it loads Numba

    tiling = _resolved(piece, None)
    found = remeshed(tiling, min(size, piece.size), tips, _interfaces(piece), finer)
    facets = np.column_stack([found.edges, found.boundaries])
    points = tiling.atlas.points(found.sites)
    angles = corner_angles(points[found.triangles])
    # A corner of the shape that one triangle fills has that angle in every mesh.
    angles[np.bincount(found.triangles.ravel())[found.triangles] == 1] = np.inf
    if count := int((angles.min(axis=1) < LEAST_ANGLE).sum()):
        worst = place(piece.origin + points[found.triangles.flat[angles.argmin()]])
        warn(
            f"{count:,} of the mesh's {len(angles):,} triangles have an angle under "
            f"{np.degrees(LEAST_ANGLE):.0f}°, down to {np.degrees(angles.min()):.2g}° near {worst}"
        )
    return SimplexMesh(points, found.triangles, found.sites, facets)


def curve_mesh(piece: Any, positions: np.ndarray) -> SimplexMesh:
    """On those positions, and at the ends, corners and singular points."""
    positions = np.union1d(positions[(positions > 0) & (positions < piece.measure)], _stops(piece))
    nodes, is_arc = np.arange(len(positions)), bool(piece.boundaries)
    positions, nodes = (positions, nodes) if is_arc else (positions[:-1], nodes % nodes[-1])
    facets = np.column_stack([nodes[[0, -1]], piece.ends]) if is_arc else np.zeros((0, 2), int)
    return SimplexMesh(piece.points(positions), np.stack([nodes[:-1], nodes[1:]], axis=1), positions, facets)


def dense_positions(piece: Any) -> np.ndarray:
    return np.union1d(piece.samples, np.linspace(0, piece.measure, CURVE_STEPS))


def even_positions(piece: Any, size: float) -> np.ndarray:
    """About `size` apart, and closer in bends."""
    stops, along = _stops(piece), np.union1d(piece.samples, _stops(piece))
    bends = np.linalg.norm(piece.curvatures((along[1:] + along[:-1]) / 2), axis=1)
    density = np.clip(np.nan_to_num(bends / CURVE_TURN), 1 / size, 1 / (CURVE_FINEST * size))
    counts = np.append(0, np.cumsum(density * np.diff(along)))
    marks = np.interp(stops, along, counts)
    steps = [np.linspace(a, b, max(round(b - a), 3) + 1)[1:-1] for a, b in zip(marks, marks[1:])]
    return np.interp(np.concatenate(steps), counts, along)


def _stops(piece: Any) -> np.ndarray:
    inner = piece.breaks[1:-1]
    before, after = (piece.tangents(inner + way * ASIDE * piece.measure) for way in (-1, 1))
    corners = inner[np.linalg.norm(after - before, axis=1) > KINK]
    return np.unique([0, *corners, *(position for position, _, _ in piece.passages), piece.measure])
