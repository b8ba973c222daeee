"""The checked cells of one output_dim_D_comp_C folder."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ...algebra.terms import Terms
from ...decomposition.cells import Cells
from ...errors import InputError, warn
from . import formats
from .assembly import assemble
from .points import NEAR, PointTable
from .surfaces import surface_cells
from .versions import KNOWN, is_known, naming_version, version_of


def read_component(folder: Path, system: Sequence[Terms], n: int) -> Cells:
    with naming_version(folder):
        cells = _read(folder, system, n)
    version = version_of(folder)
    if version and not is_known(version):
        warn(f"Bertini_real {version} is an unknown version: its files passed the checks for {KNOWN}")
    return cells


def _read(folder: Path, system: Sequence[Terms], n: int) -> Cells:
    header = formats.read_header(folder)
    vertices = formats.read_vertices(folder, n, header.dimension)
    points = PointTable(vertices, header, system, folder)
    if header.dimension == 2:
        return surface_cells(formats.read_surface(folder, len(vertices.points)), points, folder)
    edges = points.proper(formats.read_edges(folder, len(vertices.points)))
    points.require(index for edge in edges for index in edge)
    _check_curve(edges, points, folder / "E.edge")
    return assemble(points, edges, {})


def _check_curve(edges: Sequence[formats.OneCell], points: PointTable, path: Path) -> None:
    # An even number of half-branches meets at each point of a real algebraic curve.
    ends = Counter(index for edge in edges for index in (edge.start, edge.end))
    for index, count in ends.items():
        if count % 2 and not points.on_sphere[index]:
            raise InputError(f"{path} is incomplete or damaged: the curve does not close up at point {index}")
    middles = Counter(edge.middle for edge in edges)
    for edge in edges:
        start, middle, end = points.local[list(edge)] @ points.projections[0]
        between = min(start, end) - NEAR < middle < max(start, end) + NEAR
        if not between or middles[edge.middle] > 1 or edge.middle in ends:
            raise InputError(f"{path} is wrong or damaged: point {edge.middle} is not inside its edge")
