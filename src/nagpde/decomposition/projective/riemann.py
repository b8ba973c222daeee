"""The Riemann surface of a complex curve, as a branched cover of a line.

From a centre off the curve, each triangle of the line has as many sheets over it as the curve's degree. On
each the curve is a Taylor series, or at a branch point a Puiseux series, found from the roots round a circle.
Singular points need no more than that: their branches are the cycles of the monodromy.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.algebra.region import Region
from nagpde.algebra.resultants import NotGeneric
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.critical.components import Component
from nagpde.decomposition.projective import sphere
from nagpde.decomposition.projective.branched import BranchedGeometry
from nagpde.decomposition.projective.piece import tiled
from nagpde.decomposition.projective.projection import Projection
from nagpde.decomposition.shape import SingularPoint
from nagpde.decomposition.surfaces.atlas import SIDES
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas
from nagpde.geometry.triangulations import components, edge_keys
from nagpde.geometry.veronese import Veronese
from nagpde.progress import stage

# Of so many projections, that with the best spread branch points is taken. Outside the plane each takes long.
PROJECTIONS, IN_SPACE, MOST_PROJECTIONS = 24, 8, 60
CIRCLE = 0.78  # its radius, over the distance to the next branch point
SAMPLES = 160, 640, 2560  # round it, tried in turn
TAIL = 1e-11  # the rounding of the roots on a circle
GROWTH = 100  # of their size, out to the next branch point
NEGLIGIBLE = 1e-16
SAME_POINT = 1e-8
AREA_SLACK = 1e-6


def _expansions(projection: Projection, charts: np.ndarray, radii: np.ndarray) -> list[list[np.ndarray]]:
    """For each chart and each cycle of its sheets: the fibre, as w goes round until that returns."""
    found: dict[int, list[np.ndarray]] = {}
    for count in SAMPLES:
        rows = np.array([k for k in range(len(charts)) if k not in found])
        w = radii[rows, None] * np.exp(2j * np.pi * np.arange(count) / count)
        roots = projection.fibres(np.stack([np.ones_like(w), w], axis=2) @ charts[rows].mT)
        paths = np.concatenate([roots, roots[:, :1]], axis=1)
        for k in range(1, count + 1):  # each root goes to the one nearest to its extrapolation
            guess = 2 * paths[:, k - 1] - paths[:, max(k - 2, 0)]
            guess = 3 * (paths[:, k - 1] - paths[:, k - 2]) + paths[:, k - 3] if k > 2 else guess
            order = _matching((abs(guess[:, :, None] - paths[:, k, None]) ** 2).sum(axis=3))
            paths[:, k] = np.take_along_axis(paths[:, k], order[:, :, None], axis=1)
        for row, path, successors in zip(rows.tolist(), paths, order):
            cycles = [path[:-1, cycle].T.reshape(path.shape[2], -1) for cycle in _cycles(successors)]
            if all(_is_holomorphic(own / (1 + abs(path).max()), count) for own in cycles):
                found[row] = cycles
        if len(found) == len(charts):
            return [found[k] for k in range(len(charts))]
    raise ComputationError("the sheets of the curve lie too close together to be told apart")


def _matching(squares: np.ndarray) -> np.ndarray:
    """The permutations with the least sums of those squared distances, which no common shift changes."""
    order = squares.argmin(axis=2)
    for row in np.flatnonzero((np.sort(order, axis=1) != np.arange(order.shape[1])).any(axis=1)):
        order[row] = scipy.optimize.linear_sum_assignment(squares[row])[1]
    return order


def _is_holomorphic(values: np.ndarray, count: int) -> bool:
    """By Cauchy's estimate, for so many values to a turn. A root that was mistaken for another breaks it."""
    length = values.shape[1]
    bounds = GROWTH * CIRCLE ** (np.arange(length) * count / length) + TAIL
    return bool((abs(np.fft.fft(values)) < length * bounds).all())


def _cycles(successors: np.ndarray) -> list[list[int]]:
    cycles: list[list[int]] = []
    for first in range(len(successors)):
        if not any(first in cycle for cycle in cycles):
            cycles.append([first])
            while (following := int(successors[cycles[-1][-1]])) != first:
                cycles[-1].append(following)
    return cycles


def _local_cycles(projection: Projection, rng: np.random.Generator) -> list[list[np.ndarray]]:
    """The expansions round the branch points alone."""
    if not len(branches := projection.branches):
        return []
    charts = sphere.charts(branches, sphere.unit(rng.normal(size=branches.shape)))
    return _expansions(projection, charts, CIRCLE * sphere.clearances(branches, branches))


def _without_apparent_nodes(projection: Projection, rng: np.random.Generator) -> Projection:
    """Over most double points of the plane curve, the curve itself has distinct points."""
    kept = []
    for cycles in _local_cycles(projection, rng):
        points = np.array([own.mean(axis=1) for own in cycles])
        gaps = abs(points[:, None] - points).max(axis=2) + np.eye(len(points))
        kept.append(len(cycles) < projection.degree or gaps.min() < SAME_POINT**0.5)
    return replace(projection, branches=projection.branches[np.array(kept, bool)])


def _geometry(
    embedding: Veronese, projection: Projection, rng: np.random.Generator
) -> tuple[BranchedGeometry, np.ndarray]:
    """The patches over one triangle follow each other. Also the triangles."""
    points, triangles, centres = sphere.triangulated(projection.branches, rng)
    corners, degree = points[triangles], projection.degree
    middles = corners[:, 1] + corners[:, 2]
    charts = sphere.charts(centres, middles / np.linalg.norm(middles, axis=1, keepdims=True))
    local, radii = sphere.in_charts(charts, corners), CIRCLE * sphere.clearances(centres, projection.branches)
    local[triangles[:, 0] < len(projection.branches), 0] = 0, 0, 1
    reaches = (np.hypot(local[..., 0], local[..., 1]) / (1 + local[..., 2])).max(axis=1) / radii
    orders, rows = [], []
    for reach, cycles in zip(reaches, _expansions(projection, charts, radii)):
        for values in cycles:
            length = values.shape[1]
            order = length * degree // sum(own.shape[1] for own in cycles)
            series = np.fft.fft(values)[:, : length * 7 // 8] / length
            powers, sizes = np.arange(series.shape[1]), abs(series).max(axis=0)
            # A cusp starts with a higher power, and rounding in the lower ones would outweigh it.
            series[:, 1 : next((k for k in range(1, order) if sizes[k] > SAME_POINT), order)] = 0
            kept = powers <= powers[sizes * reach ** (powers / order) > NEGLIGIBLE].max(initial=0)
            orders += [order] * order
            rows += [
                series[:, kept] * np.exp(2j * np.pi * (sheet * powers[kept] % order) / order)
                for sheet in range(order)
            ]
    n = len(projection.matrix)
    table = np.zeros((len(rows), n - 2, max(own.shape[1] for own in rows)), complex)
    for row, own in zip(table, rows):
        row[:, : own.shape[1]] = own
    axes = np.tile(np.eye(n, dtype=complex), (len(charts), 1, 1))
    axes[:, :2, :2] = charts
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
            moving = np.flatnonzero(geometry.series[patch[0], :, 1:order].any(axis=0))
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


def riemann_surface(
    embedding: Veronese, parts: Sequence[Component], region: Region, rng: np.random.Generator
) -> Assembly:
    """From the components of the cone over the curve."""
    projections: list[Projection] = []
    for _ in range(MOST_PROJECTIONS):
        if len(projections) < (PROJECTIONS if region.ring.n == 3 else IN_SPACE):
            stage("finding branch points")
            with suppress(NotGeneric):
                projections.append(Projection.random(parts, region, rng))
    if len(projections) < 2:
        raise ComputationError("no generic projection of the curve was found")
    best, second = sorted(projections, key=lambda own: own.cost)[:2]
    stage("following sheets")
    best = best if region.ring.n == 3 else _without_apparent_nodes(best, rng)
    geometry, triangles = _geometry(embedding, best, rng)
    atlases, degree = _atlases(geometry, triangles), best.degree
    stage("following sheets again")
    ramification = sum(degree - len(cycles) for cycles in _local_cycles(second, rng))
    if (
        sum(atlas.euler_characteristic for atlas, _ in atlases) != 2 * degree - ramification
    ):  # Riemann-Hurwitz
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
