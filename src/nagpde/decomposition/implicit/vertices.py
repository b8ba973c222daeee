"""The ends of a curve and the corners of a surface, with the edges that leave each.

A small circle round a corner shows its edges, however many walls meet there and whether or not they touch.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.algebra.variety import lengths
from nagpde.decomposition.implicit.strata import Strata
from nagpde.geometry.atlas import NO_BOUNDARY
from nagpde.geometry.triangulations import components

SAME_POINT = 1e-12  # of the frame
DOUBT = 8  # times its rounding, or the side of its box: how far a vertex may be from where it was found
CLEAR = 20  # times that, at least: the radius of the circle
SHARE = 0.05  # of the lengths over which the shape changes, at most
SAMPLES, BISECTIONS = 64, 50
FOLLOWED = 1e-10  # of a wall's values round the circle: its last Fourier coefficients
NEWTON_STEPS = 8
DEGENERATE = 1e-6  # the ratio of a wall's two curvatures, where it touches the surface


@dataclass(frozen=True, eq=False)
class Port:
    """Where an edge leaves a vertex."""

    vertex: "Vertex"
    direction: np.ndarray
    wall: int  # on which the edge lies; -1 on a curve
    side: int  # the sign of that wall inside the region; 0 if both sides are
    boundary: int


@dataclass(eq=False)
class Vertex:
    point: np.ndarray
    doubt: float
    tight: set[int]  # walls
    touching: set[int]  # those that are tangent to the shape
    ports: list[Port] = field(default_factory=list)
    inside: bool = False  # some of the circle round it is
    radius: float = 0.0


def vertices_of(strata: Strata) -> list[Vertex]:
    found = [vertex for vertex in _merged(strata) if _is_near_region(strata, vertex)]
    points = np.array([vertex.point for vertex in found])
    for k, vertex in enumerate(found):
        bend = lengths(strata.surface.bending(points[[k]]).reshape(1, -1))[0] + 1 / strata.surface.scale
        others = lengths(np.delete(points, k, 0) - vertex.point).min(initial=np.inf)
        vertex.radius = min(SHARE / bend, SHARE * strata.features(points[[k]])[0], others / 4)
        examine = _ends if strata.surface.dimension == 1 else _edges
        while vertex.radius > CLEAR * vertex.doubt and not examine(strata, vertex):
            vertex.radius /= 4
        if vertex.radius <= CLEAR * vertex.doubt:
            raise strata.singular(vertex.point, tuple(vertex.touching or vertex.tight))
    return found


def _is_near_region(strata: Strata, vertex: Vertex) -> bool:
    point = vertex.point[:, None]
    signs = np.array([own.over(point, 0 * point + vertex.doubt).value.sign for own in strata.functions])
    signs[list(vertex.tight)] = 0
    return bool(strata.walls.condition(signs)[0][0] >= 0)


def _merged(strata: Strata) -> list[Vertex]:
    """Several pairs of walls may give one point, and a tangency gives a cluster of boxes."""
    surface, found = strata.surface, []
    for tight, cover in strata.covers.items():
        if len(tight) == surface.dimension:
            doubts = DOUBT * cover.noise + SAME_POINT * surface.scale
            found += [(x, doubt, tight, True) for x, doubt in zip(cover.points, doubts)]
        doubts = DOUBT * cover.stuck.sides + SAME_POINT * surface.scale
        found += [(x, doubt, tight, False) for x, doubt in zip(cover.stuck.centres.T, doubts)]
    if not found:
        return []
    points, doubts, simple = (np.array([entry[k] for entry in found]) for k in (0, 1, 3))
    near = scipy.spatial.KDTree(points).query_ball_point(points, 2 * doubts)
    labels = components(
        np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near), len(near)
    )
    vertices = []
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        walls = [found[row][2] for row in rows]
        point = points[rows].mean(axis=0)
        doubt = float((lengths(points[rows] - point) + doubts[rows]).max())
        vertex = Vertex(
            point,
            doubt,
            set().union(*walls),
            {w[0] for w, s in zip(walls, simple[rows]) if len(w) == 1 and not s},
        )
        if vertex.touching and surface.dimension == 2:
            vertex.point = _contact(strata, vertex)
        elif simple[rows].any():
            vertex.point = points[rows[np.where(simple[rows], doubts[rows], np.inf).argmin()]]
        else:
            part = surface.cut(*(strata.functions[k] for k in walls[0][:-1]))
            vertex.point = part.project(point[None])[0][0]
        vertices.append(vertex)
    return vertices


def _contact(strata: Strata, vertex: Vertex) -> np.ndarray:
    """The critical point of a wall on the surface, which must be a plain saddle or extreme."""
    surface, point, wall = strata.surface, vertex.point[None], min(vertex.touching)
    for _ in range(NEWTON_STEPS):
        point = surface.project(point)[0]
        tangents = surface.frames(point)[0][0]
        _, (gradient,), (hessian,) = strata.functions[wall].at(point, 2)
        with np.errstate(all="ignore"):
            form = tangents.T @ (hessian + np.tensordot(gradient, surface.bending(point)[0], 1)) @ tangents
        if not np.isfinite(form).all() or not abs(np.linalg.det(form)) > DEGENERATE * (form**2).sum():
            raise strata.singular(vertex.point, (wall,))
        step = tangents @ np.linalg.solve(form, gradient @ tangents)
        point = point - step
    if lengths(point[0] - vertex.point) > CLEAR * vertex.doubt or lengths(step) > SAME_POINT * surface.scale:
        raise strata.singular(vertex.point, (wall,))
    return point[0]


def _around(strata: Strata, vertex: Vertex, directions: np.ndarray) -> np.ndarray | None:
    """Points of the shape at the vertex's radius, in those directions of its tangent space."""
    tangents = strata.surface.frames(vertex.point[None])[0]
    guesses = vertex.point + vertex.radius * directions @ tangents[0].T
    points, good = strata.surface.project(guesses, np.repeat(tangents, len(guesses), axis=0))
    return points if good.all() else None


def _ends(strata: Strata, vertex: Vertex) -> bool:
    """On a curve. False if the radius is too large."""
    if (points := _around(strata, vertex, np.array([[1.0], [-1.0]]))) is None:
        return False
    signs, inside = strata.signs(points), strata.holds(points)
    vertex.inside = bool(inside.any())
    if inside.sum() == 1:
        k, direction = int(inside.argmax()), points[inside][0] - vertex.point
        number = strata.walls.boundary(signs[:, k], signs[:, 1 - k])
        vertex.ports = [Port(vertex, direction / lengths(direction), -1, 0, number)]
    return True


def _edges(strata: Strata, vertex: Vertex) -> bool:
    """On a surface. False if the radius is too large."""
    theta = 2 * np.pi * (np.arange(SAMPLES) + 1 / np.e) / SAMPLES
    if (points := _around(strata, vertex, np.stack([np.cos(theta), np.sin(theta)], axis=1))) is None:
        return False
    signs, walls, tight = strata.signs(points), strata.walls, set(vertex.tight)
    changing = (signs != signs[:, :1]).any(axis=1)
    for k in np.flatnonzero(
        walls.deciding(np.where(changing[:, None], 0, signs[:, :1]), on_rim=True)[1]
    ).tolist():
        (value,), (gradient,) = strata.functions[k].at(vertex.point[None], 1)
        if k not in tight and not abs(value) <= vertex.doubt * lengths(gradient):
            return False
        tight.add(k)
    events = []
    for k in sorted(tight):
        values = strata.functions[k].at(points)[0]
        steps = np.flatnonzero(signs[k] != np.roll(signs[k], -1))
        series = np.fft.rfft(values) / SAMPLES
        noise = strata.functions[k].over(points.T.copy(), 0 * points.T + vertex.doubt).centre.width.max()
        if not np.abs(series[-4:]).max() <= FOLLOWED * np.abs(values).max() + noise:
            return False
        if len(steps) not in ((0, 4) if k in vertex.touching else (2,)):
            return False
        events += [(angle, k) for angle in _roots(series, steps, signs[k, steps])]
    state, vertex.ports = signs[:, 0].copy(), []
    vertex.inside = bool(strata.holds(points).any())
    outline = np.fft.rfft(points - vertex.point, axis=0) / SAMPLES
    for angle, k in sorted(events):
        both = np.stack([state, state], axis=1)
        both[k] = 1, -1
        state[k] *= -1
        labels = walls.labels(both)
        if (labels[:, 0] != labels[:, 1]).any():
            side, direction = int(labels[0, 0] - labels[0, 1]), _fourier(outline, np.array([angle]))[0]
            number = walls.boundary(*both.T[::side]) if side else NO_BOUNDARY
            vertex.ports.append(Port(vertex, direction / lengths(direction), k, side, number))
            vertex.inside = True
    return True


def _fourier(series: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return 2 * (np.exp(1j * np.outer(angles, np.arange(len(series) - 1))) @ series[:-1]).real - series[0].real


def _roots(series: np.ndarray, steps: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Angles from the first sample, just after those samples, which have those signs."""
    low, width = 2 * np.pi * steps / SAMPLES, 2 * np.pi / SAMPLES
    for _ in range(BISECTIONS):
        width /= 2
        low = low + width * (signs * _fourier(series, low + width) > 0)
    return low
