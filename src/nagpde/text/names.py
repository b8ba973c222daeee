"""Which names are variables, and in what order."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

import sympy

from ..errors import InputError
from ..limits import MAX_VARIABLES
from .functions import EULER_NAMES, FUNCTIONS, IMAGINARY_NAMES, callable_named, function_named, is_reserved
from .source import Source
from .tokens import BRACKETS, Token, as_name, split_list

_AXES = ("x", "y", "z", "w")
LABEL = re.compile(r"(?:[fgFG]|eqn?s?)_?\d*")
GOLDEN_NAME = "GoldenRatio"
_NUMBER_TAIL = re.compile(r"[dDf][-+]?\d|(?:[ij]|im)\b")  # Fortran's 1d-3, Julia's 1f0, Python's 2j
_WORD = re.compile(r"[A-Za-z]{3,}")
_LONGEST_PRODUCT = 24  # characters; longer names are not searched for missing * signs
_OR_DECLARE = "If it is a variable, list the variables with `variables`"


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


def checked(item: object, role: str) -> str:
    """The name that the user gives to a variable or a parameter."""
    name = as_name(item.name if isinstance(item, sympy.Symbol) else str(item).strip())
    if name is None:
        raise InputError(f"{str(item)!r} cannot name a {role}: use a letter, then letters, digits or _")
    if is_reserved(name):
        raise InputError(f"'{name}' cannot name a {role}: it is a function or a constant")
    return name


def declared(variables: str | Iterable[str | sympy.Symbol]) -> tuple[str, ...]:
    """The names in a user's list of variables."""
    if isinstance(variables, str):
        variables = [word for item in split_list(variables) for word in item.split()]
    if isinstance(variables, set | frozenset) or not isinstance(variables, Iterable):
        raise InputError("give the variables in order, as in 'x,y,z' or ['x', 'y', 'z']")
    names: list[str] = []
    for item in variables:
        name = checked(item, "variable")
        if name in names:
            raise InputError(f"the variable '{name}' is listed twice")
        names.append(name)
        if len(names) > MAX_VARIABLES:
            raise InputError(f"there are more than the limit of {MAX_VARIABLES} variables")
    return tuple(names)


def occurring(
    statements: Sequence[tuple[Source, Sequence[Token]]], certain: Collection[str], defined: Collection[str]
) -> tuple[str, ...]:
    """The variables of equations that declare none. A name that may well mean something else is refused."""
    first: dict[str, tuple[Source, Token]] = {}
    bare = set(certain)  # names that occur with no bracket after them
    apart = set(certain)  # names that occur other than as the tail of a number
    taken = {*defined, GOLDEN_NAME} - set(certain)
    for source, tokens in statements:
        for previous, token, following in zip([tokens[-1], *tokens], tokens, tokens[1:]):
            called = following.kind in BRACKETS
            if token.kind != "name" or is_reserved(token.text) or token.text in taken:
                continue
            if called and callable_named(token.text):
                continue
            first.setdefault(token.text, (source, token))
            if not called:
                bare.add(token.text)
            if previous.kind != "number" or previous.stop != token.start:
                apart.add(token.text)
            if len(first) > MAX_VARIABLES:
                raise source.error(token.start, f"there are more than the limit of {MAX_VARIABLES} variables")
    names = {*first, *certain}
    for name, (source, token) in first.items():
        if name in certain:
            continue
        doubt = _doubt(name, names - {name}, defined, name in bare)
        if name not in apart and _NUMBER_TAIL.match(source.text, token.start):
            doubt = f"'{name}' looks like part of a number: write 1.5e-3, and no complex numbers"
        if source.text[token.stop - 1] in ")]" and name.partition("_")[0] in names:
            doubt = f"'{name.partition('_')[0]}' occurs with an index and without: a product needs *"
        if doubt:
            raise source.error(token.start, f"{doubt}. {_OR_DECLARE}")
    counts = Counter(token.text for _, tokens in statements for token in tokens)
    for source, tokens in statements:
        label = tokens[0].text
        is_label = tokens[1].kind == "=" and LABEL.fullmatch(label) and label in names and len(names) > 2
        if is_label and counts[label] == 1:
            raise source.error(tokens[0].start, f"write '{label} :=' if it is a label. {_OR_DECLARE}")
        words = all(token.kind == "name" for token in tokens[:-1])
        if words and _WORD.fullmatch(label) and label in names - set(certain) and counts[label] == 1:
            raise source.error(tokens[0].start, f"put # before this line if it is a title. {_OR_DECLARE}")
    return declared(natural_order(names))


def _doubt(name: str, others: set[str], defined: Collection[str], bare: bool) -> str | None:
    axes = {"x", "y", "z"} if others & {"x", "y", "z"} else set()
    factors = _factors(name, {*others, *axes, *defined, "pi"})
    if factors:
        return f"write '{name}' as {'*'.join(factors)} if it is a product"
    if not bare and not re.fullmatch(r"[u-z]_?\d*", name):
        return f"'{name}' is no known function; a product needs *"
    for other in sorted(others):
        if spelling(other) == spelling(name):
            return f"'{name}' and '{other}' look like one name, spelled in two ways"
        if other in _AXES and re.fullmatch(rf"{other}\d+", name):
            return f"write '{name}' as {other}^{name[1:]} if it is a power"
        if other in _AXES and name == other.upper():
            return f"'{name}' and '{other}' differ only in case"
        if name.endswith(other) and function_named(name[: -len(other)]):
            return f"'{name}' looks like a function of {other}: put its argument in brackets"
    if len(others & set(_AXES)) >= 2:
        if name in EULER_NAMES:
            return f"write '{name}' as exp(1) if it is Euler's number"
        if name in IMAGINARY_NAMES:
            return f"'{name}' looks like the imaginary unit, and complex coefficients are not accepted"
    if name in ("Degree", "EulerGamma", "Catalan"):
        return f"the constant '{name}' is not supported: give it as a decimal"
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


def explain_unknown(name: str, known: Sequence[str], algebraic: bool, called: bool) -> str:
    if name in IMAGINARY_NAMES:
        return f"'{name}' is the imaginary unit, and complex numbers are not accepted"
    factors = _factors(name, {*known, "pi"})
    message = f"unknown name '{name}'" + (f": did you mean {'*'.join(factors)}?" if factors else ".")
    message += (
        f" Known names: {', '.join([*known[: 2 * MAX_VARIABLES], 'pi', *([] if 'e' in known else ['e'])])}."
    )
    if algebraic and not called:
        return message
    return f"{message} Functions: {', '.join(FUNCTIONS)}{'' if algebraic else ', where'}."
