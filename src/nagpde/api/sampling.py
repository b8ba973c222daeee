"""Functions at the vertices of a mesh that is made for a picture or for a file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nagpde.decomposition import meshing
from nagpde.decomposition.meshing import SimplexMesh
from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.forms.method import Level
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangulations import edges_of
from nagpde.io.export import NodalData
from nagpde.io.options import AUTOMATIC
from nagpde.limits import MAX_MESH_VERTICES

EXPORTED, FEWEST_STEPS, MOST_STEPS = 5000, 20, 80  # by default: vertices, and edges across a piece
CURVE_SEGMENTS = 200
LINEAR_ERROR = 4e-3  # of a function's range: what linear interpolation may lose of it by default
VARIES = 0.02  # of its range, along a row of nodes: less may be the method's error
PROBED = 6  # functions whose features the default size follows
SMOOTH = 10_000  # nodes of the differences, which then look smooth as they are


def _tiling(level: Level | None) -> Tiling | None:
    return getattr(getattr(level, "mesh", None), "tiling", None)


def _nodes(level: Level) -> SimplexMesh:
    return SimplexMesh(level.points, level.cells, None)


def _values(level: Level, values: np.ndarray, mesh: SimplexMesh) -> np.ndarray:
    if mesh.sites is None:
        return values
    if mesh.cells.shape[1] == 2 or _tiling(level):
        return _interpolated(level, values, mesh.sites)
    return _interpolated(level, values, level.piece.locate(mesh.points).sites)


def _interpolated(level: Level, values: np.ndarray, sites: Any) -> np.ndarray:
    parts = np.ascontiguousarray(values).view(float)
    return np.ascontiguousarray(level.interpolate(parts, sites)).view(values.dtype)


def drawn(shape: Shape, levels: Sequence[Level], columns: Sequence[np.ndarray], outlined: bool) -> NodalData:
    """`values` has the columns, finely enough for the eye. With `outlined`, the method's mesh shows."""
    meshes, values, total = [], [], sum(level.piece.measure for level in levels)
    for level, own in zip(levels, columns):
        share = max(level.piece.measure / total, 0.02)
        if shape.dimension == 1:
            mesh = meshing.curve_mesh(
                level.piece, np.union1d(level.sites, meshing.dense_positions(level.piece))
            )
            nodes = np.searchsorted(mesh.sites, level.sites) % len(mesh.points)
            mesh = replace(mesh, outlines=np.stack([nodes, nodes], axis=1))
        elif tiling := _tiling(level):
            mesh = meshing.dense_mesh(level.piece, tiling, share * meshing.DRAWN)
        elif outlined or len(own) >= share * SMOOTH:
            mesh = replace(_nodes(level), outlines=edges_of(level.cells)[0])
        else:
            mesh = meshing.dense_mesh(level.piece, None, share * SMOOTH)
        meshes.append(mesh)
        values.append(_values(level, own, mesh))
    data = _joined(shape, meshes, np.concatenate(values))
    tips = []
    for j, singular in enumerate(shape.singular_points):
        found = [(level, own, level.piece.sites_at(j)) for level, own in zip(levels, columns)]
        if sheets := [_interpolated(level, own, sites) for level, own, sites in found if len(sites)]:
            tips.append((singular.point, np.concatenate(sheets)))
    return replace(data, tips=tuple(tips), heading=",  ".join(shape.statements))


def exported(shape: Shape, levels: Sequence[Level], columns: Sequence[np.ndarray], size: float) -> NodalData:
    """`values` has the columns. With size 0 the vertices are the nodes."""
    if size == 0:
        meshes = list(map(_nodes, levels))
    elif size == AUTOMATIC and shape.dimension == 1:
        meshes = [meshing.curve_mesh(level.piece, level.sites) for level in levels]
    else:
        ranges = np.ptp(np.ascontiguousarray(np.concatenate(columns)).view(float), axis=0)
        meshes = [
            _sized(shape, level.piece, size, _features(level, own, ranges) if size == AUTOMATIC else None)
            for level, own in zip(levels, columns)
        ]
    return _joined(shape, meshes, np.concatenate(list(map(_values, levels, columns, meshes))))


def bare(shape: Shape, size: float | None) -> NodalData:
    if size == 0:
        raise InputError("a shape has no nodes of its own: the mesh size must be positive")
    meshes = [_sized(shape, piece, size, None) for piece in shape.pieces]
    return replace(_joined(shape, meshes, np.zeros(sum(len(mesh.points) for mesh in meshes))), name="")


def _sized(shape: Shape, piece: Any, size: float | None, finer: Any) -> SimplexMesh:
    total, size = sum(own.measure for own in shape.pieces), None if size == AUTOMATIC else size
    if size and total / MAX_MESH_VERTICES > size**shape.dimension:
        least = (total / MAX_MESH_VERTICES) ** (1 / shape.dimension)
        raise InputError(
            f"a mesh size below {least:.2g} gives over the limit of {MAX_MESH_VERTICES:,} vertices"
        )
    if shape.dimension == 1:
        return meshing.curve_mesh(
            piece, meshing.even_positions(piece, size or piece.measure / CURVE_SEGMENTS)
        )
    usual = float(np.clip(np.sqrt(total / EXPORTED), piece.size / MOST_STEPS, piece.size / FEWEST_STEPS))
    tips = np.array([own.point - piece.origin for own in shape.singular_points])
    return meshing.round_mesh(piece, size or usual, tips, finer)


def _features(level: Level, columns: np.ndarray, ranges: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Nodes, and the sizes at which linear interpolation follows the functions there."""
    if (tiling := _tiling(level)) is None:
        return None
    chosen = np.unique(np.linspace(0, len(ranges) - 1, PROBED).astype(int))
    parts = np.ascontiguousarray(columns).view(float)[:, chosen]
    spans = ranges[chosen] + 1e-6 * np.abs(parts).max(axis=0) + np.finfo(float).tiny
    points, sizes, shares = [], [], (parts / spans).reshape(*tiling.points.shape[:3], -1)
    for x, u in ((tiling.points, shares), (tiling.points.swapaxes(1, 2), shares.swapaxes(1, 2))):
        steps = np.linalg.norm(np.diff(x, axis=2), axis=3, keepdims=True) + 1e-12 * level.piece.size
        bends = np.abs(2 * np.diff(np.diff(u, axis=2) / steps, axis=2) / (steps[:, :, 1:] + steps[:, :, :-1]))
        bends = (bends * (np.ptp(u, axis=2, keepdims=True) > VARIES)).max(axis=3)
        points.append(x[:, :, 1:-1][bends > 0])
        sizes.append(np.sqrt(8 * LINEAR_ERROR / bends[bends > 0]))
    return np.concatenate(points), np.concatenate(sizes)


def _joined(shape: Shape, meshes: Sequence[SimplexMesh], values: np.ndarray) -> NodalData:
    counts = [len(mesh.points) for mesh in meshes]
    starts = np.cumsum([0, *counts])

    def shifted(name: str) -> np.ndarray:
        return np.concatenate([getattr(mesh, name) + start for mesh, start in zip(meshes, starts)])

    facets = [
        mesh.facets + [*[start] * shape.dimension, 0]
        for mesh, start in zip(meshes, starts)
        if len(mesh.facets)
    ]
    return NodalData(
        shape.variables,
        np.concatenate([piece.origin + mesh.points for piece, mesh in zip(shape.pieces, meshes)]),
        shifted("cells"),
        np.repeat(np.arange(len(meshes)), counts),
        values,
        facets=np.concatenate(facets) if facets else None,
        creases=shifted("creases"),
        outlines=shifted("outlines"),
    )
