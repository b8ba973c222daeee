"""Frames in time, in the formats that ParaView opens."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from nagpde.errors import InputError
from nagpde.io.atomic import checked_suffix, replacing
from nagpde.io.export import NodalData, export, mesh_of

SERIES = (".pvd", ".xdmf", ".gif")
ROWS = 10_000  # of an array in one run of text: libxml2 refuses a run of 10 MB


@dataclass(frozen=True, eq=False)
class Series:
    frames: Sequence[NodalData]  # on one mesh
    times: np.ndarray
    time: str  # its name


def export_series(
    series: Series, path: str | os.PathLike[str], coordinates: Sequence[str] | None = None
) -> None:
    write = _pvd if checked_suffix(path, SERIES[:2]) == ".pvd" else _xdmf
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
        file.write('<?xml version="1.0" encoding="utf-8"?>\n')
        write(series, file, Path(path), coordinates)


def _pvd(series: Series, file: TextIO, path: Path, coordinates: Sequence[str] | None) -> None:
    """u.pvd lists the files in the folder u-frames."""
    folder = path.resolve().with_name(f"{path.stem}-frames")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder.name} is in the way of the folder for its frames")
    folder.mkdir(exist_ok=True)
    file.write('<VTKFile type="Collection" version="0.1">\n<Collection>\n')
    for k, (time, frame) in enumerate(zip(series.times.tolist(), series.frames)):
        export(frame, folder / f"{k:04}.vtu", coordinates)
        file.write(f'<DataSet timestep="{time!r}" part="0" file={quoteattr(f"{folder.name}/{k:04}.vtu")}/>\n')
    file.write("</Collection>\n</VTKFile>\n")


def _xdmf(series: Series, file: TextIO, path: Path, coordinates: Sequence[str] | None) -> None:
    """One file, with its numbers as text. Each frame includes the mesh by reference."""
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
            _item(file, f'Topology TopologyType={kind} NumberOfElements="{len(cells)}"', cells)
            _item(file, 'Geometry GeometryType="XYZ"', points)
        for name, values in mesh_of(frame, coordinates)[1].items():
            _item(file, f'Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node"', values)
        file.write("</Grid>\n")
    file.write("</Grid>\n</Domain>\n</Xdmf>\n")


def _item(file: TextIO, tag: str, array: np.ndarray) -> None:
    kind = '"Float" Precision="8"' if array.dtype.kind == "f" else '"Int" Precision="4"'
    file.write(
        f'<{tag}>\n<DataItem DataType={kind} Dimensions="{" ".join(map(str, array.shape))}" Format="XML">\n'
    )
    runs = (" ".join(map(repr, array[k : k + ROWS].ravel().tolist())) for k in range(0, len(array), ROWS))
    file.write("\n<!---->\n".join(runs))
    file.write(f"\n</DataItem>\n</{tag.split()[0]}>\n")
