"""The equation to solve."""

import itertools
from dataclasses import dataclass

import numpy as np

from nagpde.errors import InputError, place
from nagpde.solution.formula import Formula

NEGATIVE = 1e-12  # rounding in c, relative to its largest value


@dataclass(frozen=True)
class Problem:
    """-Laplacian(u) + c u = f. Without f, it is derived from `exact`."""

    f: Formula | None
    c: Formula
    exact: Formula | None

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
        raise InputError(
            f"c is negative at {where}, where it is {c[k]:.3g}; the problem is well-posed for c >= 0"
        )
    return np.maximum(c, 0)
