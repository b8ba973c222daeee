"""Triangulate a smooth surface up to its edges: a restricted Delaunay triangulation that conforms to them."""

from collections.abc import Sequence

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.atlas import TrimmedMesh
from nagpde.decomposition.implicit.rim import Rim
from nagpde.decomposition.implicit.sizing import SizeField
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.tracing import Edge
from nagpde.decomposition.singularities.sheet import in_charts
from nagpde.decomposition.surfaces.delaunay import defects_of, even_out, fans_of, restricted_delaunay
from nagpde.decomposition.surfaces.sampling import Cloud, Spacing, SurfaceSampler
from nagpde.errors import ComputationError
from nagpde.geometry.triangulations import among, components, edges_of, oriented

FACTOR = 1.4  # of the spacing that curvature asks for: few elements of high order are the quickest
SLACK = 1.25  # of the sizes that witnesses ask for, over those that a vertex would in their place
LARGEST = 0.5  # spacing, relative to the frame
BASIN = 1 / 16  # of the longest step among narrow features: another sheet is further than that
CLEARANCE = 0.62  # of a segment's length, from its middle
FLATTEST = -0.7  # the cosine of the angle between two segments that are sides of one triangle
NEARBY = 1.5  # spacings, from a witness to a vertex that may cover it
SAME_POINT = 1e-11  # of the frame
REPAIRS, MOST_GROWTH = 30, 20  # rounds, and the factor by which they may multiply the vertices
CHUNK = 20_000


class Witnesses:
    """Points of the surface in the region, of which each component has some, and the sizes that they ask."""

    def __init__(self, strata: Strata) -> None:
        cover, surface = strata.covers[()], strata.surface
        kept, near = strata.holds(cover.points), strata.tips.are_near(cover.points)
        kept[near] &= cover.highest[near]
        kept[near & kept] = ~in_charts(strata.tips.sheets, cover.points[near & kept])
        self.points = cover.points[kept]
        self.field = SizeField(LARGEST * surface.scale)
        for points in np.array_split(self.points, len(self.points) // CHUNK + 1):
            self.field.add(points, SLACK * Cloud.at(surface, points, Spacing(FACTOR)).sizes)
        for own in strata.covers.values():
            self.field.add(own.points, strata.features(own.points))


class Mesher(SurfaceSampler):
    """Its cloud starts with the points of the rim, and then those round each chart."""

    def __init__(
        self,
        strata: Strata,
        edges: Sequence[Edge],
        witnesses: Witnesses,
        rng: np.random.Generator,
        shared: dict[int, np.ndarray],
        effort: float,
    ) -> None:
        self.strata, self.field = strata, witnesses.field.copy()
        self.rim = Rim(strata, edges, self.field, rng, shared)
        spacing = Spacing(FACTOR, limits=lambda x: (self.field(x), BASIN * strata.features(x)))
        super().__init__(
            strata.surface, strata.surface.origin, strata.tips.sheets, spacing, rng, effort=effort
        )
        self.reached = set(range(len(self.sheets)))
        self._take_rim()
        self.fill(np.arange(len(self.cloud)))
        missed, known = witnesses.points, 0
        while len(missed := missed[~self._covers(self.cloud[known:], missed)]):
            seed, missed, known = missed[:1], missed[1:], len(self.cloud)
            self.cloud = self.cloud + Cloud.at(self.variety, seed, spacing)
            self.fill(np.array([len(self.cloud) - 1]))
        if len(self.cloud):
            even_out(self, np.zeros(0, int))

    def _take_rim(self) -> None:
        rim, inner = self.rim, self.cloud[self.cloud.rims < 0]
        self._balls = scipy.spatial.KDTree(rim.middles)
        self.field.add(rim.middles, SLACK * rim.lengths)
        own = Cloud.at(self.variety, rim.points, self.spacing)
        own.rims, own.sizes = len(self.sheets) + np.arange(len(own)), np.zeros(len(own))
        np.maximum.at(own.sizes, rim.segments, rim.lengths[:, None])
        self._sides = own.sides[rim.segments[:, 0]]
        self.cloud = sum(self.rims, own) + inner[~self.is_barred(inner)]

    def _follow(self) -> None:
        if self.rim.is_behind:
            self.rim.follow()
            self._take_rim()
            self.fill(np.arange(len(self.cloud)))

    def excludes(self, points: np.ndarray) -> np.ndarray:
        return ~self.strata.holds(points)

    def is_barred(self, cloud: Cloud) -> np.ndarray:
        barred = super().is_barred(cloud)
        if count := min(8, len(self.rim.segments)):
            distances, index = self._balls.query(cloud.points, list(range(1, count + 1)))
            alike = lengths(self._sides[index] - cloud.sides[:, None]) < 1
            barred |= (alike & (distances < CLEARANCE * self.rim.lengths[index])).any(axis=1)
        return barred

    def _covers(self, cloud: Cloud, points: np.ndarray) -> np.ndarray:
        """Whether the graph over the tangent plane of a vertex nearby leads to each."""
        covered, rows = np.zeros(len(points), bool), np.arange(len(points))
        slack = SAME_POINT * self.variety.scale + 8 * self.strata.surface.noise
        for rank in range(1, min(8, len(cloud)) + 1):
            # Without a bound, a search from another component would visit most of the tree.
            found = cloud.tree.query(points[rows], [rank], distance_upper_bound=NEARBY * cloud.sizes.max())
            rows, distances, index = (own[np.isfinite(found[0]).ravel()].ravel() for own in (rows, *found))
            near, index = (own[distances < NEARBY * cloud.sizes[index]] for own in (rows, index))
            moves = np.einsum("pnd,pn->pd", cloud.tangents[index], points[near] - cloud.points[index])
            reached = self.variety.project(cloud.step(index, moves), cloud.tangents[index])[0]
            covered[near] = lengths(reached - points[near]) < slack
            rows = rows[~covered[rows]]
        return covered

    def refine(self, points: np.ndarray) -> None:
        """Round the vertices that are nearest to those points."""
        self._follow()
        near = np.unique(self.cloud.tree.query(points)[1])
        places, sizes = self.cloud.points[near], 0.75 * self.cloud.sizes[near]
        self.cloud.sizes[near] = sizes
        self.field.add(places, sizes)
        touching = np.isin(self.rim.segments, near).any(axis=1)
        longest = self.rim.lengths > self.field(self.rim.middles)
        if (touching & longest).any():
            self.rim.split(np.flatnonzero(touching & longest))
            self._take_rim()
        self.fill(np.unique(self.cloud.tree.query(places, list(range(1, min(12, len(self.cloud)) + 1)))[1]))

    def meshes(self) -> list[TrimmedMesh]:
        """One for each piece."""
        if not len(self.cloud):
            return []
        self._follow()
        most = MOST_GROWTH * len(self.cloud)
        for _ in range(REPAIRS):
            cloud, rim = self.cloud, self.rim
            triangles = restricted_delaunay(self.variety, cloud)
            triangles = triangles[rim.is_inside(triangles, cloud.points, cloud.tangents)]
            if not len(defects := self._defects(triangles)):
                return self._pieces(triangles)
            if len(cloud) > most:
                break
            self.refine(cloud.points[defects])
        raise ComputationError(
            f"the mesh does not close up near {self.strata.where(cloud.points[defects[0]])}"
        )

    def _defects(self, triangles: np.ndarray) -> np.ndarray:
        segments, points = self.rim.segments, self.cloud.points
        outer = np.array([edge.start.side != 0 for edge in self.rim.edges], bool)[self.rim.owners]
        rings = (np.stack([own, np.roll(own, 1)], axis=1) for own in self._rings())
        found = defects_of(self.cloud, triangles, np.concatenate([segments[outer], *rings]))
        if not len(triangles):
            return found
        lost = segments[~among(segments, edges_of(triangles)[0])]
        after, before = (np.roll(triangles, shift, axis=1) for shift in (-1, 1))
        ears = among(np.stack([triangles, after], 2), segments) & among(
            np.stack([triangles, before], 2), segments
        )
        a, b = (points[own[ears]] - points[triangles[ears]] for own in (after, before))
        flat = triangles[ears][np.vecdot(a, b) < FLATTEST * lengths(a) * lengths(b)]
        return np.union1d(found, np.append(lost, flat))

    def _rings(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.cloud.rims == k) for k in range(len(self.sheets))]

    def _pieces(self, triangles: np.ndarray) -> list[TrimmedMesh]:
        """Parts that only touch are pulled apart."""
        rim, fans = self.rim, fans_of(triangles)
        labels = components(fans[:, :2].ravel(), fans[:, 1:].ravel(), fans.max() + 1)[fans[:, 0]]
        numbers = np.array([edge.start.boundary for edge in rim.edges], int)[rim.owners]
        index = {pair: k for k, pair in enumerate(map(tuple, rim.segments.tolist()))}
        found = []
        for label in np.unique(labels):
            _, first, own = np.unique(fans[labels == label], return_index=True, return_inverse=True)
            sources = triangles[labels == label].ravel()[first]
            vertices, edges = self.cloud.points[sources], edges_of(own := own.reshape(-1, 3))[0]
            edges = edges[among(sources[edges], rim.segments)]
            backward = [tuple(pair) not in index for pair in sources[edges].tolist()]
            edges[backward] = edges[backward, ::-1]
            rows = np.array([index[tuple(pair)] for pair in sources[edges].tolist()], int)
            order = np.argsort(sources)
            charts = [
                (sheet, order[np.searchsorted(sources, ring, sorter=order)])
                for sheet, ring in zip(self.sheets, self._rings())
                if ring[0] in sources
            ]
            found.append(
                TrimmedMesh.of(
                    self.strata.surface,
                    vertices,
                    oriented(vertices, own),
                    edges,
                    numbers[rows],
                    rim.bows[rows],
                    charts,
                )
            )
        return found
