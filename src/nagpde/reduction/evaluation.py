"""The values of an expression at points of the shape."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy

from nagpde.forms import symbols
from nagpde.formulas.formula import Formula
from nagpde.reduction.data import Datum, Points
from nagpde.reduction.graph import Graph, kind


class Evaluation:
    """A symbol takes its values from the `data`, from the points or from `constants` with these `errors`."""

    def __init__(
        self,
        graph: Graph,
        expression: sympy.Expr,
        data: Mapping[sympy.Symbol, Datum],
        dimension: int,
        name: str,
        constants: Mapping[sympy.Symbol, float] | None = None,
        errors: Mapping[sympy.Symbol, float] | None = None,
        mended: Callable[[Points], Points] = lambda points: points,
    ) -> None:
        self.data, self.name, self.constants, self.errors = data, name, constants or {}, errors or {}
        self.graph, self.expression, self.dimension = graph, expression, dimension
        self.mended = mended
        self.inputs = sorted((own for own in graph.symbols(expression) if kind(own) != "x"), key=str)
        variables = [*map(symbols.coordinate, range(dimension)), *self.inputs]
        self.whole = Formula(graph.written(expression), list(map(str, variables)), name).taking(self.inputs)

    def columns(self, points: Points) -> dict[sympy.Symbol, np.ndarray | float]:
        points = self.mended(points) if self.data else points  # formulas mend the conormals for themselves
        return {own: self._column(own, points) for own in self.inputs}

    def _column(self, symbol: sympy.Symbol, points: Points) -> np.ndarray | float:
        if symbol in points.given:
            return points.given[symbol]
        if symbol not in self.data:
            return self.constants[symbol]
        datum = self.data[symbol]
        return datum.at(points, [self._column(own, points) for own in datum.formulas[0].arguments])

    def __call__(self, points: Points) -> np.ndarray:
        return self._at(points, self.columns(points))

    def _at(self, points: Points, columns: Mapping[sympy.Symbol, np.ndarray | float]) -> np.ndarray:
        return self.whole.at(points.origin, points.offsets, list(columns.values()))

    @cached_property
    def formulas(self) -> list[Formula]:
        """Its largest parts that depend on the coordinates alone, and that are no polynomials."""
        names, found, stack, seen = self.whole.variables[: self.dimension], [], [self.expression], set()
        while stack:
            if (own := stack.pop()) in seen:
                continue
            seen.add(own)
            if not isinstance(own, sympy.Expr) or not self.graph.symbols(own).isdisjoint(self.inputs):
                stack += [self.graph.definitions[own]] if own in self.graph.definitions else own.args
            elif self.graph.symbols(own):
                found.append(Formula(self.graph.written(own), names, self.name))
        return [own for own in found if not own.is_polynomial]

    @property
    def poles(self) -> list[Sequence[float]]:
        return [pole for own in self.inputs if own in self.data for pole in self.data[own].poles]

    def change(self, points: Points, pointwise: bool = True) -> np.ndarray:
        mended = self.mended(points) if self.data else points  # the conormals that the values are taken along
        changes = {own: self.data[own].change(mended, pointwise) for own in self.inputs if own in self.data}
        if not any(map(np.any, changes.values())):
            return np.zeros(points.offsets.shape[:-1])
        columns = self.columns(points)
        moved = {symbol: columns[symbol] + own for symbol, own in changes.items()}
        return self._at(points, columns | moved) - self._at(points, columns)

    def uncertainty(self, points: Points, pointwise: bool = True) -> np.ndarray:
        """Each input is moved by its error, both ways."""
        errors = {
            k: self.data[k].error(points, pointwise) if k in self.data else self.errors.get(k, 0)
            for k in self.inputs
        }
        found = np.zeros(points.offsets.shape[:-1])
        if errors := {symbol: error for symbol, error in errors.items() if np.any(error)}:
            columns = self.columns(points)
            values = self._at(points, columns)
            for symbol, error in errors.items():
                moved = (
                    self._at(points, columns | {symbol: columns[symbol] + own}) for own in (error, -error)
                )
                found += np.fmax(*(np.abs(own - values) for own in moved))
        return found
