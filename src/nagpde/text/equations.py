"""The result of reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from .printing import to_text


@dataclass(frozen=True)
class Equations:
    """Real polynomials that are to vanish: exact, and not expanded."""

    variables: tuple[str, ...]
    expressions: tuple[sympy.Expr, ...]
    settings: Mapping[str, str] = field(default_factory=dict)  # a classic file's CONFIG section

    @property
    def texts(self) -> tuple[str, ...]:
        """Each expression as text that `parse_formula` reads back unchanged."""
        return tuple(to_text(expression) for expression in self.expressions)
