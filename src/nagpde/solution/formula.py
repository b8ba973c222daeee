"""f, c and exact solutions as functions on arrays of points."""

import math
import numbers
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import flint
import numpy as np
import sympy
from scipy import special

from nagpde.errors import InputError
from nagpde.text import parse_formula

Data: TypeAlias = float | str | sympy.Expr | Callable[..., Any]

# Where double and extended precision differ by this share of the data, extended has lost digits too.
CANCELLATION = 1e-10
CAREFUL_BITS = 512
MAX_CAREFUL = 200_000
CHUNK = 8192

_NUMPY: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sign")
    },
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    **{"sec": lambda x: 1 / np.cos(x), "csc": lambda x: 1 / np.sin(x), "cot": lambda x: 1 / np.tan(x)},
    **{
        "Abs": np.abs,
        "erf": lambda x: special.erf(np.float64(x)),
        "Heaviside": lambda x, *_: (1 + np.sign(x)) / 2,
    },
    **{"Min": lambda *x: reduce(np.minimum, x), "Max": lambda *x: reduce(np.maximum, x)},
}
_BALLS: dict[str, Callable[..., Any]] = {
    **{name: getattr(flint.arb, name) for name in _NUMPY if hasattr(flint.arb, name)},
    **{"sign": flint.arb.sgn, "Abs": abs, "Heaviside": lambda x, *_: (1 + x.sgn()) / 2},
    **{"Min": lambda *x: reduce(flint.arb.min, x), "Max": lambda *x: reduce(flint.arb.max, x)},
}


class Formula:
    """A number, text, a SymPy expression, or a function of one array for each coordinate."""

    def __init__(self, data: Data, variables: Sequence[str], name: str) -> None:
        self.name, self.variables = name, variables
        self.function = data if callable(data) and not isinstance(data, sympy.Basic) else None
        self.expression = None if self.function else self._expression(data)

    def _expression(self, data: Any) -> sympy.Expr:
        if isinstance(data, str):
            try:
                return parse_formula(data, self.variables)
            except InputError as error:
                raise InputError(f"in {self.name}: {error}") from None
        if isinstance(data, sympy.Expr):
            unknown = sorted(str(s) for s in data.free_symbols if str(s) not in self.variables)
            if unknown:
                raise InputError(
                    f"{self.name} has the unknown name {unknown[0]}; "
                    f"the variables are {', '.join(self.variables)}"
                )
            return data
        if isinstance(data, numbers.Real) and math.isfinite(data):
            return sympy.Rational(*float(data).as_integer_ratio())
        raise InputError(f"{self.name} must be a finite real number, text, a SymPy expression or a function")

    @property
    def is_constant(self) -> bool:
        return self.expression is not None and bool(self.expression.is_number)

    def derivative(self, *axes: int) -> "Formula":
        if self.expression is None:
            raise InputError(f"to derive f from it, {self.name} must be text or a SymPy expression")
        symbols = {name: sympy.Symbol(name, real=True) for name in self.variables}
        real = self.expression.xreplace({s: symbols[str(s)] for s in self.expression.free_symbols})
        result = real.diff(*(symbols[self.variables[i]] for i in axes))
        if result.has(sympy.DiracDelta, sympy.Derivative):
            raise InputError(f"{self.name} has a kink or a jump, so f cannot be derived from it")
        return Formula(result, self.variables, self.name)

    def __call__(self, origin: np.ndarray, offsets: np.ndarray, quick: bool = False) -> np.ndarray:
        """Values at origin + offsets; NaN where there is none. `quick` accepts cancellation."""
        with np.errstate(all="ignore"):
            if self.function:
                return self._call(origin + offsets)
            values = self._in(np.float64, origin, offsets)
            if quick or self.is_constant:
                return values
            rough, values = values, self._in(np.longdouble, origin, offsets)
            typical = np.quantile(np.abs(np.where(np.isfinite(values), values, 0)), 0.9) if len(values) else 0
            doubtful = np.flatnonzero(~(np.abs(rough - values) <= CANCELLATION * (typical + np.abs(values))))
            values[doubtful[:MAX_CAREFUL]] = self._carefully(origin, offsets[doubtful[:MAX_CAREFUL]])
        return values

    def _call(self, points: np.ndarray) -> np.ndarray:
        assert self.function
        try:
            try:
                values = self.function(*points.T)
            except (TypeError, ValueError):  # written for numbers, not arrays
                values = [self.function(*point) for point in points]
            values = np.broadcast_to(np.asarray(values), len(points))
            return np.where(values.imag == 0, values.real, np.nan).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.name}({', '.join(self.variables)}) must give a real number at each point: {error}"
            ) from error

    def _in(self, kind: type, origin: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        values, constants = np.empty(len(offsets)), {}

        def constant(node: sympy.Expr) -> Any:
            if node not in constants:
                number = node.evalf(25)
                constants[node] = kind(str(number) if number.is_Float or number.is_Rational else "nan")
            return constants[node]

        for k in range(0, len(offsets), CHUNK):
            columns = np.ascontiguousarray((origin.astype(kind) + offsets[k : k + CHUNK]).T)
            values[k : k + CHUNK] = self._walk(columns, constant, _NUMPY)
        return values

    def _carefully(self, origin: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        if not len(offsets):
            return np.zeros(0)
        balls = np.frompyfunc(flint.arb, 1, 1)
        table = {name: (lambda *x, f=f: np.frompyfunc(f, len(x), 1)(*x)) for name, f in _BALLS.items()}

        def constant(node: sympy.Expr) -> np.ndarray:
            number = node.evalf(CAREFUL_BITS // 3)
            return np.array([flint.arb(str(number) if number.is_Float or number.is_Rational else "nan")])

        with flint.ctx.workprec(CAREFUL_BITS):
            values = self._walk((balls(origin) + balls(offsets)).T, constant, table)
        return np.array([float(v) for v in np.broadcast_to(values, len(offsets))])

    def _walk(
        self, columns: np.ndarray, constant: Callable[[sympy.Expr], Any], table: dict[str, Callable[..., Any]]
    ) -> Any:
        known: dict[sympy.Expr, Any] = {}

        def value(node: sympy.Expr) -> Any:
            if node in known:
                return known[node]
            if node.is_Symbol:
                result = columns[self.variables.index(str(node))]
            elif node.is_number:
                result = constant(node)
            elif node.is_Add or node.is_Mul:
                result = reduce(np.add if node.is_Add else np.multiply, map(value, node.args))
            elif node.is_Pow:
                result = (
                    _power(value(node.base), int(node.exp))
                    if node.exp.is_Integer
                    else value(node.base) ** value(node.exp)
                )
            elif type(node).__name__ in table:
                result = table[type(node).__name__](*map(value, node.args))
            else:
                raise InputError(
                    f"{self.name} uses {type(node).__name__}, which nagpde cannot evaluate; "
                    "pass a function instead"
                )
            known[node] = result
            return result

        return value(self.expression)


def _power(base: Any, exponent: int) -> Any:
    """By squaring: pow() is slow in extended precision."""
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent == 1:
        return base
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
