"""Named constants."""

import decimal
import math
import numbers
from collections.abc import Mapping
from typing import Any

import sympy

from ..errors import InputError
from . import names
from .parser import Parser
from .printing import to_text
from .source import Source
from .tokens import tokenize
from .values import BoundedArithmetic, Value, variable

type Parameters = Mapping[Any, object] | None  # by name or by SymPy symbol


def read_parameters(parameters: Parameters, free: str = "") -> dict[str, Value]:
    """Exact values. Each may use those before it, and one that stays `free`."""
    if parameters is not None and not isinstance(parameters, Mapping):
        raise InputError("give the parameters by name, as in {'R': 2, 'r': '1/2'}")
    scope: dict[str, Value] = {free: variable(free)} if free else {}
    for key, given in (parameters or {}).items():
        name = names.checked(key, "parameter")
        if name in scope:
            raise InputError(f"the parameter '{name}' is given twice")
        try:
            source = Source(_text(given))
            tokens = tokenize(source, "formula", scope)
            scope[name] = Parser(source, tokens, scope, BoundedArithmetic(algebraic=False)).expression()
        except InputError as error:
            raise InputError(f"in the parameter {name}: {error}") from None
    return scope


def parameter_texts(scope: Mapping[str, Value]) -> dict[str, str]:
    """The constants of a scope, as text that reads back."""
    return {name: to_text(value.expression) for name, value in scope.items() if not value.variables}


def _text(given: object) -> str:
    if isinstance(given, str):
        return given
    if isinstance(given, sympy.Expr):
        return to_text(given)
    if isinstance(given, bool) or not isinstance(given, numbers.Real | decimal.Decimal):
        raise InputError(f"the value must be a real number, text or SymPy, not {type(given).__name__}")
    if isinstance(given, numbers.Rational):
        return to_text(sympy.Rational(int(given.numerator), int(given.denominator)))
    if not math.isfinite(given):
        raise InputError(f"{given} is not a finite number")
    return str(given)  # a float's shortest decimal
