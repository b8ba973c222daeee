"""Formulas with differential operators, vectors and named parts, read into an operator tree."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce

import sympy

from ..errors import InputError
from . import doubts, names, plain, values
from .conditions import Term
from .functions import IMAGINARY_NAMES, callable_named
from .parameters import read_parameters
from .parser import Parser
from .source import Source
from .tokens import BRACKETS, Token, tokenize
from .tree import RANKS, Node, Place, Tree, node, rank_of
from .values import BoundedArithmetic, Value

MAX_ORDER = 4
IMAGINARY_UNIT = "imaginary_unit"  # the spelling for SymPy's I, as a parameter may be named I

# name -> the ranks of its arguments, how many of them are needed, and the rank of the result
OPERATORS: Mapping[str, tuple[tuple[int | None, ...], int, int | None]] = {
    **dict.fromkeys(("lap", "dn", "re", "im", "arg"), ((0,), 1, 0)),
    **dict.fromkeys(("integ", "mean"), ((0, 0), 1, 0)),
    **dict.fromkeys(("dt", "conj"), ((None,), 1, None)),
    "grad": ((0,), 1, 1),
    "div": ((1,), 1, 0),
    "dot": ((1, 1), 2, 0),
    "cross": ((1, 1), 2, 1),
    "outer": ((1, 1), 2, 2),
    "norm": ((None,), 1, 0),
    "delta": ((), 0, 0),
    "sphharm": ((0, 0), 2, 0),
    "random": ((0, 0), 1, 0),
}
# name -> rank
LEAVES = {"I": 0, "lambda": 0, "mean_curvature": 0, "gauss_curvature": 0, "normal": 1, "conormal": 1}
_ALIASES = {"conjugate": "conj", "real": "re", "imag": "im", "λ": "lambda", IMAGINARY_UNIT: "I"}
_ORDERS = {"lap": 2, "grad": 1, "div": 1, "dn": 1}
_CONSTANT_FROM = {"integ": 1, "mean": 1, "delta": 0, "sphharm": 0, "random": 0}  # this argument on
_WORDS = (*OPERATORS, *LEAVES, *_ALIASES)


class Reader:
    """Knows the names of one problem. Those of the user win over the operators'."""

    def __init__(
        self,
        coordinates: Sequence[str],
        parameters: Mapping[str, str],
        unknowns: Sequence[str] = (),
        time: str = "",
    ) -> None:
        self.coordinates, self.unknowns = tuple(coordinates), tuple(unknowns)
        variables = [*coordinates, *unknowns, *filter(None, [time])]
        self.scope = {name: values.variable(name) for name in variables} | read_parameters(parameters)
        self.roles = dict.fromkeys(parameters, "a parameter") | dict.fromkeys(coordinates, "a coordinate")
        self.roles |= dict.fromkeys(unknowns, "an unknown") | {time: "the time"}
        self.named: dict[str, Value] = {}

    def claim(self, given: object) -> str:
        name = names.checked(given, "formula")
        if name in self.scope:
            raise InputError(f"'{name}' cannot name a formula: it is {self.roles.get(name, 'one already')}")
        return name

    def define(self, name: str, text: str) -> None:
        """Later text shares the one node, so a chain of names is never written out."""
        value, place = self._read(text, f"the formula {name}", equation=False)
        if value.variables:
            value = node("name", [value], place, rank_of(value), name)
        self.scope[name] = self.named[name] = value

    def define_data(self, name: str) -> None:
        """For values that no text gives."""
        self.scope[name] = self.named[name] = node("data", [], Place(Source(name), 0, name), label=name)

    def is_needed(self, text: str) -> bool:
        """Whether the text has any name that a plain formula lacks."""
        try:
            tokens = tokenize(Source(text), "formula", {*self.scope, *_WORDS})
        except InputError:
            return False
        named = set(map(names.spelling, self.named))
        return any(
            names.spelling(token.text) in named or (token.text in _WORDS and token.text not in self.scope)
            for token in tokens
            if token.kind == "name"
        )

    def number(self, text: str, role: str) -> Tree:
        return self._scalar(*self._read(text, role, equation=False))

    def components(self, text: str, role: str, count: int) -> list[Tree]:
        value, place = self._read(text, role, equation=False)
        if rank_of(value) != 1:
            raise place.error(f"{RANKS[rank_of(value)]} stands where a vector belongs")
        axes = map(values.literal, map(str, range(count)))
        return [Tree(node("component", [value, axis], place).expression, place) for axis in axes]

    def equation(self, text: str, role: str) -> Tree:
        return self._scalar(*self._read(text, role, equation=True))

    def _scalar(self, value: Value, place: Place) -> Tree:
        _expect(value, 0)
        return Tree(value.expression, place)

    def _read(self, text: str, role: str, equation: bool) -> tuple[Value, Place]:
        source = Source(text)
        try:
            tokens = tokenize(source, "formula", {*self.scope, *_WORDS})
            if not equation and tokens[0].text not in _WORDS:
                tokens = plain.headed(source, tokens).tokens
            if len(tokens) < 5 or tokens[-5].text not in _WORDS:  # the 7 of random(7) numbers no equation
                doubts.check_numbering(source, tokens, alone=False)
            parser = _Parser(self, source, tokens, role)
            return parser.equation() if equation else parser.expression(), parser.place(tokens[0])
        except _Misplaced as error:
            raise InputError(str(error)) from None
        except InputError as error:
            raise InputError(f"in {role}: {error}") from None


def constant(text: str, role: str, parameters: Mapping[str, str]) -> complex:
    """Such as 2 + 3*I."""
    tree = Reader((), parameters).number(text, role)
    tree.forbid(dict.fromkeys(set(tree.kinds) - {"I"}, "a number belongs here"))
    return complex(tree.expression.xreplace(dict.fromkeys(tree.expression.free_symbols, sympy.I)))


class _Misplaced(InputError):
    """Its message has the role of the text already."""


def _expect(value: Value, rank: int, fallback: Place | None = None) -> None:
    if rank_of(value) != rank:
        place = value.expression.place if isinstance(value.expression, Node) else fallback
        assert place is not None
        hint = ": use dot or norm" if (rank_of(value), rank) == (1, 0) else ""
        raise _Misplaced(
            str(place.error(f"{RANKS[rank_of(value)]} stands where {RANKS[rank]} belongs{hint}"))
        )


class _Tensors(BoundedArithmetic):
    """Vectors and matrices add, and multiply by numbers and by matrices."""

    def __init__(self) -> None:
        super().__init__(algebraic=False)

    def add(self, parts: Sequence[Value]) -> Value:
        tensors = [part for part in parts if rank_of(part)]
        if not tensors:
            return super().add(parts)
        for part in tensors:
            _expect(part, min(map(rank_of, parts)))
        return node("sum", parts, tensors[0].expression.place, rank_of(parts[0]))

    def multiply(self, parts: Sequence[Value]) -> Value:
        tensors = [part for part in parts if rank_of(part)]
        if not tensors:
            return super().multiply(parts)
        product = reduce(self._product, tensors)
        if len(tensors) == len(parts):
            return product
        factor = super().multiply([part for part in parts if not rank_of(part)])
        return node("multiple", [factor, product], product.expression.place, rank_of(product))

    def _product(self, left: Value, right: Value) -> Value:
        if rank_of(left) == rank_of(right) == 1:
            raise _Misplaced(str(right.expression.place.error("multiply vectors with dot, cross or outer")))
        return node("product", [left, right], left.expression.place, rank_of(left) + rank_of(right) - 2)

    def power(self, base: Value, exponent: Value) -> Value:
        self._numbers([base, exponent])
        return super().power(base, exponent)

    def call(self, name: str, arguments: Sequence[Value]) -> Value:
        self._numbers(arguments)
        return super().call(name, arguments)

    def compound(self, expression: sympy.Expr, parts: Sequence[Value]) -> Value:
        self._numbers(parts)
        return super().compound(expression, parts)

    def _numbers(self, parts: Sequence[Value]) -> None:
        for part in parts:
            _expect(part, 0)


class _Parser(Parser):
    def __init__(self, reader: Reader, source: Source, tokens: Sequence[Token], role: str) -> None:
        super().__init__(source, tokens, reader.scope, _Tensors())
        self.reader, self.role = reader, role
        self.openings: list[tuple[list[Term], Token]] = []  # each list, with its bracket

    def place(self, token: Token) -> Place:
        return Place(self.source, token.start, self.role)

    def equation(self) -> Value:
        """Without a sign, the text is equal to 0."""
        first = self._next
        sides = [self._value(first, self._at(first, self._sum))]
        if self._next.kind == "=":
            sign = self._take()
            sides.append(self._value(self._next, self._at(sign, self._sum)))
        if self._next.kind in ("=", ";", ","):
            raise self._error(self._next, f"unexpected '{self._next.text}': give each equation on its own")
        self._expect_end()
        for side in sides:
            _expect(side, 0)
        return self._at(first, self.arithmetic.subtract, *sides) if len(sides) > 1 else sides[0]

    def _value(self, token: Token, term: Term) -> Value:
        if not isinstance(term, list):
            return super()._value(token, term)
        token = next((opening for own, opening in reversed(self.openings) if own is term), token)
        items, count = [self._value(token, item) for item in term], len(self.reader.coordinates)
        if len(items) != count:
            raise self._error(
                token,
                f"this has {len(items)} entries, and needs {count}: one for each coordinate",
            )
        rank = min(rank_of(items[0]), 1)
        for item in items:
            _expect(item, rank, self.place(token))
        return node("list", items, self.place(token), rank + 1)

    def _bracketed(self, opening: Token) -> list[Term]:
        self.openings.append((items := super()._bracketed(opening), opening))
        return items

    def _atom(self) -> Term:
        token = self._next
        if token.kind != "name" or token.text in self.scope:
            return super()._atom()
        word = _ALIASES.get(token.text, token.text)
        if word in LEAVES:
            return node(word, [], self.place(self._take()), LEAVES[word])
        if word in OPERATORS:
            return self._operator(self._take(), word)
        if callable_named(word) in ("min", "max") and self._has_one_argument():
            self._take()
            argument = self._bracketed(self._take())[0]
            if isinstance(argument, list):
                items = [self._value(token, item) for item in argument]
                return self._at(token, self.arithmetic.call, callable_named(word), items)
            _expect(value := self._value(token, argument), 0)
            return node(str(callable_named(word)), [value], self.place(token))
        return super()._atom()

    def _has_one_argument(self) -> bool:
        depth = 0
        for token in self.tokens[self.index + 1 :]:
            depth += (token.kind in BRACKETS) - (token.kind in BRACKETS.values())
            if depth == 0 or (depth == 1 and token.kind == ","):
                return token.kind in BRACKETS.values()
        return False

    def _name(self, token: Token) -> Term:
        if token.text in (*IMAGINARY_NAMES, "j") and token.text not in self.scope:
            raise self._error(token, f"unknown name '{token.text}': the imaginary unit is I")
        try:
            value = super()._name(token)
        except InputError:
            raise self._error(token, self._unknown_name(token.text)) from None
        if not isinstance(value, Value):
            return value
        if value.expression.is_Symbol and str(value.expression) in self.reader.unknowns:
            return node("unknown", [], self.place(token), label=str(value.expression))
        # An error about a tensor points at its use, and not at its definition.
        return node("name", [value], self.place(token), rank_of(value)) if rank_of(value) else value

    def _unknown_name(self, name: str) -> str:
        called = self._next.kind in BRACKETS
        message = names.explain_unknown(name, list(self.scope), False, called)
        if called:
            return f"{message} Operators: {', '.join(OPERATORS)}."
        hint = " List several unknowns with `unknowns`." if self.reader.unknowns else ""
        return re.sub(r" Functions: .*", "", message) + hint

    def _operator(self, token: Token, word: str) -> Value:
        if self._next.kind not in BRACKETS:
            raise self._error(token, f"{token.text} needs brackets, as in {word}(...)")
        place, count = self.place(token), len(self.reader.coordinates)
        arguments = [self._value(token, term) for term in self._bracketed(self._take())]
        ranks, least, rank = OPERATORS[word]
        if word == "delta":
            ranks, least = (0,) * count, count
        if not least <= len(arguments) <= len(ranks):
            wanted = " or ".join(map(str, sorted({least, len(ranks)})))
            raise self._error(token, f"{word} takes {wanted} argument{'s' * (len(ranks) > 1)}")
        for argument, own in zip(arguments, ranks):
            _expect(argument, rank_of(argument) if own is None else own, place)
        if any(argument.variables for argument in arguments[_CONSTANT_FROM.get(word, len(ranks)) :]):
            what = "the number of a boundary" if word in ("integ", "mean") else f"each argument of {word}"
            raise self._error(token, f"{what} must be a real constant")
        if word == "cross" and count > 3:
            raise self._error(token, "cross needs two or three coordinates")
        rank = rank_of(arguments[0]) if rank is None else 0 if word == "cross" and count == 2 else rank
        value = node(word, arguments, place, rank)
        made = value.expression
        if "unknown" in made.kinds:
            made.order = 0 if word in ("integ", "mean") else made.order + _ORDERS.get(word, 0)
        if made.order > MAX_ORDER:
            raise self._error(token, f"this has order {made.order}, and the limit is {MAX_ORDER}")
        return value
