"""An expression as a straight-line program, which any kind of number can run."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any, Protocol

import sympy

from nagpde.errors import InputError
from nagpde.formulas.elementary import FUNCTIONS

HIGHEST_POWER = (
    64  # that is multiplied out. A higher one can be a narrow peak, and is enclosed as a function.
)
# Each comparison is a test of the sign of a difference, taken in this direction.
_RELATIONS = {
    ">": ("positive", 1),
    "<": ("positive", -1),
    ">=": ("nonnegative", 1),
    "<=": ("nonnegative", -1),
}

_numbers = itertools.count()


class Subroutine(sympy.Function):
    """Stands for a large expression in its arguments, which SymPy would walk once for each use of a part.

    Each has a subclass of its own. Its arguments must stay the symbols that they are.
    """

    definition: sympy.Expr
    inner: Sequence[Subroutine]  # the outermost of those in it
    is_real = True

    @classmethod
    def of(cls, definition: sympy.Expr) -> Subroutine:
        parts: dict[sympy.Basic, frozenset[sympy.Symbol]] = {}
        arguments = sorted(_symbols(definition, parts), key=str)
        members = {"definition": definition, "inner": [own for own in parts if isinstance(own, cls)]}
        return type(f"Subroutine{next(_numbers)}", (cls,), members)(*arguments)


def symbols_of(node: sympy.Basic) -> frozenset[sympy.Symbol]:
    """As `free_symbols`, which visits a shared subexpression each time that it occurs."""
    return _symbols(node, {})


def _symbols(node: Any, known: dict[sympy.Basic, frozenset[sympy.Symbol]]) -> frozenset[sympy.Symbol]:
    if node not in known:
        parts = (_symbols(part, known) for part in node.args)
        known[node] = frozenset([node]) if node.is_Symbol else frozenset().union(*parts)
    return known[node]


class Arithmetic(Protocol):
    def variable(self, axis: int) -> Any: ...

    def constant(self, number: sympy.Expr) -> Any: ...

    def add(self, a: Any, b: Any) -> Any: ...

    def multiply(self, a: Any, b: Any) -> Any: ...

    def invert(self, a: Any) -> Any: ...

    def function(self, name: str, *arguments: Any) -> Any: ...


class Program:
    """Steps (operation, fixed arguments, earlier steps). Equal steps are shared, and truth is 0 or 1.

    The expression may be a SymPy Tuple, which gives a list.
    """

    def __init__(self, expression: sympy.Expr, variables: Sequence[str], name: str) -> None:
        self.variables, self.name = variables, name
        self.steps: dict[tuple[str, tuple[Any, ...], tuple[int, ...]], int] = {}
        self._known: dict[sympy.Basic, int] = {}
        self.result = self._node(expression)
        self._last_use = {k: step for (_, _, inputs), step in self.steps.items() for k in inputs}

    @property
    def is_polynomial(self) -> bool:
        return not any(operation in ("function", "invert") for operation, _, _ in self.steps)

    def run(self, arithmetic: Arithmetic) -> Any:
        values: list[Any] = []
        for (operation, fixed, inputs), step in self.steps.items():
            given = [values[k] for k in inputs]
            values.append(given if operation == "gather" else getattr(arithmetic, operation)(*fixed, *given))
            for k in inputs:
                if self._last_use[k] == step and k != self.result:  # so that the rest stays in cache
                    values[k] = None
        return values[self.result]

    def _step(self, operation: str, *inputs: int, fixed: tuple[Any, ...] = ()) -> int:
        return self.steps.setdefault((operation, fixed, inputs), len(self.steps))

    def _call(self, name: str, *inputs: int) -> int:
        return self._step("function", *inputs, fixed=(name,))

    def _node(self, node: sympy.Basic) -> int:
        if node not in self._known:
            self._known[node] = self._compile(node)
        return self._known[node]

    def _compile(self, node: Any) -> int:
        kind = type(node).__name__
        if node.is_Symbol:
            return self._step("variable", fixed=(self.variables.index(str(node)),))
        if node in (sympy.true, sympy.false):
            return self._node(sympy.Integer(int(bool(node))))
        if kind == "Tuple":
            return self._step("gather", *map(self._node, node.args))
        if isinstance(node, Subroutine):
            return self._subroutine(node)
        if node.is_number:
            return self._step("constant", fixed=(node,))
        if node.is_Add or node.is_Mul:
            # The coefficient comes last, so that terms share their monomials.
            operation, parts = (
                "add" if node.is_Add else "multiply",
                sorted(node.args, key=lambda a: a.is_Number),
            )
            return reduce(lambda a, b: self._step(operation, a, b), map(self._node, parts))
        if node.is_Pow and node.exp.is_Integer and 0 < abs(node.exp) <= HIGHEST_POWER:
            return self._power(self._node(node.base), int(node.exp))
        if node.is_Relational:
            name, sign = _RELATIONS.get(node.rel_op, ("nonzero", 1))
            test = self._call(name, self._node(sign * (node.lhs - node.rhs)))
            return self._call("Not", test) if node.rel_op == "==" else test
        if kind == "Piecewise":
            result = self._node(sympy.nan)
            for value, condition in reversed(node.args):
                result = self._call("ITE", self._node(condition), self._node(value), result)
            return result
        if kind not in FUNCTIONS:
            raise InputError(
                f"{self.name} uses {kind}, which nagpde cannot evaluate; pass a function instead"
            )
        if kind in ("Min", "Max", "And", "Or", "Xor"):
            return reduce(lambda a, b: self._call(kind, a, b), map(self._node, node.args))
        return self._call(kind, *map(self._node, node.args))

    def _subroutine(self, node: Subroutine) -> int:
        """The innermost first, as their chain may be deeper than Python's stack."""
        stack = [node]
        while stack:
            if missing := [own for own in stack[-1].inner if own not in self._known]:
                stack += missing
            else:
                last = stack.pop()
                self._known[last] = self._node(last.definition)
        return self._known[node]

    def _power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self._step("invert", self._power(base, -exponent))
        if exponent == 1:
            return base
        half = self._power(base, exponent // 2)
        square = self._step("multiply", half, half)
        return self._step("multiply", square, base) if exponent % 2 else square
