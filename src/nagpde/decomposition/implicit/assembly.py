"""From the strata of a smooth shape to its checked pieces."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from nagpde.algebra.frame import Frame, power_of_two
from nagpde.algebra.ring import Rational, rational
from nagpde.decomposition.assemble import Assembly
from nagpde.decomposition.curves.piece import ArcPiece, CurvePiece
from nagpde.decomposition.curves.tracing import CurveVertex
from nagpde.decomposition.cylindrical.piece import ORDER, RESOLUTION
from nagpde.decomposition.findings import slit_warning
from nagpde.decomposition.implicit.atlas import TrimmedMesh
from nagpde.decomposition.implicit.checks import folded, gauss_bonnet
from nagpde.decomposition.implicit.meshing import Mesher, Witnesses
from nagpde.decomposition.implicit.piece import TrimmedPiece
from nagpde.decomposition.implicit.strata import Strata
from nagpde.decomposition.implicit.tracing import Edge, traced_edges
from nagpde.decomposition.implicit.vertices import Vertex, vertices_of
from nagpde.decomposition.implicit.walls import Walls
from nagpde.decomposition.shape import abridged
from nagpde.errors import ComputationError, place, warn
from nagpde.geometry.tiling import Tiling
from nagpde.progress import stage
from nagpde.text import Equations

UNFOLDINGS = 8
CURVATURE_SLACK = 0.1  # of the Euler characteristic, by quadrature
MOST_CUTS = 30  # tiles for each patch


def assembled(strata: Strata, rng: np.random.Generator, quiet: bool = False) -> Assembly:
    stage("following edges")
    vertices = vertices_of(strata)
    edges, result = traced_edges(strata, vertices), Assembly(singular_points=strata.tips.points)
    if strata.surface.dimension == 1:
        for edge in edges:
            _add_curve(strata, edge, result)
    else:
        result.pieces += _surface(strata, edges, rng)
    if not quiet:
        _report_contacts(strata, vertices)
        _report_slits(strata)
    return result


def crossings(
    system: Equations, switches: Mapping[sympy.Expr, bool], rng: np.random.Generator
) -> list[Sequence[Rational]]:
    """The points of a curve at which it ends, or a switch vanishes."""
    strata = Strata.of(system, Walls.of(system, switches), rng)
    frame = Frame(list(map(rational, strata.surface.origin.tolist())), strata.surface.scale)
    return [frame.point(vertex.point) for vertex in vertices_of(strata)]


def _report_contacts(strata: Strata, vertices: Sequence[Vertex]) -> None:
    """What rounding cannot tell from a point."""
    if isolated := [place(own.point) for own in strata.tips.points if not own.sheets]:
        warn(f"left out the isolated real points {', '.join(text.strip() for text in abridged(isolated))}")
    lone = [vertex for vertex in vertices if not vertex.ports]
    for some, message in (
        (
            [v for v in lone if not v.inside],
            "left out the isolated points {}, where the region only touches the shape",
        ),
        (
            [v for v in lone if v.inside and v.touching],
            "no boundary is made at {}, where an inequality only touches",
        ),
    ):
        if some:
            warn(
                message.format(
                    ", ".join(text.strip() for text in abridged([strata.where(v.point) for v in some]))
                )
            )


def _report_slits(strata: Strata) -> None:
    walls = strata.walls
    for (wall, *others), cover in ((tight, own) for tight, own in strata.covers.items() if tight):
        if not others and walls.owners[wall] in walls.strict:
            signs, own = strata.signs(cover.points), np.arange(len(walls))[:, None] == wall
            above, on, below = (walls.condition(np.where(own, way, signs))[0] for way in (1, 0, -1))
            if len(closed := cover.points[(above > 0) & (on == 0) & (below > 0)]):
                warn(slit_warning(walls.owners[wall], strata.where(closed[0])))


def _add_curve(strata: Strata, edge: Edge, result: Assembly) -> None:
    points = np.concatenate(edge.nodes)
    unit = power_of_two(np.ptp(points, axis=0).max()) / 32
    origin = strata.surface.origin + np.round((points.min(axis=0) + points.max(axis=0)) / 2 / unit) * unit
    panels = edge.panels(shift := origin - strata.surface.origin)
    result.loops.append([(CurveVertex(points[0] - shift), list(panels))])
    if edge.is_loop:
        result.pieces.append(CurvePiece(origin, panels))
    else:
        result.pieces.append(ArcPiece(origin, panels, (edge.start.boundary, edge.end.boundary), -1))
        result.loops[-1].append((CurveVertex(points[-1] - shift), []))


def _surface(strata: Strata, edges: Sequence[Edge], rng: np.random.Generator) -> list[TrimmedPiece]:
    stage("triangulating")
    witnesses = Witnesses(strata)
    mesher = Mesher(strata, edges, witnesses, rng)
    for _ in range(UNFOLDINGS):
        meshes = mesher.meshes()
        tilings = [_tiling(mesh) for mesh in meshes]
        faults = [mesh.origin + _faults(mesh, tiling) for mesh, tiling in zip(meshes, tilings)]
        if not any(map(len, faults)):
            break
        mesher.refine(np.concatenate(faults) - strata.surface.origin)
    else:
        raise ComputationError(f"the patches of the surface fold near {place(np.concatenate(faults)[0])}")
    stage("triangulating again")
    if _topology(Mesher(strata, edges, witnesses, rng).meshes()) != _topology(meshes):
        raise ComputationError("two triangulations of the surface disagree on its topology")
    return [_piece(mesh, tiling) for mesh, tiling in zip(meshes, tilings) if tiling]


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


def _piece(mesh: TrimmedMesh, whole: Tiling) -> TrimmedPiece:
    where, count = place(mesh.origin + mesh.vertices[0]), gauss_bonnet(mesh, whole.samples)
    if not abs(count - mesh.atlas.euler_characteristic) < CURVATURE_SLACK:
        raise ComputationError(
            f"the mesh of the piece through {where} has Euler characteristic "
            f"{mesh.atlas.euler_characteristic}, but its curvature gives {count:.2f}"
        )
    if (leak := mesh.atlas.leak(mesh.size)) is not None:
        raise ComputationError(f"the patches of the surface do not meet near {place(mesh.origin + leak)}")
    tiling = whole.resolved(RESOLUTION * mesh.size, MOST_CUTS * len(whole))
    if tiling.samples.errors.max() > 10 * RESOLUTION * mesh.size:
        raise ComputationError(f"{len(tiling):,} elements do not follow the piece through {where}")
    piece = TrimmedPiece.of(mesh, tiling.tiles, tiling.samples.measure)
    piece.__dict__["tiling"] = tiling
    return piece
