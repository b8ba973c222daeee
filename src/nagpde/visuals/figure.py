"""Matplotlib figures that need no backend, and their files."""

import io
import os
from typing import Any

from matplotlib.figure import Figure

from nagpde.io.atomic import checked_suffix, replacing

STILLS = (".png", ".svg", ".pdf")
FILE_DPI = 170
# Names and equations come from the user, so neither mathtext nor TeX may read them.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "color": "#222222"}


class Picture(Figure):
    """A figure that pyplot does not track, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """As .png, .svg or .pdf."""
    suffix = checked_suffix(path, STILLS)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=suffix[1:], dpi=FILE_DPI)
