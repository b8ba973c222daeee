"""f, c and exact solutions as functions on arrays of points."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from nagpde.arrays import real_array
from nagpde.errors import InputError
from nagpde.formulas.arithmetic import evaluate
from nagpde.formulas.callables import PointFunction
from nagpde.formulas.program import Program, symbols_of
from nagpde.text import parse_formula

type Data = float | str | sympy.Expr | Callable[..., Any]


class Formula:
    """A number, text, a SymPy expression, or a function of the coordinates.

    Its last variables may stand for `arguments`: symbols of a form, for the time or the unknowns.
    """

    arguments: tuple[sympy.Symbol, ...] = ()
    function: PointFunction | None = None
    expression: sympy.Expr | None = None
    is_geometric = False  # times the element of area, it is as smooth as the patches, though maybe unbounded

    def __init__(
        self, data: Any, variables: Sequence[str], name: str, parameters: Mapping[str, str] | None = None
    ) -> None:
        self.name, self.variables = name, variables
        self._derivatives: dict[tuple[int, ...], Formula] = {}
        exact = {key: parse_formula(text, []) for key, text in (parameters or {}).items()}
        if callable(data) and not isinstance(data, sympy.Basic):
            self.function = PointFunction(data, variables, name, {key: float(v) for key, v in exact.items()})
        else:
            self.expression = self._expression(data, exact)

    def _expression(self, data: Any, parameters: Mapping[str, sympy.Expr]) -> sympy.Expr:
        if isinstance(data, str):
            try:
                return parse_formula(data, self.variables, parameters)
            except InputError as error:
                raise InputError(f"in {self.name}: {error}") from None
        if isinstance(data, sympy.Expr):
            if given := {s: parameters[str(s)] for s in symbols_of(data) if str(s) in parameters}:
                data = data.xreplace(given)
            unknown = sorted(str(s) for s in symbols_of(data) if str(s) not in self.variables)
            if unknown:
                raise InputError(
                    f"{self.name} has the unknown name {unknown[0]}; "
                    f"the variables are {', '.join(self.variables)}"
                )
            return data
        if isinstance(data, numbers.Real) and math.isfinite(number := float(real_array(data, self.name))):
            return sympy.Rational(*number.as_integer_ratio())
        raise InputError(f"{self.name} must be a finite real number, text, a SymPy expression or a function")

    @property
    def is_constant(self) -> bool:
        return self.expression is not None and bool(self.expression.is_number)

    @property
    def is_polynomial(self) -> bool:
        return self.expression is not None and self.program.is_polynomial

    def derivative(self, *axes: int) -> Formula:
        if self.expression is None:
            raise InputError(f"to derive f from it, {self.name} must be text or a SymPy expression")
        if axes not in self._derivatives:
            symbols = {name: sympy.Symbol(name, real=True) for name in self.variables}
            real = self.expression.xreplace({s: symbols[str(s)] for s in self.expression.free_symbols})
            result = real.diff(*(symbols[self.variables[i]] for i in axes))
            # SymPy differentiates each part of a Piecewise, and overlooks what happens between them.
            if result.has(sympy.DiracDelta, sympy.Derivative) or real.has(sympy.Piecewise):
                raise InputError(f"{self.name} may have a kink or a jump, so f cannot be derived from it")
            self._derivatives[axes] = Formula(result, self.variables, self.name).taking(self.arguments)
        return self._derivatives[axes]

    def taking(self, arguments: Sequence[sympy.Symbol]) -> Formula:
        self.arguments = tuple(arguments)
        return self

    @cached_property
    def program(self) -> Program:
        return Program(self.expression, self.variables, self.name)

    def unswitched(self, sites: Callable[[], Any]) -> tuple[Formula, list[np.ndarray]]:
        """The same without the jumps that elements end on, and its leading arguments at those sites."""
        return self, []

    def on(self, level: Any) -> np.ndarray:
        """Values at the points of a `Level`."""
        return level.sample(self)

    def at(
        self,
        origin: np.ndarray,
        offsets: np.ndarray,
        values: Sequence[np.ndarray | float] = (),
        sites: Callable[[], Any] | None = None,
        quick: bool = False,
    ) -> np.ndarray:
        """At offsets (..., n), with a number or an array for each argument. `sites` gives them as sites."""
        shape, count = offsets.shape[:-1], len(self.arguments)
        columns = [np.broadcast_to(own, shape).reshape(-1, 1) for own in values]
        flat = offsets.reshape(-1, offsets.shape[-1])
        return self(
            np.append(origin, np.zeros(count)), np.hstack([flat, *columns]) if count else flat, quick
        ).reshape(shape)

    def __call__(self, origin: np.ndarray, offsets: np.ndarray, quick: bool = False) -> np.ndarray:
        """Values at origin + offsets; NaN where there is none. `quick` accepts cancellation."""
        with np.errstate(all="ignore"):
            if self.function:
                return self.function(origin + offsets)
            return evaluate(self.program, origin, offsets, quick or self.is_constant)
