"""Where a shape comes from: a decomposition, its file, or equations."""

import os
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import sympy

from nagpde.api.shape import Decomposition
from nagpde.errors import InputError
from nagpde.io.archive import load_shape
from nagpde.io.atomic import PathLike
from nagpde.text.parameters import Parameters
from nagpde.text.reading import Variables

type ShapeLike = Decomposition | PathLike | sympy.Basic | Sequence[PathLike | sympy.Basic]

SAVED = (".nag", ".npz")
_NAME = re.compile(r"[\w\-./\\:~]*")  # no closed shape has an equation in these characters alone


def as_shape(
    source: Any,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Decomposition:
    """The other arguments are those of `decompose`."""
    given = {"variables": variables, "param": param or None, "seed": seed, "projective": projective}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if is_decomposed(source):
        if options:
            raise InputError(
                f"{next(iter(options))} goes with equations, and this shape is already decomposed"
            )
        return source if isinstance(source, Decomposition) else Decomposition.of(load_shape(source))
    if isinstance(source, list | tuple) and any(isinstance(item, Decomposition) for item in source):
        raise InputError("a decomposition cannot be combined with equations or inequalities")
    for item in source if isinstance(source, list | tuple) else ():
        if isinstance(item, str) and item.lower().endswith(SAVED):
            raise InputError(f"{item} cannot be combined with equations or inequalities: give them all anew")
    if source is None or isinstance(source, int | float | dict):
        raise InputError(
            "the shape must be equations, a result of nagpde.decompose, or the path of a saved one"
        )
    from nagpde.api.decomposing import decompose  # a saved shape does without Bertini

    return decompose(source, **options)


def is_decomposed(source: object) -> bool:
    """A decomposition or its file. Also if it can only be the name of a file, which is missing."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Decomposition)
    path = os.fsdecode(source)
    if path.lower().endswith(SAVED):
        return True
    if os.path.exists(path):
        return zipfile.is_zipfile(path)
    return isinstance(source, os.PathLike) or _NAME.fullmatch(path) is not None
