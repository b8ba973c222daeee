"""Mesh files. meshio's own .obj and .ply put the values where viewers do not look."""

from pathlib import Path

import numpy as np

PLY_TYPES = {"<f8": "double", "<f4": "float", "<i4": "int", "|u1": "uchar"}


def _vtu(path: Path, points: np.ndarray, cells: np.ndarray, fields: dict[str, np.ndarray]) -> None:
    import meshio

    blocks = [("line" if cells.shape[1] == 2 else "triangle", cells.astype(np.int32))]
    meshio.write(path, meshio.Mesh(points, blocks, fields), "vtu")


def _ply(path: Path, points: np.ndarray, cells: np.ndarray, fields: dict[str, np.ndarray]) -> None:
    """VTK reads u only beside a v, as texture coordinates. MeshLab reads `quality`. Both show colours."""
    from matplotlib import colormaps, colors

    u = fields["u"]
    tones = colormaps["viridis"](colors.Normalize()(np.ma.masked_invalid(u)), bytes=True)
    columns = dict(zip("xyz", points.T)) | fields
    columns |= {"v": fields["piece"].astype(float), "quality": u.astype(np.float32)}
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


def _obj(path: Path, points: np.ndarray, cells: np.ndarray, fields: dict[str, np.ndarray]) -> None:
    """Texture coordinates are the format's only room for data."""
    with path.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"v {x!r} {y!r} {z!r}\n" for x, y, z in points.tolist())
        file.writelines(f"vt {u!r} {k}\n" for u, k in zip(fields["u"].tolist(), fields["piece"].tolist()))
        file.writelines(f"f {a}/{a} {b}/{b} {c}/{c}\n" for a, b, c in (cells + 1).tolist())


WRITERS = {".vtu": _vtu, ".ply": _ply, ".obj": _obj}
