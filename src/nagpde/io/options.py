"""What users may ask of a picture or a mesh file. docs/pictures.md describes each option."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

PARTS = ("real", "imag", "modulus", "phase")
AUTOMATIC = math.inf  # the mesh size that the shape and the function choose


@dataclass(frozen=True, eq=False)
class OutputOptions:
    coordinates: Sequence[str] | None = None
    view: tuple[float, float] | None = None  # azimuth and elevation, in degrees
    cmap: Any = None  # Matplotlib's, or its name
    vmin: float | None = None
    vmax: float | None = None
    ax: Any = None
    title: str | None = None
    label: str | None = None
    size: tuple[float, float] | None = None  # inches
    dpi: float | None = None
    contours: int | tuple[float, ...] = 0  # about so many, or at those values
    mesh: bool = False
    cut: tuple[float, ...] | None = None  # a linear form, with its constant last; where it is negative goes
    flat: bool | None = None
    axes: bool | None = None
    colorbar: bool = True
    part: str | None = None
    grid: int = 0  # columns; -1 for as many as suit
    mesh_size: float | None = None  # 0 for the nodes themselves
