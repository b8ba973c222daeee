"""Nodal values in formats that other programs read."""

import csv
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from nagpde.errors import InputError
from nagpde.io.atomic import PathLike, check_writable, replacing
from nagpde.io.meshes import WRITERS, MeshFile

STILLS = (".png", ".svg", ".pdf")
TABLES, MESHES, PICTURES = (".csv", ".npz"), tuple(WRITERS), (*STILLS, ".html")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")  # a spreadsheet would run a cell that begins so
FLAT = 1e-11  # the span of a constant coordinate, relative to the largest


@dataclass(frozen=True, eq=False)
class NodalData:
    variables: tuple[str, ...]
    points: np.ndarray  # (N, n)
    cells: np.ndarray  # segments (C, 2) or triangles (C, 3)
    piece: np.ndarray  # (N,)
    values: np.ndarray  # (N,)
    name: str = "u"  # empty for a bare shape, whose values mean nothing
    others: Mapping[str, np.ndarray] = field(default_factory=dict)  # further unknowns
    facets: np.ndarray | None = None  # rows: an end or an edge on the boundary, and the boundary's number
    # For pictures: edges of creases and of the method's mesh, and each singular point with its values.
    creases: np.ndarray | None = None
    outlines: np.ndarray | None = None
    tips: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    heading: str = ""

    def arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("variables", "points", "cells", "piece", "values")}


def varying(points: np.ndarray) -> np.ndarray:
    """Which coordinates change over these points by more than rounding."""
    spans = np.ptp(points, axis=0)
    return spans > np.maximum(FLAT * spans.max(), 1e-14 * np.abs(points).max(axis=0))


def shown_axes(
    variables: Sequence[str], coordinates: Sequence[str] | str | None, varies: np.ndarray | None = None
) -> list[int]:
    """The columns that a picture or a mesh file shows: by default the first three that vary."""
    if coordinates is None:
        enough = varies is not None and varies.sum() >= 2
        return [k for k in range(len(variables)) if varies is None or not enough or varies[k]][:3]
    names = (
        [name.strip() for name in coordinates.split(",")]
        if isinstance(coordinates, str)
        else list(coordinates)
    )
    if len(names) not in (2, 3) or len(set(names)) < len(names) or not set(names) <= set(variables):
        raise InputError(f"coordinates must be two or three different ones of {', '.join(variables)}")
    return [list(variables).index(name) for name in names]


def check_output(path: PathLike, dimension: int, further: tuple[str, ...] = ()) -> str:
    suffix, known = Path(path).suffix.lower(), TABLES + MESHES[: 2 if dimension == 1 else None] + PICTURES
    known += further
    if suffix not in known:
        raise InputError(
            f"cannot write {path}: on a {'curve' if dimension == 1 else 'surface'} "
            f"the suffix must be one of {', '.join(known)}"
        )
    check_writable(path)
    return suffix


def export(data: NodalData, path: PathLike, coordinates: Sequence[str] | None = None) -> None:
    suffix = check_output(path, data.cells.shape[1] - 1)
    with replacing(path) as scratch:
        if suffix == ".csv":
            _write_csv(data, scratch)
        elif suffix == ".npz":
            with scratch.open("wb") as file:
                np.savez(file, **data.arrays())
        else:
            # The writers of .ply and .obj know one function, as u.
            own = replace(data, name=data.name and "u", others={}) if suffix in (".ply", ".obj") else data
            points, fields = mesh_of(own, coordinates)
            WRITERS[suffix](scratch, MeshFile(points, data.cells, fields, data.piece, data.facets))


def mesh_of(data: NodalData, coordinates: Sequence[str] | None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Points in space, and the data at them. A mesh in space stays where it is, even if it is flat."""
    axes = shown_axes(data.variables, coordinates, varying(data.points) if len(data.variables) > 3 else None)
    points = np.zeros((len(data.points), 3))
    points[:, : len(axes)] = data.points[:, axes]
    fields = _real_fields(data)
    hidden = [(f"coordinate_{k}", own) for k, own in enumerate(data.points.T) if k not in axes]
    for name, values in [("piece", data.piece.astype(np.int32)), *hidden]:
        fields[_unused(name, fields)] = values
    return points, fields


def _real_fields(data: NodalData) -> dict[str, np.ndarray]:
    """A complex u becomes u_re, u_im, u_abs and u_arg."""
    named = {data.name: data.values, **data.others} if data.name else {}
    fields: dict[str, np.ndarray] = {}
    for name, values in named.items():
        if np.iscomplexobj(values):
            parts = {"re": values.real, "im": values.imag, "abs": np.abs(values), "arg": np.angle(values)}
            fields |= {_unused(f"{name}_{part}", named): own for part, own in parts.items()}
        else:
            fields[name] = values
    return fields


def _unused(name: str, taken: Container[str]) -> str:
    return _unused(name + "_", taken) if name in taken else name


def _write_csv(data: NodalData, path: Path) -> None:
    names, fields = list(data.variables), _real_fields(data)
    for own in (*fields, "piece"):
        names.append(_unused(own, names))
    columns = [*data.points.T, *fields.values(), data.piece]
    write_csv(path, names, zip(*(column.tolist() for column in columns)))


def write_csv(path: Path, names: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Any text in the rows must be `inert` already."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(inert, names))
        writer.writerows(rows)


def inert(cell: object) -> object:
    return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def nodal_data_from(arrays: dict[str, np.ndarray], path: PathLike) -> NodalData:
    """A solution that was saved as .npz."""
    try:
        variables = tuple(map(str, arrays["variables"]))
        data = NodalData(variables, arrays["points"], arrays["cells"], arrays["piece"], arrays["values"])
        count = len(data.values)
        sound = data.points.shape == (count, len(variables)) and data.values.shape == data.piece.shape == (
            count,
        )
        sound = sound and data.cells.dtype.kind == "i" and data.cells.shape[1:] in ((2,), (3,))
        if (
            sound
            and data.cells.min() >= 0
            and data.cells.max() < count
            and np.isfinite(data.points + data.values[:, None]).all()
        ):
            return data
    except KeyError, TypeError, ValueError:
        pass
    raise InputError(f"{path} is neither a decomposition nor a solution that nagpde saved, or it is damaged")
