"""The exact values of the parameters, and every combination of them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from nagpde.errors import InputError
from nagpde.limits import MAX_MEMBERS
from nagpde.text import names, split_list
from nagpde.text.parameters import read_parameters
from nagpde.text.printing import to_text

FORMS = "NAME=A:B:COUNT or NAME=A,B,C"


@dataclass(frozen=True, eq=False)
class Axis:
    """The `listed` values, or so many equal steps from the first of them to the second."""

    name: str
    listed: Sequence[sympy.Expr]
    count: int

    def exact(self, k: int) -> sympy.Expr:
        if self.count == len(self.listed):
            return self.listed[k]
        share = sympy.Rational(k, self.count - 1)
        return (1 - share) * self.listed[0] + share * self.listed[1]

    @cached_property
    def numbers(self) -> list[float]:
        exact = map(self.exact, range(self.count))
        return [own.p / own.q if own.is_Rational else float(own.evalf(30)) for own in exact]


@dataclass(frozen=True, eq=False)
class Grid:
    """Members are numbered with the last parameter changing fastest."""

    axes: Sequence[Axis]

    @classmethod
    def of(cls, vary: object, param: Mapping[str, object]) -> Grid:
        """The values may use those of `param` that are fixed."""
        pairs = [(names.checked(name, "parameter"), given) for name, given in _pairs(vary)]
        for k, (name, _) in enumerate(pairs):
            if name in dict(pairs[:k]):
                raise InputError(f"`vary` names {name} twice")
            if name in param:
                raise InputError(f"{name} is varied, so `param` cannot fix it too")
        fixed = _fixed(param)
        items = [(name, *_items(name, given)) for name, given in pairs]
        if (count := math.prod(own[2] for own in items)) > MAX_MEMBERS:
            raise InputError(f"that is {count:,} members, and the limit is {MAX_MEMBERS:,}")
        axes = [Axis(name, [_value(name, own, fixed) for own in listed], n) for name, listed, n in items]
        for axis in axes:
            if len(set(axis.numbers)) < axis.count:
                raise InputError(f"the values of {axis.name} must all differ")
        return cls(axes)

    @property
    def names(self) -> list[str]:
        return [axis.name for axis in self.axes]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.count for axis in self.axes)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def places(self, member: int) -> list[int]:
        return list(map(int, np.unravel_index(member, self.shape)))

    def texts(self, member: int) -> dict[str, str]:
        return {axis.name: to_text(axis.exact(k)) for axis, k in zip(self.axes, self.places(member))}

    def numbers(self, member: int) -> dict[str, float]:
        return {axis.name: axis.numbers[k] for axis, k in zip(self.axes, self.places(member))}

    def label(self, member: int) -> str:
        return ", ".join(f"{name} = {text}" for name, text in self.texts(member).items())

    def lines(self, along: int) -> Iterator[list[int]]:
        """The members that differ in that parameter alone, by its ascending values."""
        members = np.moveaxis(np.arange(len(self)).reshape(self.shape), along, -1)
        yield from members.reshape(-1, self.shape[along])[:, np.argsort(self.axes[along].numbers)].tolist()


def _pairs(vary: object) -> list[tuple[Any, Any]]:
    texts = [vary] if isinstance(vary, str) else vary
    if not texts or not isinstance(texts, Mapping | list | tuple):
        raise InputError("give the values to vary by name, as in {'R': '1/2:2:31'} or {'R': [1, 2, 3]}")
    if isinstance(texts, Mapping):
        return list(texts.items())
    for text in texts:
        if not isinstance(text, str) or text.count("=") != 1:
            raise InputError(f"`vary` takes {FORMS}, not {text!r}")
    return [(name, values) for name, values in (text.split("=") for text in texts)]


def _items(name: str, given: object) -> tuple[list[Any], int]:
    """What is listed, and the number of values."""
    if isinstance(given, str) and ":" in given:
        *ends, count = (part.strip() for part in given.split(":"))
        if len(ends) != 2 or not (count.isascii() and count.isdigit() and len(count) < 100) or int(count) < 2:
            raise InputError(
                f"a range of {name} is A:B:COUNT, with a whole COUNT of 2 or more, not {given!r}"
            )
        return ends, int(count)
    if isinstance(given, str):
        listed: list[Any] = split_list(given)
    elif (
        isinstance(given, Iterable)
        and not isinstance(given, set | frozenset | Mapping)
        and np.iterable(given)
    ):
        listed = list(itertools.islice(given, MAX_MEMBERS + 1))
    else:
        raise InputError(f"the values of {name} are a list, or text such as '1/2:2:31'")
    if not listed or any(isinstance(own, str) and not own.strip() for own in listed):
        raise InputError(f"a value of {name} is missing: `vary` takes {FORMS}")
    return listed, len(listed)


def _fixed(param: Mapping[str, object]) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, given in param.items():
        try:
            read_parameters(found | {name: given})
        except InputError:
            continue  # it uses a parameter that varies
        found[name] = given
    return found


def _value(name: str, given: object, fixed: Mapping[str, object]) -> sympy.Expr:
    value = read_parameters({**fixed, name: given})[name].expression
    if not (value.is_extended_real and abs(value.evalf()) < np.finfo(float).max):
        raise InputError(f"the values of {name} must be real and within the range of doubles, unlike {given}")
    return value
