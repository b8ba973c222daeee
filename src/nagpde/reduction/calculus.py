"""Calculus on the shape: grad, div and dt of expressions in the symbols of a form.

A divergence stays a symbol, since only a row can tell whether it is a flux. What the chain rule cannot
differentiate without raising the order becomes an auxiliary unknown.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import sympy

from nagpde.decomposition.shape import Shape
from nagpde.errors import InputError
from nagpde.forms import symbols
from nagpde.reduction.complexes import UNIT, Complex, total
from nagpde.reduction.curvature import Curvature
from nagpde.reduction.data import Datum, Functional, Points
from nagpde.reduction.elimination import coefficients, solved
from nagpde.reduction.evaluation import Evaluation
from nagpde.reduction.graph import Graph, NotSmooth, kind, own_symbol
from nagpde.reduction.projective import ProjectiveCurvature
from nagpde.reduction.unknowns import Unknowns
from nagpde.reduction.vectors import Vector, dot
from nagpde.text.tree import Place

STATE = frozenset(("u", "rate", "slope", "dn"))
NOT_SMOOTH = (
    "this cannot be differentiated: it may jump, or it holds a Python function. "
    "For a kink, write abs, min or max, and not where"
)
TOO_HIGH = "a condition must be of lower order than its equation, and in the terms that the equation has"
NO_RATE = "this derivative in time is not known: only evolve has dt(u), after the start and before saving"


class UnknownRate(InputError):
    pass


def outward(unknown: int) -> sympy.Symbol:
    """The derivative of a real unknown along the conormal."""
    return own_symbol("dn", unknown)


class Calculus:
    def __init__(self, shape: Shape, unknowns: Unknowns) -> None:
        self.shape, self.unknowns, self.graph = shape, unknowns, Graph()
        self.curvature = (ProjectiveCurvature if shape.embedding else Curvature)(shape, self.graph)
        self.axes = range(len(shape.variables))
        self.data: dict[sympy.Symbol, Datum] = {}
        self.functionals: dict[sympy.Symbol, tuple[Functional, Place]] = {}
        self.divergences: dict[sympy.Symbol, tuple[Complex, Vector, Place]] = {}  # by either part's symbol
        self.deltas: dict[sympy.Symbol, tuple[tuple[float, ...], int, Place]] = {}  # point and piece
        self.is_complete = False  # no unknown may be added

    def datum(self, own: Datum) -> sympy.Symbol:
        symbol = next((key for key, other in self.data.items() if other is own), None)
        if symbol is None:
            self.data[symbol := symbols.datum(len(self.data))] = own
            if own.formulas[0].function:
                self.graph.declare(symbol, [*self.curvature.axes, *own.formulas[0].arguments])
        return symbol

    def functional(self, own: Functional, place: Place) -> sympy.Symbol:
        symbol = next((key for key, (other, _) in self.functionals.items() if other == own), None)
        if symbol is None:
            self.functionals[symbol := symbols.integral(len(self.functionals))] = own, place
        return symbol

    def kinds(self, *expressions: sympy.Expr) -> set[str]:
        """Of the symbols that they hold, also inside divergences and integrals."""
        found = set()
        for own in self.graph.symbols(*expressions):
            found.add(kind(own))
            if own in self.divergences:
                vector = self.divergences[own][1]
                found |= self.kinds(*vector.parts) | ({"slope"} if vector.gradients else set())
            if own in self.functionals:
                found |= self.kinds(self.functionals[own][0].expression) & {*STATE, "t", "lambda"}
        return found

    def is_known(self, *expressions: sympy.Expr) -> bool:
        return STATE.isdisjoint(self.kinds(*expressions))

    def put(self, z: Complex, values: Mapping[sympy.Symbol, sympy.Expr]) -> Complex:
        return z.map(lambda part: self.graph.substituted(part, values)) if values else z

    def partial(self, z: Complex, symbol: sympy.Symbol, piecewise: bool = False) -> Complex:
        return z.map(lambda part: self.graph.derivative(part, symbol, piecewise))

    def evaluation(
        self,
        expression: sympy.Expr,
        name: str,
        constants: Mapping[sympy.Symbol, float] | None = None,
        errors: Mapping[sympy.Symbol, float] | None = None,
    ) -> Evaluation:
        own = self.with_projector(Complex(expression)).real
        return Evaluation(self.graph, own, self.data, len(self.axes), name, constants, errors, self._upright)

    def _upright(self, points: Points) -> Points:
        """With the conormals of the shape in place of the mesh's."""
        if symbols.conormal(0) not in points.given:
            return points
        parts = (
            Evaluation(self.graph, own, {}, len(self.axes), "the conormal") for own in self.curvature.conormal
        )
        exact = {symbols.conormal(axis): own(points) for axis, own in enumerate(parts)}
        given = {key: np.where(np.isfinite(own), own, points.given[key]) for key, own in exact.items()}
        return replace(points, given={**points.given, **given})

    def with_projector(self, z: Complex) -> Complex:
        """With the formulas for its entries."""
        entries = [(own, symbols.parsed(own)[1]) for own in self.graph.of_kind(["projector"], *z.parts)]
        return self.put(z, {own: self.curvature.projector[i][j] for own, (i, j) in entries})

    def tangential(self, vector: Vector) -> Vector:
        if not self.curvature.codimension or not any(vector.rest):
            return vector
        rows = ([Complex(symbols.projector(i, j)) for j in self.axes] for i in self.axes)
        return Vector(tuple(dot(row, vector.rest) for row in rows), vector.gradients).map(self.graph.shared)

    def gradient(self, z: Complex, place: Place, projected: bool = True) -> Vector:
        """Unless `projected`, it may have a normal part too."""
        z = self.lowered(z, place, add=False)
        if self.graph.of_kind(["delta"], *z.parts):
            raise place.error("a point source cannot be differentiated")
        if self.graph.of_kind(["div", "slope", "dn"], *z.parts):
            z = self.auxiliary(z, place)
        z = self.with_projector(self.without_rates(z, place))
        try:
            found = Vector(tuple(self.partial(z, axis) for axis in self.curvature.axes))
            found = self.tangential(found) if projected else found
            for own in self.graph.of_kind(["u", "datum", "conormal"], *z.parts):
                found += self._gradient_of(own) * self.partial(z, own)
        except NotSmooth:
            raise place.error(NOT_SMOOTH) from None
        return found.map(self.graph.shared)

    def _gradient_of(self, symbol: sympy.Symbol) -> Vector:
        if kind(symbol) == "u":
            return Vector(Vector.zero(len(self.axes)).rest, ((symbols.parsed(symbol)[1][0], UNIT),))
        if symbol not in self.data or (slopes := self.data[symbol].gradient) is None:
            raise NotSmooth
        return Vector(tuple(Complex(self.datum(own)) for own in slopes))

    def outward(self, vector: Vector, exactly: bool = False) -> Complex:
        """Its component along the conormal: that of the shape, or else that of the mesh, as a flux has it."""
        conormal = (
            self.curvature.conormal if exactly and any(vector.rest) else map(symbols.conormal, self.axes)
        )
        across = dot(vector.rest, map(Complex, conormal))
        return total([across, *(factor * Complex(outward(k)) for k, factor in vector.gradients)])

    def on_boundary(self, z: Complex) -> Complex:
        """There a form's slopes are along the boundary."""
        slopes = [(own, symbols.parsed(own)[1]) for own in self.graph.of_kind(["slope"], *z.parts)]
        return self.put(z, {own: own + outward(k) * symbols.conormal(axis) for own, (k, axis) in slopes})

    def divergence(self, vector: Vector, place: Place) -> Complex:
        if self.graph.of_kind(["delta"], *vector.parts):
            raise place.error("a point source cannot be differentiated")
        vector = vector.each(lambda z: self.without_rates(self.lowered(z, place), place))
        if not vector:
            return Complex()
        # So that lap(u) and lap(2 u) are one symbol.
        leading = next(own for own in (*dict(vector.gradients).values(), *vector.rest) if own)
        scale = leading if all(part.is_number for part in leading.parts) else UNIT
        vector = (vector * scale.inverse()).map(lambda part: part.expand() if part.is_number else part)
        pair = next((own for own, other, _ in self.divergences.values() if other == vector), None)
        if pair is None:
            count = 2 if len(self.unknowns.units) == 2 or any(vector.parts[1::2]) else 1
            own_symbols = [own_symbol("div", len(self.divergences) + k) for k in range(count)]
            pair = Complex(*own_symbols)
            self.divergences |= dict.fromkeys(own_symbols, (pair, vector, place))
        return scale * pair

    def pointwise(self, z: Complex) -> Complex:
        """With each divergence of known data worked out."""
        values: dict[sympy.Symbol, sympy.Expr] = {}
        for own in self.graph.of_kind(["div"], *z.parts):
            if own not in values and self.is_known(own):
                pair, vector, place = self.divergences[own]
                terms = [self.gradient(part, place).rest[axis] for axis, part in enumerate(vector.rest)]
                terms.append(dot(vector.rest, map(Complex, self.curvature.laplacian_of_coordinates)))
                values |= dict(zip(pair.parts, total(terms).map(self.graph.shared).parts))
        return self.put(z, values)

    def through_auxiliaries(self, z: Complex) -> Complex:
        """With each divergence that the definition of an auxiliary unknown gives in terms of that unknown."""
        for number, (definition, _) in self.unknowns.definitions.items():
            own = self.graph.of_kind(["div"], *definition.parts)
            if len(own) != len(self.unknowns.units) or self.graph.symbols(*z.parts).isdisjoint(own):
                continue
            parts = (self.unknowns.value(number) - definition).parts[: len(own)]
            factors = [coefficients(self.graph, part, own) for part in parts]
            # A factor that varies may vanish, so only a condition, which has no other way, divides by it.
            if all(
                f is not None and (self.is_complete or all(a.is_number for a in f.values())) for f in factors
            ):
                z = self.put(z, solved(self.graph, parts, own))
        return z

    def lowered(self, z: Complex, place: Place, add: bool = True) -> Complex:
        """Without divergences. Unless it may `add` unknowns, those stay that would need one."""
        z = self.through_auxiliaries(self.pointwise(z))
        while add and (left := self.graph.of_kind(["div"], *z.parts)):
            pair = self.divergences[left[0]][0]
            z = self.put(z, dict(zip(pair.parts, self.auxiliary(pair, place).parts)))
        return z

    def auxiliary(self, definition: Complex, place: Place) -> Complex:
        count = len(self.unknowns)
        number = self.unknowns.defined(definition, place)
        if self.is_complete and number >= count:
            raise place.error(TOO_HIGH)
        return self.unknowns.value(number)

    def _velocity(self, real: int, place: Place) -> int:
        """The real unknown that is the derivative in time of this one."""
        unknowns = self.unknowns
        number, part = divmod(real, len(unknowns.units))
        if number in unknowns.definitions:
            changing = self.auxiliary(self.rate(unknowns.definitions[number][0], place), place)
            return symbols.parsed(changing.parts[part])[1][0]
        if self.is_complete and number not in unknowns.velocities:
            raise place.error(TOO_HIGH)
        return unknowns.parts(unknowns.velocity(number))[part]

    def without_rates(self, z: Complex, place: Place) -> Complex:
        rates = [(own, symbols.parsed(own)[1][0]) for own in self.graph.of_kind(["rate"], *z.parts)]
        return self.put(z, {own: symbols.value(self._velocity(k, place)) for own, k in rates})

    def rate(self, z: Complex, place: Place) -> Complex:
        moving = ["t", "u", "rate", "slope", "dn", "div", "integral", "datum"]
        try:
            rates = [(own, self._rate_of(own, place)) for own in self.graph.of_kind(moving, *z.parts)]
            return total(self.partial(z, own) * Complex(rate) for own, rate in rates if rate != 0)
        except NotSmooth:
            raise place.error(NOT_SMOOTH) from None

    def rate_of_vector(self, vector: Vector, place: Place) -> Vector:
        moved = sorted((self._velocity(k, place), factor) for k, factor in vector.gradients)
        return vector.each(lambda z: self.rate(z, place)) + Vector(
            Vector.zero(len(self.axes)).rest, tuple(moved)
        )

    def _rate_of(self, symbol: sympy.Symbol, place: Place) -> sympy.Expr:
        name, numbers = symbols.parsed(symbol)
        match name:
            case "u" if self.unknowns.owner(symbol) in self.unknowns.definitions:
                return symbols.value(self._velocity(numbers[0], place))
            case "u":
                return symbols.rate(numbers[0])
            case "rate":
                return symbols.rate(self._velocity(numbers[0], place))
            case "slope":
                return symbols.slope(self._velocity(numbers[0], place), numbers[1])
            case "dn":
                return outward(self._velocity(numbers[0], place))
            case "div":
                pair, vector, _ = self.divergences[symbol]
                return self.divergence(self.rate_of_vector(vector, place), place).parts[symbol != pair.real]
            case "datum":
                if self.data[symbol].is_steady:
                    return sympy.S.Zero
                if (rate := self.data[symbol].rate) is None:
                    raise UnknownRate(str(place.error(NO_RATE)))
                return self.datum(rate)
            case "integral":
                own = self.functionals[symbol][0]
                inner = self.without_rates(self.rate(Complex(own.expression), place), place).real
                if own.kind != "integ" and inner != 0:
                    raise NotSmooth
                return (
                    inner if inner == 0 else self.functional(Functional("integ", inner, own.boundary), place)
                )
        return sympy.S.One
