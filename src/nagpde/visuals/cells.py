"""The scene of a decomposition."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgb
from scipy.spatial import KDTree

from nagpde.decomposition.cells import Cells
from nagpde.decomposition.piece import Display
from nagpde.decomposition.shape import Shape
from nagpde.visuals.scene import (
    INK,
    RED,
    Box,
    Marks,
    Palette,
    Scale,
    Scene,
    Skin,
    Strokes,
    segments,
    shortened,
)

# No red, which is kept for singular points.
PIECES = np.array([to_rgb(c) for c in ("#2a6fb0", "#e69f00", "#2f9e6e", "#8e6bbf", "#3bb4c9", "#8c6d4f")])
TRIANGLES = 40_000  # about this many make a surface look smooth
EDGE_STEPS = 20_000  # shared among the edges of a surface
FEW_CELLS = 300  # more vertices or interior points than this would bury a surface
LEAP = 3  # a step that grows more than this on the way to the surface has changed sheets


def decomposition_scene(shape: Shape, coordinates: Sequence[str] | None) -> Scene:
    total = sum(piece.measure for piece in shape.pieces)
    meshes = [piece.display(math.ceil(TRIANGLES * piece.measure / total)) for piece in shape.pieces]
    clouds = [piece.origin + mesh.points for piece, mesh in zip(shape.pieces, meshes)]
    everything = np.vstack([*clouds, *(singular.point for singular in shape.singular_points)])
    box = Box.around(everything, shape.variables, coordinates)
    title = shortened(",  ".join(shape.statements))
    marks = _marks(shape, box)
    if shape.dimension == 1:
        strokes = [
            Strokes.plain(
                segments([box.place(loop)]), PIECES[k % len(PIECES)], 2, f"piece {k}" * (k < len(PIECES))
            )
            for k, loop in enumerate(clouds)
        ]
        ends = [cloud[[0, -1]] for piece, cloud in zip(shape.pieces, clouds) if piece.boundaries]
        if ends:
            marks = (Marks("end", box.place(np.concatenate(ends)), "D", 9, "#ffffff", INK), *marks)
        return Scene(box, title, strokes=tuple(strokes), marks=marks)
    points, counts = np.concatenate(clouds), [len(cloud) for cloud in clouds]
    owners = np.repeat(np.arange(len(clouds)), counts)
    triangles = np.concatenate([mesh.cells + first for mesh, first in zip(meshes, np.cumsum([0, *counts]))])
    skin = Skin(
        box.place(points),
        triangles,
        owners % len(PIECES) / (len(PIECES) - 1),
        Palette(0.5 + 0.5 * PIECES, Scale("", 0, 1, ())),
    )
    if meshes[0].edges is None:
        paths = _arcs(shape.cells)
        edge_owners = owners[KDTree(points).query(shape.cells.edge_points)[1]]
        for k, (piece, mesh) in enumerate(zip(shape.pieces, meshes)):
            paths[edge_owners == k] = _settled(paths[edge_owners == k], piece.origin, mesh)
    else:
        paths = np.concatenate([piece.origin + mesh.edges for piece, mesh in zip(shape.pieces, meshes)])
    placed = box.place(paths.reshape(-1, paths.shape[2])).reshape(*paths.shape[:2], 4)
    strokes = [
        Strokes.plain(segments(list(placed)), to_rgb(INK), 1.0 if len(paths) <= FEW_CELLS else 0.3, "edge")
    ]
    if curves := [box.place(curve.points) for curve in shape.singular_curves]:
        strokes.append(Strokes.plain(segments(curves), to_rgb(RED), 3, "singular curve"))
    return Scene(box, title, skin, (*strokes, *skin.outline()), marks)


def _marks(shape: Shape, box: Box) -> tuple[Marks, ...]:
    cells, marks = shape.cells, []
    if shape.dimension == 1 or len(cells.vertices) <= FEW_CELLS:
        marks.append(Marks("vertex", box.place(cells.vertices), "o", 5.5, INK, INK))
    if shape.dimension == 1 or len(cells.edges) <= FEW_CELLS:
        marks.append(Marks("point of an edge", box.place(cells.edge_points), "o", 4.5, "#ffffff", INK))
        marks.append(Marks("point of a face", box.place(cells.face_points), "D", 3.5, "#ffe066", INK))
    for label, symbol, isolated in (("singular point", "o", False), ("isolated real point", "D", True)):
        points = [s.point for s in shape.singular_points if (s.sheets == 0) == isolated]
        if points:
            marks.append(Marks(label, box.place(np.array(points)), symbol, 8, RED, "#ffffff", on_top=True))
    return tuple(mark for mark in marks if len(mark.points))


def _arcs(cells: Cells) -> np.ndarray:
    """For each edge, points on the circle through its ends and its interior point."""
    steps = int(np.clip(EDGE_STEPS // (2 * len(cells.edges)), 2, 32))
    t = np.linspace(0, 1, steps + 1)[:, None]
    middle, halves = cells.edge_points[:, None], []
    for start, pole in (cells.edges.T, cells.edges.T[::-1]):
        # Inversion about the far end makes the circle a line. A closed edge has no such circle.
        a, b = cells.vertices[start, None], cells.vertices[pole, None]
        p, q = (np.linalg.norm(x - b, axis=2, keepdims=True) for x in (a, middle))
        with np.errstate(all="ignore"):
            image = (1 - t) * (a - b) / p + t * (middle - b) / q
            arc = b + image * ((1 - t) * p + t * q) / (image**2).sum(axis=2, keepdims=True)
        halves.append(np.where(np.isfinite(arc).all(axis=(1, 2), keepdims=True), arc, a + t * (middle - a)))
    return np.concatenate([halves[0], halves[1][:, -2::-1]], axis=1)


def _settled(paths: np.ndarray, origin: np.ndarray, mesh: Display) -> np.ndarray:
    """The paths moved onto the surface, except where that fails or leaps, as it can near a tip."""
    if not len(paths) or mesh.project is None:
        return paths
    offsets = paths - origin
    points, good = _projected(offsets, mesh)
    points = np.where(good[:, :, None], points, offsets)
    if offsets.shape[2] == 3 and len(paths) <= FEW_CELLS:
        # Most long edges are slices. Kept in the plane of their three points, those come out exact.
        first, middle, last = offsets[:, 0], offsets[:, offsets.shape[1] // 2], offsets[:, -1]
        along = np.gradient(offsets, axis=1)
        across = np.broadcast_to(np.cross(middle - first, last - first)[:, None], along.shape)
        fixed = np.linalg.qr(np.stack([along, across], axis=3))[0]
        planar, good = _projected(offsets, mesh, fixed.reshape(-1, 3, 2))
        smooth = good.all(axis=1) & (_steps(planar) <= LEAP * _steps(offsets)).all(axis=1)
        points[smooth] = planar[smooth]
    return origin + points


def _projected(
    paths: np.ndarray, mesh: Display, fixed: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Points of the surface, reached without moving in the `fixed` directions, and which of them are near."""
    assert mesh.project
    with np.errstate(all="ignore"):
        points, good = mesh.project(paths.reshape(-1, paths.shape[2]), fixed)
    points = points.reshape(paths.shape)
    near = np.linalg.norm(points - paths, axis=2) < _steps(paths).sum(axis=1, keepdims=True) / 4
    return points, good.reshape(near.shape) & near


def _steps(paths: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.diff(paths, axis=1), axis=2)
