"""The paper's problem, and its solution on one mesh."""

import itertools
from dataclasses import dataclass

import numpy as np

from nagpde.errors import InputError, place
from nagpde.forms import symbols
from nagpde.forms.form import ZERO, Form
from nagpde.forms.method import Level
from nagpde.formulas.formula import Formula

NEGATIVE = 1e-12  # rounding in c, relative to its largest value


class NegativeCoefficient(InputError):
    """c is negative somewhere, which the method of differences does not take."""


@dataclass(frozen=True)
class Problem:
    """-Laplacian(u) + c u = f. Without f, it is derived from `exact`."""

    f: Formula | None
    c: Formula
    exact: Formula | None

    @classmethod
    def of(cls, form: Form, variables: tuple[str, ...]) -> Problem | None:
        """None unless the hoisted form is of this kind, as far as can be told without a mesh."""
        row, u = form.rows[0], symbols.value(0)
        given = any(own.essential or own.expression != 0 for own in row.conditions.values())
        if len(form.rows) > 1 or dict(row.diffusion) != {0: 1} or row.flux or row.impulses or given:
            return None
        c, f = row.source.diff(u), -row.source.xreplace({u: ZERO})
        if (
            c.is_negative
            or form.kinds([c, f]) - {"datum"}
            or not all(g.is_number or g.is_Symbol for g in (c, f))
        ):
            return None
        load, reaction = (form.data.get(g) or Formula(g, variables, name) for g, name in ((f, "f"), (c, "c")))
        return cls(None if row.manufactured else load, reaction, form.exact.get(0))

    def derived(
        self,
        origin: np.ndarray,
        points: np.ndarray,
        tangents: np.ndarray,
        curvatures: np.ndarray,
        c: np.ndarray,
    ) -> np.ndarray:
        """f from the exact solution, given orthonormal tangents (N, n, d) and mean curvature vectors."""
        assert self.exact
        f = c * self.exact(origin, points)
        with np.errstate(all="ignore"):
            for i, j in itertools.combinations_with_replacement(range(points.shape[1]), 2):
                share = (1 + (i != j)) * (tangents[:, i] * tangents[:, j]).sum(axis=1)
                f -= share * self.exact.derivative(i, j)(origin, points)
                if i == j:
                    f -= curvatures[:, i] * self.exact.derivative(i)(origin, points)
        return f


def nonnegative(c: np.ndarray, origin: np.ndarray, points: np.ndarray) -> np.ndarray:
    k = int(c.argmin())
    if c[k] < -NEGATIVE * np.abs(c).max():
        where = place(origin + points[k])
        raise NegativeCoefficient(
            f"c is negative at {where}, where it is {c[k]:.3g}; differences need c >= 0, and elements do not"
        )
    return np.maximum(c, 0)


@dataclass(frozen=True, eq=False)
class Field:
    """A discrete solution on a level."""

    level: Level
    values: np.ndarray
    residual: float  # what the linear solver left
    f: np.ndarray
    mean: float | None = None  # of f, where c = 0 and it had to be taken out
    noise: float = 0  # what rounding of f does to u, much when c is small

    @property
    def magnitude(self) -> float:
        return float(np.abs(self.values).max())

    def on(self, level: Level) -> np.ndarray:
        """Interpolated to the nodes of another level of the same piece."""
        return self.level.interpolate(self.values, level.sites)
