"""The edges in which two faces of a surface end together, and so continue each other."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nagpde.arrays import lengths
from nagpde.decomposition.implicit.atlas import CREASE
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.tracing import Edge, traced_edges
from nagpde.decomposition.implicit.vertices import Found, Vertex, vertices_of
from nagpde.errors import InputError

SAME_POINT = 1e-11  # of the larger frame, besides the doubt of vertices
SHARES = np.array([0.19, 0.47, 0.83])  # of its length, at which an edge is compared with another


def outlines(faces: Sequence[Strata]) -> tuple[list[list[Vertex]], list[list[Edge]]]:
    """Of each face. A crease has the same vertices and the same nodes in both of its faces."""
    own = [vertices_of(face) for face in faces]
    vertices = []
    for face, known in zip(faces, own):
        others = [
            replace(vertex, point=vertex.point + (other.surface.origin - face.surface.origin))
            for other, theirs in zip(faces, own)
            for vertex in theirs
            if other is not face and any(port.loose for port in vertex.ports)
        ]
        more = _on_walls(face, [v for v in others if not any(_meet(face, v, w) for w in known)])
        vertices.append(vertices_of(face, more) if more else known)
    edges = [traced_edges(face, own) for face, own in zip(faces, vertices)]
    loose = [(j, k) for j, own in enumerate(edges) for k, edge in enumerate(own) if edge.start.loose]
    for number, ((i, a), (j, b)) in enumerate(itertools.combinations(loose, 2)):
        first, second, shift = edges[i][a], edges[j][b], faces[i].surface.origin - faces[j].surface.origin
        slack = SAME_POINT * max(faces[i].surface.scale, faces[j].surface.scale)
        if i != j and (twin := _retraced(second, first, shift, slack + 8 * (first.noise + second.noise))):
            if max(first.crease, second.crease) >= 0:
                where = faces[i].where(first.path.points(SHARES * first.path.measure)[1])
                raise InputError(
                    f"3 or more sheets end in one edge at {where}, and nothing says which continue each other"
                )
            edges[i][a], edges[j][b] = (_as_crease(own, number, twin.noise) for own in (first, twin))
    return vertices, edges


def _meet(face: Strata, first: Vertex, second: Vertex) -> bool:
    slack = 2 * (first.doubt + second.doubt) + SAME_POINT * face.surface.scale
    return bool(lengths(first.point - second.point) < slack)


def _on_walls(face: Strata, vertices: Sequence[Vertex]) -> list[Found]:
    """Those that lie on an edge of the face, with their doubt and its wall."""
    found, points = list[Found](), np.array([vertex.point for vertex in vertices]).reshape(-1, face.surface.n)
    doubts = np.array([vertex.doubt for vertex in vertices])
    for tight in (own for own in face.covers if len(own) == 1 and len(points)):
        moved, good = face.part(*tight).project(points)
        good &= lengths(moved - points) < doubts + SAME_POINT * face.surface.scale
        if good.any():
            good[good] = face.sides(moved[good], tight[0])[1]
        found += [(x, doubt, tight) for x, doubt in zip(moved[good], doubts[good])]
    return found


def _retraced(edge: Edge, model: Edge, shift: np.ndarray, slack: float) -> Edge | None:
    """With the nodes of another, if that is the same curve."""
    doubt = slack + 2 * sum(port.vertex.doubt for own in (edge, model) for port in (own.start, own.end))
    if edge.is_loop != model.is_loop or abs(edge.path.measure - model.path.measure) > 8 * doubt:
        return None
    positions, gaps = edge.path.nearest(model.path.points(SHARES * model.path.measure) + shift)
    if gaps.max() > slack:
        return None
    nodes, ports = [own + shift for own in model.nodes], [edge.start, edge.end]
    if edge.is_loop:
        vertex = replace(edge.start.vertex, point=nodes[0][0])
        ports = [replace(port, vertex=vertex) for port in ports]
    elif positions[0] > positions[-1]:
        ports.reverse()
    apart = lengths(np.array([port.vertex.point for port in ports]) - [nodes[0][0], nodes[-1][-1]]).max()
    return Edge(ports[0], ports[1], nodes, max(edge.noise, model.noise, apart), edge.is_loop, edge.crease)


def _as_crease(edge: Edge, number: int, noise: float) -> Edge:
    start, end = (replace(port, boundary=CREASE) for port in (edge.start, edge.end))
    return replace(edge, start=start, end=end, noise=noise, crease=number)
