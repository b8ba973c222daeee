"""Bertini's input files, from the templates. No text of the user's reaches them: Bertini_real runs it."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import Template

import numpy as np

from ...algebra.terms import Terms

# Past this common denominator, coefficients are rounded: they are good to 40 digits only.
MAX_DENOMINATOR = 10**45
_PACKAGE = Path(__file__).resolve().parents[2]


def render(
    template: str, system: Sequence[Terms], unknowns: int, settings: Mapping[str, object], **extra: str
) -> str:
    """A variable beyond `unknowns` is the template's parameter s."""
    variables = [f"x{i + 1}" for i in range(unknowns)]
    functions = [f"f{i + 1}" for i in range(len(system))]  # the names that Bertini_real's script assumes
    return Template((_templates() / f"{template}.input").read_text()).substitute(
        settings="\n".join(f"{key}: {value};" for key, value in settings.items()),
        variables=", ".join(variables),
        functions=", ".join(functions),
        definitions="\n".join(
            f"{f} = {_polynomial(p, [*variables, 's'])};" for f, p in zip(functions, system)
        ),
        **extra,
    )


def complex_text(value: complex) -> str:
    return f"({value.real:.17e}) + ({value.imag:.17e})*I"


def start_file(points: np.ndarray) -> str:
    blocks = ("".join(f"{x.real:.17e} {x.imag:.17e}\n" for x in point) for point in points)
    return "\n".join([f"{len(points)}\n", *blocks])


def _templates() -> Path:
    shipped = _PACKAGE / "bertini_templates"
    return shipped if shipped.is_dir() else _PACKAGE.parents[1] / "bertini_templates"


def _polynomial(terms: Terms, variables: Sequence[str]) -> str:
    """Integers over one denominator: Bertini_real's script would round decimals and p/q to 15 digits."""
    denominator = min(math.lcm(*(c.denominator for c in terms.values())), MAX_DENOMINATOR)
    text = ""
    for exponents, coefficient in sorted(terms.items(), reverse=True):
        if numerator := round(coefficient * denominator):
            powers = [x if e == 1 else f"{x}^{e}" for x, e in zip(variables, exponents) if e]
            text += ("-" if numerator < 0 else "+") + "*".join([str(abs(numerator)), *powers])
    return f"({text.lstrip('+') or 0})/{denominator}"
