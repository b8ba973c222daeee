"""The ends of a curve and the corners of a surface, with the edges that leave each.

A small circle round a corner shows its edges, however many walls meet there and whether or not they touch.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # loads its subpackages on first use

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.functions import ImplicitFunction
from nagpde.decomposition.implicit.signs import UNKNOWN
from nagpde.decomposition.implicit.strata import Strata
from nagpde.geometry.triangulations import components

SAME_POINT = 1e-12  # of the frame
DOUBT = 8  # times its rounding, or the side of its box: how far a vertex may be from where it was found
CLEAR = 20  # times that, at least: the radius of the circle
SHARE = 0.05  # of the lengths over which the shape changes, at most
SAMPLES, MORE_SAMPLES, BISECTIONS = 64, 1024, 20
ALIKE = 0.99  # the cosine between the directions of one edge on two circles
LOCATED = 1e-10  # of the frame: the most doubt of a point at which the edges of a singular wall may end
FOLLOWED = 1e-10  # of a wall's values round the circle: its last Fourier coefficients
NEWTON_STEPS = 8
DEGENERATE = 1e-6  # the ratio of a wall's two curvatures, where it touches the surface

Found = tuple[np.ndarray, float, tuple[int, ...]]  # a point, its doubt and its walls


@dataclass(frozen=True, eq=False)
class Port:
    """Where an edge leaves a vertex."""

    vertex: Vertex
    direction: np.ndarray
    wall: int  # on which the edge lies; -1 on a curve
    side: int  # the sign of that wall inside the region; 0 if both sides are
    boundary: int
    loose: bool  # another face may go on from the edge

    def is_like(self, other: Port) -> bool:
        same = (self.wall, self.side, self.boundary) == (other.wall, other.side, other.boundary)
        return same and self.direction @ other.direction > ALIKE


@dataclass(eq=False)
class Vertex:
    point: np.ndarray
    doubt: float
    tight: set[int]  # walls
    touching: set[int]  # those that are tangent to the shape, or not smooth
    ports: list[Port] = field(default_factory=list)
    inside: bool = False  # some of the circle round it is
    radius: float = 0.0
    is_plain: bool = True  # a wall that touches has a saddle or an extreme
    error: float = 0.0  # how far it may be from the walls that touch


def vertices_of(strata: Strata, more: Sequence[Found] = ()) -> list[Vertex]:
    """With `more` on its edges."""
    found = [vertex for vertex in _merged(strata, more) if _is_near_region(strata, vertex)]
    points = np.array([vertex.point for vertex in found])
    for k, vertex in enumerate(found):
        bend = lengths(strata.surface.bending(points[[k]]).reshape(1, -1))[0] + 1 / strata.surface.scale
        others = lengths(np.delete(points, k, 0) - vertex.point).min(initial=np.inf)
        vertex.radius = min(SHARE / bend, SHARE * strata.features(points[[k]])[0], others / 4)
        examine = _ends if strata.surface.dimension == 1 else _edges
        while vertex.radius > CLEAR * vertex.doubt and not examine(strata, vertex):
            vertex.radius /= 4
        is_vague = vertex.error > LOCATED * strata.surface.scale
        vertex.error *= not is_vague
        if vertex.radius <= CLEAR * vertex.doubt or (
            is_vague and any(port.wall in vertex.touching for port in vertex.ports)
        ):
            raise strata.singular(vertex.point, tuple(vertex.touching or vertex.tight))
    return found


def _signs_over(strata: Strata, vertex: Vertex) -> np.ndarray:
    point = vertex.point[:, None]
    return np.array([own.over(point, 0 * point + vertex.doubt).value.sign for own in strata.functions])


def _is_near_region(strata: Strata, vertex: Vertex) -> bool:
    signs = _signs_over(strata, vertex)
    signs[list(vertex.tight)] = UNKNOWN
    return bool(strata.walls.condition(signs)[0][0] >= 0)


def _merged(strata: Strata, more: Sequence[Found]) -> list[Vertex]:
    """Several pairs of walls may give one point, and a tangency gives a cluster of boxes."""
    surface, found = strata.surface, [(*own, True) for own in more]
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
        contact = _contact(strata, vertex) if vertex.touching and surface.dimension == 2 else None
        vertex.is_plain = len(vertex.touching) <= (contact is not None)
        if contact is not None:
            vertex.point = contact
        elif simple[rows].any():
            vertex.point = points[rows[np.where(simple[rows], doubts[rows], np.inf).argmin()]]
        else:
            regular = sorted(vertex.tight - vertex.touching - strata.flat)[: surface.dimension - 1]
            vertex.point = strata.part(*regular).project(point[None])[0][0]
            vertex.error = 0.0 if vertex.is_plain else doubt
        vertices.append(vertex)
    return vertices


def _contact(strata: Strata, vertex: Vertex) -> np.ndarray | None:
    """The critical point on the surface of a wall that touches, if it is a plain saddle or extreme."""
    if not is_smooth(strata, vertex):
        return None
    surface, point, wall = strata.surface, vertex.point[None], min(vertex.touching)
    for _ in range(NEWTON_STEPS):
        point = surface.project(point)[0]
        tangents = surface.frames(point)[0][0]
        _, (gradient,), (hessian,) = strata.functions[wall].at(point, 2)
        with np.errstate(all="ignore"):
            form = tangents.T @ (hessian + np.tensordot(gradient, surface.bending(point)[0], 1)) @ tangents
        if not np.isfinite(form).all() or not abs(np.linalg.det(form)) > DEGENERATE * (form**2).sum():
            return None
        step = tangents @ np.linalg.solve(form, gradient @ tangents)
        point = point - step
    if lengths(point[0] - vertex.point) > CLEAR * vertex.doubt or lengths(step) > SAME_POINT * surface.scale:
        return None
    return point[0]


def is_smooth(strata: Strata, vertex: Vertex) -> bool:
    """Whether the formulas of its walls are."""
    point = vertex.point[:, None]
    slopes = (strata.functions[k].over(point, 0 * point + vertex.doubt).gradient for k in vertex.touching)
    return all(np.isfinite(own.width).all() for own in slopes)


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
        marking = strata.walls.boundary(signs[:, k], signs[:, 1 - k])
        vertex.ports = [Port(vertex, direction / lengths(direction), -1, 0, *marking)]
    return True


def _edges(strata: Strata, vertex: Vertex) -> bool:
    """On a surface. False if the radius is too large."""
    if not _circled(strata, vertex):
        return False
    if vertex.is_plain and not (vertex.tight & strata.flat):
        return True
    # Nothing says how many edges there are to be, but a smaller circle must show the same.
    inner = replace(vertex, radius=vertex.radius / 4)
    return (
        _circled(strata, inner)
        and len(inner.ports) == len(vertex.ports)
        and all(any(port.is_like(own) for own in inner.ports) for port in vertex.ports)
    )


def _circled(strata: Strata, vertex: Vertex) -> bool:
    count = SAMPLES if vertex.is_plain else MORE_SAMPLES
    theta = 2 * np.pi * (np.arange(count) + 1 / np.e) / count
    if (points := _around(strata, vertex, np.stack([np.cos(theta), np.sin(theta)], axis=1))) is None:
        return False
    signs, tight = strata.signs(points), set(vertex.tight)
    for k, function in enumerate(strata.functions):  # its sign outside its domain is of no account
        defined = ~np.isnan(function.at(points)[0])
        if k not in tight and defined.any() and not defined.all():
            signs[k, ~defined] = signs[k, defined][0]
    changing = (signs != signs[:, :1]).any(axis=1)
    deciding = strata.walls.deciding(np.where(changing[:, None], UNKNOWN, signs[:, :1]), on_rim=True)[1]
    for k in np.flatnonzero(deciding).tolist():
        if k not in tight and _signs_over(strata, vertex)[k]:
            return False
        tight.add(k)
    outline = np.fft.rfft(points - vertex.point, axis=0) / count
    vertex.ports, vertex.inside = [], bool(strata.holds(points).any())
    for k in sorted(tight):
        steps = np.flatnonzero(signs[k] * np.roll(signs[k], -1) == -1)
        is_regular = k in vertex.tight - vertex.touching - strata.flat
        if is_regular or (k in vertex.touching and vertex.is_plain):
            counts = (2,) if is_regular else (0, 4)
            if len(steps) not in counts or not _is_followed(strata.functions[k], points, vertex.doubt):
                return False
        if not len(steps):
            continue
        offsets = _roots(strata.functions[k], vertex.point, outline, steps, signs[k, steps])
        found, good = strata.part(k).project(vertex.point + offsets)
        good &= lengths(found - vertex.point - offsets) < vertex.radius / count  # not so at a jump
        both, on_edge = strata.sides(found[good], k)
        for offset, own in zip(offsets[good][on_edge], both[:, :, on_edge].transpose(2, 0, 1)):
            vertex.ports.append(Port(vertex, offset / lengths(offset), k, *strata.marking(own)))
            vertex.inside = True
    return True


def _is_followed(wall: ImplicitFunction, points: np.ndarray, doubt: float) -> bool:
    values, noise = wall.at(points)[0], wall.over(points.T.copy(), 0 * points.T + doubt).centre.width.max()
    return bool(
        np.abs(np.fft.rfft(values)[-4:]).max() / len(values) <= FOLLOWED * np.abs(values).max() + noise
    )


def _fourier(series: np.ndarray, angles: np.ndarray) -> np.ndarray:
    return 2 * (np.exp(1j * np.outer(angles, np.arange(len(series) - 1))) @ series[:-1]).real - series[0].real


def _roots(
    wall: ImplicitFunction, centre: np.ndarray, outline: np.ndarray, steps: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Offsets on the circle with that Fourier series, just after those samples, which have those signs."""
    width = np.pi / (len(outline) - 1)
    low = width * steps
    for _ in range(BISECTIONS):
        width /= 2
        low = low + width * (signs * wall.at(centre + _fourier(outline, low + width))[0] > 0)
    return _fourier(outline, low)
