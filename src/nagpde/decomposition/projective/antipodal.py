"""A shape in real projective space, from the one on the unit sphere that covers it twice.

Half of a curve is kept. A surface is meshed on a hemisphere, and joined to itself across the equator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads its subpackages on first use
import sympy
from numpy.polynomial import chebyshev

from nagpde.algebra.variety import lengths
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.decomposition.curves.piece import ArcPiece, CurvePiece
from nagpde.decomposition.curves.tracing import CurveVertex, panel_through
from nagpde.decomposition.implicit.atlas import TrimmedMesh
from nagpde.decomposition.implicit.piece import TrimmedPiece
from nagpde.decomposition.projective.piece import PlainGeometry, ProjectivePiece
from nagpde.decomposition.routes import subdivided
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import NO_BOUNDARY, Atlas, PatchSites
from nagpde.geometry.triangulations import components
from nagpde.geometry.veronese import Veronese
from nagpde.text import Equations

SAME_POINT = 1e-9
GENERIC = 0.3819  # a share of a curve's length, at which no other branch crosses it
SIDE_TERMS = 25
NEWTON_STEPS = 8


@dataclass(frozen=True, eq=False)
class HemisphereGeometry(PlainGeometry):
    """The patches are numbered through the meshes."""

    embedding: Veronese
    meshes: Sequence[TrimmedMesh]

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(mesh.atlas.count for mesh in self.meshes)])

    def lifts(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        found = np.empty((*tau.shape, len(self.embedding.names)))
        for mesh, start, end in zip(self.meshes, self.starts, self.starts[1:]):
            if len(rows := np.flatnonzero((start <= patches) & (patches < end))):
                bases, isolines, nodes = mesh.atlas.evaluate(patches[rows] - start, sigma[rows], tau[rows])
                found[rows] = mesh.origin + bases[:, None, None] + isolines[:, :, None] + nodes
        return found

    def points(self, patches: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> np.ndarray:
        return self.embedding(self.lifts(patches, sigma, tau))


def surface(embedding: Veronese, spherical: Equations, rng: np.random.Generator) -> Assembly:
    """A second plane puts vertices on the equator, so that it falls into two halves of whole sides."""
    normals = rng.integers(100, 1000, (2, len(embedding.names))) * rng.choice(
        [-1, 1], (2, len(embedding.names))
    )
    north, east = (sum(c * sympy.Symbol(x) for c, x in zip(own, embedding.names)) for own in normals.tolist())
    upper = spherical.cut_by(Equations(spherical.variables, (), inequalities=(north,)))
    equator = len(upper.inequalities)
    meshes = [
        piece.mesh
        for piece in subdivided(upper, rng, {east: False}).pieces
        if isinstance(piece, TrimmedPiece)
    ]
    if not meshes:
        return Assembly()
    whole = HemisphereGeometry(embedding, meshes)
    across = _across(whole, equator, normals[1])[0] // 4
    owners = np.searchsorted(whole.starts, across, side="right") - 1
    labels = components(owners[:, 0], owners[:, 1], len(meshes))
    result = Assembly()
    for label in range(labels.max() + 1):
        geometry = HemisphereGeometry(embedding, [mesh for mesh, own in zip(meshes, labels) if own == label])
        joins, stretches = _across(geometry, equator, normals[1])
        atlases = [mesh.atlas for mesh in geometry.meshes]
        boundaries = np.concatenate([own.boundaries for own in atlases])
        atlas = Atlas(
            geometry,
            np.concatenate([*(own.joins + 4 * start for own, start in zip(atlases, geometry.starts)), joins]),
            np.concatenate([*(own.stretches for own in atlases), stretches]),
            np.where(boundaries == equator, NO_BOUNDARY, boundaries),
        )
        result.pieces.append(ProjectivePiece.tiled(atlas, np.zeros((0, 2), int)))
    return result


def _across(geometry: HemisphereGeometry, equator: int, east: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The joins of opposite sides, and their stretches. Both have constant speed, so those match linearly."""
    sides = np.flatnonzero(np.concatenate([mesh.atlas.boundaries for mesh in geometry.meshes]) == equator)
    if not len(sides):
        return np.zeros((0, 2), int), np.zeros((0, 2, 2))
    sites = PatchSites.on_sides(np.repeat(sides, SIDE_TERMS), np.tile(lobatto(SIDE_TERMS), len(sides)))
    nodes = geometry.lifts(sites.patches, sites.sigma[:, None], sites.tau[:, None, None]).reshape(
        len(sides), SIDE_TERMS, -1
    )
    series = fit(np.eye(SIDE_TERMS)) @ nodes
    slopes = chebyshev.chebder(series, axis=1, scl=2)

    def at(table: np.ndarray, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.einsum("pk,pkn->pn", chebyshev.chebvander(2 * t - 1, table.shape[1] - 1), table[rows])

    # Each side is cut where it is opposite to the end of another.
    targets = -nodes[:, [0, -1]].reshape(2 * len(sides), -1)
    near = scipy.spatial.KDTree(nodes.reshape(len(sites), -1)).query(targets, 4)[1].ravel()
    rows, t, targets = (
        near // SIDE_TERMS,
        lobatto(SIDE_TERMS)[near % SIDE_TERMS],
        np.repeat(targets, 4, axis=0),
    )
    for _ in range(NEWTON_STEPS):
        tangents = at(slopes, rows, t)
        t = np.clip(t + np.vecdot(targets - at(series, rows, t), tangents) / lengths(tangents) ** 2, 0, 1)
    hit = (lengths(targets - at(series, rows, t)) < SAME_POINT) & (np.minimum(t, 1 - t) > SAME_POINT)
    parts = []
    for k in range(len(sides)):
        cuts = np.unique(np.append(t[hit & (rows == k)], [0, 1]))
        cuts = cuts[np.diff(cuts, prepend=-1) > SAME_POINT]
        parts += [(k, low, high) for low, high in zip(cuts, cuts[1:])]
    owners, spans = np.array([part[0] for part in parts]), np.array([part[1:] for part in parts])
    middles, starts = at(series, owners, spans.mean(axis=1)), at(series, owners, spans[:, 0])
    leading = np.flatnonzero(middles @ east > 0)
    gaps, following = scipy.spatial.KDTree(middles).query(-middles[leading])
    if 2 * len(leading) != len(parts) or gaps.max() > SAME_POINT:
        raise ComputationError("opposite parts of the surface do not match")
    pairs = np.stack([leading, following], axis=1)
    spans = spans[pairs]
    backward = np.vecdot(*(starts - middles)[pairs.T]) > 0
    spans[backward, 1] = spans[backward, 1, ::-1]
    with np.errstate(divide="ignore"):
        return sides[owners[pairs]], np.log(spans) - np.log1p(-spans)


def curve(embedding: Veronese, cover: Assembly) -> Assembly:
    result, numbers = Assembly(), {-1: -1}
    for j, singular in enumerate(cover.singular_points):
        point = embedding(singular.point)
        known = [lengths(own.point - point) < SAME_POINT for own in result.singular_points]
        numbers[j] = [*known, True].index(True)
        result.singular_points += [replace(singular, point=point)] * (not any(known))
    kept: list[CurvePiece] = []
    for piece in cover.pieces:
        assert isinstance(piece, CurvePiece)
        opposite = -(piece.origin + piece.points(np.array([GENERIC * piece.measure])))
        if any(other.nearest(opposite - other.origin)[1] < SAME_POINT for other in kept):
            continue
        kept.append(piece)
        is_halved = piece.nearest(opposite - piece.origin)[1] < SAME_POINT
        panels = tuple(
            _image(embedding, piece.origin, panel, numbers[panel.singular])
            for panel in (_half(piece) if is_halved else piece.panels)
        )
        image = replace(piece, origin=np.zeros(len(embedding.entries)), panels=panels)
        ends = image.points(np.array([0, image.measure]))
        result.loops.append([(CurveVertex(ends[0]), list(panels))])
        if isinstance(image, ArcPiece):
            image = replace(image, last=numbers[image.last])
            result.loops[-1].append((CurveVertex(ends[1]), []))
        result.pieces.append(image)
    return result


def _half(piece: CurvePiece) -> list[Panel]:
    """Of a loop that is its own opposite. It starts at a singular point if it has one, and so ends at one."""
    first = next((k for k, panel in enumerate(piece.panels) if panel.singular >= 0 and not panel.backward), 0)
    left, panels = piece.measure / 2, []
    for panel in piece.panels[first:] + piece.panels[:first]:
        if left < 1e-13 * piece.measure:
            break
        if panel.length > left + 1e-13 * piece.measure:
            stop = panel.parameter(np.array([panel.length - left if panel.backward else left]))
            tau = panel.backward + (stop - panel.backward) * lobatto(len(panel.coefficients) + panel.degree)
            panel = panel_through(panel.points(tau), -1)
        panels.append(panel)
        left -= panel.length
    return panels


def _image(embedding: Veronese, origin: np.ndarray, panel: Panel, singular: int) -> Panel:
    """The embedding is quadratic, so the image of a panel is one too."""
    base, tau = origin + panel.base, lobatto(2 * len(panel.coefficients) + panel.degree)
    g = chebyshev.chebval(2 * tau - 1, panel.coefficients).T
    series = fit(2 * embedding.product(base, g) + tau[:, None] ** panel.degree * embedding.product(g, g))
    kept = np.flatnonzero(np.abs(series).max(axis=1) > np.finfo(float).eps * np.abs(series).max())[-1] + 1
    return Panel(embedding.product(base, base), panel.degree, series[:kept], panel.backward, singular)
