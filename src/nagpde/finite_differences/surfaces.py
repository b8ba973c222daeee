"""Finite differences on triangulated surfaces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.errors import InputError
from nagpde.finite_differences.level import StencilLevel
from nagpde.finite_differences.linear import LinearSystem
from nagpde.finite_differences.meshes.sizing import base_of, shared, surface_with
from nagpde.finite_differences.meshes.surface import SurfaceMesh, node_count, surface_mesh
from nagpde.finite_differences.sampling import mended_on_surface, sample_surface
from nagpde.finite_differences.stencils.surface import SurfaceOperator
from nagpde.forms.method import Pins, Request
from nagpde.formulas.formula import Formula
from nagpde.limits import MAX_POINTS
from nagpde.threads import serial_blas

LOOSE = 1e-4  # a tolerance for which order 6 is the quickest
INTRICATE = 5000  # coarse vertices on a piece: order 10 would start from more points than it needs


class SurfaceLevel(StencilLevel):
    def __init__(self, mesh: SurfaceMesh, order: int) -> None:
        super().__init__(SurfaceOperator(mesh, order), order)

    @cached_property
    @serial_blas
    def weights(self) -> np.ndarray:
        """Those under which every discrete Laplacian integrates to zero."""
        singular = self._system[1] if self._system and self._system[1].singular else None
        system = singular or LinearSystem(self.operator, np.zeros(len(self.points)))
        weights = system.left_null_vector(self.operator.lumped)
        return weights * (self.piece.measure / weights.sum())

    def sample(self, formula: Formula) -> np.ndarray:
        return sample_surface(formula, self.mesh)

    def mended(self, values: np.ndarray, name: str) -> np.ndarray:
        return mended_on_surface(values, self.mesh, name)

    def stored(self) -> dict[str, np.ndarray]:
        """The coarse triangles too, because a given number of points may have called for new ones."""
        arrays = {name: getattr(self.piece, name) for name in ("vertices", "triangles", "marks")}
        arrays |= {f"rim{k}": rim for k, rim in enumerate(self.piece.rims)}
        return arrays | {"order": np.array(self.order), "parts": np.array(self.mesh.parts)}


@dataclass(frozen=True)
class SurfaceHierarchy:
    """A size counts the parts of a coarse edge."""

    piece: SurfacePiece
    order: int

    most_points = 1_200_000

    def first(self) -> int:
        return 2 if self.order <= 8 else 3

    def after(self, size: int, excess: float) -> int:
        return math.ceil(size * min(max((2 * excess) ** (1 / self.order), 1.2), 2) - 1e-9)

    def points(self, size: int) -> int:
        return node_count(self.piece, size)

    def level(self, size: int) -> SurfaceLevel:
        return SurfaceLevel(surface_mesh(self.piece, size), self.order)


def hierarchies(
    pieces: Sequence[SurfacePiece], request: Request, pins: Sequence[Pins]
) -> list[SurfaceHierarchy]:
    if request.uniform:
        raise InputError("on a surface, uniform spacing needs a number of points")
    pieces = list(map(base_of, pieces))
    intricate = len(pieces) * INTRICATE < sum(len(piece.vertices) for piece in pieces)
    order = request.order or (6 if (request.tolerance or 0) >= LOOSE else 8 if intricate else 10)
    return [SurfaceHierarchy(piece, order) for piece in pieces]


def meshes(
    pieces: Sequence[SurfacePiece], count: int, uniform: bool, pins: Sequence[Pins]
) -> list[SurfaceMesh]:
    pieces = pieces if uniform else list(map(base_of, pieces))
    counts = shared(count, [p.measure if uniform else node_count(p, 4) for p in pieces])
    return [surface_with(piece, int(n), uniform) for piece, n in zip(pieces, counts)]


level = SurfaceLevel


def restored_mesh(piece: SurfacePiece, arrays: dict[str, np.ndarray]) -> SurfaceMesh:
    rims, parts = tuple(arrays[f"rim{k}"] for k in range(len(piece.rims))), int(arrays["parts"])
    own = replace(
        piece, vertices=arrays["vertices"], triangles=arrays["triangles"], marks=arrays["marks"], rims=rims
    )
    vars(own)["measure"] = piece.measure
    if parts < 1 or node_count(own, parts) > MAX_POINTS:
        raise ValueError("a mesh's size is out of range")
    return surface_mesh(own, parts)
