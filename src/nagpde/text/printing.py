"""SymPy expressions as text of our own grammar."""

import math

import sympy

from ..errors import InputError
from .functions import function_named
from .values import MAX_DIGITS, TOO_LARGE

_DOUBLE_BITS = 53


def to_text(expression: sympy.Basic) -> str:
    """Parsing the text gives the expression back, but with each Float as its shortest decimal."""
    if isinstance(expression, sympy.Symbol):
        return expression.name
    if expression.is_Rational:
        if math.log10(max(abs(expression.p), expression.q)) > MAX_DIGITS:
            raise InputError(TOO_LARGE)
        return str(expression)
    if expression.is_Float:
        fits = expression._prec <= _DOUBLE_BITS and 0 < abs(float(expression)) < math.inf
        return repr(float(expression)) if fits else str(expression)
    if expression.is_Add:
        terms = sorted(((_degree(t), to_text(t)) for t in expression.args), key=_reading_order)
        return " + ".join(text for _, text in terms).replace(" + -", " - ")
    if expression.is_Mul:
        return _product(expression)
    if expression.is_Pow:
        if expression.exp == sympy.S.Half:
            return f"sqrt({to_text(expression.base)})"
        return f"{_operand(expression.base)}^{_operand(expression.exp)}"
    if expression.is_Relational:
        return f"{to_text(expression.lhs)} {expression.rel_op} {to_text(expression.rhs)}"
    if isinstance(expression, sympy.And | sympy.Or | sympy.Not):
        return f"{type(expression).__name__}({', '.join(map(to_text, expression.args))})"
    if isinstance(expression, sympy.Piecewise):
        return f"Piecewise({', '.join(f'({to_text(v)}, {to_text(c)})' for v, c in expression.args)})"
    if expression is sympy.true:
        return "True"
    if expression == sympy.pi:
        return "pi"
    if expression == sympy.E:
        return "exp(1)"
    name = function_named(type(expression).__name__)
    if name:
        return f"{name}({', '.join(map(to_text, expression.args))})"
    return _other_constant(expression)


def _other_constant(expression: sympy.Basic) -> str:
    if expression == sympy.I:
        raise InputError("complex coefficients are not accepted")
    if expression in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise InputError(f"{expression} is not a finite number")
    if expression == sympy.GoldenRatio:
        return "((1 + sqrt(5))/2)"
    if not expression.is_number:
        raise InputError(f"not a polynomial: it contains {type(expression).__name__}")
    raise InputError(f"the constant {expression} is not supported: give it as a decimal")


def _product(expression: sympy.Mul) -> str:
    # Divisors stay apart: SymPy would multiply out the 2*(1 + pi) of x/(2*(1 + pi)).
    coefficient, rest = expression.as_coeff_Mul()
    above, below = [], []
    for factor in sympy.Mul.make_args(rest):
        if factor.is_Pow and factor.exp == -1:
            below.append(_operand(factor.base))
        else:
            above.append(to_text(factor) if factor.is_Pow else _operand(factor))
    numerator, _, denominator = to_text(abs(coefficient)).partition("/")
    above.sort(key=lambda text: (text.startswith("("), text))
    if numerator != "1" or not above:
        above.insert(0, numerator)
    text = "/".join(["*".join(above), *([denominator] if denominator else []), *below])
    return "-" + text if coefficient < 0 else text


def _operand(expression: sympy.Basic) -> str:
    text = to_text(expression)
    compound = expression.is_Add or expression.is_Mul or expression.is_Pow
    return f"({text})" if compound or (expression.is_Number and not text.isdigit()) else text


def _degree(expression: sympy.Basic) -> int:
    if expression.is_Add:
        return max(map(_degree, expression.args))
    if expression.is_Mul:
        return sum(map(_degree, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _degree(expression.base) * int(expression.exp)
    return int(expression.is_Symbol)


def _reading_order(term: tuple[int, str]) -> tuple[int, str, str]:
    degree, text = term
    return -degree, text.lstrip("-0123456789*"), text
