"""Equations as users write them, with their conditions and initial values."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from nagpde.api.boundaries import entries, listed
from nagpde.api.names import Names
from nagpde.errors import InputError
from nagpde.forms.form import Form
from nagpde.reduction.reducing import Task, WrittenProblem, reduced
from nagpde.text import names as spelled
from nagpde.text.source import Source
from nagpde.text.tree import Place, Tree

_TARGET = re.compile(r"\s*((?:dt\s*\(\s*)*)([^\W\d]\w*)[\s)]*=(?!=)")


def forms_of(
    names: Names,
    task: Task,
    equation: object,
    boundary: object,
    dirichlet: object,
    start: object,
    exact: object,
) -> list[Form]:
    """One for each piece. `start` has the initial values, or the guess."""
    texts, count = listed(equation), len(names.unknowns)
    roles = ["the equation"] if len(texts) == 1 else [f"equation {k + 1}" for k in range(len(texts))]
    texts = [_equation_text(names, *pair) for pair in zip(texts, roles)]
    if len(texts) != count:
        message = (
            f"each of the unknowns {', '.join(names.unknowns)} needs one equation, and {len(texts)} are given"
        )
        if not texts:
            raise InputError(message)
        k = min(count, len(texts) - 1)
        raise Place(Source(texts[k]), 0, roles[k]).error(f"{message}. `unknowns` names them")
    equations = [names.reader.equation(*pair) for pair in zip(texts, roles)]
    known = _by_unknown(names, exact, "exact")
    if known and set(known) != {(k, 0) for k in range(count)}:
        raise InputError(f"exact needs one entry for each unknown: {', '.join(names.unknowns)}")
    exacts = {k: tree for (k, _), tree in known.items()}
    role = "the boundary condition"
    conditions = [
        (number, names.reader.equation(_equation_text(names, item, role), role))
        for _, number, item in entries(boundary)
    ]
    starts = _by_unknown(names, start, "the initial value" if names.time else "the guess")
    essential = list(_dirichlet(names, dirichlet, exacts))
    statement = WrittenProblem(
        task, names.unknowns, names.time, equations, conditions, starts, names.data, essential, exacts
    )
    return reduced(names.shape, statement, names.survey)


def _equation_text(names: Names, given: object, role: str) -> str:
    if not isinstance(given, str | sympy.Basic):
        raise InputError(f"{role} must be text or SymPy, not {type(given).__name__}")
    return names.text(given, role)


def _dirichlet(
    names: Names, given: object, exact: Mapping[int, Tree]
) -> Iterator[tuple[int | None, int | None, Tree]]:
    """Dirichlet data as conditions. One for all unknowns comes with the unknown that may not need it."""
    role = "the dirichlet data"
    for owner, number, item in entries(given, names.unknowns):
        for k, name in enumerate(names.unknowns):
            if owner not in (None, name):
                continue
            is_exact = isinstance(item, str) and item.strip() == "exact"
            if (data := exact.get(k) if is_exact else names.tree(item, role)) is None:
                raise InputError(f"{role} is to come from the exact solution, but none is given")
            data.forbid({"unknown": "this is data: for a condition in the unknowns, use `boundary`"})
            condition = Tree(names.tree(name, role).expression - data.expression, data.place)
            yield number, None if owner or len(names.unknowns) == 1 else k, condition


def _by_unknown(names: Names, given: Any, role: str) -> dict[tuple[int, int], Tree]:
    """From "u = ...", "dt(u) = ...", a mapping with such keys, or plain data: once for all, or for each."""
    if getattr(given, "unknowns", None):  # an earlier solution of a system
        given = list(given)
    if isinstance(given, Mapping):
        pairs = [(_target(names, f"{names.text(key, role)} =", role), item) for key, item in given.items()]
        if not all(target for target, _ in pairs):
            raise InputError(f"the keys of {role} are unknowns, or their dt: {', '.join(names.unknowns)}")
    else:
        texts = [names.text(item, role) for item in listed(given)]
        pairs = [
            (own := _target(names, text, role), text.partition("=")[2].strip() if own else text)
            for text in texts
        ]
    plain, count = [names.tree(item, role) for target, item in pairs if not target], len(names.unknowns)
    found: dict[tuple[int, int], Tree] = {}
    for target, item in pairs:
        if target:
            tree = names.tree(item, role)
            if found.setdefault(target, tree) is not tree:
                raise tree.place.error("this is given twice")
    left = [k for k in range(count) if (k, 0) not in found]
    if plain and (not left or len(plain) not in (1, len(left))):
        example = f'"{names.unknowns[0]} = ..."' + f' and "dt({names.unknowns[0]}) = ..."' * bool(names.time)
        raise plain[-1].place.error(f"it is not clear what each value is for: write {example}")
    return found | {(k, 0): tree for k, tree in zip(left, plain * len(left))}


def first_values(names: Names, given: object, role: str) -> list[Tree] | None:
    """One for each unknown of an equation that the options give, if any is written as "u = ..."."""
    if not any(isinstance(item, str) and _TARGET.match(item) for item in listed(given)):
        return None
    found = _by_unknown(names, given, role)
    for (_, order), tree in found.items():
        if order:
            raise tree.place.error("this is one initial value too many: the equation gives it")
    if missing := [name for k, name in enumerate(names.unknowns) if (k, 0) not in found]:
        raise InputError(f"{role} of {missing[0]} is missing")
    return [found[k, 0] for k in range(len(found))]


def _target(names: Names, text: str, role: str) -> tuple[int, int] | None:
    if (match := _TARGET.match(text)) is None:
        return None
    spellings = list(map(spelled.spelling, names.unknowns))
    if (name := spelled.spelling(match[2])) not in spellings:
        message = f"'{match[2]}' is not among the unknowns: {', '.join(names.unknowns)}"
        raise Place(Source(text), match.start(2), role).error(message)
    return spellings.index(name), match[1].count("(")
