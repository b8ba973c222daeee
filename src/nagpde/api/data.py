"""From the keywords f, a, b and c, as users give them, to a form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from nagpde.api import written
from nagpde.api.boundaries import conditions_on
from nagpde.api.function import Function
from nagpde.api.names import Let, Names
from nagpde.api.projective import on_image
from nagpde.api.shape import Decomposition
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.forms.form import ZERO, Form, Output, Row
from nagpde.formulas.callables import arguments_among
from nagpde.formulas.formula import Data, Formula
from nagpde.formulas.program import symbols_of
from nagpde.reduction import known
from nagpde.reduction.data import Datum
from nagpde.reduction.reducing import Task
from nagpde.text import split_list
from nagpde.text.names import checked

type Given = Data | Function | np.ndarray
type Each = Given | Sequence[Given] | Mapping[str, Given]  # once for all unknowns, or for each

type Written = str | sympy.Basic | Sequence[str | sympy.Basic]  # equations or quantities
type Conditions = Written | Mapping[int | None, Written]  # by boundary
type BoundaryData = Given | Sequence[Given] | Mapping[Any, "BoundaryData"]  # by boundary or by unknown

MAX_UNKNOWNS = 8


class Scope(Names):
    """The names that data may use, and the data that has been read."""

    def __init__(
        self,
        shape: Decomposition,
        unknowns: str | Sequence[str] | None,
        time: str | None = None,
        evolves: bool = False,
        let: Let = None,
        tol: float | None = None,
    ) -> None:
        """u and t by default, unless the shape has them."""
        taken = dict.fromkeys((*shape.variables, *shape.coordinates), "a coordinate") | dict.fromkeys(
            shape.parameters, "a parameter"
        )
        listed = split_list(unknowns) if isinstance(unknowns, str) else unknowns
        if unknowns is not None and not (
            isinstance(listed, list | tuple) and 0 < len(listed) <= MAX_UNKNOWNS
        ):
            raise InputError(f"the unknowns are a list of 1 to {MAX_UNKNOWNS} names, such as 'u,v'")

        def claimed(name: Any, role: str, default: str = "") -> str:
            if name is None:
                name = next(own for k in range(len(taken) + 1) if (own := default + "_" * k) not in taken)
            elif (name := checked(name, role.split()[1])) in taken:
                raise InputError(f"'{name}' cannot name {role}: it is {taken[name]}")
            taken[name] = role
            return name

        clock = claimed(time, "the time") if time is not None else ""
        own = tuple(claimed(name, "an unknown", "u") for name in listed or (None,))
        clock = clock or claimed(None, "the time", "t") if evolves else ""
        super().__init__(shape, own, clock, let, tol)
        self.declared = evolves or unknowns is not None

    def formula(self, data: Any, name: str, reacts: bool = False) -> Formula:
        """Its arguments are the time and, if it `reacts`, the unknowns, as far as it uses them."""
        shape = self.shape
        extras = {own: symbols.value(k) for k, own in enumerate(self.unknowns)}
        extras |= {self.time: symbols.TIME} if self.time else {}
        if callable(data) and not isinstance(data, sympy.Basic):
            allowed = [own for own in extras if reacts or own == self.time]
            used = arguments_among(data, shape.coordinates, allowed, name, shape.parameters, self.declared)
            data = on_image(shape, data, used, name)
        else:
            data = Formula(data, [*shape.variables, *extras], name, shape.parameters).expression
            used = [own for own in extras if own in map(str, symbols_of(data))]
        if not reacts and (unknowns := [own for own in used if own != self.time]):
            raise InputError(f"{name} uses {unknowns[0]}, and only f may depend on an unknown")
        found = Formula(data, [*shape.variables, *used], name, shape.parameters).taking(
            [extras[own] for own in used]
        )
        if found.function:
            found.function.stateful = [k for k, own in enumerate(found.variables) if own in self.unknowns]
        return found

    def datum(self, data: Any, name: str, reacts: bool = False) -> sympy.Expr:
        """An expression in the symbols of a form, which is one symbol or a number where it can be."""
        calculus = self.interpreter.calculus
        if self.is_needed(data):
            term = self.term(data, name, reacts)
            if (formulas := known.formulas(calculus, term, name)) is None or formulas[0].expression is None:
                return calculus.graph.written(term)
        else:
            formulas = self.formulas(data, name, reacts)
        return formulas[0].expression if formulas[0].is_constant else calculus.datum(Datum(formulas))

    def on_pieces(self, form: Form, exact: Mapping[int, Sequence[Formula]]) -> list[Form]:
        """With the data of each."""
        calculus = self.interpreter.calculus
        return [
            replace(
                form,
                data={symbol: own.formulas[k] for symbol, own in calculus.data.items()},
                integrals=known.integrals(calculus),
                exact={j: own[k] for j, own in exact.items()},
            )
            for k in range(len(self.shape.pieces))
        ]

    def formulas(self, data: Any, name: str, reacts: bool = False) -> list[Formula]:
        """One for each piece."""
        if self.is_needed(data):
            found = known.formulas(self.interpreter.calculus, self.term(data, name), name)
            if found is None:
                raise InputError(f"{name} cannot hold an integral that changes in time")
            return found
        if isinstance(data, Function):
            if np.iscomplexobj(data.values):
                raise InputError(f"{name} is complex: write the equation with -e")
            return list(data._on(self.shape, name).formulas)
        if isinstance(data, list | tuple) or (isinstance(data, np.ndarray) and data.ndim):
            raise InputError(f"{name} is an array, and values need their mesh: use discretize(...).solve")
        number = data.item() if isinstance(data, np.ndarray) and not np.ma.is_masked(data) else data
        return [self.formula(number, name, reacts)] * len(self.shape.pieces)

    def each(self, data: Any, name: str, listed: Callable[[Any], bool] = lambda _: True) -> list[Any]:
        """For each unknown."""
        count = len(self.unknowns)
        if isinstance(data, Mapping):
            if set(map(str, data)) != set(self.unknowns):
                raise InputError(f"{name} needs an entry for each unknown: {', '.join(self.unknowns)}")
            return [{str(key): own for key, own in data.items()}[own] for own in self.unknowns]
        if getattr(data, "unknowns", None):  # an earlier solution of a system
            data = list(data)
        if not (isinstance(data, list | tuple) and all(map(listed, data))) or count == 1 < len(data):
            return [data] * count
        if len(data) not in (1, count):
            raise InputError(
                f"{name} is given {len(data)} times: give it once, "
                f"or once for each of {', '.join(self.unknowns)}"
            )
        return list(data) * (count // len(data))


def problem_forms(scope: Scope, task: Task, equation: Any, boundary: Any, **given: Any) -> list[Form]:
    """From an `equation`, or else from the keywords of `forms_of`. None stands for one not given."""
    if equation is None:
        if boundary is not None:
            raise InputError("`boundary` goes with -e; otherwise use `dirichlet`, `neumann` and `robin`")
        defaults = {"f": 0 if task == "eigs" else None, "c": int(task != "eigs"), "a": 1}
        return forms_of(
            scope, **given | {key: own for key, own in defaults.items() if given.get(key) is None}
        )
    for key in ("f", "a", "b", "c"):
        if given.get(key) is not None:
            raise InputError(f"-e gives the whole equation, so -{key} cannot go with it")
    for key in ("neumann", "robin"):
        if given.get(key) not in (None, (), []):
            raise InputError(f'with -e, write the `{key}` condition as in `boundary` "dn(u) + 2*u = x"')
    return written.forms_of(scope, task, equation, boundary, *map(given.get, ("dirichlet", "start", "exact")))


def forms_of(
    scope: Scope,
    f: Any,
    c: Any,
    a: Any = 1,
    b: Any = None,
    exact: Any = None,
    start: Any = None,
    **boundary: Any,
) -> list[Form]:
    """du/dt - div(a grad u) + b . grad u + c u = f on each piece. `start` has the guess or initial values."""
    if start is None and scope.time and exact is None:
        raise InputError("give the initial values, or an exact solution from which to take them")
    columns = [scope.each(*pair) for pair in ((f, "f"), (c, "c"), (a, "a"), (exact, "exact"))]
    columns.append(
        scope.each(b, "b", lambda own: len(split_list(own)) > 1 if isinstance(own, str) else np.iterable(own))
    )
    rows = [_row(scope, k, *given, **boundary) for k, given in enumerate(zip(*columns))]
    exacts = {k: scope.formulas(own, "exact") for k, own in enumerate(columns[3]) if own is not None}
    name = "the initial value" if scope.time else "the guess"
    given = written.first_values(scope, start, name) or scope.each(
        start if start is not None else exact if scope.time else 0, name
    )
    starts = [scope.datum(own, name) for own in given]
    outputs = [Output(own, k) for k, own in enumerate(scope.unknowns)]
    return scope.on_pieces(Form(rows, outputs, starts, time=scope.time), exacts)


def _row(scope: Scope, k: int, f: Any, c: Any, a: Any, exact: Any, b: Any, **boundary: Any) -> Row:
    if f is None and exact is None and not scope.time:
        raise InputError("give f, or an exact solution from which to derive it")
    u, source = symbols.value(k), ZERO if f is None else -scope.datum(f, "f", True)
    diffusivity = scope.datum(1 if a is None else a, "a")
    for axis, part in enumerate(() if b is None else _components(scope, b)):
        source += scope.datum(part, "b") * symbols.slope(k, axis)
    conditions = conditions_on(scope, k, scope.datum, exact is not None, **boundary)
    source += scope.datum(c, "c") * u + (symbols.rate(k) if scope.time else 0)
    diffusion = {} if diffusivity == 0 else {k: diffusivity}
    return Row(diffusion, source, conditions=conditions, manufactured=f is None and exact is not None)


def _components(scope: Scope, b: Any) -> list[Any]:
    shape, parts = scope.shape, split_list(b) if isinstance(b, str) else list(b) if np.iterable(b) else [b]
    if len(parts) == 1 and isinstance(b, str) and scope.is_needed(b):
        return scope.reader.components(b, "b", len(shape.variables))
    if shape.embedding:
        return scope.reader.components(scope.text(parts, "b"), "b", len(shape.variables))
    if len(parts) != len(shape.variables):
        raise InputError(
            f"b needs a formula for each of the {len(shape.variables)} coordinates "
            f"{', '.join(shape.variables)}, but has {len(parts)}"
        )
    return parts
