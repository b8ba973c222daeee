"""Choose meshes with a given number of points."""

import math
from collections.abc import Sequence
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from nagpde.decomposition.curves.piece import CurvePiece
from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.decomposition.surfaces.sampling import Spacing, SurfaceSampler
from nagpde.errors import ComputationError, InputError
from nagpde.finite_differences.meshes.curve import CurveMesh
from nagpde.finite_differences.meshes.surface import SurfaceMesh, node_count, surface_mesh

Mesh = CurveMesh | SurfaceMesh


CLOSE_ENOUGH = 0.93  # a surface gets between this share of the points asked for and all of them
ATTEMPTS = 6
COARSEST = 1.9  # times the spacing that curvature asks for; past it triangles cut across bends
NODES_PER_AREA = 1.25  # in units of the spacing
FINER = 1.2  # times the vertices: a piece that a new mesh gives fewer is kept

_bases: WeakKeyDictionary[SurfacePiece, SurfacePiece | None] = WeakKeyDictionary()


def base_of(piece: SurfacePiece) -> SurfacePiece:
    """With the triangles that suit stencils. Those of a decomposition are larger, and subdivide unevenly."""
    if piece not in _bases:
        _bases[piece] = None
        with suppress(ComputationError):
            finer = _remeshed(piece, Spacing(), 0)
            _bases[piece] = finer if len(finer.vertices) > FINER * len(piece.vertices) else None
    return _bases[piece] or piece


def shared(count: int, demands: Sequence[float]) -> np.ndarray:
    shares = np.cumsum([0, *demands])
    return np.diff(np.round(shares / shares[-1] * count)).astype(int)


def turning(piece: CurvePiece) -> float:
    """The angle through which a curve turns, and one lap more."""
    return 2 * np.pi + float(np.linalg.norm(np.diff(piece.tangents(piece.samples), axis=0), axis=1).sum())


def surface_with(piece: SurfacePiece, count: int, uniform: bool) -> SurfaceMesh:
    """Subdivision comes close to the count, and new coarse triangles make up the difference."""
    parts = 1
    if uniform:
        size = math.sqrt(NODES_PER_AREA * piece.measure / max(count, 1))
        parts = max(1, int(piece.cloud.sizes.min() / size))
        factor, best = 1.0, None
    else:
        while node_count(piece, parts + 1) <= count:
            parts += 1
        factor = math.sqrt(node_count(piece, parts) / max(count, 1)) / CLOSE_ENOUGH**0.25
        best = piece if node_count(piece, parts) <= count else None
    for attempt in range(ATTEMPTS):
        if best and node_count(best, parts) >= CLOSE_ENOUGH * count or (factor > COARSEST and not uniform):
            break
        loose = min(max(factor, 1), COARSEST)
        spacing = Spacing(loose, factor * size * parts, loose) if uniform else Spacing(factor, sag=loose)
        try:
            trial = _remeshed(piece, spacing, attempt)
        except ComputationError:
            continue
        found = node_count(trial, parts)
        if found <= count and (best is None or found > node_count(best, parts)):
            best = trial
        factor *= math.sqrt(found / count) / CLOSE_ENOUGH**0.25
    if best is None:
        raise InputError(
            f"too few points to follow the bends of the surface: a piece that gets {count} needs about "
            f"{node_count(piece, 1)}"
        )
    return surface_mesh(best, parts)


def _remeshed(piece: SurfacePiece, spacing: Spacing, seed: int) -> SurfacePiece:
    sampler = SurfaceSampler(piece.variety, piece.origin, piece.sheets, spacing, np.random.default_rng(seed))
    sampler.start(0 if piece.sheets else piece.vertices[0])
    new = SurfacePiece.sampled(sampler, list(piece.marks[:, 0]), piece.vertices[piece.marks[:, 1]])
    if (new.euler_characteristic, len(new.sheets)) != (piece.euler_characteristic, len(piece.sheets)):
        raise ComputationError("a new mesh has the wrong topology")
    vars(new)["measure"] = piece.measure
    return new
