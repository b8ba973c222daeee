"""The files that Bertini 1.6 and Bertini_real 1.6 to 1.9 write, as they stand."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from .fields import FieldReader
from .versions import Layout, layouts, version_of

# Bits of a vertex's type.
CRITICAL, ISOLATED, REMOVED, SINGULAR = 1, 8, 128, 512


class Vertices(NamedTuple):
    points: np.ndarray  # (V, n): affine, complex, and not always finite
    types: np.ndarray
    projections: np.ndarray  # (dimension, n)


class Header(NamedTuple):
    input_name: str
    dimension: int
    centre: np.ndarray  # of the sphere at which unbounded parts are cut off
    radius: float


class OneCell(NamedTuple):
    start: int
    middle: int
    end: int


class RecordedFace(NamedTuple):
    middle: int
    sides: tuple[list[OneCell], list[OneCell]]  # in the critical slices to its left and right


class Surface(NamedTuple):
    faces: list[RecordedFace]
    middle_slices: list[list[OneCell]]
    critical_slices: list[list[OneCell]]
    outline: list[OneCell]  # the critical curve of the two projections
    singular: list[OneCell]
    sphere: list[OneCell]


def read_header(folder: Path) -> Header:
    fields = FieldReader(folder / "decomp")
    name = fields.line()
    fields.integer()
    dimension = fields.integer(1, 3)
    for _ in range(dimension):
        fields.vector(2)
    for _ in range(fields.integer()):  # patches
        fields.vector(2)
    radius = fields.complexes(1)[0].real
    centre = fields.vector().real
    fields.vector()  # the critical values
    fields.finish()
    if Path(name).name != name:
        raise fields.damaged("its first line is no file name")
    return Header(name, dimension, centre, radius)


def read_vertices(folder: Path, n: int, dimension: int) -> Vertices:
    faults = []
    for layout in layouts(version_of(folder)):
        try:
            return _read_vertices(FieldReader(folder / "V.vertex"), n, dimension, layout)
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _read_vertices(fields: FieldReader, n: int, dimension: int, layout: Layout) -> Vertices:
    count = fields.integer()
    if (fields.integer(), fields.integer()) != (dimension, n + 1):
        raise fields.damaged(f"it does not describe a shape of dimension {dimension} in {n} variables")
    names = fields.integer()
    projections = np.array([fields.complexes(n + 1)[1:].real for _ in range(dimension)])
    if not all(0 < size < np.inf for size in np.abs(projections).max(axis=1)):
        raise fields.damaged("a projection is zero or not finite")
    for _ in range(names):
        fields.integer()
        fields.line()
    rows, types = [], []
    for _ in range(count):
        rows.append(fields.vector(n + 1)[: n + 1])  # auxiliary variables may follow
        fields.vector()
        fields.integer(-2)  # the system that found it
        if layout.systems:
            fields.integers(-2)
        types.append(fields.integer())
        if layout.paths:
            fields.integers(-(2**63))
    fields.finish()
    return Vertices(_affine(np.array(rows, complex).reshape(count, n + 1)), np.array(types, int), projections)


def read_edges(folder: Path, vertices: int) -> list[OneCell]:
    fields = FieldReader(folder / "E.edge")
    edges = [OneCell(*(fields.integer(0, vertices) for _ in range(3))) for _ in range(fields.integer())]
    fields.finish()
    return edges


def read_surface(folder: Path, vertices: int) -> Surface:
    fields = FieldReader(folder / "S.surf")
    count, _, middles, criticals = (fields.integer() for _ in range(4))
    singular = [f"curve_singular_mult_{fields.integer()}_{fields.integer()}" for _ in range(fields.integer())]
    fields.finish()
    if middles != max(criticals - 1, 0):
        raise fields.damaged("its numbers of slices do not agree")
    middle_slices = [read_edges(folder / f"curve_midslice_{i}", vertices) for i in range(middles)]
    critical_slices = [read_edges(folder / f"curve_critslice_{i}", vertices) for i in range(criticals)]
    outline, sphere = (read_edges(folder / name, vertices) for name in ("curve_crit", "curve_sphere"))
    creases = [edge for name in singular for edge in read_edges(folder / name, vertices)]
    faces = _read_faces(folder, count, vertices, critical_slices)
    return Surface(faces, middle_slices, critical_slices, outline, creases, sphere)


def _read_faces(
    folder: Path, count: int, vertices: int, slices: Sequence[Sequence[OneCell]]
) -> list[RecordedFace]:
    fields = FieldReader(folder / "F.faces")
    if fields.integer() != count:
        raise fields.damaged(f"S.surf announces {count} faces")
    faces = []
    for _ in range(count):
        middle, index = fields.integer(0, vertices), fields.integer(0, len(slices) - 1)
        # The top and bottom follow from the middle slice, also where these fields say -1.
        fields.integer(-(2**31)), fields.integer(-(2**31)), fields.line()  # and the names of their systems
        left, right = (
            [edges[fields.integer(0, len(edges))] for _ in range(fields.integer())]
            for edges in slices[index : index + 2]
        )
        faces.append(RecordedFace(middle, (left, right)))
    fields.finish()
    return faces


def read_witness_points(path: Path, n: int) -> dict[tuple[int, int], np.ndarray]:
    """(dimension, component) -> a generic point of it. Points that Bertini could not classify have -1."""
    fields = FieldReader(path)
    size = fields.integer(n, n + 2)  # a homogenizing coordinate may come first
    found = {}
    for _ in range(fields.integer()):
        dimension = n - fields.integer(0, n + 1)
        for _ in range(fields.integer()):
            fields.integer()
            point = fields.complexes(size)
            fields.integer()
            fields.complexes(size)  # the approximation before the last
            for _ in range(6):  # conditioning, type and multiplicity
                fields.real()
            found[dimension, max(fields.integer(-(2**31)), -1)] = _affine(point) if size > n else point
            fields.integer(-1)
    fields.integer(-1, 0)
    return found


def read_solutions(path: Path, n: int) -> np.ndarray:
    fields = FieldReader(path)
    points = [fields.complexes(n) for _ in range(fields.integer())]
    fields.finish()
    return np.array(points, complex).reshape(-1, n)


def read_endpoints(path: Path, paths: int, n: int) -> np.ndarray:
    """A user homotopy's raw_data: a row for each path, NaN if the path failed."""
    fields = FieldReader(path)
    fields.integer(n, n + 1)
    fields.integer()
    ends = np.full((paths, n), np.nan, complex)
    while (number := fields.integer(-1, paths)) >= 0:
        fields.integer()
        point = fields.complexes(n)
        for _ in range(7):  # residuals, conditioning and the cycle number
            fields.real()
        if fields.integer(-(2**31)) == 1:
            ends[number] = point
    return ends


def _affine(points: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return points[..., 1:] / points[..., :1]
