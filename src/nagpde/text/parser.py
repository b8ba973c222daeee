"""Recursive descent, from tokens to values.

equation = sum ["=" sum]
sum      = product {("+" | "-") product}
product  = {sign} power {["*" | "/"] {sign} power}
power    = atom [superscript | "^" {sign} power]
atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")" | "√" atom
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..limits import MAX_NESTING
from . import values
from .functions import EULER_NAMES, PI_NAMES, function_named
from .names import explain_unknown, spelling
from .source import Source
from .tokens import BRACKETS, Token
from .values import Arithmetic, Refusal, Value


class Parser:
    """Reads one statement. The last of `tokens` only marks its end."""

    def __init__(
        self, source: Source, tokens: Sequence[Token], scope: Mapping[str, Value], polynomial: bool
    ) -> None:
        self.source = source
        self.tokens = [*tokens[:-1], tokens[-1]._replace(kind="end")]
        self.scope = scope
        self.arithmetic = Arithmetic(polynomial)
        self.index = 0
        self.nesting = 0

    def expression(self) -> Value:
        value = self._sum()
        self._expect_end()
        return value

    def equation(self) -> Value:
        """Left side minus right side."""
        left = self._sum()
        if self._next.kind != "=":
            self._expect_end()
            return left
        sign = self._take()
        right = self._at(sign, self.arithmetic.multiply, [values.MINUS_ONE, self.expression()])
        return self._at(sign, self.arithmetic.add, [left, right])

    @property
    def _next(self) -> Token:
        return self.tokens[self.index]

    def _take(self) -> Token:
        token = self.tokens[self.index]
        self.index += token.kind != "end"
        return token

    def _error(self, token: Token, message: str) -> InputError:
        return self.source.error(token.start, message)

    def _at(self, token: Token, operation: Callable[..., Value], *arguments: Any) -> Value:
        try:
            return operation(*arguments)
        except Refusal as refusal:
            raise self._error(token, str(refusal)) from None
        except RecursionError:
            raise self._error(token, "this is nested too deeply") from None

    def _expect_end(self) -> None:
        token = self._next
        if token.kind in BRACKETS.values():
            raise self._error(token, f"this '{token.text}' closes nothing")
        if token.kind == ",":
            raise self._error(token, "unexpected ',': decimals take a point, as in 0.5")
        if token.kind != "end":
            raise self._error(token, f"unexpected '{token.text}'")

    def _descend(self, token: Token) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise self._error(token, f"this is nested deeper than the limit of {MAX_NESTING}")

    def _sum(self) -> Value:
        first = self._next
        terms = [self._product()]
        while self._next.kind in ("+", "-"):
            terms.append(self._product())
        return self._at(first, self.arithmetic.add, terms)

    def _signs(self) -> list[Value]:
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        return [values.MINUS_ONE] if negative else []

    def _product(self) -> Value:
        factors = self._signs()
        first = self._next
        factors.append(self._power())
        divided = False
        while True:
            token = self._next
            if token.kind in ("*", "/"):
                self._take()
                factors += self._signs()
                factor = self._power()
                divided = token.kind == "/"
                factors.append(self._at(token, self.arithmetic.reciprocal, factor) if divided else factor)
            elif token.kind == "number":
                raise self._error(token, "an operator is missing before this number")
            elif token.kind in ("name", "(", "√"):
                factors.append(self._power())
                # In an equation 1/2x can only be x/2, as 1/(2x) is no polynomial.
                if divided and not (self.arithmetic.polynomial and factors[-1].variables):
                    raise self._error(token, "a/b c is ambiguous: write a/(b*c) or a/b*c")
            else:
                return self._at(first, self.arithmetic.multiply, factors)

    def _power(self) -> Value:
        base = self._atom()
        token = self._next
        if token.kind == "superscript":
            exponent = self._at(token, values.literal, self._take().text)
        elif token.kind == "^":
            self._descend(self._take())
            exponent = self._at(token, self.arithmetic.multiply, [*self._signs(), self._power()])
            self.nesting -= 1
            last, following = self.tokens[self.index - 1], self._next
            touching = last.kind == "number" and following.kind == "name" and last.stop == following.start
            if touching and not base.variables and not self.arithmetic.polynomial:
                raise self._error(following, "a^2b is ambiguous: write a^(2*b) or a^2*b")
        else:
            return base
        return self._at(token, self.arithmetic.power, base, exponent)

    def _atom(self) -> Value:
        token = self._take()
        if token.kind == "number":
            return self._at(token, values.literal, token.text)
        if token.kind == "name":
            function = function_named(token.text)
            return self._call(token, function) if function else self._name(token)
        if token.kind in BRACKETS:
            inside = self._bracketed(token)
            if len(inside) > 1:
                raise self._error(token, "these brackets hold a list, where one expression belongs")
            return inside[0]
        if token.kind == "√":
            self._descend(token)
            radicand = self._atom()
            self.nesting -= 1
            return self._at(token, self.arithmetic.call, "sqrt", [radicand])
        found = "the expression ends here" if token.kind == "end" else f"found '{token.text}'"
        raise self._error(token, f"expected a number, a name or '(', but {found}")

    def _bracketed(self, opening: Token) -> list[Value]:
        self._descend(opening)
        items = [self._sum()]
        while self._next.kind == ",":
            self._take()
            items.append(self._sum())
        closing = self._take()
        if closing.kind == "end":
            raise self._error(opening, f"this '{opening.text}' is never closed")
        if closing.kind != BRACKETS[opening.kind]:
            raise self._error(closing, f"expected '{BRACKETS[opening.kind]}', but found '{closing.text}'")
        self.nesting -= 1
        return items

    def _name(self, token: Token) -> Value:
        name = token.text
        if name in self.scope:
            return self.scope[name]
        if name in PI_NAMES:
            return values.PI
        if name in EULER_NAMES:
            return values.EULER
        alike = [known for known in self.scope if spelling(known) == spelling(name)]
        if len(alike) == 1:
            return self.scope[alike[0]]
        called = self._next.kind in BRACKETS
        raise self._error(token, explain_unknown(name, list(self.scope), self.arithmetic.polynomial, called))

    def _call(self, token: Token, name: str) -> Value:
        opening = self._take()
        if opening.kind not in BRACKETS:
            raise self._error(token, f"{token.text} needs brackets, as in {name}(x) or {name}(x)^2")
        arguments = self._bracketed(opening)
        arithmetic = self.arithmetic
        if len(arguments) == 2 and name in ("atan", "log"):
            # Mathematica puts x before y, and the base before the argument.
            if opening.kind == "[" or token.text in ("ArcTan", "Log"):
                arguments.reverse()
            elif name == "atan":
                raise self._error(token, "atan takes one argument; for two, write atan2(y, x)")
            if name == "log":
                above, below = (self._at(token, arithmetic.call, name, [a]) for a in arguments)
                return self._at(
                    token, arithmetic.multiply, [above, self._at(token, arithmetic.reciprocal, below)]
                )
            name = "atan2"
        wanted = 2 if name in ("atan2", "min", "max") else 1
        if len(arguments) < wanted or (len(arguments) > wanted and name not in ("min", "max")):
            raise self._error(
                token, f"{token.text} takes {'two arguments' if wanted == 2 else 'one argument'}"
            )
        return self._at(token, arithmetic.call, name, arguments)
