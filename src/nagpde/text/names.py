"""Which names are variables, and in what order."""

import re
from collections.abc import Collection, Iterable, Sequence

import sympy

from ..errors import InputError
from ..limits import MAX_VARIABLES
from .functions import EULER_NAMES, FUNCTIONS, IMAGINARY_NAMES, PI_NAMES, function_named
from .source import Source
from .tokens import BRACKETS, Token, as_name

_AXES = ("x", "y", "z", "w")
_LONGEST_PRODUCT = 24  # characters; longer names are not searched for missing * signs
_OR_DECLARE = "If it is a variable, list the variables with --vars"


def is_reserved(name: str) -> bool:
    return name in PI_NAMES or function_named(name) is not None


def spelling(name: str) -> str:
    """x_1, x1 and x₁ spell the same name."""
    return re.sub(r"(?<=\D)_(?=\d)", "", name)


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """Alphabetical, but x2 before x10, and w after z."""

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", spelling(name).lower())
        parts[0] = "z~" if parts[0] == "w" and after_z else parts[0]
        return [(len(part) if i % 2 else 0, part) for i, part in enumerate(parts)], name

    names = list(names)
    after_z = any(name[0] in "xyzXYZ" for name in names)  # u, v, w keep their order
    return tuple(sorted(names, key=key))


def declared(variables: str | Iterable[str | sympy.Symbol]) -> tuple[str, ...]:
    """The names in a user's list of variables."""
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    if isinstance(variables, set | frozenset) or not isinstance(variables, Iterable):
        raise InputError("give the variables in order, as in 'x,y,z' or ['x', 'y', 'z']")
    names: list[str] = []
    for item in variables:
        name = as_name(item.name if isinstance(item, sympy.Symbol) else str(item).strip())
        if name is None:
            raise InputError(f"{str(item)!r} cannot name a variable: use a letter, then letters, digits or _")
        if is_reserved(name):
            raise InputError(f"'{name}' cannot name a variable: it is a function or a constant")
        if name in names:
            raise InputError(f"the variable '{name}' is listed twice")
        names.append(name)
        if len(names) > MAX_VARIABLES:
            raise InputError(f"there are more than the limit of {MAX_VARIABLES} variables")
    return tuple(names)


def occurring(
    statements: Sequence[tuple[Source, Sequence[Token]]], certain: Collection[str]
) -> tuple[str, ...]:
    """The variables of equations that declare none. A name that may well mean something else is refused."""
    first: dict[str, tuple[Source, Token]] = {}
    bare = set(certain)  # names that occur with no bracket after them
    for source, tokens in statements:
        for token, following in zip(tokens, tokens[1:]):
            if token.kind == "name" and not is_reserved(token.text):
                first.setdefault(token.text, (source, token))
                if following.kind not in BRACKETS:
                    bare.add(token.text)
                if len(first) > MAX_VARIABLES:
                    raise source.error(
                        token.start, f"there are more than the limit of {MAX_VARIABLES} variables"
                    )
    names = {*first, *certain}
    for name, (source, token) in first.items():
        doubt = None if name in certain else _doubt(name, names - {name}, name in bare)
        if doubt:
            raise source.error(token.start, f"{doubt}. {_OR_DECLARE}")
    for source, tokens in statements:
        label = tokens[0].text
        is_label = tokens[1].kind == "=" and re.fullmatch(r"(?:[fgFG]|eqn?)_?\d*", label) and len(names) > 2
        if is_label and sum(t.text == label for _, others in statements for t in others) == 1:
            raise source.error(tokens[0].start, f"leave out '{label} =' if it is a label. {_OR_DECLARE}")
    return declared(natural_order(names))


def _doubt(name: str, others: set[str], bare: bool) -> str | None:
    axes = {"x", "y", "z"} if others & {"x", "y", "z"} else set()
    factors = _factors(name, others | axes | {"pi"})
    if factors:
        return f"write '{name}' as {'*'.join(factors)} if it is a product"
    if not bare and not re.fullmatch(r"[u-z]_?\d*", name):
        return f"'{name}' is no known function, and an equation must be a polynomial; a product needs *"
    for other in sorted(others):
        if spelling(other) == spelling(name):
            return f"'{name}' and '{other}' look like one name, spelled in two ways"
        if other in _AXES and re.fullmatch(rf"{other}\d+", name):
            return f"write '{name}' as {other}^{name[1:]} if it is a power"
        if other in _AXES and name == other.upper():
            return f"'{name}' and '{other}' differ only in case"
        if name.endswith(other) and function_named(name[: -len(other)]):
            return f"'{name}' looks like a function of {other}, and an equation must be a polynomial"
    if len(others & set(_AXES)) >= 2:
        if name in EULER_NAMES:
            return f"write '{name}' as exp(1) if it is Euler's number"
        if name in IMAGINARY_NAMES:
            return f"'{name}' looks like the imaginary unit, and complex coefficients are not accepted"
    if name.lower() in ("nan", "inf", "infinity", "oo"):
        return f"'{name}' is not a finite number"
    return None


def _factors(name: str, known: Collection[str]) -> list[str] | None:
    """Two or more known names that spell `name` in a row."""
    if len(name) > _LONGEST_PRODUCT:
        return None
    splits: dict[int, list[str]] = {0: []}
    for stop in range(1, len(name) + 1):
        for start in list(splits):
            if name[start:stop] in known and name[start:stop] != name:
                splits[stop] = [*splits[start], name[start:stop]]
    return splits.get(len(name))


def explain_unknown(name: str, known: Sequence[str], polynomial: bool, called: bool) -> str:
    if name in IMAGINARY_NAMES:
        return f"'{name}' is the imaginary unit, and complex numbers are not accepted"
    factors = _factors(name, {*known, "pi"})
    message = f"unknown name '{name}'" + (f": did you mean {'*'.join(factors)}?" if factors else ".")
    if polynomial and called and not factors:
        message += " An equation must be a polynomial."
    message += (
        f" Known names: {', '.join([*known[: 2 * MAX_VARIABLES], 'pi', *([] if 'e' in known else ['e'])])}."
    )
    return message if polynomial else f"{message} Functions: {', '.join(FUNCTIONS)}."
