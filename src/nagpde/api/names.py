"""The names of a problem, with those that `let` adds, and users' data as operator trees."""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from nagpde.api.function import Function
from nagpde.api.projective import on_image
from nagpde.api.shape import Decomposition
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.forms.method import Level
from nagpde.formulas.callables import arguments_among
from nagpde.formulas.formula import Formula
from nagpde.formulas.program import symbols_of
from nagpde.quantities.surveying import Survey
from nagpde.reduction import known
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.data import Datum
from nagpde.reduction.interpreter import Interpreter
from nagpde.reduction.unknowns import Unknowns
from nagpde.text.operators import IMAGINARY_UNIT, Reader
from nagpde.text.symbolic import operator_text
from nagpde.text.tree import Tree

type Let = Mapping[Any, Any] | Sequence[str] | str | None

DATA_SHARE = 1e-3  # of the tolerance: the relative error of an integral that serves as data
DATA_ACCURACY = 1e-12, 1e-8  # its bounds


class Names:
    def __init__(
        self,
        shape: Decomposition,
        unknowns: Sequence[str] = (),
        time: str = "",
        let: Let = None,
        tol: float | None = None,
    ) -> None:
        self.shape, self.unknowns, self.time = shape, unknowns, time
        self.reader = Reader(shape.coordinates, shape.parameters, unknowns, time)
        self.data: dict[str, Sequence[Datum]] = {}
        self.levels: list[Sequence[Level]] = []  # of the earlier results
        self.survey = Survey(shape, self.levels, float(np.clip(DATA_SHARE * (tol or 0), *DATA_ACCURACY)))
        for key, given in let_pairs(let):
            name = self.reader.claim(key)
            if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(".npz")):
                from nagpde.api.loading import load

                given = load(given)
            self.reader.define(name, self.text(_member(given, name), name))

    def text(self, given: object, name: str) -> str:
        """Data that is no formula gets a name of its own."""
        if isinstance(given, str):
            return given
        if isinstance(given, sympy.Basic | sympy.MatrixBase):
            return operator_text(given, self.unknowns, self.time)
        if isinstance(given, Function):
            return self._named(self.parts(given, name))
        if callable(given):
            return self._named(self._called(given, name))
        if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
            if len(given) != len(self.shape.coordinates):
                raise InputError(f"{name} is an array, and a vector has an entry for each coordinate")
            return f"[{', '.join(self.text(own, name) for own in given)}]"
        number = given.item() if isinstance(given, np.ndarray | np.generic) else given
        if (
            not isinstance(number, numbers.Complex)
            or isinstance(number, bool)
            or not math.isfinite(abs(number))
        ):
            raise InputError(f"{name} must be a finite number, text, SymPy, a function or a result")
        if isinstance(number, numbers.Real):
            return str(number)
        return f"{number.real} + {number.imag}*{IMAGINARY_UNIT}"

    @cached_property
    def interpreter(self) -> Interpreter:
        """For real data."""
        return Interpreter(
            Calculus(self.shape, Unknowns(self.unknowns, False)), self.time, self.data, self.survey
        )

    def is_needed(self, given: object) -> bool:
        """Whether it is more than a plain formula."""
        if self.shape.embedding and isinstance(given, str | sympy.Expr):
            return True
        if isinstance(given, sympy.Expr):
            words = [*map(str, symbols_of(given)), *(type(own).__name__ for own in given.atoms(AppliedUndef))]
            return self.reader.is_needed(" ".join(words))
        return isinstance(given, Tree) or (isinstance(given, str) and self.reader.is_needed(given))

    def term(self, given: object, role: str, reacts: bool = False) -> sympy.Expr:
        """In the symbols of the interpreter."""
        tree = given if isinstance(given, Tree) else self.tree(given, role)
        return known.term(self.interpreter, tree, self.survey, reacts)

    def tree(self, given: object, role: str) -> Tree:
        return self.reader.number(self.text(given, role), role)

    def _named(self, parts: Sequence[Datum]) -> str:
        name = next(
            own for k in range(len(self.reader.scope) + 1) if (own := f"data_{k}") not in self.reader.scope
        )
        self.data[name] = parts
        self.reader.define_data(name)
        return name

    def parts(self, function: Function, name: str) -> Sequence[Datum]:
        if not function._on(self.shape, name).foreign:
            self.levels.append(function._levels)
        return function._data(self.shape, name, is_data=True)

    def _called(self, function: Callable[..., Any], name: str) -> list[Datum]:
        """A Python function of the coordinates and the time. It is complex if it is so at any sample."""
        shape, extras = self.shape, [self.time] * bool(self.time)
        timed = arguments_among(function, shape.coordinates, extras, name, shape.parameters, True)
        function = on_image(shape, function, timed, name)

        def part(take: Callable[[Any], Any]) -> Formula:
            own = wraps(function)(lambda *given, **named: take(function(*given, **named)))
            return Formula(own, [*shape.variables, *timed], name, shape.parameters).taking(
                [symbols.TIME] * len(timed)
            )

        is_complex = part(lambda values: np.iscomplexobj(values) + np.zeros(np.shape(values)))
        points = self.survey.samples()[0]
        flags = is_complex.at(points.origin, points.offsets, [0.0] * len(is_complex.arguments))
        formulas = [part(np.real), part(np.imag)] if flags.any() else [part(lambda values: values)]
        return [Datum([own] * len(self.shape.pieces)) for own in formulas]


def let_pairs(let: Let) -> Iterable[tuple[Any, Any]]:
    if let is None or isinstance(let, Mapping):
        return (let or {}).items()
    texts = [let] if isinstance(let, str) else let
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError("give let by name, as in {'q': '[-y, x, 0]'}")
    for text in texts:
        if not text.partition("=")[2].strip():
            raise InputError(f"--let takes NAME=EXPR or NAME=FILE.npz, not {text!r}")
    return [(name.strip(), text.strip()) for name, _, text in (own.partition("=") for own in texts)]


def _member(given: Any, name: str) -> Any:
    """Of a system, the unknown of that name."""
    if hasattr(given, "unknowns"):
        if name not in given.unknowns:
            raise InputError(
                f"that result has the unknowns {', '.join(given.unknowns)}: let one of these names"
            )
        return given[name]
    if hasattr(given, "report") and not isinstance(given, Function):
        raise InputError(f"{name} must be one function, and this is a {type(given).__name__.lower()}")
    return given
