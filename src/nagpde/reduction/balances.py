"""An equation as a balance law: -div(flux) + source + point sources = 0."""

from dataclasses import dataclass

import numpy as np
import sympy

from nagpde.forms import symbols
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.complexes import Complex, total
from nagpde.reduction.data import Points
from nagpde.reduction.elimination import coefficients
from nagpde.reduction.graph import ZERO, NotSmooth
from nagpde.reduction.sampling import Sampler
from nagpde.reduction.vectors import Vector, dot
from nagpde.text.tree import Place

CONTRAST = 100  # of a factor over the shape: one that varies more may well vanish between the samples


@dataclass(frozen=True)
class Balance:
    flux: Vector
    source: Complex
    place: Place
    known: Vector  # the part of the flux that is data, which a boundary without a condition lets through
    impulses: tuple[tuple[tuple[float, ...], Complex], ...] = ()

    def __mul__(self, factor: Complex) -> Balance:
        """By a constant."""
        impulses = tuple((point, z * factor) for point, z in self.impulses)
        return Balance(self.flux * factor, self.source * factor, self.place, self.known * factor, impulses)


def balance_of(calculus: Calculus, sampler: Sampler, z: Complex, place: Place) -> Balance:
    graph, nothing = calculus.graph, Vector.zero(len(calculus.axes))
    if not _is_linear(calculus, z, "rate"):
        z = calculus.without_rates(z, place)
    if not _is_linear(calculus, z, "div"):
        z = calculus.pointwise(z)
        z = z if _is_linear(calculus, z, "div") else calculus.lowered(z, place)
    factors = {own: calculus.partial(z, own) for own in graph.of_kind(["div"], *z.parts)}
    moving = [factor for own, factor in factors.items() if factor and not calculus.is_known(own)]
    if (divisor := _divisor(calculus, sampler, moving)) is not None:
        z = (z * Complex(1 / divisor)).map(graph.shared)
        factors = {own: factor.map(lambda part: part / divisor) for own, factor in factors.items()}
    flux, known, terms = nothing, nothing, [calculus.put(z, dict.fromkeys(factors, ZERO))]
    for own, factor in factors.items():
        pair, whole, where = calculus.divergences[own]
        vector = whole.each(lambda entry: Complex(entry.parts[own != pair.real]))  # noqa: B023
        is_constant = not _varies(calculus, factor)
        if calculus.is_known(own) and not (moving and is_constant):
            terms.append(factor * calculus.pointwise(Complex(own)))
        elif is_constant or _is_smooth(calculus, factor):
            flux += vector * -factor
            known += vector * -factor if calculus.is_known(own) else nothing
            if not is_constant:  # the product rule
                terms.append(-dot(calculus.gradient(factor, where).components, vector.components))
        else:
            terms.append(factor * calculus.lowered(Complex(own), where))
    source, impulses = _without_deltas(calculus, total(terms).map(graph.shared))
    return Balance(_with_mean_diffusion(calculus, flux), source, place, known, impulses)


def _is_linear(calculus: Calculus, z: Complex, kind: str) -> bool:
    among = calculus.graph.of_kind([kind], *z.parts)
    return all(coefficients(calculus.graph, part, among) is not None for part in z.parts)


def _varies(calculus: Calculus, z: Complex) -> bool:
    """From place to place."""
    local = ["x", "datum", "projector", "u", "rate", "slope", "delta"]
    return bool(calculus.graph.of_kind(local, *z.parts))


def _is_smooth(calculus: Calculus, z: Complex) -> bool:
    """Whether its gradient needs no further unknown."""
    graph = calculus.graph
    if graph.of_kind(["rate", "slope", "delta"], *z.parts):
        return False
    try:
        for own in graph.of_kind(["x", "u", "datum"], *z.parts):
            calculus.partial(z, own)
    except NotSmooth:
        return False
    return True


def _divisor(calculus: Calculus, sampler: Sampler, factors: list[Complex]) -> sympy.Expr | None:
    """A common factor of the divergences that is nowhere zero. Without it the operator is symmetric."""
    parts = {part.as_coeff_Mul()[1] for z in factors for part in z.parts if part != 0}
    if len(parts) != 1 or not _varies(calculus, Complex(common := parts.pop())):
        return None
    if calculus.kinds(common) <= {"x", "datum", "projector"}:
        values = sampler(Complex(common)).real
        return common if np.abs(values).max() < CONTRAST * (values * np.sign(values[0])).min() else None
    return common if not _is_smooth(calculus, Complex(common)) and common.is_positive else None


def _without_deltas(
    calculus: Calculus, source: Complex
) -> tuple[Complex, tuple[tuple[tuple[float, ...], Complex], ...]]:
    deltas, impulses = calculus.graph.of_kind(["delta"], *source.parts), []
    for own in deltas:
        point, piece, place = calculus.deltas[own]
        if not _is_linear(calculus, source, "delta"):
            raise place.error("a point source may only be multiplied by known data")
        if not calculus.is_known(*(factor := calculus.partial(source, own)).parts):
            raise place.error("the strength of a point source cannot depend on an unknown")
        impulses.append((point, _at(calculus, factor, point, piece, place)))
    return calculus.put(source, dict.fromkeys(deltas, ZERO)), tuple(impulses)


def _at(calculus: Calculus, z: Complex, point: tuple[float, ...], piece: int, place: Place) -> Complex:
    """Known data at one point, where it may still depend on the time."""
    z, origin = calculus.with_projector(z), calculus.shape.pieces[piece].origin
    there, values = Points(piece, origin, np.array([point]) - origin, None, {}), {}
    for own in calculus.graph.of_kind(["datum"], *z.parts):
        if calculus.data[own].formulas[0].arguments:
            raise place.error("a strength that changes in time must be text or SymPy")
        values[own] = calculus.data[own].at(there).item()
    values |= dict(zip(calculus.curvature.axes, point))
    z = calculus.put(z, {own: sympy.Float(value, 30) for own, value in values.items()})
    if any(part.has(sympy.nan, sympy.zoo, sympy.I) for part in z.parts):
        raise place.error("the strength of this source has no finite value at its place")
    return z


def _with_mean_diffusion(calculus: Calculus, flux: Vector) -> Vector:
    """The same flux. Of a matrix times a gradient, the mean over the tangent directions becomes a scalar."""
    graph, axes = calculus.graph, calculus.axes
    slopes = graph.of_kind(["slope"], *(part for z in flux.rest for part in z.parts))
    for k in sorted({symbols.parsed(own)[1][0] for own in slopes}):
        columns = [
            Vector(tuple(calculus.partial(z, symbols.slope(k, j), True) for z in flux.rest)) for j in axes
        ]
        trace = total(calculus.tangential(column).rest[j] for j, column in enumerate(columns))
        if mean := trace.map(lambda part: graph.shared(part / calculus.shape.dimension)):
            rest = tuple(-mean * Complex(symbols.slope(k, j)) for j in axes)
            flux += Vector(rest, ((k, mean),))
    return flux
