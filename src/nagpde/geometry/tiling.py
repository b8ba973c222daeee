"""Anisotropic h-refinement: cut patches into tiles until polynomials follow the surface, or a function."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.arrays import ranges
from nagpde.errors import ComputationError
from nagpde.geometry import creases
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas, PatchSites
from nagpde.geometry.basis import gauss, on_bound
from nagpde.geometry.tiles import TileGeometry, Tiles
from nagpde.progress import stage

LOPSIDED = 1.6  # one end's error over the other's: a singularity lies at that end, and the cut goes near it
NEAR_END = 0.25
COMPARABLE = 0.2  # of the worse direction's position error: the other is cut too
NARROW = 0.02
GAIN = 6  # of a cut towards a singularity, about
COLLAR_GAIN = 200  # likewise of one along a collar. Less would spare rounds, but double the tiles.
UNSEEN = 0.01  # of an error in a tile's width: about what a solution shows of it, at the least
NARROWEST = 100  # tile, over the closest that the map comes to a side
MOST_TILES = 200_000
CHUNK = 2000  # tiles at a time


@dataclass(frozen=True, eq=False)
class Tiling:
    atlas: Atlas
    tiles: Tiles
    samples: TileGeometry

    @classmethod
    def of(cls, atlas: Atlas, p: int, tiles: Tiles | None = None) -> Tiling:
        tiles = tiles or Tiles.whole(atlas.count)
        parts = [TileGeometry.of(atlas, tiles[k : k + CHUNK], p) for k in range(0, len(tiles), CHUNK)]
        return cls(atlas, tiles, TileGeometry.joined(parts))

    def __len__(self) -> int:
        return len(self.tiles)

    @property
    def order(self) -> int:
        return self.samples.order

    @property
    def _narrowest(self) -> float:
        return NARROWEST * self.atlas.geometry.closest

    def resolved(self, tolerance: float, most: int = MOST_TILES) -> Tiling:
        """Until no side is further than `tolerance` from its polynomial, or there are `most` tiles."""
        done, newest = list[Tiling](), self
        while (count := sum(map(len, done)) + len(newest)) < most:
            stage(f"meshing: {count:,} elements")
            if not (cut := newest._cut(newest.samples.errors / tolerance, tolerance)):
                break
            done, newest = [*done, cut.kept], cut.new
        return _joined([*done, newest])

    def refined(self, excess: np.ndarray, tolerance: float = 0) -> Tiling:
        """With a cut across each direction in which `excess` (E, 4) is over 1 at a side.

        A cut along a crease may miss it by a small share of a geometric `tolerance`.
        """
        cut = self._cut(excess, tolerance)
        return _joined([cut.kept, cut.new]) if cut else self

    def fitted(self, excess: np.ndarray, tolerance: float, most: int, singular: bool, collars: int) -> Tiling:
        """Refined for a solution, whose every new `excess` would cost a solve. So the cuts go on where the
        geometry foretells one: towards singularities, and on a `singular` surface where the metric is rough
        enough to be the cause. On a smooth one, u is a smooth function of the positions. The patches from the
        number `collars` on taper to a tip, and a cut along sigma gains little anywhere in them.
        """
        excess, weights = np.maximum(excess, self.samples.errors / tolerance), np.zeros((len(self), 1))
        if singular:
            worst, rough = (own.max(axis=1, keepdims=True) for own in (excess, self.samples.width_errors))
            np.divide(worst, rough, out=weights, where=(worst > 1) & (worst * tolerance < rough))
            weights = np.maximum(weights, UNSEEN / tolerance)
        done, newest = list[Tiling](), self
        while not done or sum(map(len, done)) + len(newest) < most:
            if singular:
                excess = np.maximum(excess, np.repeat(weights * newest.samples.width_errors, 2, axis=1))
            if not (cut := newest._cut(excess, tolerance)):
                break
            left = (
                excess[cut.parents] / COLLAR_GAIN * np.outer(cut.new.tiles.patches >= collars, [1, 1, 0, 0])
            )
            done, newest, weights = [*done, cut.kept], cut.new, weights[cut.parents]
            excess = np.maximum(cut.foreseen, left)
        return _joined([*done, newest]).resolved(tolerance, most)

    def _cut(self, excess: np.ndarray, tolerance: float) -> _Cut | None:
        """New tiles hold the last line, so they can be cut again apart from the others."""
        worst = excess.reshape(-1, 2, 2).max(axis=2)
        widths = np.hstack([np.diff(self.tiles.spans), np.diff(self.tiles.bounds, axis=1).max(axis=2)])
        wanted = (worst > 1) & (widths > self._narrowest)
        wanted &= worst > COMPARABLE * (worst * wanted).max(axis=1, keepdims=True)
        chosen = np.flatnonzero(wanted.any(axis=1))
        if not len(chosen):
            return None
        tiles, wanted, excess = self.tiles[chosen], wanted[chosen], excess[chosen].reshape(-1, 2, 2)
        # Singularities lie on the sides of patches, and a tile that has grown narrow there has met one.
        cornered = (tiles.lines < 4 * self.atlas.count).reshape(-1, 2, 2) & (widths[chosen, :, None] < NARROW)
        towards = excess > np.where(cornered, 1, LOPSIDED) * excess[:, :, ::-1]
        where = 0.5 + (0.5 - NEAR_END) * np.diff(1.0 * towards)[:, :, 0]
        cornered &= towards & wanted[:, :, None]
        eta = np.repeat(where[:, 1:], tiles.bounds.shape[2], axis=1)
        if self.atlas.geometry.grading:
            self._follow_creases(chosen, wanted, eta, tolerance)
        line = int(self.tiles.lines.max()) + 1
        across = np.flatnonzero(wanted[:, 1])
        parents = np.concatenate([np.flatnonzero(~wanted[:, 1]), across, across])
        tiles = Tiles.joined([tiles[~wanted[:, 1]], tiles[across].cut(1, eta[across], line)])
        along = wanted[parents, 0]
        halves = tiles[along].cut(0, where[parents[along], :1], line + 2 * len(across))
        tiles, parents = (
            Tiles.joined([tiles[~along], halves]),
            np.concatenate([parents[~along], *[parents[along]] * 2]),
        )
        new, kept = Tiling.of(self.atlas, self.order, tiles), np.setdiff1d(np.arange(len(self)), chosen)
        touching = cornered[parents] & (tiles.lines < 4 * self.atlas.count).reshape(-1, 2, 2)
        still = (touching.any(axis=2) == wanted[parents]).all(axis=1)
        foreseen = (excess[parents] * touching * still[:, None, None]).reshape(-1, 4) / GAIN
        return _Cut(Tiling(self.atlas, self.tiles[kept], self.samples[kept]), new, foreseen, chosen[parents])

    def _follow_creases(
        self, chosen: np.ndarray, wanted: np.ndarray, eta: np.ndarray, tolerance: float
    ) -> None:
        """Cut along a crease where it crosses a whole tile, and until then across it alone."""
        rows = np.flatnonzero(wanted[:, 1] & (np.diff(self.tiles.spans[chosen])[:, 0] > self._narrowest))
        if len(rows):
            entered, found = creases.follow(self.atlas, self.tiles[chosen[rows]], tolerance)
            good = np.isfinite(found[:, 0])
            wanted[rows[entered]] = True, False
            eta[rows[good]], wanted[rows[good]] = found[good], (False, True)

    @property
    def boundaries(self) -> np.ndarray:
        """Of each side of each tile."""
        own = self.atlas.boundaries
        return np.append(own, NO_BOUNDARY)[np.minimum(self.tiles.lines.ravel(), len(own))]

    @cached_property
    def tree(self) -> scipy.spatial.KDTree:
        points = self.points[:, ::3, ::3]
        return scipy.spatial.KDTree(points.reshape(-1, points.shape[3]), balanced_tree=False)

    @cached_property
    def sites(self) -> PatchSites:
        nodes, count, p = gauss(self.order).nodes, len(self), self.order
        return self.tiles.sites(np.broadcast_to(nodes, (count, p)), np.broadcast_to(nodes, (count, p, p)))

    @cached_property
    def points(self) -> np.ndarray:
        """(E, p, p, n)"""
        return self.samples.bases[:, None, None] + self.samples.points

    def find(self, sites: PatchSites) -> tuple[np.ndarray, np.ndarray]:
        """The tile of each site, and (xi, eta) there."""
        tiles = self.tiles
        numbers, xi, eta = np.zeros(len(sites), int), np.zeros(len(sites)), np.zeros(len(sites))
        outside = np.full(len(sites), np.inf)
        # Sorted by patch and sigma, the sites that a tile may hold follow each other.
        keys = sites.patches + 1j * sites.sigma
        order = np.argsort(keys)
        starts = np.searchsorted(keys[order], tiles.patches + 1j * tiles.spans[:, 0])
        counts = np.searchsorted(keys[order], tiles.patches + 1j * tiles.spans[:, 1], side="right") - starts
        lowest, highest = tiles.bounds[:, 0].min(axis=1), tiles.bounds[:, 1].max(axis=1)
        slack = np.ptp(tiles.bounds, axis=2).max(axis=1) + 1e-15
        for block in np.array_split(np.arange(len(self)), counts.sum() // 2_000_000 + 1):
            owners, ranks = ranges(counts[block])
            tile = block[owners]
            site = order[starts[tile] + ranks]
            near = (sites.tau[site] > (lowest - slack)[tile]) & (sites.tau[site] < (highest + slack)[tile])
            tile, site = tile[near], site[near]
            x = (sites.sigma[site] - tiles.spans[tile, 0]) / np.diff(tiles.spans)[tile, 0]
            low, high = lowest[tile], highest[tile]
            curved = np.flatnonzero(slack[tile] > 1e-15)
            low[curved], high[curved] = on_bound(tiles.bounds[tile[curved]], x[curved, None])[:, :, 0].T
            y = (sites.tau[site] - low) / (high - low)
            gap = np.abs(y - 0.5)
            best = np.argsort(-gap, kind="stable")
            best = best[gap[best] < outside[site[best]]]
            for target, values in ((numbers, tile), (xi, x), (eta, y), (outside, gap)):
                target[site[best]] = values[best]
        if not (outside < 0.6).all():
            raise ComputationError("a point lies on no element of the mesh")
        return numbers, np.stack([xi, np.clip(eta, 0, 1)], axis=1)


class _Cut(NamedTuple):
    kept: Tiling
    new: Tiling
    foreseen: np.ndarray  # the excess in new tiles that still touch a singularity
    parents: np.ndarray


def _joined(parts: Sequence[Tiling]) -> Tiling:
    if len(parts) == 1:
        return parts[0]
    tiles, samples = [own.tiles for own in parts], [own.samples for own in parts]
    return Tiling(parts[0].atlas, Tiles.joined(tiles), TileGeometry.joined(samples))
