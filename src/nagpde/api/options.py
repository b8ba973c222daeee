"""The keywords of `save` and `plot`, checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import numpy as np

from nagpde.api.checks import check_view, whole
from nagpde.arrays import real_array
from nagpde.errors import InputError
from nagpde.io.export import shown_axes
from nagpde.io.options import AUTOMATIC, PARTS, OutputOptions

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

MOST_CONTOURS, MOST_COLUMNS, MOST_PIXELS = 200, 20, 12_000
USUAL_SIZE, USUAL_DPI = 10, 170  # inches along the longer side


def checked_options(
    variables: Sequence[str],
    parameters: Mapping[str, str],
    coordinates: Sequence[str] | None = None,
    view: object = None,
    **given: Any,
) -> OutputOptions:
    known = [field.name for field in fields(OutputOptions)]
    for name in set(given) - set(known):
        raise InputError(f"{name} is no option of a picture or a mesh file{_hint(name, known)}")
    given = {name: value for name, value in given.items() if value is not None}
    shown = shown_axes(variables, coordinates)
    for name in given.keys() & {"vmin", "vmax", "dpi", "mesh_size"}:
        is_automatic = name == "mesh_size" and isinstance(given[name], str) and given[name] == "auto"
        (given[name],) = (AUTOMATIC,) if is_automatic else _numbers(given[name], name, 1)
    for name in given.keys() & {"title", "label"}:
        given[name] = str(given[name])
    if not given.get("vmin", -math.inf) < given.get("vmax", math.inf):
        raise InputError("vmin must be less than vmax")
    if given.get("mesh_size", 0) < 0:
        raise InputError("the mesh size must be positive, or 0 for the nodes themselves")
    if "size" in given:
        given["size"] = _numbers(given["size"], "the size, a width and a height in inches,", 2)
    inches, dpi = np.array(given.get("size", USUAL_SIZE)), given.get("dpi", USUAL_DPI)
    if not (inches.min() >= 1 and dpi >= 10 and inches.max() * dpi <= MOST_PIXELS):
        raise InputError(
            f"a picture needs 1 inch and 10 dpi at least, and has at most {MOST_PIXELS:,} pixels a side"
        )
    if given.get("part", PARTS[0]) not in PARTS:
        raise InputError(f"the part must be one of {', '.join(PARTS)}, not {given['part']!r}")
    if "contours" in given:
        given["contours"] = _contours(given["contours"])
    if "grid" in given:
        own = given["grid"]
        given["grid"] = (
            -own if isinstance(own, bool) else whole(own, "the number of columns", 1, MOST_COLUMNS)
        )
    if "cmap" in given:
        given["cmap"] = _colour_map(given["cmap"])
    if "cut" in given:
        given["cut"] = _linear_form(given["cut"], variables, parameters)
        if coordinates is not None and np.delete(given["cut"][:-1], shown).any():
            raise InputError("the cut may use only the coordinates that are shown")
    if "ax" in given and getattr(given["ax"], "name", None) != "rectilinear":
        raise InputError("ax must be plain Matplotlib axes, without a projection: nagpde draws its own view")
    return OutputOptions(coordinates, check_view(view), **given)


def _hint(name: str, known: Sequence[str]) -> str:
    return "".join(f"; did you mean {close}?" for close in get_close_matches(name, known, 1))


def _numbers(value: object, name: str, count: int = 0) -> tuple[float, ...]:
    array = np.atleast_1d(real_array(value, name))
    if array.shape != (count or len(array),) or not np.isfinite(array).all():
        raise InputError(
            f"{name} must be " + ("finite numbers", "a finite number", "two finite numbers")[count]
        )
    return tuple(array.tolist())


def _contours(value: Any) -> int | tuple[float, ...]:
    if isinstance(value, bool):
        return 10 * value
    if not np.ndim(value):
        return whole(value, "the number of contours", 0, MOST_CONTOURS)
    whole(len(value), "the number of contours", 0, MOST_CONTOURS)
    return _numbers(value, "the contours")


def _colour_map(value: object) -> Colormap:
    from matplotlib import colormaps, colors  # Matplotlib is slow to import

    if isinstance(value, colors.Colormap):
        return value
    if not isinstance(value, str) or value not in colormaps:
        raise InputError(f"{value!r} is no colour map of Matplotlib{_hint(str(value), list(colormaps))}")
    return colormaps[value]


def _linear_form(given: object, variables: Sequence[str], parameters: Mapping[str, str]) -> tuple[float, ...]:
    import sympy

    from nagpde.text import parse_formula

    wrong = InputError(f"the cut is a linear inequality for the part that stays, such as {variables[1]} >= 0")
    text = str(given).replace("≥", ">").replace("≤", "<").replace(">=", ">").replace("<=", "<")
    if text.count(">") + text.count("<") != 1:
        raise wrong
    sides = text.split(">") if ">" in text else text.split("<")[::-1]
    greater, less = (parse_formula(side, variables, parameters) for side in sides)
    form = (greater - less).as_poly(*map(sympy.Symbol, variables))
    if form is None or form.total_degree() != 1:
        raise wrong
    return tuple(float(form.coeff_monomial(monomial)) for monomial in (*form.gens, 1))
