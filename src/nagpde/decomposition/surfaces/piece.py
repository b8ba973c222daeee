"""A closed piece of a surface: curved triangles, and a polar chart for each sheet at a singular point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre

from nagpde.algebra.variety import Variety
from nagpde.arrays import lengths
from nagpde.decomposition.piece import Display, Hits, renumbered_marks
from nagpde.decomposition.singularities import rings as ring
from nagpde.decomposition.singularities.sheet import Sheet, in_charts
from nagpde.decomposition.surfaces.delaunay import triangulate
from nagpde.decomposition.surfaces.sampling import SAME_SIDE, Cloud, Spacing, SurfaceSampler
from nagpde.decomposition.surfaces.sites import ChartSites
from nagpde.decomposition.surfaces.subdivision import collar_cells, rim_nodes, subdivided
from nagpde.errors import ComputationError, place
from nagpde.geometry.triangulations import edges_of, is_connected

AREA_NODES = 8  # points each way on a triangle: about nine digits
AREA_SLACK = 1e-10  # of the piece's size: how far off the surface those points may be
AREA_CHUNK = 500
ROUNDING = 1e-9  # of a distance, relative to a rim
REACH = 2.1  # times the spacing that curvature asks for: no point of a piece is further from a vertex
DISPLAY_RINGS = 24
SAME_POINT = 1e-6  # relative to the distance at which another sheet could lie


@dataclass(frozen=True, eq=False)
class SurfacePiece:
    """Points are offsets from `origin`. The triangles end at the rims, inside which the charts take over."""

    origin: np.ndarray
    variety: Variety
    vertices: np.ndarray
    triangles: np.ndarray
    sheets: tuple[Sheet, ...]
    rims: tuple[np.ndarray, ...]  # for each sheet, its vertices at equal steps of the angle
    marks: np.ndarray  # rows (singular point, vertex), where the piece is smooth and another touches it

    kind: ClassVar[str] = "surface"
    boundaries: ClassVar[frozenset[int]] = frozenset()
    switches: ClassVar[Mapping[str, bool]] = {}

    @classmethod
    def sampled(cls, sampler: SurfaceSampler, numbers: list[int], marks: np.ndarray) -> SurfacePiece:
        triangles, marked = triangulate(sampler, marks)
        cloud, reached = sampler.cloud, sorted(sampler.reached)
        if not is_connected(triangles):
            raise ComputationError(f"the mesh falls apart near {place(sampler.origin + cloud.points[0])}")
        sheets = tuple(sampler.sheets[k] for k in reached)
        rims = tuple(np.flatnonzero(cloud.rims == k) for k in reached)
        table = np.stack([np.array(numbers, int), marked], axis=1)
        return cls(sampler.origin, sampler.variety, cloud.points, triangles, sheets, rims, table)

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The edges, and the three of each triangle."""
        return edges_of(self.triangles)[:2]

    @property
    def euler_characteristic(self) -> int:
        return len(self.vertices) - len(self.edges[0]) + len(self.triangles) + len(self.sheets)

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud.at(self.variety, self.vertices, Spacing())

    def points(self, triangles: np.ndarray, weights: np.ndarray, slack: float = 0) -> np.ndarray:
        """The points of the surface with these barycentric coordinates in these triangles."""
        corners = self.triangles.take(triangles, 0)
        guesses = np.einsum("pk,pkn->pn", weights, self.vertices.take(corners, 0))
        for sheet, rim in zip(self.sheets, self.rims):
            steps = np.full(len(self.vertices), -1)
            steps[rim] = np.arange(len(rim))
            for a, b in ((0, 1), (1, 2), (2, 0)):
                share = weights[:, a] + weights[:, b]
                on = np.flatnonzero((steps[corners[:, a]] >= 0) & (steps[corners[:, b]] >= 0) & (share > 0))
                # Bend the side along the rim, and the triangle with it.
                first, second, t = corners[on, a], corners[on, b], weights[on, b] / share[on]
                way = (steps[second] - steps[first] + 1) % len(rim) - 1
                theta = 2 * np.pi * (steps[first] + way * t) / len(rim)
                chord = self.vertices[first] + t[:, None] * (self.vertices[second] - self.vertices[first])
                guesses[on] += share[on, None] ** 2 * (
                    sheet.tip + ring.at_angles(sheet.guides[:1], theta[None])[0] - chord
                )
        points, good = self.variety.project(guesses, slack=slack)
        closest = corners[np.arange(len(corners)), weights.argmax(axis=1)]
        good &= (
            lengths(self.variety.sides(points, rough=True) - self.cloud.sides.take(closest, 0)) < SAME_SIDE
        )
        if not good.all():
            raise ComputationError(
                f"a mesh point left its sheet near {place(self.origin + guesses[good.argmin()])}"
            )
        return points

    @cached_property
    def measure(self) -> float:
        # Lobatto points, so that the interpolants of neighbouring triangles leave no gap.
        inner = legendre.Legendre.basis(AREA_NODES - 1).deriv().roots().real  # complex from NumPy 2.5 on
        nodes = np.concatenate([[-1], inner, [1]])
        basis = legendre.legvander(nodes, AREA_NODES - 1)
        weights = 2 * np.linalg.inv(basis)[0]
        slope = legendre.legval(nodes, legendre.legder(np.eye(AREA_NODES))).T @ np.linalg.inv(basis)
        s, t = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
        square = np.stack([1 - s, s * (1 - t), s * t], axis=2).reshape(-1, 3)
        # The square collapses onto the corner that faces a rim, where the bent map is not smooth.
        on_rim = np.isin(self.triangles, np.concatenate([[-1], *self.rims]))
        shifts = (np.arange(3) - on_rim.argmin(axis=1)[:, None]) % 3
        total = sum(sheet.area for sheet in self.sheets)
        for k in range(0, len(self.triangles), AREA_CHUNK):
            numbers = np.arange(k, min(k + AREA_CHUNK, len(self.triangles)))
            barycentric = square[:, shifts[numbers]].transpose(1, 0, 2).reshape(-1, 3)
            x = self.points(np.repeat(numbers, len(square)), barycentric, AREA_SLACK * self.size).reshape(
                len(numbers), *s.shape, -1
            )
            a, b = (slope @ x.reshape(len(x), AREA_NODES, -1)).reshape(x.shape), slope @ x
            aa, bb, ab = (np.einsum("tijn,tijn->tij", u, v) for u, v in ((a, a), (b, b), (a, b)))
            density = np.sqrt(np.abs(aa * bb - ab**2))
            total += float(weights @ density.sum(axis=0) @ weights)
        return float(total)

    @cached_property
    def size(self) -> float:
        return float(np.ptp(self.vertices, axis=0).max())

    def locate(self, targets: np.ndarray) -> Hits:
        points, good = self.variety.project(targets)
        good[good] = on_cloud(self.variety, self.cloud, points[good])
        sites, gaps = ChartSites.plain(points), np.where(good, lengths(points - targets), np.inf)
        for k, sheet in enumerate(self.sheets):
            radii = lengths(targets - sheet.tip)
            near = np.flatnonzero(radii < sheet.radii[0])
            if len(near):
                offsets, theta = sheet.locate(targets[near] - sheet.tip)
                gap = lengths(sheet.tip + offsets - targets[near])
                # The ring's closest point is nearly, but not quite, the surface's.
                better = gap <= np.where(
                    sites.charts[near] < 0, 2 * gaps[near] + ROUNDING * sheet.radii[0], gaps[near]
                )
                near = near[better]
                gaps[near], sites.charts[near], sites.theta[near] = (
                    np.minimum(gap[better], gaps[near]),
                    k,
                    theta[better],
                )
                sites.points[near] = sheet.tip + offsets[better]
                sites.radii[near] = radii[near]
        return Hits.closest(sites, gaps)

    def sites_at(self, singular: int) -> ChartSites:
        charts = [k for k, sheet in enumerate(self.sheets) if sheet.singular == singular]
        marked = self.vertices[self.marks[self.marks[:, 0] == singular, 1]]
        sites = ChartSites.plain(np.vstack([*(self.sheets[k].tip for k in charts), marked]))
        sites.charts[: len(charts)] = charts
        return sites

    def renumbered(self, numbers: Mapping[int, int]) -> SurfacePiece:
        sheets = tuple(replace(sheet, singular=numbers[sheet.singular]) for sheet in self.sheets)
        piece = replace(self, sheets=sheets, marks=renumbered_marks(self.marks, numbers))
        piece.__dict__["measure"] = self.measure  # spares the quadrature
        return piece

    def display(self, cells: int) -> Display:
        parts = math.ceil(math.sqrt(cells / len(self.triangles)))
        points, triangles = subdivided(self, parts)
        for sheet, corners in zip(self.sheets, self.rims):
            rim = rim_nodes(self, corners, parts)
            rings = sheet.rings(sheet.radii[0] * np.arange(1, DISPLAY_RINGS) / DISPLAY_RINGS, len(rim))
            grid = np.vstack([len(points) + np.arange(len(rings) * len(rim)).reshape(len(rings), -1), rim])
            points = np.vstack([points, *(sheet.tip + rings), sheet.tip])
            triangles = np.vstack([triangles, collar_cells(grid, len(points) - 1, self.triangles, corners)])
        return Display(points, triangles, self.variety.project)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return on_cloud(self.variety, self.cloud, points) | in_charts(self.sheets, points)


def on_cloud(variety: Variety, cloud: Cloud, points: np.ndarray) -> np.ndarray:
    """Which smooth points of the surface lie on the part that the cloud covers."""
    if not len(points) or not len(cloud):
        return np.zeros(len(points), bool)
    targets = Cloud.at(variety, points, Spacing())
    index, distances = cloud.nearby(targets, 8)
    closest = index[np.arange(len(points)), distances.argmin(axis=1)]
    near = distances.min(axis=1) < REACH * cloud.sizes[closest]
    # From that point, the graph over its tangent plane must lead to this one.
    moves = np.einsum("pnd,pn->pd", cloud.tangents[closest], points - cloud.points[closest]) * near[:, None]
    reached = variety.project(cloud.step(closest, moves), cloud.tangents[closest])[0]
    return near & (lengths(reached - points) < SAME_POINT * targets.basins + 1e-12 * variety.scale)
