"""What each node of an operator tree means on a shape."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from typing import Any, cast

import numpy as np
import sympy

from nagpde.decomposition.locate import as_points, locate
from nagpde.errors import InputError, NagpdeError
from nagpde.forms import symbols
from nagpde.reduction import special
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.complexes import IMAGINARY, Complex, NotReal, applied, argument, total
from nagpde.reduction.data import Datum, Functional, Surroundings
from nagpde.reduction.graph import ONE, own_symbol, rebuilt
from nagpde.reduction.homogeneous import Ambiguous, ElementLift, Homogeneous, Section
from nagpde.reduction.projective import ProjectiveCurvature, SeriesCurvature
from nagpde.reduction.vectors import Matrix, Vector, cross, dot, product
from nagpde.text.tree import Node, Place, Tree, nodes_in

type Tensor = Complex | Vector | Matrix


class Interpreter:
    """`data` has the real and, if there is one, the imaginary part of each name that no text defines.

    With `surroundings`, integrals and extremes of known data become numbers at once.
    """

    def __init__(
        self,
        calculus: Calculus,
        time: str,
        data: Mapping[str, Sequence[Datum]],
        surroundings: Surroundings | None,
    ) -> None:
        self.calculus, self.data, self.surroundings = calculus, data, surroundings
        self.graph, self.shape = calculus.graph, calculus.shape
        variables = dict(zip(self.shape.variables, calculus.curvature.axes)) | {time: symbols.TIME}
        self._known: dict[sympy.Basic, Any] = {
            sympy.Symbol(name): Complex(own) for name, own in variables.items()
        }
        self.homogeneous: Homogeneous | None = getattr(calculus.curvature, "homogeneous", None)
        if self.homogeneous:
            self._known = {sympy.Symbol(time): Complex(symbols.TIME)}
            self._known |= dict(zip(map(sympy.Symbol, self.shape.coordinates), self.homogeneous.coordinates))
        self._numbers: dict[Functional, sympy.Expr] = {}

    def __call__(self, tree: Tree) -> Complex:
        stack = nodes_in([tree.expression])[::-1]
        while stack:  # without recursion, as a chain of names may be long
            if stack[-1] in self._known:
                stack.pop()
            elif missing := [own for own in nodes_in(stack[-1].operands) if own not in self._known]:
                stack += missing[::-1]
            else:
                self._known[stack[-1]] = self._node(stack[-1])
        found = self._arithmetic(tree.expression, tree.place)
        if isinstance(found, Section):
            raise self._ambiguous(tree.place)
        return found

    @cached_property
    def _element_lift(self) -> list[sympy.Expr]:
        embedding, count = cast(Homogeneous, self.homogeneous).embedding, len(self.shape.pieces)
        formulas = (ElementLift(embedding, k) for k in range(len(embedding.names)))
        return [self.calculus.datum(Datum([own] * count)) for own in formulas]

    def _ambiguous(self, place: Place) -> InputError:
        assert self.homogeneous
        return place.error(self.homogeneous.ambiguity)

    def _arithmetic(self, expression: sympy.Basic, place: Place) -> Any:
        if expression in self._known:
            return self._known[expression]
        if not expression.args:
            return Complex(expression)
        parts = [self._arithmetic(part, place) for part in expression.args]
        if self.homogeneous and any(isinstance(own, Section) for own in parts):
            try:
                self._known[expression] = self.homogeneous.applied(
                    expression, parts, lambda: self._element_lift
                )
            except Ambiguous:
                raise self._ambiguous(place) from None
            return self._known[expression]
        if expression.is_Piecewise:
            sides = [[own.parts[k] for own in parts] for k in (0, 1)]
            found = Complex(*(rebuilt(expression, side) for side in sides))
        elif isinstance(expression, sympy.Tuple):  # a piece, and its condition
            found = Complex(*(expression.func(own, parts[1].real) for own in parts[0].parts))
        else:
            try:
                found = applied(self.graph, expression, parts).map(self.graph.shared)
            except NotReal as error:
                what = str(error) if isinstance(expression, sympy.Expr) else "a comparison"
                raise place.error(f"{what} takes real numbers here: use re, im or abs") from None
        if {sympy.nan, sympy.zoo} & set(found.parts) or any(
            p.is_number and p.has(sympy.I) for p in found.parts
        ):
            raise place.error("a part of this has no finite real value")
        self._known[expression] = found
        return found

    def _node(self, node: Node) -> Tensor:
        calculus, place = self.calculus, node.place
        given = [self._arithmetic(own, place) for own in node.operands]
        first: Any = given[0] if given else None
        if self.homogeneous and (found := self._projective(self.homogeneous, node, given)) is not None:
            return found
        match node.operator:
            case "name":
                return first
            case "unknown" if node.label not in self.data:
                return calculus.unknowns.value(calculus.unknowns.names.index(node.label))
            case "unknown" | "data":
                return Complex(*map(calculus.datum, self.data[node.label]))
            case "I":
                return IMAGINARY
            case "lambda":
                return Complex(symbols.EIGENVALUE)
            case "grad":
                return calculus.gradient(first, place)
            case "div":
                return calculus.divergence(first, place)
            case "lap":
                return calculus.divergence(calculus.gradient(first, place, projected=False), place)
            case "dn":
                return calculus.outward(calculus.gradient(first, place, projected=False), exactly=True)
            case "dt" if isinstance(first, Vector):
                return calculus.rate_of_vector(first, place)
            case "dt":
                return _each(first, lambda z: calculus.rate(z, place))
            case "integ" | "mean" | "max" | "min":
                return self._functional(node, first)
            case "delta":
                return self._delta(node)
            case "sphharm" | "random":
                return Complex(self.graph.shared(self._special(node, calculus.curvature.axes)))
            case "normal" | "conormal" | "mean_curvature" | "gauss_curvature":
                return self._geometry(node)
        return _each(_algebra(node, given), lambda z: z.map(self.graph.shared))

    def _projective(self, homogeneous: Homogeneous, node: Node, given: list[Any]) -> Any:
        """The value of a node that means something else on a projective shape, or None."""
        curvature = cast(ProjectiveCurvature, self.calculus.curvature)
        if node.operator == "list" and node.rank == 1 and homogeneous.is_real:
            try:
                return Vector(tuple(homogeneous.vector(given)))
            except Ambiguous:
                raise node.place.error(
                    "a vector must change its sign with the coordinates, as [-y, x, 0] does"
                ) from None
        if node.operator == "sphharm" and homogeneous.is_real:
            return homogeneous.from_lift(self._special(node, homogeneous.lift), node.operands[0] % 2 == 1)
        if (
            node.operator == "normal"
            and homogeneous.is_real
            and len(self.shape.equations) == 1
            and self.shape.dimension == homogeneous.count - 2
        ):
            try:
                return Vector(tuple(homogeneous.vector(curvature.unit_gradient)))
            except Ambiguous:
                raise node.place.error(
                    "the normal of an equation of odd degree depends on the coordinates' sign"
                ) from None
        if node.operator in ("list", "cross", "normal", "sphharm"):
            what = "a list" if node.operator == "list" else node.operator
            raise node.place.error(f"{what} has no meaning on this projective shape")
        is_plain = len(self.shape.equations) == 1 and not self.shape.singular_points  # a smooth plane curve
        if node.operator == "gauss_curvature" and not homogeneous.is_real and not is_plain:
            series = curvature.from_series
            if not series:
                series.append(self.calculus.datum(Datum(list(map(SeriesCurvature, self.shape.pieces)))))
            return Complex(series[0])
        if node.operator == "name" or not any(isinstance(own, Section) for own in given):
            return None
        if node.operator == "conj":
            return homogeneous.conjugate(given[0])
        raise self._ambiguous(node.place)

    def _geometry(self, node: Node) -> Complex | Vector:
        curvature = self.calculus.curvature
        if node.operator == "conormal":
            return Vector(tuple(map(Complex, curvature.conormal)))
        if node.operator == "normal":
            if not curvature.has_normal:
                raise node.place.error("normal needs a shape with one equation")
            return Vector(tuple(map(Complex, curvature.normal)))
        if node.operator == "gauss_curvature" and self.shape.dimension == 1:
            raise node.place.error("gauss_curvature is for surfaces: a curve has mean_curvature")
        return Complex(curvature.mean if node.operator == "mean_curvature" else curvature.gauss)

    def _special(self, node: Node, axes: Sequence[sympy.Expr]) -> sympy.Expr:
        first, *rest = node.operands
        if node.operator == "random":
            if not (first.is_Integer and first >= 0 and all(own > 0 for own in rest)):
                raise node.place.error("random takes a whole number, and then a positive wavelength")
            return special.random_function(axes, int(first), rest[0] if rest else ONE)
        if len(axes) != 3:
            raise node.place.error("sphharm needs three coordinates")
        if not (first.is_Integer and rest[0].is_Integer and abs(rest[0]) <= first <= special.MAX_DEGREE):
            raise node.place.error(f"sphharm(l, m) needs whole numbers with |m| <= l <= {special.MAX_DEGREE}")
        return special.spherical_harmonic(self.graph, axes, int(first), int(rest[0]))

    def _delta(self, node: Node) -> Complex:
        try:
            point = tuple(as_points(self.shape, list(map(float, node.operands)))[0].tolist())
            found = locate(self.shape, np.array([point]))
        except InputError as error:
            raise node.place.error(f"the point source is off the shape: {error}") from None
        if found.counts[0] > 1:
            raise node.place.error(f"{found.counts[0]} branches or sheets meet here, and a source is on one")
        deltas = self.calculus.deltas
        deltas[symbol := own_symbol("delta", len(deltas))] = point, found.parts[0][0], node.place
        return Complex(symbol)

    def _functional(self, node: Node, z: Complex) -> Complex:
        calculus, place = self.calculus, node.place
        boundary = self.boundary(node.operands[1], place) if len(node.operands) > 1 else None
        z = calculus.without_rates(calculus.lowered(z, place), place)
        kinds = calculus.kinds(*z.parts)
        if "delta" in kinds:
            raise place.error("a point source belongs in an equation, outside any operator")
        if boundary is None and kinds & {"dn", "conormal"}:
            raise place.error("dn and conormal exist on a boundary alone, as in integ(dn(u), 1)")
        if node.operator in ("max", "min") and not z.is_real:
            raise place.error(f"{node.operator} takes real numbers: use re, im or abs")
        name = "integ" if node.operator == "mean" else node.operator
        if boundary is not None:
            z = calculus.on_boundary(z)
        found = z.map(lambda part: self._number(Functional(name, part, boundary), place))
        if node.operator == "mean":
            found *= Complex(1 / self._number(Functional(name, ONE, boundary), place))
        return found

    def _number(self, own: Functional, place: Place) -> sympy.Expr:
        calculus = self.calculus
        if not self.surroundings:
            return calculus.functional(own, place)
        if not calculus.is_known(own.expression) or calculus.kinds(own.expression) & {"t", "lambda"}:
            if own.kind != "integ":
                raise place.error(f"{own.kind} of one argument takes known data that does not change")
            return calculus.functional(own, place)
        if own not in self._numbers:
            try:
                function = calculus.evaluation(own.expression, "its argument")
                self._numbers[own] = sympy.Rational(
                    self.surroundings.number(own.kind, function, own.boundary)
                )
            except NagpdeError as error:
                raise type(error)(str(place.error(str(error)))) from None
        return self._numbers[own]

    def boundary(self, number: sympy.Expr | int, place: Place) -> int:
        present = sorted(set().union(*(piece.boundaries for piece in self.shape.pieces)) - {0})
        if number not in present:
            has = f"the boundaries are {', '.join(map(str, present))}" if present else "the shape has none"
            raise place.error(f"there is no boundary {number}: {has}")
        return int(number)


def _each(tensor: Tensor, change: Callable[[Complex], Complex]) -> Tensor:
    if isinstance(tensor, Complex):
        return change(tensor)
    if isinstance(tensor, Vector):
        return tensor.each(change)
    return tuple(tuple(map(change, row)) for row in tensor)


def _entries(tensor: Tensor) -> Sequence[Complex]:
    if isinstance(tensor, Complex):
        return [tensor]
    return tensor.components if isinstance(tensor, Vector) else [z for row in tensor for z in row]


def _algebra(node: Node, given: list[Any]) -> Tensor:
    first, last = given[0], given[-1]
    match node.operator:
        case "list":
            return Vector(tuple(given)) if node.rank == 1 else tuple(row.components for row in given)
        case "sum" if node.rank == 1:
            return reduce(Vector.__add__, given)
        case "sum":
            return tuple(tuple(map(total, zip(*rows))) for rows in zip(*given))
        case "multiple":
            return _each(last, first.__mul__)
        case "product":
            return product(first, last)
        case "component":
            return first.components[int(last.real)]
        case "dot":
            return dot(first.components, last.components)
        case "cross":
            return cross(first.components, last.components)
        case "outer":
            return tuple(tuple(a * b for b in last.components) for a in first.components)
        case "norm":
            return Complex(sympy.sqrt(sympy.Add(*(z.squared_modulus() for z in _entries(first)))))
        case "conj":
            return _each(first, Complex.conjugate)
        case "arg":
            return Complex(argument(first))
    return Complex(first.parts[node.operator == "im"])
