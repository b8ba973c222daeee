"""A stretch of curve as a Chebyshev interpolant, with its arc length."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev, legendre

LENGTH_DEGREE = 48  # the speed is a square root, and needs more terms than the curve
RULE_TERMS = 24  # panels share a quadrature rule, built for a multiple of so many terms
INVERSION_STEPS = 12
FEW_POINTS = 300  # for which a table of cosines is quicker than a recurrence
CHUNK = 4096  # points, whose table stays in cache


@cache
def lobatto(count: int) -> np.ndarray:
    """Chebyshev points of [0, 1], ends included."""
    points = (1 + chebyshev.chebpts2(count)) / 2
    points.flags.writeable = False
    return points


@cache
def _vandermonde(count: int) -> np.ndarray:
    return chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)


def fit(values: np.ndarray) -> np.ndarray:
    """Chebyshev coefficients on [0, 1] from values at the `lobatto` points."""
    return np.linalg.solve(_vandermonde(len(values)), values)


@cache
def _differentiation(terms: int, order: int) -> np.ndarray:
    return chebyshev.chebder(np.eye(terms), order, scl=2)


def _tables(tau: np.ndarray, terms: int, count: int) -> list[np.ndarray]:
    """The Chebyshev polynomials past the first, then their derivatives: `count` tables, a row a point."""
    square = tau * (1 - tau)
    if square.min(initial=0) < 0:
        cosines = chebyshev.chebvander(2 * tau - 1, terms - 1)
    else:  # powers of a complex number are far cheaper than cosines, and take fewer calls than a recurrence
        powers = np.ones((len(tau), terms), complex)
        powers[:, 1:] = (2 * tau - 1 + 2j * np.sqrt(square))[:, None]
        cosines = np.cumprod(powers, axis=1, out=powers).real.copy()
    slopes = (_differentiation(terms, order)[:, 1:] for order in range(1, count))
    return [cosines[:, 1:], *(cosines[:, : len(own)] @ own for own in slopes)]


@cache
def _length_rule(degree: int, terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss rules from 0 to each Chebyshev point: the map from g to the headings there, and weights."""
    nodes, weights = legendre.leggauss(LENGTH_DEGREE // 2 + degree)
    nodes = (nodes + 1) / 2
    tau = np.outer(lobatto(LENGTH_DEGREE + 1), nodes).ravel()
    basis, slopes = chebyshev.chebvander(2 * tau - 1, terms - 1), _differentiation(terms, 1)
    return degree * basis + tau[:, None] * (basis[:, : len(slopes)] @ slopes), weights / 2 * nodes ** (
        degree - 1
    )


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

    def _at(self, series: np.ndarray, tau: np.ndarray, count: int = 1) -> list[np.ndarray]:
        """The values of a series, then of its derivatives: `count` in all."""
        if len(tau) < FEW_POINTS:
            values, *rest = (table @ series[1:] for table in _tables(tau, len(series), count))
            return [values + series[0], *rest]
        every = [series, *(_differentiation(len(series), order) @ series for order in range(1, count))]
        found = [np.empty((len(tau), *series.shape[1:])) for _ in every]
        for k in range(0, len(tau), CHUNK):
            table = chebyshev.chebvander(2 * tau[k : k + CHUNK] - 1, len(series) - 1)
            for values, own in zip(found, every):
                values[k : k + CHUNK] = table[:, 1 : len(own)] @ own[1:] + own[0]
        return found

    def reversed(self) -> Panel:
        return replace(self, backward=not self.backward)

    def points(self, tau: np.ndarray) -> np.ndarray:
        return self.base + self.offsets(tau)

    def offsets(self, tau: np.ndarray) -> np.ndarray:
        """From the base."""
        return tau[:, None] ** self.degree * self._at(self.coefficients, tau)[0]

    def velocities(self, tau: np.ndarray) -> np.ndarray:
        """dx/dtau."""
        return tau[:, None] ** (self.degree - 1) * self._heading(tau)

    def _heading(self, tau: np.ndarray) -> np.ndarray:
        """dx/dtau over tau^(degree - 1), which is nowhere zero."""
        g, slope = self._at(self.coefficients, tau, 2)
        return self.degree * g + tau[:, None] * slope

    def tangents(self, tau: np.ndarray) -> np.ndarray:
        heading = self._heading(tau)
        return heading / np.linalg.norm(heading, axis=1, keepdims=True) * (1 - 2 * self.backward)

    def curvatures(self, tau: np.ndarray) -> np.ndarray:
        """Curvature vectors; not finite at a cusp."""
        (g, slope, bend), t = self._at(self.coefficients, tau, 3), tau[:, None]
        heading, change = self.degree * g + t * slope, (self.degree + 1) * slope + t * bend
        square = (heading**2).sum(axis=1, keepdims=True)
        normal = change - heading * (heading * change).sum(axis=1, keepdims=True) / square
        with np.errstate(all="ignore"):
            return normal / (square * t ** (self.degree - 1))

    @cached_property
    def _stretch(self) -> np.ndarray:
        """The Chebyshev series of r, where the arc length from the base is (tau r(tau))^degree."""
        terms = len(self.coefficients)
        headings, weights = _length_rule(self.degree, -(-terms // RULE_TERMS) * RULE_TERMS)
        speeds = np.linalg.norm(headings[:, :terms] @ self.coefficients, axis=1).reshape(-1, len(weights))
        series = fit((speeds @ weights) ** (1 / self.degree))
        return chebyshev.chebtrim(series, np.finfo(float).eps * series[0] / 2)

    def arc(self, tau: np.ndarray) -> np.ndarray:
        """Arc length from the base."""
        return (tau * self._at(self._stretch, tau)[0]) ** self.degree

    @cached_property
    def length(self) -> float:
        return float(self.arc(np.ones(1))[0])

    def parameter(self, arc: np.ndarray) -> np.ndarray:
        """The inverse of `arc`."""
        target = np.clip(arc, 0, self.length) ** (1 / self.degree)
        tau = target / self.length ** (1 / self.degree)
        for _ in range(INVERSION_STEPS):
            stretch, slope = self._at(self._stretch, tau, 2)
            step = (tau * stretch - target) / (stretch + tau * slope)
            tau = np.clip(tau - step, 0, 1)
            if np.abs(step).max(initial=0) < 1e-9:  # the next step would be below rounding
                break
        return tau


class Stack:
    """Panels of one degree, to be evaluated together: calls are dearer than a few points."""

    def __init__(self, panels: Sequence[Panel]) -> None:
        self.degree, self.bases = panels[0].degree, np.array([panel.base for panel in panels])
        self.backward = np.array([panel.backward for panel in panels])
        self.coefficients = _padded([panel.coefficients for panel in panels])
        self.stretches = _padded([panel._stretch for panel in panels])
        self.lengths = np.array([panel.length for panel in panels])

    def __getitem__(self, members: np.ndarray) -> Panel:
        """As one panel, whose k-th point lies on the k-th of those."""
        rows = _PanelRows(self.bases[members], self.degree, self.coefficients[members])
        backward = self.backward[members, None]
        vars(rows).update(_stretch=self.stretches[members], length=self.lengths[members], backward=backward)
        return rows


class _PanelRows(Panel):
    def _at(self, series: np.ndarray, tau: np.ndarray, count: int = 1) -> list[np.ndarray]:
        tables = _tables(tau, series.shape[1], count)
        columns = series[:, 1:] if series.ndim > 2 else series[:, 1:, None]
        values, *rest = ((table[:, None] @ columns).reshape(series[:, 0].shape) for table in tables)
        return [values + series[:, 0], *rest]


def _padded(series: Sequence[np.ndarray]) -> np.ndarray:
    stack = np.zeros((len(series), max(map(len, series)), *series[0].shape[1:]))
    for row, own in zip(stack, series):
        row[: len(own)] = own
    return stack
