"""Frames in time, in the formats that ParaView opens."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from nagpde.errors import InputError
from nagpde.io.atomic import PathLike, checked_suffix, replacing
from nagpde.io.export import NodalData, export, mesh_of
from nagpde.io.meshes import escaped

SERIES = (".pvd", ".xdmf", ".gif")
MOST_TEXT = 300_000  # numbers of one array: ParaView aborts at 10 MB of text, and drops all after a break


@dataclass(frozen=True, eq=False)
class Series:
    frames: Sequence[NodalData]  # on one mesh
    times: np.ndarray
    time: str  # its name


def export_series(series: Series, path: PathLike, coordinates: Sequence[str] | None = None) -> None:
    write = _pvd if checked_suffix(path, SERIES[:2]) == ".pvd" else _xdmf
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n')
        write(series, file, Path(path), coordinates)


def _folder(path: Path) -> Path:
    """u-frames, beside u.pvd or u.xdmf."""
    folder = path.resolve().with_name(f"{path.stem}-frames")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder.name} is in the way of the folder for its frames")
    folder.mkdir(exist_ok=True)
    return folder


def _pvd(series: Series, file: TextIO, path: Path, coordinates: Sequence[str] | None) -> None:
    folder = _folder(path)
    file.write('<VTKFile type="Collection" version="0.1">\n<Collection>\n')
    for k, (time, frame) in enumerate(zip(series.times.tolist(), series.frames)):
        export(frame, folder / f"{k:04}.vtu", coordinates)
        file.write(f'<DataSet timestep="{time!r}" part="0" file="{escaped(folder.name)}/{k:04}.vtu"/>\n')
    file.write("</Collection>\n</VTKFile>\n")


def _xdmf(series: Series, file: TextIO, path: Path, coordinates: Sequence[str] | None) -> None:
    """Each frame includes the mesh by reference. Arrays too long for text get raw files of their own."""
    numbers = itertools.count()

    def item(tag: str, array: np.ndarray) -> None:
        kind, size = ("Float", 8) if array.dtype.kind == "f" else ("Int", 4)
        if array.size <= MOST_TEXT:
            form, text = '"XML"', " ".join(map(repr, array.ravel().tolist()))
        else:
            raw = _folder(path) / f"{next(numbers):04}.bin"
            with replacing(raw) as scratch:
                array.astype(f"<{kind[0].lower()}{size}").tofile(scratch)
            form, text = '"Binary" Endian="Little"', escaped(f"{raw.parent.name}/{raw.name}")
        facts = f'DataType="{kind}" Precision="{size}" Dimensions="{" ".join(map(str, array.shape))}"'
        file.write(f"<{tag}>\n<DataItem {facts} Format={form}>{text}</DataItem>\n</{tag.split()[0]}>\n")

    points, cells = mesh_of(series.frames[0], coordinates)[0], series.frames[0].cells
    kind = '"Polyline" NodesPerElement="2"' if cells.shape[1] == 2 else '"Triangle"'
    shared = "xpointer(//Grid[@Name='mesh']/*[self::Topology or self::Geometry])"
    file.write('<Xdmf Version="3.0" xmlns:xi="http://www.w3.org/2001/XInclude">\n<Domain>\n')
    file.write('<Grid Name="frames" GridType="Collection" CollectionType="Temporal">\n')
    for k, (time, frame) in enumerate(zip(series.times.tolist(), series.frames)):
        file.write(f'<Grid Name="{"frame" if k else "mesh"}" GridType="Uniform">\n<Time Value="{time!r}"/>\n')
        if k:
            file.write(f'<xi:include xpointer="{shared}"/>\n')
        else:
            item(f'Topology TopologyType={kind} NumberOfElements="{len(cells)}"', cells)
            item('Geometry GeometryType="XYZ"', points)
        for name, values in mesh_of(frame, coordinates)[1].items():
            item(f'Attribute Name="{escaped(name)}" AttributeType="Scalar" Center="Node"', values)
        file.write("</Grid>\n")
    file.write("</Grid>\n</Domain>\n</Xdmf>\n")
