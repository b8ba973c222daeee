"""Recursive descent, from tokens to values.

relations  = sum {relation sum}
term       = logic ["if" logic "else" term | "?" term ":" term]
logic      = {"not"} relations {("&" | "or") {"not"} relations}
sum        = product {("+" | "-") product}
product    = {sign} power {["*" | "/"] {sign} power}
power      = atom [superscript | "^" {sign} power]
atom       = number | name | [function] "(" term {"," term} ")" | "|" sum "|" | "√" atom | frac atom atom
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..limits import MAX_NESTING
from . import calls, conditions, doubts, values
from .conditions import Term
from .functions import EULER_NAMES, EULER_SIGN, PI_NAMES, callable_named, function_named
from .names import GOLDEN_NAME, explain_unknown, spelling
from .source import Source, Unreadable
from .tokens import BRACKETS, FACTORS, RELATIONS, Token, outermost
from .values import BoundedArithmetic, Refusal, Value

_CONSTANTS: Mapping[str, Term] = (
    dict.fromkeys(PI_NAMES, values.PI)
    | dict.fromkeys((*EULER_NAMES, EULER_SIGN), values.EULER)
    | {GOLDEN_NAME: values.GOLDEN_RATIO}
    | dict.fromkeys(("True", "true"), conditions.TRUE)
    | dict.fromkeys(("False", "false"), conditions.FALSE)
)
_UNEXPECTED = {
    ",": "decimals take a point, as in 0.5; between equations, put a space after the comma",
    "!=": "a shape is given by =, <= and >=",
    "or": "it belongs between two comparisons, as in x <= 0 or y <= 0",
}


class Parser:
    """Reads one statement. The last of `tokens` only marks its end."""

    def __init__(
        self,
        source: Source,
        tokens: Sequence[Token],
        scope: Mapping[str, Value],
        arithmetic: BoundedArithmetic,
        classic: bool = False,
    ) -> None:
        self.source = source
        self.tokens = [*tokens[:-1], tokens[-1]._replace(kind="end")]
        self.scope = scope
        self.arithmetic = arithmetic
        self.classic = classic
        self.index = 0
        self.nesting = 0
        self.in_bars = False

    def expression(self) -> Value:
        first = self._next
        value = self._value(first, self._at(first, self._term))
        self._expect_end()
        return value

    def relations(self) -> list[tuple[str, Value]]:
        """An equation as ("=", what vanishes), or inequalities as (">=" or ">", what exceeds 0)."""
        first = self._next
        left = self._value(first, self._at(first, self._sum))
        found = [
            (sign.kind.replace("<", ">"), self._at(sign, self.arithmetic.subtract, *sides))
            for sign, a, b in self._chain(left, [kind for kind in RELATIONS if kind != "!="])
            for sides in [(b, a) if "<" in sign.kind else (a, b)]
        ]
        self._expect_end()
        return found or [("=", left)]

    @property
    def _next(self) -> Token:
        return self.tokens[self.index]

    def _take(self) -> Token:
        token = self.tokens[self.index]
        self.index += token.kind != "end"
        return token

    def _expect(self, kind: str) -> None:
        token = self._take()
        if token.kind != kind:
            raise self._unreadable(token, f"expected '{kind}', but {_found(token)}")

    def _error(self, token: Token, message: str) -> InputError:
        return self.source.error(token.start, message)

    def _unreadable(self, token: Token, message: str) -> InputError:
        return self.source.error(token.start, message, Unreadable)

    def _at[T](self, token: Token, operation: Callable[..., T], *arguments: Any) -> T:
        try:
            return operation(*arguments)
        except Refusal as refusal:
            raise self._error(token, str(refusal)) from None
        except RecursionError:
            raise self._error(token, "this is nested too deeply") from None

    def _value(self, token: Token, term: Term) -> Value:
        return (
            term if isinstance(term, Value) else self._at(token, conditions.as_value, self.arithmetic, term)
        )

    def _expect_end(self) -> None:
        token = self._next
        if token.kind in BRACKETS.values():
            raise self._unreadable(token, f"this '{token.text}' closes nothing")
        if token.kind != "end":
            hint = f": {_UNEXPECTED[token.kind]}" if token.kind in _UNEXPECTED else ""
            raise self._unreadable(token, f"unexpected '{token.text}'{hint}")

    def _descend(self, token: Token) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self._error(token, f"this is nested deeper than the limit of {MAX_NESTING}")

    def _term(self) -> Term:
        # The first sum is read from here, so that plain brackets cost few frames of the stack.
        term = self._logic(None if self._next.kind == "not" else self._sum())
        token = self._next
        if token.kind not in ("if", "?"):
            return term
        self._descend(self._take())
        middle = self._logic(None) if token.kind == "if" else self._term()
        self._expect("else" if token.kind == "if" else ":")
        pieces = [(term, middle) if token.kind == "if" else (middle, term), (self._term(), conditions.TRUE)]
        self.nesting -= 1
        return self._at(token, conditions.piecewise, self.arithmetic, pieces)

    def _logic(self, first: Term | None) -> Term:
        alternatives = [[self._comparison(first)]]
        token = self._next
        while self._next.kind in ("&", "or", "|"):
            sign = self._take()
            if sign.kind == self._next.kind == "|":
                self._take()
            if sign.kind != "&":
                alternatives.append([])
            alternatives[-1].append(self._comparison(None))
        if token is self._next:
            return alternatives[0][0]
        return self._at(
            token, conditions.join, "or", [self._at(token, conditions.join, "and", a) for a in alternatives]
        )

    def _comparison(self, first: Term | None) -> Term:
        token = self._next
        if first is None and token.kind == "not":
            self._descend(self._take())
            negated = self._at(token, conditions.join, "not", [self._comparison(None)])
            self.nesting -= 1
            return negated
        left = self._sum() if first is None else first
        if self._next.kind not in RELATIONS or self._next.text == "=":
            return left
        links = self._chain(self._value(token, left), RELATIONS)
        parts = [self._at(sign, conditions.compare, self.arithmetic, a, sign.kind, b) for sign, a, b in links]
        return self._at(token, conditions.join, "and", parts)

    def _chain(self, left: Value, kinds: Sequence[str]) -> list[tuple[Token, Value, Value]]:
        """The links of 0 <= z <= 1. Two statements with only a space between must not pass for a chain."""
        links: list[tuple[Token, Value, Value]] = []
        start = self.index
        while self._next.kind in kinds:
            sign = self._take()
            if links and (sign.kind[0] not in "<>" or sign.kind[0] != links[-1][0].kind[0]):
                raise self._unreadable(
                    sign, f"unexpected '{sign.text}': part equations and inequalities with ';'"
                )
            if links and (factor := doubts.spaced_factor(self.tokens[start : self.index])):
                raise self._error(factor, "write ';' here if a new inequality begins, or * for a product")
            start = self.index
            right = self._value(sign, self._at(sign, self._sum))
            links.append((sign, left, right))
            left = right
        return links

    def _sum(self) -> Term:
        first = self._next
        terms = [self._product()]
        while self._next.kind in ("+", "-"):
            terms.append(self._product())
        if len(terms) == 1:
            return terms[0]
        return self._at(first, self.arithmetic.add, [self._value(first, term) for term in terms])

    def _signs(self) -> list[Value]:
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        return [values.MINUS_ONE] if negative else []

    def _product(self) -> Term:
        factors = self._signs()
        first = self._next
        term = self._power()
        if not factors and not isinstance(term, Value) and self._next.kind not in ("*", "/", *FACTORS):
            return term
        factors.append(self._value(first, term))
        division: Token | None = None
        while True:
            token = self._next
            if token.kind in ("*", "/"):
                self._take()
                if token.text == "//":
                    self._check_rational(token, factors[-1], division)
                factors += self._signs()
                factor = self._value(token, self._power())
                division = token if token.kind == "/" else None
                factors.append(self._at(token, self.arithmetic.reciprocal, factor) if division else factor)
            elif token.kind == "number":
                raise self._error(token, "an operator is missing before this number")
            elif token.kind in FACTORS or self._opens_bars():
                doubts.check_juxtaposed(self.source, self.tokens, self.index)
                factors.append(self._value(token, self._power()))
                if division:
                    self._check_after_division(token, division, factors)
            else:
                return self._at(first, self.arithmetic.multiply, factors)

    def _opens_bars(self) -> bool:
        """Whether a | after a factor begins another, as in 2|x|, and means neither an end nor 'or'."""
        if self._next.kind != "|" or self.in_bars:
            return False
        rest = self.tokens[self.index + 1 :]
        for index in outermost(rest):
            if rest[index].kind in ("|", *RELATIONS, ",", "end"):
                return rest[index].kind == "|" and index > 0
        return False

    def _check_rational(self, sign: Token, left: Value, division: Token | None) -> None:
        """Julia's 1//4 is a fraction. Elsewhere // rounds down, or begins a comment."""
        whole = self._next.kind == "number" and self._next.text.isdigit()
        if division or not whole or (left.variables and not self.arithmetic.algebraic):
            raise self._error(sign, "// is read only in a fraction such as 1//4: write / to divide")

    def _check_after_division(self, token: Token, division: Token, factors: Sequence[Value]) -> None:
        """In an equation, 1/2x is x/2, as polynomials are written."""
        last = factors[-1]
        usual = self.arithmetic.algebraic and last.variables and last.expression.is_polynomial()
        if not usual or not all(factor.expression.is_polynomial() for factor in factors if factor.variables):
            raise self._error(token, "a/b c is ambiguous: write a/(b*c) or a/b*c")
        touching = self.source.text[token.start - 1].isdigit() and token.kind == "name"
        if touching and not factors[-2].variables and any(factor.variables for factor in factors[:-2]):
            self.source.warn(division.start, "x/2y is read as x*y/2: write x/(2*y) for the other meaning")

    def _power(self) -> Term:
        first = self._next
        term = self._atom()
        while self._next.kind in ("superscript", "^"):
            token, base = self._next, self._value(first, term)
            term = self._at(token, self.arithmetic.power, base, self._exponent(base))
            if not self.classic:  # Bertini reads x^2^3 from the left
                break
        return term

    def _exponent(self, base: Value) -> Value:
        token = self._take()
        if token.kind == "superscript":
            return self._at(token, values.literal, token.text)
        self._descend(token)
        start = self.index
        signs = self._signs()
        term = self._atom() if self.classic and self.index == start else self._power()
        exponent = self._at(token, self.arithmetic.multiply, [*signs, self._value(token, term)])
        self.nesting -= 1
        written, following = self.tokens[start : self.index], self._next
        powers = [token, *(written[index] for index in outermost(written) if written[index].kind == "^")]
        if len(powers) > 1 and any(power.text == ".^" for power in powers):
            raise self._error(
                powers[1], "MATLAB reads a.^b.^c from the left, and Julia from the right: add brackets"
            )
        touching = written[-1].kind == "number" and written[-1].stop == following.start
        if touching and following.kind == "name" and not base.variables and not self.arithmetic.algebraic:
            raise self._error(following, "a^2b is ambiguous: write a^(2*b) or a^2*b")
        if touching and following.kind == "/" and written[0].text == "1" and not self.classic:
            self.source.warn(token.start, "a^1/2 is read as a/2: write a^(1/2) for a root")
        return exponent

    def _atom(self) -> Term:
        token = self._take()
        if token.kind == "number":
            return self._at(token, values.literal, token.text)
        if token.kind == "name":
            called = self._next.kind in BRACKETS or self._is_latex(token)
            is_function = function_named(token.text) or (called and callable_named(token.text))
            return self._call(token) if is_function and token.text not in self.scope else self._name(token)
        if token.kind == "if" and self._next.kind in BRACKETS:
            return self._call(token)
        if token.kind in BRACKETS:
            inside = self._bracketed(token)
            return inside if len(inside) > 1 else inside[0]
        if token.kind == "|":
            self._descend(token)
            outer, self.in_bars = self.in_bars, True
            size = self._at(token, self.arithmetic.call, "abs", [self._value(token, self._sum())])
            self._expect("|")
            self.in_bars = outer
            self.nesting -= 1
            return size
        if token.kind in ("√", "∛"):
            name = "sqrt" if token.kind == "√" else "cbrt"
            return self._at(token, self.arithmetic.call, name, [self._operand(token)])
        if token.kind == "frac":
            return self._at(token, self.arithmetic.divide, self._operand(token), self._operand(token))
        raise self._unreadable(token, f"expected a number, a name or '(', but {_found(token)}")

    def _operand(self, token: Token) -> Value:
        if self._is_latex(token) and self._next.kind == "number" and len(self._next.text) > 1:
            raise self._error(self._next, "LaTeX takes only one digit here: put the number in { }")
        self._descend(token)
        operand = self._value(token, self._atom())
        self.nesting -= 1
        return operand

    def _is_latex(self, token: Token) -> bool:
        return self.source.text.startswith("\\", token.start)

    def _bracketed(self, opening: Token) -> list[Term]:
        self._descend(opening)
        outer, self.in_bars = self.in_bars, False
        items = [self._term()]
        while self._next.kind == ",":
            self._take()
            items.append(self._term())
        closing = self._take()
        if closing.kind == "end":
            raise self._error(opening, f"this '{opening.text}' is never closed")
        if closing.kind != BRACKETS[opening.kind]:
            raise self._unreadable(
                closing, f"expected '{BRACKETS[opening.kind]}', but found '{closing.text}'"
            )
        self.in_bars = outer
        self.nesting -= 1
        return items

    def _name(self, token: Token) -> Term:
        name = token.text
        if name in self.scope:
            return self.scope[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        alike = [known for known in self.scope if spelling(known) == spelling(name)]
        if len(alike) == 1:
            return self.scope[alike[0]]
        called = self._next.kind in BRACKETS
        raise self._unreadable(
            token, explain_unknown(name, list(self.scope), self.arithmetic.algebraic, called)
        )

    def _call(self, token: Token) -> Term:
        name, latex = callable_named(token.text), self._is_latex(token)
        if latex and name == "sqrt":
            order = self._operand(token) if self._next.kind == "[" else values.TWO
            return self._at(token, self.arithmetic.root, self._operand(token), order)
        exponent = self._function_power() if self._next.kind in ("^", "superscript") else None
        square = self._next.kind == "[" and not latex
        if self._next.kind in BRACKETS:
            arguments = self._bracketed(self._take())
        elif latex:
            arguments = [self._bare_argument(token)]
        else:
            raise self._error(token, f"{token.text} needs brackets, as in {name}(x) or {name}(x)^2")
        # Maple's log[10](x) and root[3](x). With a capital it is Mathematica's, and a product.
        if square and token.text.islower() and len(arguments) == 1 and self._next.kind in ("(", "{"):
            if name not in ("log", "root") or token.text == "ln":
                raise self._error(token, f"{token.text}[a](b) is ambiguous: write * if it is a product")
            index = self._value(token, arguments[0])
            operation = calls.logarithm if name == "log" else BoundedArithmetic.root
            result: Term = self._at(token, operation, self.arithmetic, self._operand(token), index)
        else:
            result = self._at(token, calls.call, self.arithmetic, token.text, arguments, square)
        if exponent is None:
            return result
        return self._at(token, self.arithmetic.power, self._value(token, result), exponent)

    def _function_power(self) -> Value:
        """The 2 of sin^2(x)."""
        token = self._take()
        signed = self._next.kind == "-"
        if token.kind == "superscript":
            exponent = self._at(token, values.literal, token.text)
        else:
            exponent = values.MINUS_ONE if signed else self._operand(token)
        if not (exponent.expression.is_Integer and exponent.expression > 0):
            raise self._error(token, "write the inverse of sin as asin(x), and a power of it as sin(x)^a")
        return exponent

    def _bare_argument(self, function: Token) -> Value:
        r"""The 2\pi x of \sin 2\pi x."""
        factors = [self._operand(self._next)]
        while self._next.kind == "name" and not factors[-1].variables and not callable_named(self._next.text):
            factors.append(self._operand(self._next))
        following = self._next
        goes_on = following.kind in ("/", "^", "superscript", *FACTORS)
        if goes_on and not (following.kind == "name" and callable_named(following.text)):
            raise self._error(function, f"put the argument of {function.text} in brackets")
        return self._at(function, self.arithmetic.multiply, factors)


def _found(token: Token) -> str:
    return "the expression ends here" if token.kind == "end" else f"found '{token.text}'"
