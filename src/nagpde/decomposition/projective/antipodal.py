"""A shape in real projective space, from the one on the unit sphere that covers it twice.

Half of a curve is kept. A surface is meshed on a hemisphere, and joined to itself across the equator.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import scipy  # loads its subpackages on first use
import sympy
from numpy.polynomial import chebyshev

from nagpde.arrays import lengths
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.critical.homotopy import Engine
from nagpde.decomposition.curves.panel import Panel, fit, lobatto
from nagpde.decomposition.curves.piece import ArcPiece, CurvePiece
from nagpde.decomposition.curves.tracing import CurveVertex, panel_through
from nagpde.decomposition.cylindrical.piece import SweptPiece
from nagpde.decomposition.projective.quotient import SAME_POINT, Domain
from nagpde.decomposition.routes import subdivided
from nagpde.errors import ComputationError
from nagpde.geometry.atlas import PatchSites
from nagpde.geometry.veronese import Veronese
from nagpde.limits import MAX_BOXES
from nagpde.text import Equations

GENERIC = 0.3819  # a share of a curve's length, at which no other branch crosses it
SIDE_TERMS = 25
NEWTON_STEPS = 8


def hemisphere(
    spherical: Equations,
    rng: np.random.Generator,
    engine: Engine | None = None,
    switches: Mapping[sympy.Expr, bool] | None = None,
    most: int = MAX_BOXES,
) -> Domain:
    """A second plane puts vertices on the equator, so that it falls into two halves of whole sides."""
    names, count = spherical.variables, len(spherical.inequalities)
    normals = rng.integers(100, 1000, (2, len(names))) * rng.choice([-1, 1], (2, len(names)))
    north, east = (sum(c * sympy.Symbol(x) for c, x in zip(own, names)) for own in normals.tolist())
    upper = spherical.cut_by(Equations(names, (), inequalities=(north,)))
    walls = {_crossing(own): is_inner for own, is_inner in (switches or {}).items()}
    found = subdivided(upper, rng, walls | {east: False}, bool(switches), engine, most)
    return Domain(found, count, *_across(cast(list[SweptPiece], found.pieces), count + 1, normals[1]))


def _crossing(switch: sympy.Expr) -> sympy.Expr:
    """With no repeated factor, whose zeros subdivision could not follow."""
    if switch.is_number or not switch.is_polynomial():
        return switch
    return sympy.Poly(switch, *sorted(switch.free_symbols, key=str), extension=True).sqf_part().as_expr()


def _across(parts: Sequence[SweptPiece], equator: int, east: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The joins of opposite sides, and their stretches. Both have constant speed, so those match linearly."""
    sides = np.flatnonzero([number == equator for part in parts for number in part.atlas.boundaries])
    if not len(sides):
        return np.zeros((0, 2), int), np.zeros((0, 2, 2))
    lines = []
    for part in parts:
        if len(own := np.flatnonzero(part.atlas.boundaries == equator)):
            sites = PatchSites.on_sides(np.repeat(own, SIDE_TERMS), np.tile(lobatto(SIDE_TERMS), len(own)))
            lines.append(part.origin + part.atlas.points(sites))
    nodes = np.concatenate(lines).reshape(len(sides), SIDE_TERMS, -1)
    series = fit(np.eye(SIDE_TERMS)) @ nodes
    slopes = chebyshev.chebder(series, axis=1, scl=2)

    def at(table: np.ndarray, rows: np.ndarray, t: np.ndarray) -> np.ndarray:
        return np.einsum("pk,pkn->pn", chebyshev.chebvander(2 * t - 1, table.shape[1] - 1), table[rows])

    # Each side is cut where it is opposite to the end of another.
    targets = -nodes[:, [0, -1]].reshape(2 * len(sides), -1)
    near = scipy.spatial.KDTree(np.concatenate(lines)).query(targets, 4)[1].ravel()
    rows, t, targets = (
        near // SIDE_TERMS,
        lobatto(SIDE_TERMS)[near % SIDE_TERMS],
        np.repeat(targets, 4, axis=0),
    )
    for _ in range(NEWTON_STEPS):
        tangents = at(slopes, rows, t)
        t = np.clip(t + np.vecdot(targets - at(series, rows, t), tangents) / lengths(tangents) ** 2, 0, 1)
    hit = (lengths(targets - at(series, rows, t)) < SAME_POINT) & (np.minimum(t, 1 - t) > SAME_POINT)
    arcs = []
    for k in range(len(sides)):
        cuts = np.unique(np.append(t[hit & (rows == k)], [0, 1]))
        cuts = cuts[np.diff(cuts, prepend=-1) > SAME_POINT]
        arcs += [(k, low, high) for low, high in zip(cuts, cuts[1:])]
    owners, spans = np.array([arc[0] for arc in arcs]), np.array([arc[1:] for arc in arcs])
    middles, starts = at(series, owners, spans.mean(axis=1)), at(series, owners, spans[:, 0])
    leading = np.flatnonzero(middles @ east > 0)
    gaps, following = scipy.spatial.KDTree(middles).query(-middles[leading])
    if 2 * len(leading) != len(arcs) or gaps.max() > SAME_POINT:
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
