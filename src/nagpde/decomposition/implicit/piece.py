"""A piece of a smooth surface, triangulated up to its boundary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, cast

import numpy as np

from nagpde.decomposition.cylindrical.piece import SweptPiece
from nagpde.decomposition.implicit.atlas import TrimmedGeometry, TrimmedMesh
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.geometry.tiles import Tiles


@dataclass(frozen=True, eq=False)
class TrimmedPiece(SweptPiece):
    """Its patches are those of a triangulation. To the later stages it is tiles, as a swept piece is."""

    kind: ClassVar[str] = "trimmed"

    @classmethod
    def of(
        cls, mesh: TrimmedMesh, tiles: Tiles, measure: float, switches: Mapping[str, bool] | None = None
    ) -> "TrimmedPiece":
        atlas = mesh.atlas
        segments = cast(TrimmedGeometry, atlas.geometry).segments.ravel()
        interfaces = np.flatnonzero((segments >= 0) & (atlas.boundaries[: len(segments)] == NO_BOUNDARY))
        collars = len(segments) + 4 * np.cumsum([0, *map(len, mesh.rims)])  # their first corners
        marks = np.array([(sheet.singular, k) for sheet, k in zip(mesh.sheets, collars)], int).reshape(-1, 2)
        crossings = np.full(4 * atlas.count, -1)
        return cls(
            mesh.origin, atlas, tiles, crossings, marks, measure, mesh.size, interfaces, switches or {}
        )

    @property
    def mesh(self) -> TrimmedMesh:
        return cast(TrimmedGeometry, self.atlas.geometry).piece
