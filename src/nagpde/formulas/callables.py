"""Users' Python functions of the coordinates, whether written for arrays or for one point."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np

from nagpde.errors import InputError, warn

CHECKED = 32  # points at which a result for arrays is compared with that for the point alone
AGREEMENT = 1e5  # roundings of the result's type, by which the two may differ
SINGLE_AGREEMENT = 1e-4  # the most that this comes to, in single precision


class PointFunction:
    """Arguments that are named as variables or parameters get those. The rest get the other variables."""

    def __init__(
        self,
        function: Callable[..., Any],
        variables: Sequence[str],
        name: str,
        parameters: Mapping[str, float],
    ) -> None:
        self.function, self.variables, self.name, self.parameters = function, variables, name, parameters
        self.positional, self.keywords = self._bound()
        self.stateful: Sequence[int] = ()  # the variables that are unknowns
        self._agreed = False  # once it has, the extreme points alone are checked

    def _bound(self) -> tuple[list[str], list[str]]:
        """The names to pass by position, and by keyword."""
        try:
            arguments = list(inspect.signature(self.function).parameters.values())
        except TypeError, ValueError:  # some compiled functions have no signature
            return list(self.variables), []
        kinds = inspect.Parameter
        plain = [a for a in arguments if a.kind not in (kinds.VAR_POSITIONAL, kinds.VAR_KEYWORD)]
        given = [a for a in plain if a.default is a.empty]
        named = {a.name for a in plain if a.name in self.variables}
        named |= {a.name for a in given if a.name in self.parameters}
        if not named:
            return list(self.variables), []
        leading = [a.name for a in given if a.kind != kinds.KEYWORD_ONLY]
        others, rest = [a for a in leading if a not in named], [v for v in self.variables if v not in named]
        starred = any(a.kind == kinds.VAR_POSITIONAL for a in arguments)
        if others and (len(others) > len(rest) or (len(others) < len(rest) and not starred)):
            raise InputError(
                f"{self.name} takes ({', '.join(leading)}), and the variables are "
                f"{', '.join(self.variables)}: name its arguments as the variables"
            )
        positional = [a if a in named else rest.pop(0) for a in leading]
        if others and positional != list(self.variables[: len(positional)]):
            warn(f"{self.name}({', '.join(leading)}) is called with ({', '.join(positional)})")
        keywords = [a.name for a in plain if a.name in named and a.name not in leading]
        return positional + rest * (starred and not keywords), keywords

    def call(self, columns: Iterable[np.ndarray]) -> np.ndarray:
        known = {**self.parameters, **dict(zip(self.variables, map(copy, columns)))}  # it may write into them
        result = self.function(*(known[a] for a in self.positional), **{a: known[a] for a in self.keywords})
        if np.ma.is_masked(result):
            raise InputError(f"{self.name} gives masked values; it needs a real number at each point")
        values = np.asarray(result)
        return (
            values
            if values.dtype.kind in "fc"
            else values.astype(complex if values.dtype == object else float)
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        try:
            values = self._together(points) if len(points) else np.zeros(0)
            if values is None:
                values = self._one_by_one(points)
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"{self.name}({', '.join(self.variables)}) must give a real number at each point: {error}"
            ) from error
        return np.where(values.imag == 0, values.real, np.nan).astype(float)

    def _one_by_one(self, points: np.ndarray) -> np.ndarray:
        try:
            return np.array([self.call(point).item() for point in points])
        except TypeError, AttributeError, IndexError:  # it needs arrays, so they get one entry
            return np.array([self.call(point[:, None]).item() for point in points])

    def _together(self, points: np.ndarray) -> np.ndarray | None:
        """None if the function was written for one point: it fails on arrays, or reduces over them."""
        try:
            values = self.call(points.T)
        except InputError:
            raise
        except TypeError, ValueError:
            return None
        if values.shape != (len(points),):
            self._check_local(points, values)
            return None
        spread = np.random.default_rng(0).integers(len(points), size=0 if self._agreed else CHECKED)
        rows = np.unique([*spread, *points.argmin(axis=0), *points.argmax(axis=0), values.real.argmax()])
        try:
            alone = np.array([self.call(points[k, :, None]).item() for k in rows])
        except TypeError, ValueError, IndexError:  # it has no meaning for one point
            return values
        share = min(AGREEMENT * float(np.finfo(values.dtype).eps), SINGLE_AGREEMENT)
        size = np.abs(alone[np.isfinite(alone)]).max(initial=0)
        if np.allclose(values[rows], alone, rtol=0, atol=share * size, equal_nan=True):
            self._agreed |= len(points) > CHECKED
            return values
        self._check_local(points, values)
        warn(f"{self.name} reduces over its arrays, as max or mean do; it is called for each point alone")
        return None

    def _check_local(self, points: np.ndarray, values: np.ndarray) -> None:
        """Calling for each point alone is right for np.max([x, y]), and wrong for np.mean(u)."""
        if not np.array_equal(self.call(points.T), values, equal_nan=True):
            raise InputError(
                f"{self.name} gives other values each time that it is called, so it is no function of the "
                "place; use random(seed), or nodal values with discretize(...).function"
            )
        others = points.copy()
        others[1:, self.stateful] += 1 + np.abs(points[:, self.stateful]).max(initial=0)
        if not np.array_equal(self.call(others.T).flat[0], values.flat[0], equal_nan=True):
            raise InputError(
                f"the value of {self.name} at a point depends on the unknown at other points, as np.mean(u) "
                "does; write the equation as text, with mean(u) or integ(u), or use np.maximum for np.max"
            )


def arguments_among(
    function: Any,
    coordinates: Sequence[str],
    extras: Sequence[str],
    name: str,
    parameters: Mapping[str, str],
    declared: bool,
) -> list[str]:
    """The extras that a function names, and one more for each argument that the coordinates leave."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except TypeError, ValueError:
        return []
    plain = [a for a in arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)]
    needed = [a.name for a in plain if a.default is a.empty and a.name not in parameters]
    free = [own for own in coordinates if own not in (a.name for a in plain)]
    others = [own for own in needed if own not in coordinates]
    named = [own for own in extras if own in others]
    if named and not declared and len(others) == len(free):  # as in lambda u, v: on a plane curve
        if len(free) < len(coordinates):
            warn(
                f"the argument {named[0]} of {name} gets the coordinate {free[others.index(named[0])]}; "
                f'if it is the unknown, pass unknowns="{named[0]}"'
            )
        return []
    unnamed = [own for own in extras if own not in named][: max(len(others) - len(named) - len(free), 0)]
    return [own for own in extras if own in named or own in unnamed]
