"""Polynomials on [0, 1], given by their values at Gauss or Chebyshev nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from nagpde.arrays import lengths

BOUND_NODES = 17
LOBATTO = (1 + chebyshev.chebpts2(BOUND_NODES)) / 2
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * LOBATTO - 1, BOUND_NODES - 1))


def on_bound(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Curves (E, k, BOUND_NODES) at places (E, r): the result is (E, k, r). A constant stays exact."""
    series = (values - values[:, :, :1]) @ TO_CHEBYSHEV.T
    if not series.any():
        return np.repeat(values[:, :, :1], at.shape[1], axis=2)
    return values[:, :, :1] + series @ chebyshev.chebvander(2 * at - 1, BOUND_NODES - 1).mT


def tanh_sinh(count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for functions that are singular at or near either end."""
    steps = np.linspace(-reach, reach, count)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    return nodes, np.pi * np.cosh(steps) * nodes * nodes[::-1] * (steps[1] - steps[0])


class Gauss:
    """`weak` takes values at 0, at the nodes and at 1 to the derivative that integration by parts defines.

    That derivative has degree p. `top` gives its highest term, which vanishes at the nodes, with unit norm.
    """

    def __init__(self, p: int) -> None:
        nodes, weights = legendre.leggauss(p)
        self.p, self.nodes, self.weights = p, (nodes + 1) / 2, weights / 2
        self.to_legendre = np.linalg.inv(legendre.legvander(nodes, p - 1))
        self._to_slope = 2 * legendre.legder(self.to_legendre)
        self.ends = self.values(np.array([0.0, 1.0]))
        self.derivative = self.slopes(self.nodes)
        inner = -self.derivative.T * self.weights
        self.weak = np.hstack([-self.ends[:1].T, inner, self.ends[1:].T]) / self.weights[:, None]
        highest = 2 * legendre.Legendre.basis(p).deriv()(nodes)
        self.top = np.sqrt(2 * p + 1) * np.concatenate([[-((-1) ** p)], -self.weights * highest, [1]])

    def values(self, at: np.ndarray) -> np.ndarray:
        """Of the nodal basis, along a last axis."""
        return legendre.legvander(2 * at - 1, self.p - 1) @ self.to_legendre

    def slopes(self, at: np.ndarray) -> np.ndarray:
        return legendre.legvander(2 * at - 1, self.p - 2) @ self._to_slope

    def slopes_of(self, lines: np.ndarray) -> np.ndarray:
        """The weak derivative of (E, p + 2, k, n) along its second axis."""
        flat = (lines - lines[:, 1:2]).reshape(len(lines), self.p + 2, -1)
        return (self.weak @ flat).reshape(len(lines), self.p, *lines.shape[2:])

    def length_errors(self, tangents: np.ndarray) -> np.ndarray:
        """For lines of tangents (E, p, lines, n): the length towards each end that the nodes miss, (E, 2).

        Round a sharp edge the points are smooth in the parameter, but their speed is not.
        """
        fine, weights = tanh_sinh(25, 2.4)
        own, values = tangents[:, :, :: (self.p - 1) // 2 or 1], self.values(fine)
        speeds = lengths((values @ own.reshape(len(own), self.p, -1)).reshape(len(own), -1, *own.shape[2:]))
        missed = speeds - values @ lengths(own)
        return np.abs((np.stack([1 - fine, fine]) * weights) @ missed).max(axis=2)


gauss = cache(Gauss)


def last_terms(nodal: np.ndarray, order: int, dimension: int) -> np.ndarray:
    """(C, d): along each axis, the last Legendre coefficients of the polynomials with nodal values (C, N)."""
    grid, last = nodal.reshape(len(nodal), *[order] * dimension), gauss(order).to_legendre[-2:]
    parts = (np.abs(np.moveaxis(grid, 1 + k, -1) @ last.T) for k in range(dimension))
    return np.stack([own.max(axis=tuple(range(1, own.ndim))) for own in parts], axis=1)
