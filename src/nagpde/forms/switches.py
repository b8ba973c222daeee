"""The algebraic functions by whose signs the data of a hoisted form jumps or kinks.

Once elements end on their zeros, each sign is a constant of the element. A node within rounding of an
interface then takes the value of its own side, and an enclosure sees a smooth formula.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from nagpde.decomposition.piece import Partition, Piece, Sites
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.forms.form import Form
from nagpde.formulas.formula import Formula
from nagpde.formulas.program import symbols_of
from nagpde.text import read_equations
from nagpde.text.printing import to_text

POINT_ERROR = 1e-12  # of a piece's size: a switch is zero where moving a point so far could make it so
MOST_ARGUMENTS = 8  # of a max or min: the curves on which two of them agree grow like its square
_LIMITED = sympy.log, sympy.asin, sympy.acos, sympy.acosh, sympy.atanh  # in their domains

Sign = Callable[[str], sympy.Expr | None]  # what stands for the sign of a switch, if anything


class Sided(Formula):
    """A formula whose switches have known `signs` (cells, K) on the cells of a partition.

    `smooth` has them as its first arguments.
    """

    def __init__(self, formula: Formula, smooth: Formula, partition: Partition, signs: np.ndarray) -> None:
        vars(self).update(vars(formula))
        self.smooth, self.partition, self.signs = smooth, partition, signs

    def unswitched(self, sites: Callable[[], Sites]) -> tuple[Formula, list[np.ndarray]]:
        return self.smooth, list(self.signs[self.partition.cells_of(sites())].T)

    def at(
        self,
        origin: np.ndarray,
        offsets: np.ndarray,
        values: Sequence[np.ndarray | float] = (),
        sites: Callable[[], Sites] | None = None,
        quick: bool = False,
    ) -> np.ndarray:
        if sites is None:
            return super().at(origin, offsets, values, None, quick)
        signs = [own.reshape(offsets.shape[:-1]) for own in self.unswitched(sites)[1]]
        return self.smooth.at(origin, offsets, [*signs, *values], None, quick)


def switches_of(form: Form, variables: Sequence[str]) -> dict[str, bool]:
    """Each as text in the variables, and whether it matters inside the shape or only on its boundary."""
    found: dict[str, bool] = {}
    for inner, used in zip((False, True), _uses(form)):
        for symbol in used:
            found |= dict.fromkeys(_listed(form.data[symbol], variables), inner)
    return found


def _uses(form: Form) -> tuple[list[sympy.Symbol], list[sympy.Symbol]]:
    """The data on the boundary, and inside."""
    outer = [own.expression for row in form.rows for own in row.conditions.values()]
    inner = [*(term for row in form.rows for term in row.terms), *form.starts]
    for integral in form.integrals.values():
        (inner if integral.boundary is None else outer).append(integral.integrand)
    first, second = (symbols_of(sympy.Tuple(*own)) for own in (outer, inner))
    return [own for own in form.data if own in first], [own for own in form.data if own in second]


def _listed(formula: Formula, variables: Sequence[str]) -> list[str]:
    found: list[str] = []
    if formula.expression is not None and not formula.is_polynomial:
        _Rewriter(formula, variables, lambda text: found.append(text) or sympy.Dummy()).smooth(  # type: ignore
            formula.expression
        )
    return found


def sided(
    form: Form, variables: Sequence[str], piece: Piece, inside: Partition, boundary: Partition | None
) -> Form:
    """With the signs that the switches have on those cells. Boundary data gets symbols of its own."""
    outer, inner = _uses(form)
    data = dict(form.data) | {own: _sided(form.data[own], variables, piece, inside) for own in inner}
    renamed = {}
    for symbol in outer:
        formula = _sided(form.data[symbol], variables, piece, boundary) if boundary else form.data[symbol]
        if formula is not data[symbol]:
            renamed[symbol] = symbols.datum(len(data))
            data[renamed[symbol]] = formula
    rows = [
        replace(
            row,
            conditions={
                k: replace(own, expression=own.expression.xreplace(renamed))
                for k, own in row.conditions.items()
            },
        )
        for row in form.rows
    ]
    integrals = {
        symbol: own if own.boundary is None else replace(own, integrand=own.integrand.xreplace(renamed))
        for symbol, own in form.integrals.items()
    }
    return replace(form, rows=rows, integrals=integrals, data=data)


def _sided(formula: Formula, variables: Sequence[str], piece: Piece, partition: Partition) -> Formula:
    signs = {text: _signs(text, variables, piece, partition.samples) for text in _listed(formula, variables)}
    known = {text: sympy.Symbol(f"@sign:{k}") for k, text in enumerate(signs) if signs[text] is not None}
    if not known:
        return formula
    n, expression = len(variables), _Rewriter(formula, variables, known.get).smooth(formula.expression)
    names = [*formula.variables[:n], *map(str, known.values()), *formula.variables[n:]]
    smooth = Formula(expression, names, formula.name).taking([*known.values(), *formula.arguments])
    return Sided(formula, smooth, partition, np.column_stack([signs[text] for text in known]))  # type: ignore


def _signs(text: str, variables: Sequence[str], piece: Piece, samples: np.ndarray) -> np.ndarray | None:
    """On each cell. None unless the samples of each agree, and have a value."""
    switch, n = Formula(text, variables, "a switch"), len(variables)
    steps = POINT_ERROR * piece.size * np.vstack([np.zeros(n), np.eye(n), -np.eye(n)])
    values = switch.at(piece.origin, samples[:, :, None] + steps)
    positive, negative = ((sign * values > 0).all(axis=2).any(axis=1) for sign in (1, -1))
    return None if (positive & negative).any() or np.isnan(values).any() else 1.0 * positive - negative


@lru_cache(maxsize=1024)
def _is_algebraic(text: str, variables: tuple[str, ...]) -> bool:
    try:
        read = read_equations(f"{text} >= 0", variables)
        return len(read.inequalities) == 1 and read.is_algebraic
    except InputError:
        return False


class _Rewriter:
    """Writes a formula's jumps and kinks in terms of signs."""

    def __init__(self, formula: Formula, variables: Sequence[str], sign: Sign) -> None:
        self.variables, self.sign = tuple(variables), sign
        self.names = dict(zip(formula.variables, map(sympy.Symbol, variables)))
        self._done: dict[tuple[sympy.Basic, bool], sympy.Basic] = {}

    def _sign(self, switch: sympy.Expr) -> sympy.Expr | None:
        own = symbols_of(switch)
        if not own or not all(str(symbol) in self.names for symbol in own):
            return None
        try:
            with sympy.evaluate(False):
                renamed = switch.xreplace({symbol: self.names[str(symbol)] for symbol in own})
            text = to_text(renamed)
        except InputError:
            return None
        return self.sign(text) if _is_algebraic(text, self.variables) else None

    def smooth(self, node: sympy.Basic, guarded: bool = False) -> sympy.Basic:
        """Under a root or a logarithm a kink is `guarded`: it stays, as it may keep the argument in range."""
        if (node, guarded) not in self._done:
            self._done[node, guarded] = self._smooth(node, guarded) if node.args else node
        return self._done[node, guarded]

    def _smooth(self, node: sympy.Basic, guarded: bool) -> sympy.Basic:
        if node.is_Relational and (sign := self._sign(node.lhs - node.rhs)) is not None:
            return node.func(sign, 0)
        if isinstance(node, sympy.sign | sympy.Heaviside) and (sign := self._sign(node.args[0])) is not None:
            return node.func(sign, *node.args[1:])
        guarded |= isinstance(node, _LIMITED) or (node.is_Pow and not node.exp.is_Integer)
        parts = [self.smooth(part, guarded) for part in node.args]
        if isinstance(node, sympy.Abs) and (sign := self._sign(node.args[0])) is not None and not guarded:
            return sign * parts[0]
        if isinstance(node, sympy.Max | sympy.Min) and len(parts) <= MOST_ARGUMENTS:
            extremes = [node.func(*node.args[:k], evaluate=False) for k in range(2, len(parts))]
            signs = [self._sign(new - old) for new, old in zip(node.args[1:], [node.args[0], *extremes])]
            if None not in signs and not guarded:
                result, way = parts[0], 1 if isinstance(node, sympy.Max) else -1
                for sign, part in zip(filter(None, signs), parts[1:], strict=True):
                    result = ((1 + way * sign) * part + (1 - way * sign) * result) / 2
                return result
        if all(new is old for new, old in zip(parts, node.args)):
            return node
        lazy = isinstance(node, sympy.Abs | sympy.sign | sympy.Max | sympy.Min)
        return node.func(*parts, evaluate=False) if lazy else node.func(*parts)
