"""How equations and inequalities are joined by `and` and `or`, in negation normal form."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from ..errors import InputError
from ..limits import MAX_PARTS


@dataclass(frozen=True)
class Atom:
    """An equation or an inequality, by its number from 1. Only `not` makes an inequality open."""

    relation: Literal["=", ">=", ">"]
    number: int

    @property
    def is_equation(self) -> bool:
        return self.relation == "="


@dataclass(frozen=True)
class Junction:
    word: Literal["and", "or"]
    parts: tuple[Logic, ...]


type Logic = Atom | Junction


def joined(word: Literal["and", "or"], parts: Iterable[Logic]) -> Logic:
    flat = [q for p in parts for q in (p.parts if isinstance(p, Junction) and p.word == word else [p])]
    return flat[0] if len(flat) == 1 else Junction(word, tuple(flat))


def atoms(logic: Logic) -> list[Atom]:
    return [logic] if isinstance(logic, Atom) else [atom for part in logic.parts for atom in atoms(part)]


def has_equation(logic: Logic) -> bool:
    return any(atom.is_equation for atom in atoms(logic))


def clauses(logic: Logic) -> tuple[Logic, ...]:
    """What must all hold."""
    return logic.parts if isinstance(logic, Junction) and logic.word == "and" else (logic,)


def united(logic: Logic) -> Iterator[Logic]:
    """The parts of all its unions."""
    if isinstance(logic, Junction):
        for part in logic.parts:
            yield from [part] * (logic.word == "or")
            yield from united(part)


def shifted(logic: Logic, count: int) -> Logic:
    """With its inequalities numbered after so many others."""
    if isinstance(logic, Junction):
        return replace(logic, parts=tuple(shifted(part, count) for part in logic.parts))
    return logic if logic.is_equation else replace(logic, number=logic.number + count)


def alternatives(logic: Logic) -> list[Logic]:
    """Its union, as parts in each of which all the equations hold."""
    if isinstance(logic, Atom) or not has_equation(logic):
        return [logic]
    each = [alternatives(part) for part in logic.parts]
    found = itertools.chain(*each) if logic.word == "or" else map(_all, itertools.product(*each))
    listed = list(itertools.islice(found, MAX_PARTS + 1))
    if len(listed) > MAX_PARTS:
        raise InputError(f"this is a union of more than the limit of {MAX_PARTS} systems of equations")
    return listed


def _all(parts: Iterable[Logic]) -> Logic:
    return joined("and", parts)
