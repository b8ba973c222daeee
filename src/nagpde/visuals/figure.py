"""Matplotlib figures that need no backend, and their files."""

import io
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from nagpde.io.atomic import PathLike, checked_suffix, replacing
from nagpde.io.export import STILLS

FILE_DPI = 170
# Names and equations come from the user, so neither mathtext nor TeX may read them.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False, "color": "#222222"}


def written(text: str, given: bool = True) -> dict[str, Any]:
    """The style of a text. One that was `given` as a title or label may hold mathtext, if that parses."""
    if given and "$" in text:
        with suppress(ValueError):
            MathTextParser("path").parse(text)
            return LITERAL | {"parse_math": True}
    return LITERAL


class Picture(Figure):
    """A figure that pyplot does not track, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi="figure")
        return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike, dpi: float | None = None) -> None:
    """As .png, .svg or .pdf."""
    suffix = checked_suffix(path, STILLS)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=suffix[1:], dpi=dpi or FILE_DPI)
