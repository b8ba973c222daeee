"""Mesh files. meshio's put the values where viewers do not look, and names in the locale's encoding."""

import base64
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

PLY_TYPES = {"<f8": "double", "<f4": "float", "<i4": "int", "|u1": "uchar"}
VTK_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
VTK_CELLS = {2: 3, 3: 5}  # by the number of corners: a line, a triangle
GMSH_CELLS = {1: 15, 2: 1, 3: 2}  # a point, a line, a triangle
UNNAMED = 1000  # Gmsh's tag of an edge that no inequality names; its tags are positive


class MeshFile(NamedTuple):
    points: np.ndarray  # (N, 3)
    cells: np.ndarray
    fields: dict[str, np.ndarray]
    piece: np.ndarray
    facets: np.ndarray | None


def escaped(text: str) -> str:
    """For XML. The standard library's function imports a web client."""
    return text.translate({ord(sign): f"&#{ord(sign)};" for sign in '&<>"\n\r\t'})


def _vtk_array(name: str, array: np.ndarray) -> str:
    """One compressed block, after a header with its sizes."""
    raw = array.astype(array.dtype.newbyteorder("<")).tobytes()
    packed = zlib.compress(raw, 1)
    header = np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()
    facts = f'type="{VTK_TYPES[array.dtype.kind]}{8 * array.itemsize}" Name="{escaped(name)}"'
    facts += f' NumberOfComponents="{array.shape[1]}"' if array.ndim > 1 else ""
    text = (base64.b64encode(header) + base64.b64encode(packed)).decode()
    return f'<DataArray {facts} format="binary">{text}</DataArray>'


def _vtu(path: Path, mesh: MeshFile) -> None:
    points, cells, fields, *_ = mesh
    count, corners = cells.shape
    lines = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        'compressor="vtkZLibDataCompressor">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">',
        f"<Points>{_vtk_array('Points', points)}</Points><Cells>",
        _vtk_array("connectivity", cells.astype(np.int32).ravel()),
        _vtk_array("offsets", corners * np.arange(1, count + 1, dtype=np.int32)),
        _vtk_array("types", np.full(count, VTK_CELLS[corners], np.uint8)),
        f'</Cells><PointData Scalars="{escaped(next(iter(fields)))}">',
        *(_vtk_array(name, values) for name, values in fields.items()),
        "</PointData></Piece></UnstructuredGrid></VTKFile>\n",
    ]
    path.write_text("\n".join(lines), encoding="utf-8")


def _texture(fields: dict[str, np.ndarray]) -> list[np.ndarray]:
    found = [fields[name] for name in ("u", "u_re", "u_im") if name in fields]
    return [*(found or [0 * fields["piece"]]), fields["piece"]]


def _ply(path: Path, mesh: MeshFile) -> None:
    """VTK reads u only beside a v, as texture coordinates. MeshLab reads `quality`. Both show colours."""
    points, cells, fields, *_ = mesh
    columns = dict(zip("xyz", points.T)) | fields
    if (shown := fields.get("u_abs", fields.get("u"))) is not None:
        from matplotlib import colormaps, colors

        u, v = _texture(fields)[:2]
        tones = colormaps["viridis"](colors.Normalize()(np.ma.masked_invalid(shown)), bytes=True)
        columns |= {"u": u, "v": v.astype(float), "quality": shown.astype(np.float32)}
        columns |= dict(zip(("red", "green", "blue"), tones.T))
    types = [(name, column.dtype.newbyteorder("<").str) for name, column in columns.items()]
    faces = np.zeros(len(cells), [("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, cells
    header = [
        *("ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"),
        *(f"property {PLY_TYPES[kind]} {name}" for name, kind in types),
        *(f"element face {len(cells)}", "property list uchar int vertex_indices", "end_header\n"),
    ]
    with path.open("wb") as file:
        file.write("\n".join(header).encode())
        file.write(np.rec.fromarrays(list(columns.values()), dtype=np.dtype(types)).tobytes())
        file.write(faces.tobytes())


def _obj(path: Path, mesh: MeshFile) -> None:
    """Texture coordinates are the format's only room for data."""
    points, cells, fields, *_ = mesh
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"v {x!r} {y!r} {z!r}\n" for x, y, z in points.tolist())
        rows = zip(*(column.tolist() for column in _texture(fields)))
        file.writelines(f"vt {' '.join(map(repr, row))}\n" for row in rows)
        file.writelines(f"f {a}/{a} {b}/{b} {c}/{c}\n" for a, b, c in (cells + 1).tolist())


def _stl(path: Path, mesh: MeshFile) -> None:
    """The format has room for the triangles alone, in single precision."""
    corners = mesh.points[mesh.cells]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    faces = np.zeros(len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    faces["normal"] = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + np.finfo(float).tiny)
    faces["corners"] = corners
    path.write_bytes(b"nagpde".ljust(80) + len(faces).to_bytes(4, "little") + faces.tobytes())


def _msh(path: Path, mesh: MeshFile) -> None:
    """Version 2.2, which most solvers read. Physical tags are the boundaries' numbers, and pieces from 1."""
    dimension = mesh.cells.shape[1] - 1
    rows = [(mesh.cells, mesh.piece[mesh.cells[:, 0]] + 1)]
    names = [f'{dimension} {k + 1} "piece {k}"' for k in np.unique(mesh.piece)]
    if mesh.facets is not None:
        rows.insert(0, (mesh.facets[:, :-1], np.where(mesh.facets[:, -1] > 0, mesh.facets[:, -1], UNNAMED)))
        names += [f'{dimension - 1} {k or UNNAMED} "boundary {k}"' for k in np.unique(mesh.facets[:, -1])]
    elements = [
        f"{GMSH_CELLS[len(cell)]} 2 {tag} {tag} {' '.join(map(str, cell))}"
        for cells, tags in rows
        for cell, tag in zip((cells + 1).tolist(), tags.tolist())
    ]

    def numbered(lines: list[str]) -> list[str]:
        return [str(len(lines)), *(f"{k} {line}" for k, line in enumerate(lines, 1))]

    sections = [
        ("MeshFormat", ["2.2 0 8"]),
        ("PhysicalNames", [str(len(names)), *names]),
        ("Nodes", numbered([f"{x!r} {y!r} {z!r}" for x, y, z in mesh.points.tolist()])),
        ("Elements", numbered(elements)),
    ]
    for name, values in mesh.fields.items():
        if values.dtype.kind == "f":
            head = ["1", f'"{name}"', "1", "0", "3", "0", "1"]  # one name, the time, and one component
            sections.append(("NodeData", head + numbered(list(map(repr, values.tolist())))))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines("\n".join([f"${name}", *lines, f"$End{name}\n"]) for name, lines in sections)


WRITERS = {".vtu": _vtu, ".msh": _msh, ".ply": _ply, ".obj": _obj, ".stl": _stl}  # curves take the first two
