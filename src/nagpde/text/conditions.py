"""Comparisons, and data that is given piece by piece."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy

from . import values
from .values import BoundedArithmetic, Refusal, Value

# SymPy compares each piece's condition with those before it.
MAX_COMPARISONS = 200


class Predicate(NamedTuple):
    expression: Any  # a SymPy Boolean
    sides: tuple[Value, ...] = ()  # of all its comparisons


# What stands between brackets or commas. A list is the (value, condition) of a Piecewise, or the like.
type Term = Value | Predicate | list["Term"]

TRUE, FALSE = Predicate(sympy.true), Predicate(sympy.false)


def compare(arithmetic: BoundedArithmetic, left: Value, relation: str, right: Value) -> Predicate:
    relation = "==" if relation == "=" else relation
    difference = arithmetic.subtract(left, right)
    if not difference.variables:
        sign = (difference.number > 0) - (difference.number < 0)
        return Predicate(sympy.Rel(sign, 0, relation))
    if left.expression.has(sympy.Piecewise) or right.expression.has(sympy.Piecewise):
        raise Refusal("piecewise data cannot be compared: join its conditions with 'and' and 'or'")
    try:
        return Predicate(sympy.Rel(left.expression, right.expression, relation), (left, right))
    except TypeError:
        raise Refusal(values.COMPLEX) from None


def join(name: str, terms: Sequence[Term]) -> Predicate:
    """`name` is "and", "or" or "not"."""
    parts = [as_condition(term) for term in terms]
    operation = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}[name]
    return Predicate(operation(*(part.expression for part in parts)), _sides(parts))


def piecewise(arithmetic: BoundedArithmetic, pieces: Sequence[tuple[Term, Term]]) -> Value:
    """The value of the first (value, condition) that holds."""
    pairs = [(as_value(arithmetic, value), as_condition(condition)) for value, condition in pieces]
    pairs = [(value, condition) for value, condition in pairs if condition.expression is not sympy.false]
    if not pairs:
        raise Refusal("none of these conditions ever holds")
    if pairs[0][1].expression is sympy.true:
        return pairs[0][0]
    parts = [*(value for value, _ in pairs), *_sides([condition for _, condition in pairs])]
    return arithmetic.compound(sympy.Piecewise(*((v.expression, c.expression) for v, c in pairs)), parts)


def as_value(arithmetic: BoundedArithmetic, term: Term) -> Value:
    """A condition counts as 1 where it holds and 0 elsewhere, as in MATLAB and NumPy."""
    if isinstance(term, list):
        raise Refusal("these brackets hold a list, where one expression belongs")
    if isinstance(term, Predicate):
        return piecewise(arithmetic, [(values.ONE, term), (values.ZERO, TRUE)])
    return term


def as_condition(term: Term) -> Predicate:
    if not isinstance(term, Predicate):
        raise Refusal("a comparison such as z > 0 belongs here")
    return term


def _sides(parts: Sequence[Predicate]) -> tuple[Value, ...]:
    sides = tuple(side for part in parts for side in part.sides)
    if len(sides) > 2 * MAX_COMPARISONS:
        raise Refusal(f"this has more than the limit of {MAX_COMPARISONS} comparisons")
    return sides
