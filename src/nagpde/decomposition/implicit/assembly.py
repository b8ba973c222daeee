"""From the strata of the faces of a shape to its checked pieces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.cylindrical.piece import ORDER, RESOLUTION, corner_sites
from nagpde.decomposition.findings import slit_warning
from nagpde.decomposition.implicit.atlas import TrimmedMesh
from nagpde.decomposition.implicit.branches import Branches
from nagpde.decomposition.implicit.chains import Chain, End, continued
from nagpde.decomposition.implicit.checks import folded, gauss_bonnet
from nagpde.decomposition.implicit.creases import outlines
from nagpde.decomposition.implicit.joining import JoinedGeometry
from nagpde.decomposition.implicit.meshing import Mesher, Witnesses
from nagpde.decomposition.implicit.piece import TrimmedPiece
from nagpde.decomposition.implicit.signs import FLAT, UNKNOWN
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.tracing import Edge, traced_edges
from nagpde.decomposition.implicit.vertices import Vertex, is_smooth, vertices_of
from nagpde.decomposition.shape import SingularCurve, SingularPoint, abridged
from nagpde.errors import ComputationError, place, warn
from nagpde.geometry.tiling import Tiling
from nagpde.progress import stage

UNFOLDINGS = 8
CURVATURE_SLACK = 0.1  # of the Euler characteristic, by quadrature
MOST_CUTS = 30  # tiles for each patch
VAGUE = 1e-9  # of the frame: the end of a curve that is known no better gets a warning

Tiled = tuple[TrimmedMesh, Tiling]


def curve_pieces(faces: Sequence[Strata | Branches], quiet: bool) -> Assembly:
    stage("following edges")
    chains, points, result = list[Chain](), list[SingularPoint](), Assembly()
    for face in faces:
        if isinstance(face, Branches):
            numbers = [*(_numbered(own, points) for own in face.singular_points), -1]
            chains += [replace(own, marks=tuple(numbers[j] for j in own.marks)) for own in face.chains]
            _warn("left out the isolated points {}", [] if quiet else list(map(place, face.isolated)))
            continue
        vertices = vertices_of(face)
        chains += [_chain(face, edge) for edge in traced_edges(face, vertices)]
        if not quiet:
            _report(face, vertices, len(faces) == 1)
    chains = list(continued(chains, points))
    passed = [j for chain in chains for j in chain.marks[0 if chain.ends else 1 :] if j >= 0]
    renumbered = {j: k for k, j in enumerate(sorted(set(passed)))}
    result.singular_points = [replace(points[j], sheets=passed.count(j)) for j in renumbered]
    for chain in chains:
        replace(chain, marks=tuple(renumbered.get(j, -1) for j in chain.marks)).add_to(result)
    return result


def _chain(face: Strata, edge: Edge) -> Chain:
    start, end = (End(port.boundary, port.loose) for port in (edge.start, edge.end))
    marks = (-1,) * (len(edge.nodes) + 1)
    return Chain(face.surface.origin, edge.panels(), marks, None if edge.is_loop else (start, end))


def _numbered(new: SingularPoint, points: list[SingularPoint]) -> int:
    """It joins the points, unless another face has it too."""
    for k, known in enumerate(points):
        if np.array_equal(known.point, new.point):
            degrees = tuple(sorted(known.local_degrees + new.local_degrees))
            points[k] = SingularPoint(known.point, degrees, known.sheets + new.sheets)
            return k
    points.append(new)
    return len(points) - 1


def _warn(message: str, places: Sequence[str]) -> None:
    if places:
        warn(message.format(", ".join(text.strip() for text in abridged(list(dict.fromkeys(places))))))


def _report(strata: Strata, vertices: Sequence[Vertex], is_alone: bool) -> None:
    """What rounding cannot tell from a point. Where one of several faces only touches, another goes on."""
    _warn(
        "left out the isolated real points {}", [place(p.point) for p in strata.tips.points if not p.sheets]
    )
    lone = [vertex for vertex in vertices if is_alone and not vertex.ports and is_smooth(strata, vertex)]
    _warn(
        "left out the isolated points {}, where the region only touches the shape",
        [strata.where(v.point) for v in lone if not v.inside and _is_in_region(strata, v)],
    )
    _warn(
        "no boundary is made at {}, where an inequality only touches",
        [strata.where(v.point) for v in lone if v.inside and v.touching],
    )
    for vertex in vertices if strata.surface.dimension == 1 else ():
        if vertex.ports and vertex.touching and vertex.doubt > VAGUE * strata.surface.scale:
            warn(
                f"the end at {strata.where(vertex.point)} is known only to {vertex.doubt:.0e}, "
                "as its inequality is tangent to the curve"
            )
    _report_slits(strata)


def _is_in_region(strata: Strata, vertex: Vertex) -> bool:
    point = vertex.point[:, None]
    guards = (strata.functions[k].over(point, 0 * point + vertex.doubt) for k in strata.walls.guards)
    if not all(np.isfinite(own.value.width).all() for own in guards):  # a pole
        return False
    signs = strata.signs(vertex.point[None])
    signs[list(vertex.tight)] = FLAT
    return bool(strata.walls.condition(signs)[0][0] > 0)


def _report_slits(strata: Strata) -> None:
    walls = strata.walls
    for (wall, *others), cover in ((tight, own) for tight, own in strata.covers.items() if tight):
        if not others and walls.owners[wall] in walls.strict:
            signs, own = strata.signs(cover.points), np.arange(len(walls))[:, None] == wall
            above, on, below = (walls.condition(np.where(own, way, signs))[0] for way in (1, UNKNOWN, -1))
            if len(closed := cover.points[(above > 0) & (on == UNKNOWN) & (below > 0)]):
                warn(slit_warning(walls.owners[wall], strata.where(closed[0])))


def surface_pieces(faces: Sequence[Strata], rng: np.random.Generator, quiet: bool, effort: float) -> Assembly:
    stage("following edges")
    (vertices, edges), result = outlines(faces), Assembly()
    for face in faces:
        numbers = [_numbered(own, result.singular_points) for own in face.tips.points]
        face.tips.sheets = [replace(sheet, singular=numbers[sheet.singular]) for sheet in face.tips.sheets]
    tiled = _triangulated(faces, edges, rng, effort)
    for own in tiled:
        _check(*own)
    for group in JoinedGeometry([mesh for mesh, _ in tiled]).groups() if tiled else ():
        _add_piece([tiled[k] for k in group], result)
    for face, own_vertices in zip(faces, vertices) if not quiet else ():
        _report(face, own_vertices, len(faces) == 1)
    return result


def _triangulated(
    faces: Sequence[Strata], edges: Sequence[Sequence[Edge]], rng: np.random.Generator, effort: float
) -> list[Tiled]:
    """A face is done again whenever another has split a segment of their crease."""
    stage("triangulating")
    witnesses, shared = list(map(Witnesses, faces)), dict[int, np.ndarray]()
    meshers = [Mesher(*own, rng, shared, effort) for own in zip(faces, edges, witnesses)]
    found: dict[int, list[Tiled]] = {}
    for _ in range(UNFOLDINGS * len(faces)):
        if waiting := [k for k, own in enumerate(meshers) if k not in found or own.rim.is_behind]:
            k = min(waiting, key=lambda k: k in found)
            found[k] = _unfolded(meshers[k])
    if behind := [own for own in meshers if own.rim.is_behind]:
        raise ComputationError(
            f"the faces do not meet near {behind[0].strata.where(behind[0].rim.points[0])}"
        )
    stage("triangulating again")
    for k, own in enumerate(zip(faces, edges, witnesses)):
        if _topology(Mesher(*own, rng, {}, effort).meshes()) != _topology([mesh for mesh, _ in found[k]]):
            raise ComputationError("two triangulations of the surface disagree on its topology")
    return [own for k in sorted(found) for own in found[k]]


def _unfolded(mesher: Mesher) -> list[Tiled]:
    for _ in range(UNFOLDINGS):
        meshes = mesher.meshes()
        tilings = [_tiling(mesh) for mesh in meshes]
        faults = [mesh.origin + _faults(mesh, tiling) for mesh, tiling in zip(meshes, tilings)]
        if not any(map(len, faults)):
            return [(mesh, tiling) for mesh, tiling in zip(meshes, tilings) if tiling]
        mesher.refine(np.concatenate(faults) - mesher.strata.surface.origin)
    raise ComputationError(f"the patches of the surface fold near {place(np.concatenate(faults)[0])}")


def _tiling(mesh: TrimmedMesh) -> Tiling | None:
    try:
        return Tiling.of(mesh.atlas, ORDER)
    except ComputationError:  # a point has left its sheet
        return None


def _faults(mesh: TrimmedMesh, tiling: Tiling | None) -> np.ndarray:
    """Points round which the triangles are too large."""
    if not tiling:
        return mesh.vertices
    samples = tiling.samples[: len(tiling) - sum(map(len, mesh.rims))]
    samples = samples[folded(samples)]
    return (samples.bases[:, None, None] + samples.corners).reshape(-1, len(mesh.origin))


def _topology(meshes: Sequence[TrimmedMesh]) -> list[tuple[int, list[int]]]:
    return sorted((mesh.euler_characteristic, np.unique(mesh.numbers).tolist()) for mesh in meshes)


def _check(mesh: TrimmedMesh, tiling: Tiling) -> None:
    where, count = place(mesh.origin + mesh.vertices[0]), gauss_bonnet(mesh, tiling.samples)
    if not abs(count - mesh.atlas.euler_characteristic) < CURVATURE_SLACK:
        raise ComputationError(
            f"the mesh of the piece through {where} has Euler characteristic "
            f"{mesh.atlas.euler_characteristic}, but its curvature gives {count:.2f}"
        )


def _add_piece(parts: Sequence[Tiled], result: Assembly) -> None:
    whole, (first, tiling) = JoinedGeometry([mesh for mesh, _ in parts]), parts[0]
    if (leak := whole.atlas.leak(whole.size)) is not None:
        raise ComputationError(f"the patches of the surface do not meet near {place(first.origin + leak)}")
    tiling = tiling if len(parts) == 1 else Tiling.of(whole.atlas, ORDER)
    tiling = tiling.resolved(RESOLUTION * whole.size, MOST_CUTS * len(tiling))
    if tiling.samples.errors.max() > 10 * RESOLUTION * whole.size:
        where = place(first.origin + first.vertices[0])
        raise ComputationError(f"{len(tiling):,} elements do not follow the piece through {where}")
    corners = [
        _numbered(
            SingularPoint(first.origin + whole.atlas.points(corner_sites(np.array([k])))[0], (), 1),
            result.singular_points,
        )
        for k in whole.corners
    ]
    piece = TrimmedPiece.of(whole, tiling.tiles, tiling.samples.measure, corners)
    piece.__dict__["tiling"] = tiling
    result.pieces.append(piece)
    for run in whole.runs():
        lines = piece.lines(np.array([side for side, _ in run]))[:, ::4]
        points = np.vstack(
            [line[:: 1 - 2 * end][1 if k else 0 :] for k, (line, (_, end)) in enumerate(zip(lines, run))]
        )
        result.singular_curves.append(SingularCurve(first.origin + points, 1))
