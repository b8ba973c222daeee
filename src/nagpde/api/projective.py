"""Users' Python functions of homogeneous coordinates."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.formulas.callables import PointFunction
from nagpde.text import parse_formula

PHASE = np.exp(2.3j)  # no root of unity
AGREEMENT = 1e-8  # of the values: rounding, with room for cancellation


def on_image(
    shape: Shape, function: Callable[..., Any], extras: Sequence[str], name: str
) -> Callable[..., Any]:
    """As a function of the shape's `variables` and the extras. It is checked to depend on the point alone."""
    if not (embedding := shape.embedding):
        return function
    parameters = {key: float(parse_formula(text, [])) for key, text in shape.parameters.items()}
    bound, count = (
        PointFunction(function, [*embedding.names, *extras], name, parameters),
        len(shape.variables),
    )
    what, turn = ("sign", -1) if embedding.field == "real" else ("phase", PHASE)

    def values(*columns: Any) -> np.ndarray:
        vectors = embedding.lifted(np.column_stack(columns[:count])).T.reshape(-1, *np.shape(columns[0]))
        first, second = (bound.call([*(factor * vectors), *columns[count:]]) for factor in (1, turn))
        if (np.abs(first - second) > AGREEMENT * (1 + np.abs(first))).any():
            raise InputError(f"{name} depends on the {what} of the homogeneous coordinates, and must not")
        return np.real_if_close(first)

    return values
