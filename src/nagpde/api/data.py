"""The data of a problem, as users give it."""

from typing import Any, TypeAlias

import numpy as np

from nagpde.api.boundaries import conditions_on
from nagpde.api.function import Function
from nagpde.api.shape import Decomposition
from nagpde.errors import InputError
from nagpde.solution.formula import Data, Formula
from nagpde.solution.interpolant import Interpolant
from nagpde.solution.problem import Problem
from nagpde.text import split_list

Given: TypeAlias = Data | Function | np.ndarray


def problems_on(
    shape: Decomposition,
    f: Given | None,
    c: Given,
    exact: Given | None,
    a: Given = 1,
    b: Any = None,
    **boundary: Any,
) -> list[Problem]:
    """One for each piece."""
    if f is None and exact is None:
        raise InputError("give f, or an exact solution from which to derive it")
    absent = [None] * len(shape.pieces)
    sides = absent if f is None else _formulas(shape, f, "f")
    known = absent if exact is None else _formulas(shape, exact, "exact")
    diffusions = [None if g.expression == 1 else g for g in _formulas(shape, 1 if a is None else a, "a")]
    drifts = absent if b is None else zip(*(_formulas(shape, part, "b") for part in _components(shape, b)))
    conditions = [conditions_on(shape, exact is not None, **boundary)] * len(absent)
    return list(map(Problem, sides, _formulas(shape, c, "c"), known, diffusions, drifts, conditions))


def _components(shape: Decomposition, b: Any) -> list[Any]:
    parts = split_list(b) if isinstance(b, str) else list(b) if np.iterable(b) else [b]
    if len(parts) != len(shape.variables):
        raise InputError(
            f"b needs a formula for each of the {len(shape.variables)} coordinates "
            f"{', '.join(shape.variables)}, but has {len(parts)}"
        )
    return parts


def _formulas(shape: Decomposition, data: Given, name: str) -> list[Formula]:
    if isinstance(data, Function):
        if not (data.shape is shape or data.shape.report() == shape.report()):
            raise InputError(f"{name} is a function on another decomposition")
        return [Interpolant(level, values, name) for level, values in data._parts()]
    if isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim):
        raise InputError(f"{name} is an array, and values need their mesh: use discretize(...).solve")
    number = data.item() if isinstance(data, np.ndarray) and not np.ma.is_masked(data) else data
    return [Formula(number, shape.variables, name, shape.parameters)] * len(shape.pieces)
