"""Boundary conditions, as users give them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sympy

from nagpde.api.checks import whole
from nagpde.api.names import Names
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.forms.form import ZERO, Condition

_NUMBERED = re.compile(r"\s*([-+]?\d+)\s*:(?!=)")
_OWNED = re.compile(r"\s*([^\W\d]\w*)\s*:(?!=)")


def listed(given: object) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def entries(given: object, unknowns: Sequence[str] = ()) -> Iterator[tuple[str | None, int | None, Any]]:
    """The unknown, the boundary and the data, of "v:1:0", {"v": {1: 0}} and the like. None stands for all."""
    if isinstance(given, Mapping) and set(given) <= set(unknowns):
        yield from ((owner, k, item) for owner, own in given.items() for _, k, item in entries(own))
    elif isinstance(given, Mapping):
        for key, own in given.items():
            k = None if key is None else whole(key, "the number of a boundary", -(2**31), 2**31)
            yield from ((None, k, item) for item in ([None] if own is None else listed(own)))
    else:
        for item in listed(given):
            owner, k = None, None
            if isinstance(item, str) and (match := _OWNED.match(item)) and match[1] in unknowns:
                owner, item = match[1], item[match.end() :]
            if isinstance(item, str) and (match := _NUMBERED.match(item)):
                k, item = int(match[1]), item[match.end() :].strip()
            yield owner, k, item


def conditions_on(
    names: Names,
    unknown: int,
    read: Callable[[Any, str], sympy.Expr],
    has_exact: bool,
    **given: Any,
) -> dict[int | None, Condition]:
    """From `dirichlet`, `neumann` and `robin`, by boundary. None stands for all that are not named."""
    values, fluxes, alphas = (
        _by_boundary(names, unknown, name, given.get(name)) for name in ("dirichlet", "neumann", "robin")
    )
    u = symbols.value(unknown)
    for k in values.keys() & (fluxes.keys() | alphas.keys()):
        which = "the boundaries that no option names have" if k is None else f"boundary {k} has"
        raise InputError(f"{which} two conditions: dirichlet, and {'neumann' if k in fluxes else 'robin'}")

    def condition(k: int | None) -> Condition:
        name, data = ("the dirichlet data", values[k]) if k in values else ("the neumann data", fluxes.get(k))
        derived = isinstance(data, str) and data.strip() == "exact"
        if derived and not has_exact:
            raise InputError(f"{name} is to come from the exact solution, but none is given")
        g = ZERO if derived or data is None else read(data, name)
        if k in values:
            return Condition(u - g, True, derived, name)
        alpha = read(alphas[k], "the robin data") if k in alphas else 0
        return Condition(g - alpha * u, False, has_exact and (derived or data is None), name)

    return {k: condition(k) for k in dict.fromkeys([None, *values, *fluxes, *alphas])}


def _by_boundary(names: Names, unknown: int, name: str, given: object) -> dict[int | None, Any]:
    shape = names.shape
    present = set().union(*(piece.boundaries for piece in shape.pieces))
    found: dict[int | None, Any] = {}
    for owner, k, data in entries(given, names.unknowns):
        if owner not in (None, names.unknowns[unknown]):
            continue
        if not present:
            why = "no inequality cuts it" if shape.inequalities else "it was given no inequality"
            raise InputError(f"{name} data needs a boundary, and the shape has none: {why}")
        if k is not None and (k < 1 or k not in present):
            count = len(shape.inequalities)
            why = (
                f"inequality {k} cuts nothing off"
                if 1 <= k <= count
                else f"the inequalities count from 1 to {count}"
            )
            raise InputError(f"there is no boundary {k}: {why}")
        if k in found:
            raise InputError(f"{'the boundary' if k is None else f'boundary {k}'} has two {name} conditions")
        found[k] = data
    return found
