"""A computed number with the estimate of its error, and numbers as summaries show them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nagpde.decomposition.shape import listed

MOST_DIGITS = 12


def json_number(number: complex) -> float | list[float]:
    """A complex one is [re, im]."""
    return [float(number.real), float(number.imag)] if np.iscomplexobj(number) else float(number.real)


def finite_or_none(number: float) -> float | None:
    """JSON has no infinity."""
    return float(number) if np.isfinite(number) else None


def shown(number: complex, error: float = 0, most: int = MOST_DIGITS) -> str:
    """To the first digit that the error may change."""
    if np.iscomplexobj(number):
        sign = "-" if (imaginary := shown(number.imag, error, most)).startswith("-") else "+"
        return f"{shown(number.real, error, most)} {sign} {imaginary.lstrip('-')}*I"
    value = float(number.real)
    if 0 < error < math.inf:
        value = round(value, -math.ceil(math.log10(error))) + 0.0
    return f"{value:.{most}g}"


@dataclass(frozen=True, eq=False)
class Quantity:
    """`float` takes it. `point` is where an extreme is taken."""

    expression: str
    value: float | complex
    error_estimate: float
    point: np.ndarray | None = None

    def __float__(self) -> float:
        return float(self.value)  # type: ignore[arg-type]

    def __complex__(self) -> complex:
        return complex(self.value)

    def report(self) -> dict[str, Any]:
        value = json_number(self.value) if np.isfinite(self.value) else None
        found = {
            "expression": self.expression,
            "value": value,
            "error_estimate": finite_or_none(self.error_estimate),
        }
        return found | ({} if self.point is None else {"point": listed(self.point)})

    def __repr__(self) -> str:
        text = f"{self.expression} = {shown(self.value, self.error_estimate, 15)}"
        if self.point is not None:
            reach = 1e-4 * float(
                np.abs(self.point).max()
            )  # a smooth extreme has half the digits in its place
            text += f" at ({', '.join(shown(own, reach) for own in self.point)})"
        return f"{text}, error estimate {self.error_estimate:.1e}"


class Computable:
    def compute(self, *expressions: Any, tol: float | None = None, let: Any = None) -> Any:
        """Integrals and extremes, each with an estimate, as `nagpde.compute` gives them."""
        from nagpde.api.computing import compute  # it imports the classes that have this

        return compute(self, *expressions, tol=tol, let=let)
