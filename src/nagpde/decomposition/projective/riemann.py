"""The Riemann surface of a plane curve, as a branched cover of a line.

From a point off the curve, each triangle of the line has as many sheets over it as the curve's degree. On
each the curve is a Taylor series, or at a branch point a Puiseux series, found from the roots round a circle.
Singular points need no more than that: their branches are the cycles of the monodromy.
"""

import math
from dataclasses import dataclass

import flint
import numpy as np
from numpy.polynomial import polynomial

from nagpde.algebra.ring import Poly, Ring, real
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.projective import sphere
from nagpde.decomposition.projective.piece import tiled
from nagpde.decomposition.shape import SingularPoint
from nagpde.decomposition.surfaces.atlas import SIDES
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import CLOSEST, NO_BOUNDARY, Atlas, PatchSites
from nagpde.geometry.triangulations import components, edge_keys
from nagpde.geometry.veronese import Veronese
from nagpde.progress import stage

AXIS_SIZE = 12  # of the integers in a projection
PROJECTIONS, MOST_PROJECTIONS = 24, 60  # of which the one with the best spread branch points is taken
ROOT_BITS = 400
CIRCLE = 0.78  # its radius, over the distance to the next branch point
SAMPLES = 160, 640, 2560  # round it, tried in turn
TAIL, GROWTH = (
    1e-11,
    100,
)  # of the roots on a circle: their rounding, and their size out to the next branch point
NEGLIGIBLE = 1e-16
SAME_POINT = 1e-8
AREA_SLACK = 1e-6
CHUNK = 10_000  # points at a time


@dataclass(frozen=True, eq=False)
class BranchedGeometry:
    """A patch is a triangle of the sphere whose side sigma = 0 has shrunk to its first corner.

    With w the stereographic coordinate of a point there, and t^order = w / radius, its homogeneous
    coordinates are axes @ (1, w, series(t)).
    """

    embedding: Veronese
    triangles: np.ndarray  # (P, 3, 3)
    orders: np.ndarray
    radii: np.ndarray
    axes: np.ndarray  # (P, 3, 3), complex
    series: np.ndarray  # (P, terms), complex

    grading, closest = None, CLOSEST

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

    def _parameters(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        a, b, c = self.triangles[patches].transpose(1, 0, 2)[:, :, None, None]
        orders = self.orders[patches]
        x = a + (sigma ** orders[:, None])[..., None, None] * (b - a + tau[..., None] * (c - b))
        t = (
            (x[..., 0] + 1j * x[..., 1])
            / (np.linalg.norm(x, axis=3) + x[..., 2])
            / self.radii[patches, None, None]
        )
        t[orders > 1] **= 1 / orders[orders > 1, None, None]
        return t

    def _lifts(self, patches: np.ndarray, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Homogeneous coordinates, or that derivative of them in t."""
        found = np.zeros((3, *t.shape), complex)
        table = polynomial.polyder(self.series, derivative, axis=1) if derivative else self.series
        for order in np.unique(self.orders[patches]).tolist():
            rows = self.orders[patches] == order
            own, total, series = t[rows], found[2, rows], table[patches[rows]]
            for column in series.T[series.any(axis=0).nonzero()[0].max(initial=0) :: -1]:
                total *= own
                total += column[:, None, None]
            slopes = math.perm(order, derivative) * self.radii[patches[rows], None, None]
            found[1, rows], found[2, rows] = slopes * own ** max(order - derivative, 0), total
        found[0] = not derivative
        return np.moveaxis(found, 0, 3) @ self.axes[patches, None].mT

    def curvatures(self, sites: PatchSites) -> np.ndarray:
        """Gauss's, from the series: at a singular point the equation gives it only as 0 / 0."""
        found = np.empty(len(sites))
        for k in range(0, len(sites), CHUNK):
            own = sites[np.arange(k, min(k + CHUNK, len(sites)))]
            t = self._parameters(own.patches, own.sigma[:, None], own.tau[:, None, None])
            z, velocity, bend = (self._lifts(own.patches, t, derivative)[:, 0, 0] for derivative in range(3))
            line = np.cross(z, velocity)
            ratios = np.linalg.norm(z, axis=1) / np.linalg.norm(line, axis=1)
            found[k : k + CHUNK] = 4 - 2 * ratios**6 * abs((line * bend).sum(axis=1)) ** 2
        return found

    def points(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        return self.embedding(self._lifts(patches, self._parameters(patches, sigma, tau)))

    def __getitem__(self, rows: np.ndarray) -> "BranchedGeometry":
        arrays = self.triangles, self.orders, self.radii, self.axes, self.series
        return BranchedGeometry(self.embedding, *(array[rows] for array in arrays))


@dataclass(frozen=True, eq=False)
class Projection:
    """The curve in coordinates (a, b, y), seen from (0 : 0 : 1)."""

    matrix: np.ndarray  # from those to the user's
    coefficients: np.ndarray  # by the powers of y and b
    branches: np.ndarray  # on the sphere: the roots of the discriminant

    @classmethod
    def random(cls, ring: Ring, poly: Poly, rng: np.random.Generator) -> "Projection | None":
        """None unless its centre is off the curve, and no branch point has a = 0."""
        matrix = np.round(AXIS_SIZE * np.linalg.qr(rng.normal(size=(3, 3)))[0]).astype(int)
        degree, (_, b, y) = ring.degree(poly), ring.x
        moved = ring.reduce(poly.compose(*(p + q * b + r * y for p, q, r in matrix.tolist()), ring.w, ring.a))
        if moved.degrees()[2] < degree:
            return None
        discriminant = ring.reduce(moved.resultant(moved.derivative(2), 2))
        if discriminant.degrees()[1] < degree * (degree - 1):
            return None
        numeric, coefficients = ring.numeric(moved), np.zeros((degree + 1, degree + 1))
        for (_, j, k), c in numeric.terms():
            coefficients[k, j] = real(c / numeric[0, 0, degree])
        roots = _roots(ring, discriminant)
        return cls(
            matrix / AXIS_SIZE, coefficients, sphere.on_sphere(np.stack([np.ones_like(roots), roots], axis=1))
        )

    @property
    def cost(self) -> float:
        """Grows with the triangles that close branch points need, and as the centre nears the curve."""
        crowding = np.log(sphere.WIDEST / sphere.clearances(self.branches, self.branches)).sum()
        return float(crowding + np.log(np.abs(self.coefficients).max()))

    def fibres(self, pairs: np.ndarray) -> np.ndarray:
        """The roots y over points (..., 2)."""
        degree = len(self.coefficients) - 1
        a, b = (pairs[..., k, None] ** np.arange(degree + 1) for k in (0, 1))
        lower = [
            (a[..., degree - k :: -1] * b[..., : degree - k + 1]) @ self.coefficients[k, : degree - k + 1]
            for k in range(degree)
        ]
        companions = np.zeros((*pairs.shape[:-1], degree, degree), complex) + np.eye(degree, k=-1)
        companions[..., -1] = -np.stack(lower, axis=-1)
        return np.linalg.eigvals(companions)


def _roots(ring: Ring, poly: Poly) -> np.ndarray:
    """The distinct roots of a polynomial in the second variable. Over a number field, its norm has more."""

    def univariate(own: Poly) -> flint.fmpq_poly:
        terms = {int(monomial[1]): c for monomial, c in own.terms()}
        return flint.fmpq_poly([terms.get(k, 0) for k in range(max(terms) + 1)])

    is_rational = poly.degrees()[-1] < 1
    norm = (
        poly if is_rational else poly.resultant(sum(c * ring.a**k for k, c in enumerate(ring.minimal)), "a")
    )
    with flint.ctx.workprec(64 if is_rational else ROOT_BITS):
        roots = [root for root, _ in univariate(norm).complex_roots()]
        if not is_rational:
            own = univariate(ring.numeric(poly)).coeffs()
            value, size = flint.acb_poly(own), flint.arb_poly(list(map(abs, own)))
            roots = [x for x in roots if abs(value(x)) < size(abs(x)) * flint.arb(2) ** (-ROOT_BITS // 2)]
        return np.array(list(map(complex, roots)), complex)


def _expansions(projection: Projection, charts: np.ndarray, radii: np.ndarray) -> list[list[np.ndarray]]:
    """For each chart and each cycle of its sheets: y, as w goes round its circle until y returns."""
    found: dict[int, list[np.ndarray]] = {}
    for count in SAMPLES:
        rows = np.array([k for k in range(len(charts)) if k not in found])
        w = radii[rows, None] * np.exp(2j * np.pi * np.arange(count) / count)
        roots = projection.fibres(np.stack([np.ones_like(w), w], axis=2) @ charts[rows].mT)
        paths = np.concatenate([roots, roots[:, :1]], axis=1)
        for k in range(1, count + 1):  # each root goes to the one nearest to its extrapolation
            guess = 2 * paths[:, k - 1] - paths[:, max(k - 2, 0)]
            guess = 3 * (paths[:, k - 1] - paths[:, k - 2]) + paths[:, k - 3] if k > 2 else guess
            order = abs(guess[:, :, None] - paths[:, k, None]).argmin(axis=2)
            paths[:, k] = np.take_along_axis(paths[:, k], order, axis=1)
        for row, path, successors in zip(rows.tolist(), paths, order):
            if len(set(successors)) == len(successors):
                cycles = [path[:-1, cycle].T.ravel() for cycle in _cycles(successors)]
                if all(_is_holomorphic(own / (1 + abs(path).max()), count) for own in cycles):
                    found[row] = cycles
        if len(found) == len(charts):
            return [found[k] for k in range(len(charts))]
    raise ComputationError("the sheets of the curve lie too close together to be told apart")


def _is_holomorphic(values: np.ndarray, count: int) -> bool:
    """By Cauchy's estimate, for so many values to a turn. A root that was mistaken for another breaks it."""
    bounds = GROWTH * CIRCLE ** (np.arange(len(values)) * count / len(values)) + TAIL
    return bool((abs(np.fft.fft(values)) < len(values) * bounds).all())


def _cycles(successors: np.ndarray) -> list[list[int]]:
    cycles: list[list[int]] = []
    for first in range(len(successors)):
        if not any(first in cycle for cycle in cycles):
            cycles.append([first])
            while (following := int(successors[cycles[-1][-1]])) != first:
                cycles[-1].append(following)
    return cycles


def _geometry(
    embedding: Veronese, projection: Projection, rng: np.random.Generator
) -> tuple[BranchedGeometry, np.ndarray]:
    """The patches over one triangle follow each other. Also the triangles."""
    points, triangles, centres = sphere.triangulated(projection.branches, rng)
    corners, degree = points[triangles], len(projection.coefficients) - 1
    middles = corners[:, 1] + corners[:, 2]
    charts = sphere.charts(centres, middles / np.linalg.norm(middles, axis=1, keepdims=True))
    local, radii = sphere.in_charts(charts, corners), CIRCLE * sphere.clearances(centres, projection.branches)
    local[triangles[:, 0] < len(projection.branches), 0] = 0, 0, 1
    reaches = (np.hypot(local[..., 0], local[..., 1]) / (1 + local[..., 2])).max(axis=1) / radii
    orders, rows = [], []
    for reach, cycles in zip(reaches, _expansions(projection, charts, radii)):
        for values in cycles:
            order = len(values) * degree // sum(map(len, cycles))
            series = np.fft.fft(values)[: len(values) * 7 // 8] / len(values)
            powers = np.arange(len(series))
            kept = powers <= powers[abs(series) * reach ** (powers / order) > NEGLIGIBLE].max(initial=0)
            orders += [order] * order
            rows += [
                series[kept] * np.exp(2j * np.pi * (sheet * powers[kept] % order) / order)
                for sheet in range(order)
            ]
    table = np.zeros((len(rows), max(map(len, rows))), complex)
    for row, own in zip(table, rows):
        row[: len(own)] = own
    axes = np.zeros((len(charts), 3, 3), complex)
    axes[:, :2, :2], axes[:, 2, 2] = charts, 1
    local, radii, axes = (np.repeat(own, degree, axis=0) for own in (local, radii, projection.matrix @ axes))
    return BranchedGeometry(embedding, local, np.array(orders), radii, axes, table), triangles


def _joins(geometry: BranchedGeometry, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sides, and whether they run the same way. Over each edge of the sphere, sheets meet in its middle."""
    count, degree = len(geometry.orders), len(geometry.orders) // len(triangles)
    ends = triangles[:, [0, 0, 1, 2]][:, SIDES[1:]]
    triangle, side = np.divmod(np.argsort(edge_keys(ends).ravel(), kind="stable").reshape(-1, 2), 3)
    sigma = np.column_stack([np.ones(count), *[0.5 ** (1 / geometry.orders)] * 2])
    middles = geometry.points(np.arange(count), sigma, np.tile([[0.5], [0.0], [1.0]], (count, 1, 1)))[:, :, 0]
    patches = degree * triangle[:, :, None] + np.arange(degree)
    first, second = middles[patches, side[:, :, None]].transpose(1, 0, 2, 3)
    partners = np.linalg.norm(first[:, :, None] - second[:, None], axis=3).argmin(axis=2)
    if (np.sort(partners, axis=1) != np.arange(degree)).any():
        raise ComputationError("the sheets of the curve lie too close together to be told apart")
    patches[:, 1] = np.take_along_axis(patches[:, 1], partners, axis=1)
    joins = (4 * patches + 1 + side[:, :, None]).transpose(0, 2, 1).reshape(-1, 2)
    return joins, np.repeat(np.diff(ends[triangle, side, 0])[:, 0] == 0, degree)


def _atlases(geometry: BranchedGeometry, triangles: np.ndarray) -> list[tuple[Atlas, np.ndarray]]:
    """For each irreducible component, with the numbers of its patches."""
    joins, alike = _joins(geometry, triangles)
    stretches = np.tile([-np.inf, np.inf], (len(joins), 2, 1))
    stretches[~alike, 1] *= -1
    labels, found = components(joins[:, 0] // 4, joins[:, 1] // 4, len(geometry.orders)), []
    for label in range(labels.max() + 1):
        patches, own = np.flatnonzero(labels == label), labels[joins[:, 0] // 4] == label
        sides = 4 * np.searchsorted(patches, joins[own] // 4) + joins[own] % 4
        found.append(
            (Atlas(geometry[patches], sides, stretches[own], np.full(4 * len(patches), NO_BOUNDARY)), patches)
        )
    return found


def _singular_points(
    geometry: BranchedGeometry, bases: np.ndarray, atlases: list[tuple[Atlas, np.ndarray]]
) -> tuple[list[SingularPoint], list[np.ndarray]]:
    """And the marks of each piece. `bases` has the branch point at each patch's first corner, or -1."""
    branches: list[tuple[np.ndarray, list[tuple[int, int, int]]]] = []
    for number, (atlas, patches) in enumerate(atlases):
        own = np.flatnonzero(bases[patches] >= 0)
        for k in own[np.unique(atlas.corners[own, 0, 0], return_index=True)[1]].tolist():
            patch, zero = patches[k : k + 1], np.zeros((1, 1))
            point, order = geometry.points(patch, zero, zero[None])[0, 0, 0], int(geometry.orders[patch[0]])
            moving = np.flatnonzero(abs(geometry.series[patch[0], 1:order]) > SAME_POINT)
            entry = int(moving[0]) + 1 if len(moving) else order, number, 4 * k
            known = next((listed for x, listed in branches if math.dist(x, point) < SAME_POINT), None)
            if known is None:
                branches.append((point, known := []))
            known.append(entry)
    branches = [(x, listed) for x, listed in branches if sum(degree for degree, _, _ in listed) > 1]
    marks = [
        np.array(
            [(j, corner) for j, (_, listed) in enumerate(branches) for _, own, corner in listed if own == k],
            int,
        )
        for k in range(len(atlases))
    ]
    points = [
        SingularPoint(x, tuple(sorted(own[0] for own in listed)), len(listed)) for x, listed in branches
    ]
    return points, [own.reshape(-1, 2) for own in marks]


def riemann_surface(embedding: Veronese, ring: Ring, poly: Poly, rng: np.random.Generator) -> Assembly:
    """Of a homogeneous polynomial with no repeated factor."""
    stage("finding branch points")
    projections: list[Projection] = []
    for _ in range(MOST_PROJECTIONS):
        if len(projections) < PROJECTIONS and (found := Projection.random(ring, poly, rng)):
            projections.append(found)
    if len(projections) < 2:
        raise ComputationError("the curve has a repeated factor: write it with each factor once")
    best, second = sorted(projections, key=lambda own: own.cost)[:2]
    stage("following sheets")
    geometry, triangles = _geometry(embedding, best, rng)
    atlases, degree = _atlases(geometry, triangles), ring.degree(poly)
    stage("following sheets again")
    first, other = (
        sorted(atlas.euler_characteristic for atlas, _ in own)
        for own in (atlases, _atlases(*_geometry(embedding, second, rng)))
    )
    if first != other:
        raise ComputationError("two projections of the curve disagree on its genus")
    bases = np.repeat(np.where(triangles[:, 0] < len(best.branches), triangles[:, 0], -1), degree)
    points, marks = _singular_points(geometry, bases, atlases)
    pieces = [tiled(atlas, own) for (atlas, _), own in zip(atlases, marks)]
    for piece in pieces:  # Wirtinger's theorem
        if not math.isclose(piece.measure, np.pi * piece.atlas.count / len(triangles), rel_tol=AREA_SLACK):
            raise ComputationError(
                f"a component of the curve has the area {piece.measure:.9g}, not pi times its degree"
            )
    return Assembly(list(pieces), singular_points=points)
