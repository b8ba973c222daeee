"""What all the members of a family share. It names no file, so that another machine can run it."""

import inspect
import numbers
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

import nagpde
from nagpde.api.checks import whole
from nagpde.api.computing import members_of
from nagpde.api.methods import request_of
from nagpde.api.names import let_pairs
from nagpde.api.options import checked_options
from nagpde.api.shape import Decomposition
from nagpde.api.sources import as_shape, is_decomposed
from nagpde.errors import InputError
from nagpde.families.grid import Grid
from nagpde.limits import MAX_EIGENVALUES, MAX_FRAMES
from nagpde.text import Equations, names, read_equations
from nagpde.text.reading import mentioned, read_complex, texts_of

COMMANDS = ("solve", "evolve", "eigs", "compute")
WORDS = ("method", "spacing", "unknowns", "time")  # keywords whose text is no formula
SHAPE_OPTIONS = [name for name in inspect.signature(as_shape).parameters if name not in ("source", "param")]


@dataclass(frozen=True, eq=False)
class Study:
    command: str
    source: Any  # the texts of the equations, a decomposition, or for `compute` a result
    shape_options: Mapping[str, Any]
    param: Mapping[str, Any]
    keywords: Mapping[str, Any]
    at: Sequence[Any]
    shaping: Sequence[str]  # the varied parameters on which the shape depends
    pictures: Mapping[str, Any] | None  # the options of each member's
    continuation: bool
    version: str

    @classmethod
    def of(
        cls,
        function: object,
        arguments: Sequence[Any],
        keywords: Mapping[str, Any],
        vary: object,
        at: Sequence[Any],
        pictures: Any,
        continuation: bool,
    ) -> tuple[Study, Grid]:
        """Input that would fail every member is refused here, as far as that shows without a shape."""
        command, source, given = _bound(function, arguments, keywords)
        if not isinstance(param := given.pop("param", None) or {}, Mapping):
            raise InputError("give the parameters by name, as in {'R': 2, 'r': '1/2'}")
        param = {names.checked(name, "parameter"): value for name, value in param.items()}
        grid = Grid.of(vary, param)
        options = {name: given.pop(name) for name in SHAPE_OPTIONS if name in given}
        _check_keywords(command, given, at, continuation)
        if "let" in given:
            given["let"] = {name: _loaded(value) for name, value in let_pairs(given["let"])}
        source = _loaded(source) if command == "compute" else source
        known, shaping = [*grid.names, *param], set[str]()
        if (results := members_of(source) if command == "compute" else []) or is_decomposed(source):
            shape = as_shape(results[0].shape if results else source, param=param, **options)
            _check_free(grid, shape)
            source, variables = source if results else shape, shape.variables
        else:
            source = texts_of(source)
            shaping = _through(param, {n for text in source for n in mentioned(text, "plain", known)}, known)
            variables = _probed(source, options, param, grid).variables
        data = [at, *(value for name, value in given.items() if name not in WORDS)]
        used = shaping | _through(param, set(_names_in(data, known)), known)
        for name in grid.names:
            if name not in used:
                raise InputError(f"{name} is varied, but occurs neither in the shape nor in the data")
        look = None if pictures is None or pictures is False else {} if pictures is True else dict(pictures)
        if look is not None:
            if len(grid) > MAX_FRAMES:
                raise InputError(
                    f"a page has at most {MAX_FRAMES:,} members, and this would have {len(grid):,}"
                )
            checked_options(variables, grid.texts(0) | param, **look)
        own = [name for name in grid.names if name in shaping]
        more = look, bool(continuation), nagpde.__version__
        return cls(command, source, options, param, given, list(at), own, *more), grid

    @property
    def is_decomposed(self) -> bool:
        return not isinstance(self.source, list)


def _bound(
    function: object, arguments: Sequence[Any], keywords: Mapping[str, Any]
) -> tuple[str, Any, dict[str, Any]]:
    """The command, its first argument, and by name those of the others that differ from their defaults."""
    command = next((name for name in COMMANDS if function in (name, getattr(nagpde, name))), None)
    if command is None:
        raise InputError(f"a family is of nagpde.{', '.join(COMMANDS[:-1])} or {COMMANDS[-1]}")
    signature = inspect.signature(getattr(nagpde, command))
    try:
        (_, source), *rest = signature.bind(*arguments, **keywords).arguments.items()
    except TypeError as error:
        raise InputError(f"in {command}: {error}") from None
    given = {}
    for name, value in rest:
        default = signature.parameters[name].default
        if not (type(value) is type(default) and value == default):
            given[name] = value
    if command == "compute":
        listed = given.get("expressions", ())
        given["expressions"] = (
            listed[0] if len(listed) == 1 and isinstance(listed[0], list | tuple) else listed
        )
    return command, source, given


def _check_keywords(command: str, given: Mapping[str, Any], at: Sequence[Any], continuation: bool) -> None:
    request_of(**{name: given[name] for name in ("tol", "n", "order", "spacing", "method") if name in given})
    if "k" in given:
        whole(given["k"], "the number of eigenvalues", 1, MAX_EIGENVALUES)
    if command == "compute" and not given["expressions"]:
        raise InputError('give a quantity to compute, such as "integ(1)"')
    if len(at) and command not in ("solve", "evolve"):
        raise InputError(f"{command} has no values at points")
    if not all(isinstance(point, str) or np.ndim(point) == 1 for point in at):
        raise InputError("at is a list of points")
    if continuation and command != "solve":
        raise InputError("only solve starts from a guess, and so from a neighbour's solution")


def _loaded(given: Any) -> Any:
    is_path = isinstance(given, str | os.PathLike) and os.fsdecode(given).lower().endswith(".npz")
    return nagpde.load(given) if is_path else given


def _check_free(grid: Grid, shape: Decomposition) -> None:
    for name in grid.names:
        if name in (*shape.variables, *shape.coordinates):
            raise InputError(f"{name} is a coordinate of the shape, and cannot be varied")
        if name in shape.parameters:
            raise InputError(
                f"this shape has {name} = {shape.parameters[name]}; to vary that, give its equations"
            )


def _probed(
    texts: Sequence[str], options: Mapping[str, Any], param: Mapping[str, Any], grid: Grid
) -> Equations:
    """Of some member. One value may divide by zero, but text that fails at all of these is at fault."""
    read, variables = (
        read_complex if options.get("projective") == "complex" else read_equations,
        options.get("variables"),
    )
    *others, last = sorted({0, len(grid) // 3, len(grid) // 2, len(grid) - 1})
    for member in others:
        try:
            return read(texts, variables, {**grid.texts(member), **param})
        except InputError:
            continue
    return read(texts, variables, {**grid.texts(last), **param})


def _through(param: Mapping[str, Any], used: set[str], known: Collection[str]) -> set[str]:
    """With the parameters that the used ones are made of."""
    for name in reversed(list(param)):
        used |= set(_names_in(param[name], known)) if name in used else set()
    return used


def _names_in(given: object, known: Collection[str]) -> Iterator[str]:
    if isinstance(given, str):
        yield from mentioned(given, "formula", known)
    elif isinstance(given, sympy.Basic | sympy.MatrixBase):
        yield from map(str, given.free_symbols)
    elif isinstance(given, Mapping):
        yield from _names_in([*given.values(), *(key for key in given if isinstance(key, tuple))], known)
    elif isinstance(given, list | tuple):
        for own in given:
            yield from _names_in(own, known)
    elif callable(given) and not isinstance(given, numbers.Number):
        yield from _arguments_of(given)


def _arguments_of(function: Callable[..., Any]) -> list[str]:
    """A parameter reaches only an argument of its name that has no default."""
    try:
        return [
            own.name for own in inspect.signature(function).parameters.values() if own.default is own.empty
        ]
    except TypeError, ValueError:  # some compiled functions have no signature
        return []
