"""The result of reading."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy

from .printing import to_text


@dataclass(frozen=True)
class Equations:
    """Real expressions that are to vanish, and others that are not to be negative: exact, and not expanded.

    The variables meet only sums, products, `Abs` and powers with a rational exponent. A root of odd order
    is the real one, of a negative number too; one of even order asks that its radicand be not negative.
    """

    variables: tuple[str, ...]
    expressions: tuple[sympy.Expr, ...]
    settings: Mapping[str, str] = field(default_factory=dict)  # a classic file's CONFIG section
    inequalities: tuple[sympy.Expr, ...] = ()  # each is >= 0, in the user's order
    parameters: Mapping[str, str] = field(default_factory=dict)  # exact values, already put in above

    @property
    def texts(self) -> tuple[str, ...]:
        """Each equation as text that `parse_formula` reads back unchanged."""
        return tuple(to_text(expression) for expression in self.expressions)

    @property
    def inequality_texts(self) -> tuple[str, ...]:
        """Each inequality as text that `read_equations` reads back unchanged."""
        return tuple(f"{to_text(expression)} >= 0" for expression in self.inequalities)

    @property
    def is_polynomial(self) -> bool:
        """Whether the variables are free of roots, `Abs` and division."""
        return all(e.is_number or e.is_polynomial() for e in (*self.expressions, *self.inequalities))
