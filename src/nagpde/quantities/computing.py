"""The number that an expression in integrals and extremes stands for, with an estimate of its error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from nagpde.decomposition.shape import Shape
from nagpde.errors import NagpdeError
from nagpde.forms import symbols
from nagpde.forms.form import Integral
from nagpde.quantities.surveying import Estimated, Survey
from nagpde.reduction.calculus import Calculus
from nagpde.reduction.data import Datum, Points
from nagpde.reduction.graph import kind
from nagpde.reduction.interpreter import Interpreter
from nagpde.reduction.unknowns import Unknowns
from nagpde.text.tree import Tree

SHARE = 0.25  # of the tolerance, for each integral or extreme at first
PASSES = 3
ENOUGH = 1e-11  # of each at first: the expression may divide it by a large number, as a mean does
ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Computed:
    value: float | complex
    error: float  # of quadrature and search, which a tighter tolerance lessens
    inherited: float  # from the errors of the data
    magnitude: float  # of the value, had nothing cancelled in it
    point: np.ndarray | None = None  # if it is an extreme


def check_quantity(
    shape: Shape, tree: Tree, unknowns: Sequence[str], time: str, data: Mapping[str, Sequence[Datum]]
) -> list[Integral]:
    """What can be told before anything is solved. It returns the integrals and extremes that it needs."""
    tree.forbid({"lambda": "lambda belongs in eigs", "delta": "for the value at a point, use --at"})
    tree.forbid({} if time else {"dt": "dt belongs in evolve"})
    calculus = Calculus(shape, Unknowns(unknowns, False))
    z = calculus.pointwise(Interpreter(calculus, time, data, None)(tree))
    if any(kind(own) not in ("integral", "t") for own in calculus.graph.symbols(*z.parts)):
        raise tree.place.error("this varies over the shape: take integ, mean, max or min of it")
    return [
        Integral(calculus.graph.written(own.expression), own.boundary)
        for own, _ in calculus.functionals.values()
    ]


def computed(
    survey: Survey,
    tree: Tree,
    data: Mapping[str, Sequence[Datum]],
    tolerance: float,
    relative: float,
    clock: tuple[str, float] = ("", 0),
) -> Computed:
    """`data` has the unknowns too, and `clock` is the name and the value of the time."""
    calculus = Calculus(survey.shape, Unknowns((), False))
    z = calculus.pointwise(Interpreter(calculus, clock[0], data, None)(tree))
    parts = z.parts[: 2 - z.is_real]
    share = SHARE / max(len(calculus.functionals), 1)
    for least in (relative or ENOUGH, *[relative] * PASSES):
        found = _functionals(survey, calculus, share * tolerance, least, clock[1])
        values = {symbol: own.value for symbol, own in found.items()} | {symbols.TIME: clock[1]}
        nowhere = Points(0, np.zeros(len(calculus.axes)), np.zeros((1, len(calculus.axes))), None, {})
        numbers = [calculus.evaluation(part, "this", values)(nowhere).item() for part in parts]
        if not np.isfinite(numbers).all():
            raise tree.place.error("this has no finite real value")
        error, inherited = (
            sum(
                float(calculus.evaluation(part, "this", values, errors).uncertainty(nowhere).max())
                for part in parts
            )
            for errors in (
                {symbol: own.error for symbol, own in found.items()},
                {symbol: own.inherited for symbol, own in found.items()},
            )
        )
        missed = any(own.error > share * tolerance for own in found.values())
        if error <= tolerance or not tolerance or (missed and least == relative):
            break
        share *= 1 if missed else SHARE * tolerance / error
    value = numbers[0] if z.is_real else complex(*numbers)
    point = found[z.real].point if z.real in found else None
    worst = max((own.error / (own.magnitude or np.inf) for own in found.values()), default=0)
    return Computed(
        value, error + ROUNDING * abs(value), inherited, error / worst if worst else np.inf, point
    )


def _functionals(
    survey: Survey, calculus: Calculus, tolerance: float, relative: float, time: float
) -> dict[sympy.Symbol, Estimated]:
    """In order, as one may use those before it."""
    found: dict[sympy.Symbol, Estimated] = {}
    for symbol, (own, place) in calculus.functionals.items():
        values = {key: earlier.value for key, earlier in found.items()} | {symbols.TIME: time}
        errors = {key: earlier.error + earlier.inherited for key, earlier in found.items()}
        function = calculus.evaluation(own.expression, "its argument", values, errors)
        try:
            found[symbol] = survey.estimate(own.kind, function, own.boundary, tolerance, relative)
        except NagpdeError as error:
            raise type(error)(str(place.error(str(error)))) from None
    return found
