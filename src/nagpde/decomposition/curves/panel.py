"""A stretch of curve as a Chebyshev interpolant, with its arc length."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

LENGTH_DEGREE = 48  # the speed is a square root, and needs more terms than the curve
INVERSION_STEPS = 12


def lobatto(count: int) -> np.ndarray:
    """Chebyshev points of [0, 1], ends included."""
    return (1 + chebyshev.chebpts2(count)) / 2


def fit(values: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients on [0, 1] from values at the `lobatto` points."""
    return np.linalg.solve(chebyshev.chebvander(chebyshev.chebpts2(len(values)), len(values) - 1), values)


def _at(coefficients: np.ndarray, tau: np.ndarray, derivative: int = 0) -> np.ndarray:
    series = chebyshev.chebder(coefficients, derivative, scl=2)
    return chebyshev.chebval(2 * tau - 1, series).T


@dataclass(frozen=True, eq=False)
class Panel:
    """x(tau) = base + tau^degree * g(tau) on [0, 1], with g a Chebyshev series.

    At a singular base, tau is the Puiseux parameter. The factor keeps all digits close to a cusp.
    """

    base: np.ndarray
    degree: int
    coefficients: np.ndarray  # (terms, n), of g
    backward: bool = False  # the piece runs through it from tau = 1 to the base
    singular: int = -1  # the number of the singular point at the base, if it is one

    def reversed(self) -> "Panel":
        return replace(self, backward=not self.backward)

    def points(self, tau: np.ndarray) -> np.ndarray:
        return self.base + tau[:, None] ** self.degree * _at(self.coefficients, tau)

    def _heading(self, tau: np.ndarray) -> np.ndarray:
        """dx/dtau over tau^(degree - 1), which is nowhere zero."""
        return self.degree * _at(self.coefficients, tau) + tau[:, None] * _at(self.coefficients, tau, 1)

    def tangents(self, tau: np.ndarray) -> np.ndarray:
        heading = self._heading(tau)
        return heading / np.linalg.norm(heading, axis=1, keepdims=True) * (-1 if self.backward else 1)

    def curvatures(self, tau: np.ndarray) -> np.ndarray:
        """Curvature vectors; not finite at a cusp."""
        heading, t = self._heading(tau), tau[:, None]
        change = (self.degree + 1) * _at(self.coefficients, tau, 1) + t * _at(self.coefficients, tau, 2)
        square = (heading**2).sum(axis=1, keepdims=True)
        normal = change - heading * (heading * change).sum(axis=1, keepdims=True) / square
        with np.errstate(all="ignore"):
            return normal / (square * t ** (self.degree - 1))

    @cached_property
    def _stretch(self) -> np.ndarray:
        """The Chebyshev series of r, where the arc length from the base is (tau r(tau))^degree."""
        nodes, weights = legendre.leggauss(LENGTH_DEGREE // 2 + self.degree)
        nodes = (nodes + 1) / 2
        tau = lobatto(LENGTH_DEGREE + 1)
        speeds = np.linalg.norm(self._heading(np.outer(tau, nodes).ravel()), axis=1).reshape(len(tau), -1)
        series = fit((speeds @ (weights / 2 * nodes ** (self.degree - 1))) ** (1 / self.degree))
        return chebyshev.chebtrim(series, np.finfo(float).eps * series[0] / 2)

    def arc(self, tau: np.ndarray) -> np.ndarray:
        """Arc length from the base."""
        return (tau * _at(self._stretch, tau)) ** self.degree

    @cached_property
    def length(self) -> float:
        return float(self.arc(np.ones(1))[0])

    def parameter(self, arc: np.ndarray) -> np.ndarray:
        """The inverse of `arc`."""
        target = np.clip(arc, 0, self.length) ** (1 / self.degree)
        tau = target / self.length ** (1 / self.degree)
        for _ in range(INVERSION_STEPS):
            stretch = _at(self._stretch, tau)
            step = (tau * stretch - target) / (stretch + tau * _at(self._stretch, tau, 1))
            tau = np.clip(tau - step, 0, 1)
            if np.abs(step).max(initial=0) < 1e-9:  # the next step would be below rounding
                break
        return tau
