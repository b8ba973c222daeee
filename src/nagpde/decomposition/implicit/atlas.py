"""Patches on a triangulation whose sides follow the edges of the surface, by transfinite interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from nagpde.algebra.frame import power_of_two
from nagpde.decomposition.implicit.levelset import LevelSet
from nagpde.decomposition.singularities.sheet import Sheet
from nagpde.decomposition.surfaces.atlas import SIDES, ProjectedGeometry, open_atlas
from nagpde.decomposition.surfaces.piece import SurfacePiece
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas
from nagpde.geometry.triangulations import among, edge_keys

CREASE = -2  # in place of the number of a boundary, where another face goes on


@dataclass(frozen=True, eq=False)
class TrimmedMesh(SurfacePiece):
    """Triangles, of whose edges the `segments` lie on the boundary, a crease or an interface."""

    variety: LevelSet
    segments: np.ndarray  # (S, 2) vertices
    numbers: np.ndarray  # of their boundaries, CREASE or NO_BOUNDARY
    bows: np.ndarray  # (S, terms, n): Chebyshev series from their chords to the curves

    @classmethod
    def of(
        cls,
        surface: LevelSet,
        vertices: np.ndarray,
        triangles: np.ndarray,
        segments: np.ndarray,
        numbers: np.ndarray,
        bows: np.ndarray,
        charts: Sequence[tuple[Sheet, np.ndarray]],
    ) -> TrimmedMesh:
        """In a frame of its own, which keeps the digits of a small piece. `charts` come with their rims."""
        scale = power_of_two(np.ptp(vertices, axis=0).max() / 2)
        origin = (
            surface.origin + np.round(8 * (vertices.min(axis=0) + vertices.max(axis=0)) / scale) * scale / 16
        )
        own, vertices = surface.moved(origin, scale), vertices - (origin - surface.origin)
        own.noise = float(own.rounding(vertices).max())
        # A single triangle shrinks a side to its first corner: one between two segments, or opposite one.
        opposite = among(np.stack([np.roll(triangles, shift, axis=1) for shift in (1, -1)], axis=2), segments)
        first = (opposite ^ (opposite.sum(axis=1, keepdims=True) == 2)).argmax(axis=1)
        triangles = np.take_along_axis(triangles, (first[:, None] + np.arange(3)) % 3, axis=1)
        sheets = tuple(replace(sheet, tip=sheet.tip - (origin - surface.origin)) for sheet, _ in charts)
        rims = tuple(rim for _, rim in charts)
        return cls(
            origin, own, vertices, triangles, sheets, rims, np.zeros((0, 2), int), segments, numbers, bows
        )

    @cached_property
    def atlas(self) -> Atlas:
        edges, sides = self.edges
        traced = among(edges, self.segments)
        # A patch must not have a segment on both sides of a corner, which may then open to half a turn.
        beside = np.zeros(edges.shape, int)
        for shift, ends in ((1, self.triangles), (-1, np.roll(self.triangles, -1, axis=1))):
            np.add.at(beside, (sides, 1 * (edges[sides, 1] == ends)), np.roll(traced[sides], shift, axis=1))
        kept = traced | (beside == 2).any(axis=1)
        atlas = open_atlas(self, kept)
        plain = atlas.geometry
        assert isinstance(plain, ProjectedGeometry)
        geometry = TrimmedGeometry(self, plain.corners, plain.sheets, plain.angles)
        boundaries = np.append(self.numbers, NO_BOUNDARY)[geometry.segments.ravel()]
        boundaries = np.pad(
            boundaries, (0, len(atlas.boundaries) - len(boundaries)), constant_values=NO_BOUNDARY
        )
        return replace(atlas, geometry=geometry, boundaries=boundaries)


@dataclass(frozen=True, eq=False)
class TrimmedGeometry(ProjectedGeometry):
    piece: TrimmedMesh

    @cached_property
    def segments(self) -> np.ndarray:
        """(outer patches, 4): the segment along each side, or -1."""
        index = {key: k for k, key in enumerate(edge_keys(self.piece.segments).tolist())}
        keys = edge_keys(self.corners[:, SIDES])
        return np.array([index.get(key, -1) for key in keys.ravel().tolist()]).reshape(keys.shape)

    @property
    def _on_rims(self) -> np.ndarray:
        return super()._on_rims | (self.segments >= 0)

    def _blend(
        self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray, theta: np.ndarray
    ) -> np.ndarray:
        points, across = super()._blend(patches, sigma, tau, theta), sigma[:, :, None]
        for side, (along, share) in enumerate(
            [(tau, 1 - across), (tau, across), (across, 1 - tau), (across, tau)]
        ):
            if len(rows := np.flatnonzero(self.segments[patches, side] >= 0)):
                own, bows = self.segments[patches[rows], side], self.piece.bows
                ways = np.where(
                    self.piece.segments[own, 0] == self.corners[patches[rows], SIDES[side, 0]], 1, -1
                )
                basis = chebyshev.chebvander(ways[:, None, None] * (2 * along[rows] - 1), bows.shape[1] - 1)
                points[rows] += share[rows][..., None] * (basis @ bows[own, None])
        return points
