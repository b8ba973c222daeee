"""A piece of a projective surface, in its Veronese image."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from nagpde.decomposition.cylindrical.piece import ORDER, RESOLUTION, SweptPiece
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import CLOSEST, Atlas
from nagpde.geometry.tiles import Tiles
from nagpde.geometry.tiling import Tiling

MOST_CUTS = 30  # tiles for each patch


class PlainGeometry:
    """A map of smooth patches that gives whole points."""

    grading, closest = None, CLOSEST

    def points(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def evaluate(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = self.points(patches, sigma, tau)
        first = points[:, :, :1]
        return first[:, 0, 0], (first - first[:, :1])[:, :, 0], points - first

    def creases(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros((len(patches), 0)), np.zeros((len(patches), 0))


@dataclass(frozen=True, eq=False)
class ProjectivePiece(SweptPiece):
    kind: ClassVar[str] = "projective"

    @classmethod
    def of(
        cls, atlas: Atlas, n: int, tiles: Tiles, marks: np.ndarray, measure: float, size: float
    ) -> "ProjectivePiece":
        return cls(
            np.zeros(n), atlas, tiles, np.full(4 * atlas.count, -1), marks, measure, size, np.zeros(0, int)
        )

    @classmethod
    def tiled(cls, atlas: Atlas, marks: np.ndarray) -> "ProjectivePiece":
        whole = Tiling.of(atlas, ORDER)
        size = float(np.ptp(whole.points, axis=(0, 1, 2)).max())
        tiling = whole.resolved(RESOLUTION * size, MOST_CUTS * len(whole))
        if atlas.leak(size) is not None or tiling.samples.errors.max() > 10 * RESOLUTION * size:
            raise ComputationError("the patches of the projective surface do not fit it")
        piece = cls.of(atlas, whole.points.shape[3], tiling.tiles, marks, tiling.samples.measure, size)
        piece.__dict__["tiling"] = tiling
        return piece
