"""Take the data out of a form's expressions (loop-invariant code motion).

What depends on the place alone is then evaluated once for each mesh and to full precision, and is enclosed on
its own. What remains is small, and quick to differentiate and to run at every iteration.
"""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from nagpde.forms import symbols
from nagpde.forms.form import Form
from nagpde.formulas.formula import Formula

PLACE, TIME, OTHER = 1, 2, 4  # what a subexpression depends on, as bits


def hoisted(form: Form, dimension: int) -> Form:
    """The same equations with no coordinate outside `data`, and with the unknowns in no formula's text."""
    data: dict[sympy.Symbol, Formula] = {}
    names = [symbols.coordinate(axis).name for axis in range(dimension)]

    def outer(expression: sympy.Expr, name: str) -> sympy.Expr:
        return _Hoister(form.data, data, names, {symbols.TIME.name: symbols.TIME}, name).rewritten(expression)

    return replace(form.mapped(outer), data=data)


class _Hoister:
    """For an expression in these `coordinates`, whose other names may stand for the `arguments`."""

    def __init__(
        self,
        given: Mapping[sympy.Symbol, Formula],
        data: dict[sympy.Symbol, Formula],
        coordinates: list[str],
        arguments: Mapping[str, sympy.Symbol],
        name: str,
    ) -> None:
        self.given, self.data, self.coordinates, self.arguments = given, data, coordinates, arguments
        self.name = name
        self._kinds: dict[sympy.Basic, int] = {}
        self._quotients: dict[sympy.Basic, bool] = {}
        self._done: dict[sympy.Basic, sympy.Basic] = {}

    def _kind(self, node: sympy.Basic) -> int:
        if node not in self._kinds:
            kind = 0
            if node.is_Symbol:
                timed = self.arguments.get(str(node)) == symbols.TIME
                kind = PLACE if str(node) in self.coordinates else TIME if timed else OTHER
            for part in node.args:
                kind |= self._kind(part)
            self._kinds[node] = kind
        return self._kinds[node]

    def rewritten(self, node: sympy.Basic) -> sympy.Basic:
        if node not in self._done:
            self._done[node] = self._rewritten(node)
        return self._done[node]

    def _rewritten(self, node: sympy.Basic) -> sympy.Basic:
        kind = self._kind(node)
        if not kind:
            return node
        if node in self.given:
            return self._datum(self.given[node])
        separable = node.is_Add or (node.is_Mul and not self._has_quotient(node))
        if kind == PLACE or (kind == PLACE | TIME and not separable):
            if isinstance(node, sympy.Expr):
                return self._leaf(node)
            if isinstance(node, sympy.logic.boolalg.Boolean):
                return self._leaf(sympy.Piecewise((1, node), (0, True))) > sympy.S.Half
        if node.is_Symbol:
            return self.arguments.get(str(node), node)
        if not separable:
            return node.func(*map(self.rewritten, node.args))
        # Terms that share their other factors make one datum, within which they may cancel.
        groups: dict[tuple[sympy.Basic, ...], list[sympy.Expr]] = {}
        quotients = [term for term in sympy.Add.make_args(node) if self._has_quotient(term)]
        for term in (own for own in sympy.Add.make_args(node) if not self._has_quotient(own)):
            factors = sympy.Mul.make_args(term)
            fixed = sympy.Mul(*(own for own in factors if self._kind(own) <= PLACE))
            groups.setdefault(tuple(own for own in factors if self._kind(own) > PLACE), []).append(fixed)
        return sympy.Add(
            *([self._leaf(sympy.Add(*quotients))] if quotients else []),
            *(
                sympy.Mul(self.rewritten(sympy.Add(*fixed)), *map(self.rewritten, moving))
                for moving, fixed in groups.items()
            ),
        )

    def _has_quotient(self, term: sympy.Basic) -> bool:
        """Whether it is data in place and time that divides by the place.

        Such terms stay whole and together, as their numerators may cancel a zero of a denominator.
        """
        if self._kind(term) != PLACE | TIME or not (term.is_Add or term.is_Mul):
            return False
        if term not in self._quotients:
            parts = [(own, self._kind(own)) for own in term.args]
            divides = any(kind == PLACE and own.is_Pow and own.exp.is_negative for own, kind in parts)
            direct = term.is_Mul and divides and any(kind == PLACE | TIME for _, kind in parts)
            self._quotients[term] = direct or any(map(self._has_quotient, term.args))
        return self._quotients[term]

    def _leaf(self, node: sympy.Expr) -> sympy.Symbol:
        times = [
            name for name, own in self.arguments.items() if own == symbols.TIME and self._kind(node) & TIME
        ]
        formula = Formula(node, [*self.coordinates, *times], self.name)
        return self._kept(formula.taking([symbols.TIME] * len(times)))

    def _kept(self, formula: Formula) -> sympy.Symbol:
        for symbol, own in self.data.items():
            if own is formula or (own.expression is not None and own.expression == formula.expression):
                return symbol
        self.data[symbol := symbols.datum(len(self.data))] = formula
        return symbol

    def _datum(self, formula: Formula) -> sympy.Expr:
        if formula.expression is None or not (formula.arguments or formula.is_constant):
            return self._kept(formula)
        count = len(formula.variables) - len(formula.arguments)
        arguments = dict(zip(formula.variables[count:], formula.arguments))
        inner = _Hoister({}, self.data, list(formula.variables[:count]), arguments, formula.name)
        return inner.rewritten(formula.expression)
