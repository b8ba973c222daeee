"""A piece of a swept surface."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from nagpde.decomposition.piece import Display, Hits, renumbered_marks
from nagpde.geometry import closest
from nagpde.geometry.atlas import Atlas, PatchSites
from nagpde.geometry.contacts import Contacts
from nagpde.geometry.tiles import Tiles
from nagpde.geometry.tiling import Tiling
from nagpde.geometry.triangles import triangles

ORDER = 8
RESOLUTION = 3e-6  # of the stored tiles, relative to the piece
REACH = 5  # a singular curve counts if it is at most so many times further than the closest point
FAR = 1e-2  # of the piece: a point this far off is not on it, and the polynomials' gap serves
EXACT = 1e-13  # of the piece: with a larger gap, the search may have stuck
LINE_POINTS = 33

Found = tuple[np.ndarray, PatchSites, np.ndarray]  # the numbers of targets, their sites and their gaps


@dataclass(frozen=True, eq=False)
class SweptPiece:
    """`crossings` has a number for each sheet along each singular seam, on one of its sides; else -1."""

    origin: np.ndarray
    atlas: Atlas
    tiles: Tiles
    crossings: np.ndarray
    marks: np.ndarray  # rows (singular point, corner of a patch), one for each sheet there
    measure: float
    size: float
    interfaces: np.ndarray  # the sides along which data may jump or kink
    switches: Mapping[str, bool] = field(default_factory=dict)

    kind: ClassVar[str] = "swept"

    @property
    def euler_characteristic(self) -> int:
        return self.atlas.euler_characteristic

    @property
    def boundaries(self) -> frozenset[int]:
        return frozenset(int(k) for k in self.atlas.boundaries if k >= 0)

    @property
    def is_singular(self) -> bool:
        return bool(len(self.marks) or (self.crossings >= 0).any())

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling.of(self.atlas, ORDER, self.tiles)

    def sites_at(self, singular: int) -> PatchSites:
        return corner_sites(self.marks[self.marks[:, 0] == singular, 1])

    def renumbered(self, numbers: Mapping[int, int]) -> SweptPiece:
        return self.changed(marks=renumbered_marks(self.marks, numbers))

    def changed(self, **fields: Any) -> SweptPiece:
        """In fields on which its tiles do not depend."""
        piece = replace(self, **fields)
        piece.__dict__["tiling"] = self.tiling  # spares finding its points again
        return piece

    def locate(self, targets: np.ndarray) -> Hits:
        rows, tiles = closest.candidates(self.tiling, targets, REACH if (self.crossings >= 0).any() else 1)
        gaps, bounds, first = self._closest(targets, rows, tiles, closest.descend)
        found = [self._retried(targets, rows, tiles, first) if self.atlas.geometry.grading else first]
        lines = self.tiles.lines[tiles]
        sheets = np.append(self.crossings, -1)[np.minimum(lines, len(self.crossings))]
        pair, side = np.nonzero((sheets >= 0) & (gaps - self._doubts[tiles] <= REACH * bounds[rows])[:, None])
        rows, tiles, sheets = rows[pair], tiles[pair], sheets[pair, side]
        places, gaps = closest.on_polynomials(self.tiling, targets[rows], tiles, self.size, side)
        near = np.flatnonzero(gaps - self._doubts[tiles] <= REACH * bounds[rows])
        keys = rows[near] * (self.crossings.max() + 2) + sheets[near]
        found.append(
            self._once(
                *self._settled(targets, rows[near], tiles[near], places[near], gaps[near], side[near], keys)
            )
        )
        owners, sites, lengths = zip(*found)
        crossing = np.repeat([False, True], list(map(len, owners)))
        return Hits(np.concatenate(owners), PatchSites.joined(sites), np.concatenate(lengths), crossing)

    def _closest(
        self, targets: np.ndarray, rows: np.ndarray, tiles: np.ndarray, by: closest.Descent
    ) -> tuple[np.ndarray, np.ndarray, Found]:
        """The gap to each tile's polynomial, a bound on that of each target, and the closest sites."""
        places, gaps = closest.on_polynomials(self.tiling, targets[rows], tiles, self.size, None, by)
        bounds = np.full(len(targets), np.inf)
        np.minimum.at(bounds, rows, gaps + self._doubts[tiles])
        near = np.flatnonzero(gaps - self._doubts[tiles] <= bounds[rows])
        pairs = rows[near], tiles[near], places[near], gaps[near]
        return gaps, bounds, self._settled(targets, *pairs, None, rows[near], by)

    def _retried(self, targets: np.ndarray, rows: np.ndarray, tiles: np.ndarray, first: Found) -> Found:
        owners, sites, gaps = first
        again = np.isin(rows, owners[(gaps > EXACT * self.size) & (gaps < FAR * self.size)])
        if not again.any():
            return first
        second = self._closest(targets, rows[again], tiles[again], closest.descend_from_inside)[2]
        best = closest.least(owners := np.append(owners, second[0]), gaps := np.append(gaps, second[2]))
        return owners[best], PatchSites.joined([sites, second[1]])[best], gaps[best]

    @cached_property
    def _doubts(self) -> np.ndarray:
        """How far each tile's polynomial may be from the surface."""
        return 4 * self.tiling.samples.position_errors.max(axis=1) + 1e-13 * self.size

    def _settled(
        self,
        targets: np.ndarray,
        rows: np.ndarray,
        tiles: np.ndarray,
        places: np.ndarray,
        gaps: np.ndarray,
        sides: np.ndarray | None,
        keys: np.ndarray,
        by: closest.Descent = closest.descend,
    ) -> Found:
        """The closest for each key."""
        near = np.flatnonzero(gaps < FAR * self.size)
        free = closest.free_axes(len(rows), sides)[near]
        places[near], gaps[near] = closest.on_surface(
            self.tiling, targets[rows[near]], tiles[near], places[near], free, self.size, by
        )
        best = closest.least(keys, gaps)
        return rows[best], self.tiles[tiles[best]].sites(places[best, :1], places[best, 1:, None]), gaps[best]

    def _once(self, rows: np.ndarray, sites: PatchSites, gaps: np.ndarray) -> Found:
        """Beside a vertex, one sheet is met on the seam that ends there and on the one that starts."""
        if len(np.unique(rows)) == len(rows):
            return rows, sites, gaps
        corners = 4 * sites.patches + 2 * (sites.sigma > 0.5) + (sites.tau > 0.5)
        apart = np.linalg.norm(self.atlas.points(sites) - self.atlas.points(corner_sites(corners)), axis=1)
        widest = np.zeros(rows.max() + 1)
        np.maximum.at(widest, rows, gaps)
        vertices, span = self.atlas.corners.ravel(), 4 * self.atlas.count + len(rows)
        keys = np.where(
            apart < 2 * widest[rows] + 1e-12 * self.size, vertices[corners], -1 - np.arange(len(rows))
        )
        best = closest.least(rows * 4 * span + keys, gaps)
        return rows[best], sites[best], gaps[best]

    def lines(self, sides: np.ndarray) -> np.ndarray:
        """Points (sides, LINE_POINTS, n) along sides of patches."""
        steps = np.tile(np.linspace(0, 1, LINE_POINTS), len(sides))
        points = self.atlas.points(PatchSites.on_sides(np.repeat(sides, LINE_POINTS), steps))
        return points.reshape(-1, LINE_POINTS, len(self.origin))

    def display(self, cells: int) -> Display:
        tiling, step = self.tiling, np.sqrt(2 * self.measure / cells) * ORDER
        while (
            finer := tiling.refined(np.repeat(tiling.samples.extents, 2, axis=1) / (1.5 * step))
        ) is not tiling:
            tiling = finer
        faces = triangles(tiling, Contacts.of(self.atlas, tiling.tiles))
        sides = np.union1d(self.atlas.joins[:, 0], np.flatnonzero(self.atlas.boundaries >= 0))
        return Display(tiling.points.reshape(-1, len(self.origin)), faces, edges=self.lines(sides))


def corner_sites(corners: np.ndarray) -> PatchSites:
    return PatchSites(corners // 4, corners // 2 % 2 * 1.0, corners % 2 * 1.0)
