"""Data for the options f, a, b and c, in which names and operators may occur too."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.forms.form import Integral
from nagpde.formulas.formula import Formula
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.checks import check_initial, check_integrable
from nagpde.reduction.data import Points, Surroundings
from nagpde.reduction.graph import Graph, NotSmooth, kind
from nagpde.reduction.interpreter import Interpreter
from nagpde.text.tree import Tree

ONLY_IN_EQUATIONS = {
    "lambda": "lambda is the eigenvalue, and belongs in the equations of eigs",
    "delta": "a point source belongs in an equation: give one with -e",
}


def term(interpret: Interpreter, tree: Tree, surroundings: Surroundings, reacts: bool) -> sympy.Expr:
    """A real expression with no divergence. If it `reacts`, it may hold the unknowns and their slopes."""
    calculus, advice = interpret.calculus, "write the equation with -e"
    tree.forbid(ONLY_IN_EQUATIONS)
    tree.forbid({} if reacts else {"unknown": f"only f may depend on an unknown; otherwise {advice}"})
    z = calculus.pointwise(interpret(tree))
    if not z.is_real:
        raise tree.kinds.get("I", tree.place).error(f"this is complex: {advice}")
    kinds = {kind(own) for own in calculus.graph.symbols(z.real)}
    if kinds & {"div", "rate", "dn"} or len(calculus.unknowns) > calculus.unknowns.given:
        raise tree.place.error(f"for such a derivative of an unknown, {advice}")
    if "conormal" in kinds and not tree.place.role.endswith(" data"):
        raise tree.place.error("dn and conormal exist on a boundary alone")
    check_integrable(calculus, [z.real], tree, surroundings)
    if tree.place.role == "the initial value":
        check_initial(calculus, [z.real], tree, surroundings)
    return calculus.with_projector(z).real


def integrals(calculus: Calculus) -> dict[sympy.Symbol, Integral]:
    for own, place in calculus.functionals.values():
        if calculus.graph.of_kind(["dn"], own.expression):
            raise place.error("for such a derivative of an unknown, write the equation with -e")
    functionals = calculus.functionals.items()
    return {
        key: Integral(calculus.graph.written(own.expression), own.boundary) for key, (own, _) in functionals
    }


def formulas(calculus: Calculus, expression: sympy.Expr, name: str) -> list[Formula] | None:
    """For each piece, if it depends on the place and the time alone."""
    graph, pieces = calculus.graph, range(len(calculus.shape.pieces))
    kinds = {kind(own) for own in graph.symbols(expression)}
    if kinds <= {"x", "t"}:
        variables = [*calculus.curvature.axes, *[symbols.TIME] * ("t" in kinds)]
        return [_Closed(graph, expression, variables, name).taking(variables[len(calculus.axes) :])] * len(
            pieces
        )
    if kinds <= {"x", "t", "datum"}:
        return [
            _Composite(calculus, expression, k, name).taking([symbols.TIME] * ("t" in kinds)) for k in pieces
        ]
    return None


class _Closed(Formula):
    """Its derivatives come from the graph, which keeps shared parts shared."""

    def __init__(self, graph: Graph, whole: sympy.Expr, variables: Sequence[sympy.Symbol], name: str) -> None:
        super().__init__(graph.written(whole), list(map(str, variables)), name)
        self.graph, self.whole, self.symbols = graph, whole, variables

    def derivative(self, *axes: int) -> Formula:
        if axes not in self._derivatives:
            found = self.whole
            try:
                for axis in axes:
                    found = self.graph.derivative(found, self.symbols[axis])
            except NotSmooth:
                raise InputError(
                    f"{self.name} may have a kink or a jump, so f cannot be derived from it"
                ) from None
            self._derivatives[axes] = _Closed(self.graph, found, self.symbols, self.name).taking(
                self.arguments
            )
        return self._derivatives[axes]


class _Composite(Formula):
    """A formula of earlier results or Python functions, on one piece. It reads them by coordinates."""

    def __init__(self, calculus: Calculus, whole: sympy.Expr, piece: int, name: str) -> None:
        self.function_of, self.piece, self.name = calculus.evaluation(whole, name), piece, name
        self.variables = calculus.shape.variables

    def at(
        self,
        origin: np.ndarray,
        offsets: np.ndarray,
        values: Sequence[Any] = (),
        sites: Any = None,
        quick: bool = False,
    ) -> np.ndarray:
        return self.function_of(Points(self.piece, origin, offsets, sites, dict(zip(self.arguments, values))))

    def __call__(self, origin: np.ndarray, offsets: np.ndarray, quick: bool = False) -> np.ndarray:
        count = len(self.variables)
        return self.at(origin[:count], offsets[:, :count], list(offsets[:, count:].T))
