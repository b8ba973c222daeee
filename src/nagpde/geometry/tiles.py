"""Tiles: parts of patches, between two values of sigma and two curves, with the geometry at their nodes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nagpde.arrays import Rows, dots, lengths
from nagpde.geometry.atlas import Atlas, PatchSites
from nagpde.geometry.basis import BOUND_NODES, LOBATTO, gauss, last_terms, on_bound, tanh_sinh

STORED = "patches", "spans", "banks", "lines"  # the fields' names in files
INSET = 1e-6  # of a tile: a side of a patch may be singular, and is sampled so far inside


@dataclass(frozen=True, eq=False)
class Tiles(Rows):
    """A tile has its own unit square (xi, eta), and sides numbered as those of a patch.

    Each side lies on a line: a side of the patch, or one of a cut. The two sides of a cut are the lines
    2 k and 2 k + 1, past those of the patches.
    """

    patches: np.ndarray
    spans: np.ndarray  # (E, 2) sigma
    bounds: np.ndarray  # (E, 2, BOUND_NODES) tau along the lower and the upper side
    lines: np.ndarray  # (E, 4)

    @classmethod
    def whole(cls, count: int) -> Tiles:
        unit = np.tile([0.0, 1.0], (count, 1))
        bounds = np.repeat(unit[:, :, None], BOUND_NODES, axis=2)
        return cls(np.arange(count), unit, bounds, np.arange(4 * count).reshape(-1, 4))

    @classmethod
    def checked(cls, arrays: Mapping[str, np.ndarray], atlas: Atlas) -> Tiles:
        """From a file. Raises ValueError unless they have the area of the patches."""
        tiles = cls(*(arrays[name] for name in STORED))
        count, inside = len(tiles), np.append(tiles.spans, tiles.bounds)
        shapes = tiles.spans.shape, tiles.bounds.shape, tiles.lines.shape
        if shapes != ((count, 2), (count, 2, BOUND_NODES), (count, 4)) or np.abs(inside - 0.5).max() > 0.5:
            raise ValueError("the tiles have the wrong shape")
        if tiles.patches.max() >= atlas.count:
            raise ValueError("a tile lies on no patch")
        rule = gauss(BOUND_NODES)
        heights = (
            np.diff(on_bound(tiles.bounds, np.tile(rule.nodes, (count, 1))), axis=1)[:, 0] @ rule.weights
        )
        areas = np.bincount(tiles.patches, heights * np.diff(tiles.spans)[:, 0])
        lines = 0 <= tiles.lines.min() <= tiles.lines.max() < 4 * (atlas.count + count)
        if len(areas) != atlas.count or np.abs(areas - 1).max() > 1e-12 or not lines:
            raise ValueError("the tiles do not cover the patches")
        return tiles

    def stored(self) -> dict[str, np.ndarray]:
        return dict(zip(STORED, vars(self).values()))

    def coordinates(self, xi: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """sigma (E, r) and tau (E, r, m), for xi (E, r) and eta (E, r, m)."""
        low, high = np.moveaxis(on_bound(self.bounds, xi), 1, 0)[:, :, :, None]
        return self.spans[:, :1] + xi * np.diff(self.spans), low + eta * (high - low)

    def sites(self, xi: np.ndarray, eta: np.ndarray) -> PatchSites:
        sigma, tau = self.coordinates(xi, eta)
        return PatchSites(
            np.repeat(self.patches, tau.shape[1] * tau.shape[2]), np.repeat(sigma, tau.shape[2]), tau.ravel()
        )

    def evaluate(
        self, atlas: Atlas, xi: np.ndarray, eta: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return atlas.evaluate(self.patches, *self.coordinates(xi, eta))

    def insets(self, atlas: Atlas) -> np.ndarray:
        return INSET * (self.lines < 4 * atlas.count)

    @property
    def intervals(self) -> np.ndarray:
        """(E, 4, 2): the stretch of its line that each side covers."""
        return np.stack([self.bounds[:, :, 0], self.bounds[:, :, -1], self.spans, self.spans], axis=1)

    def cut(self, axis: int, where: np.ndarray, first_line: int) -> Tiles:
        """The lower halves and then the upper. `where` is xi (E, 1), or eta (E, 1 or BOUND_NODES)."""
        halves = []
        for half in (0, 1):
            spans, bounds, lines = self.spans.copy(), self.bounds.copy(), self.lines.copy()
            lines[:, 2 * axis + 1 - half] = first_line + 2 * np.arange(len(self)) + half
            if axis:
                bounds[:, 1 - half] = bounds[:, 0] + where * (bounds[:, 1] - bounds[:, 0])
            else:
                spans[:, 1 - half] = spans[:, 0] + where[:, 0] * (spans[:, 1] - spans[:, 0])
                bounds = on_bound(bounds, where + (1 - where) * LOBATTO if half else where * LOBATTO)
                bounds[:, :, -half] = self.bounds[:, :, -half]
            halves.append(Tiles(self.patches, spans, bounds, lines))
        return Tiles.joined(halves)


@dataclass(frozen=True, eq=False)
class TileGeometry(Rows):
    """The geometry of tiles at p by p Gauss nodes. Points are offsets from their tile's base."""

    bases: np.ndarray
    points: np.ndarray  # (E, p, p, n)
    sides: np.ndarray  # (E, 4, p, n)
    corners: np.ndarray  # (E, 2, 2, n)
    tangents: np.ndarray  # (E, 2, p, p, n): weak derivatives in xi and eta
    position_errors: np.ndarray  # (E, 4): on each side, the distance of the polynomial through `points`
    length_errors: np.ndarray  # (E, 4): the length towards each side that the nodes' quadrature misses

    @classmethod
    def of(cls, atlas: Atlas, tiles: Tiles, p: int) -> TileGeometry:
        rule, insets = gauss(p), tiles.insets(atlas)
        inner = np.broadcast_to(rule.nodes, (len(tiles), p))
        xi, eta = (np.hstack([insets[:, k, None], inner, 1 - insets[:, k + 1, None]]) for k in (0, 2))
        bases, isolines, nodes = tiles.evaluate(atlas, xi, np.repeat(eta[:, None], p + 2, axis=1))
        # Each direction apart, with the first axis along it.
        along, misses = _extended(isolines[:, :, None] + nodes, xi)
        across, others = _extended(nodes[:, 1:-1].transpose(0, 2, 1, 3), eta)
        slopes = [rule.slopes_of(lines) for lines in (along[:, :, 1:-1], across)]
        position_errors = np.hstack([misses[:, :, 1:-1].max(axis=2), others.max(axis=2)])
        return cls(
            bases,
            along[:, 1:-1, 1:-1],
            np.concatenate([along[:, [0, -1], 1:-1], across[:, [0, -1]] + isolines[:, None, 1:-1]], axis=1),
            _extended(along[:, [0, -1]].transpose(0, 2, 1, 3), eta)[0][:, [0, -1]].transpose(0, 2, 1, 3),
            np.stack([slopes[0], slopes[1].transpose(0, 2, 1, 3)], axis=1),
            position_errors,
            np.hstack([rule.length_errors(slope) for slope in slopes])
            if atlas.geometry.grading
            else 0 * position_errors,
        )

    def side_lengths(self, sides: np.ndarray) -> np.ndarray:
        """Quadrature weights (sides, p) along sides numbered 4 * tile + side."""
        tile, side = np.divmod(sides, 4)
        ends = np.concatenate([self.corners[tile], self.corners[tile].transpose(0, 2, 1, 3)], axis=1)
        first, last = ends[np.arange(len(tile)), side].transpose(1, 0, 2)[:, :, None]
        line, rule = np.hstack([first, self.sides[tile, side], last]), gauss(self.order)
        return np.linalg.norm(rule.weak @ (line - first), axis=2) * rule.weights

    def lowered(self, order: int) -> TileGeometry:
        """At a lower order. Tangents are projected, which commutes with weak derivatives."""
        high, low = gauss(self.order), gauss(order)
        sampled = high.values(low.nodes)
        projected = np.linalg.solve(low.to_legendre, high.to_legendre[:order])

        points, tangents = _both_ways(sampled, self.points), _both_ways(projected, self.tangents)
        return TileGeometry(
            self.bases,
            points,
            sampled @ self.sides,
            self.corners,
            tangents,
            self.position_errors,
            self.length_errors,
        )

    @property
    def errors(self) -> np.ndarray:
        return np.maximum(self.position_errors, self.length_errors)

    @property
    def width_errors(self) -> np.ndarray:
        """(E, 2): along each axis, the last Legendre terms of the area's density, as a share of the width.

        Beside a pinch point the positions are smooth, but the metric is not.
        """
        tails = last_terms(_density(self.tangents).reshape(len(self), -1), self.order, 2)
        return tails / np.maximum(self.extents.max(axis=1, keepdims=True), np.finfo(float).tiny)

    @property
    def order(self) -> int:
        return self.points.shape[1]

    @property
    def areas(self) -> np.ndarray:
        """(E, p, p): quadrature weights."""
        weights = gauss(self.order).weights
        return _density(self.tangents) * np.outer(weights, weights)

    @property
    def measure(self) -> float:
        """The area of the polynomials, by a quadrature that sees more than their nodes do."""
        (nodes, weights), total = tanh_sinh(41, 2.8), 0.0
        values = gauss(self.order).values(nodes)
        for k in range(0, len(self), 100):
            total += weights @ _density(_both_ways(values, self.tangents[k : k + 100])).sum(axis=0) @ weights
        return float(total)

    @cached_property
    def extents(self) -> np.ndarray:
        """(E, 2): about the length of a tile in each direction."""
        return self.speeds.mean(axis=(2, 3))

    @property
    def speeds(self) -> np.ndarray:
        """(E, 2, p, p)"""
        return lengths(self.tangents)


def _extended(lines: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lines (E, p + 2, k, n) with their inset ends moved out to 0 and 1, and the position_errors there."""
    rule, flat = gauss(at.shape[1] - 2), lines.reshape(*at.shape, -1).copy()
    miss = flat[:, [0, -1]] - rule.values(at[:, [0, -1]]) @ flat[:, 1:-1]
    flat[:, [0, -1]] = rule.ends @ flat[:, 1:-1] + miss
    return flat.reshape(lines.shape), lengths(miss.reshape(len(flat), 2, *lines.shape[2:]))


def _both_ways(matrix: np.ndarray, array: np.ndarray) -> np.ndarray:
    """The matrix along both axes of nodes, in (..., p, p, n)."""
    half = matrix @ array.reshape(*array.shape[:-2], -1)
    return matrix @ half.reshape(*half.shape[:-1], *array.shape[-2:])


def _density(tangents: np.ndarray) -> np.ndarray:
    along, across = tangents[:, 0], tangents[:, 1]
    square = np.maximum(dots(across, across), np.finfo(float).tiny)
    normal = along - across * (dots(along, across) / square)[..., None]
    return np.sqrt(square * dots(normal, normal))
