"""From the texts of options to the arguments of the API."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from nagpde.cli.terminal import numbers, pairs
from nagpde.errors import InputError, warn

if TYPE_CHECKING:
    from nagpde.api.shape import Decomposition


EACH = ("f", "c", "a", "b", "exact", "guess", "initial")  # given once, or for each unknown


def pins_of(texts: tuple[str, ...], shape: Decomposition) -> list[tuple[list[float], float]]:
    found = [
        (numbers(point, "--pin", shape.parameters), numbers(value, "--pin", shape.parameters))
        for point, value in pairs(texts, "--pin", "X,Y=VALUE")
    ]
    if any(len(value) != 1 for _, value in found):
        raise InputError("--pin takes one value after its =")
    return [(point, value[0]) for point, value in found]


def parameters_of(texts: tuple[str, ...]) -> dict[str, str]:
    named = pairs(texts, "--param", "NAME=VALUE")
    if len(dict(named)) < len(named):
        raise InputError("--param names one parameter twice")
    return dict(named)


def shape_of(given: dict[str, Any], outputs: tuple[str, ...]) -> Decomposition:
    """Takes its options out of `given`. A path that cannot be written fails before the decomposition."""
    from nagpde.api.sources import as_shape

    source, variables, param = map(given.pop, ("source", "variables", "param"))
    later = given.pop("seed"), given.pop("projective")
    spare_input(source[0], outputs)
    return as_shape(source[0] if len(source) == 1 else list(source), variables, parameters_of(param), *later)


def keywords_of(given: dict[str, Any]) -> dict[str, Any]:
    """An option that is absent takes the function's default. With one unknown, the last of several counts."""
    found = {name: None if value == () else value for name, value in given.items() if name not in EACH}
    for name in EACH:
        if own := given.get(name):
            several = "," in (given.get("unknowns") or "") or bool(given.get("equation"))
            found[name] = list(own) if several and len(own) > 1 else own[-1]
            if len(set(own)) > 1 and not several:
                warn(f"{name} is given {len(own)} times, and only the last counts; --unknowns makes a system")
    return found


def check_outputs(
    paths: tuple[str, ...], shape: Decomposition, look: dict[str, Any], evolves: bool = False
) -> None:
    from nagpde.api.options import checked_options
    from nagpde.io.export import check_output
    from nagpde.io.series import SERIES

    checked_options(shape.variables, shape.parameters, **look)
    for path in paths:
        check_output(path, shape.dimension, SERIES if evolves else ())


def spare_input(source: str, outputs: Sequence[str]) -> None:
    """Refuse the outputs that cannot be written, or that would replace the input."""
    from nagpde.io.atomic import check_writable

    for path in outputs:
        check_writable(path)
        if os.path.exists(source) and os.path.exists(path) and os.path.samefile(source, path):
            raise InputError(f"{path} is the input, and would be overwritten")
