"""One step of the Radau IIA method (Hairer and Wanner 1996). It is L-stable, and suits algebraic unknowns.

With s stages its order is 2s - 1. A simplified Newton's method solves for them, with factors that serve for
many steps.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from nagpde.errors import NotConverged
from nagpde.forms import symbols
from nagpde.forms.calculus import has_fixed_jacobian
from nagpde.linalg.anderson import Anderson
from nagpde.solvers.resolvent import ExactResolvent, Resolvent
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.operator import Operator

ITERATIONS = 30
SLOW = 0.45  # a rate of convergence at which new factors are worth their cost
QUICK, FEW = 0.15, 4  # a mean rate, or a number of iterations, after which a step may grow
STRETCH, STAY = 2.0, 3  # factors serve a step so much longer or shorter than their own, so many times
PRICES = {1: 40, 2: 60}  # of exact factors for one unknown, in iterations; real ones pay from half of that
HIDDEN = 0.3  # the rate of some modes with a `Resolvent`, which quicker ones may hide at first
HUGE = 1e150  # a correction whose square would overflow
AGEING = 0.8  # a rate that a step did not measure is taken to this power, as Hairer and Wanner do
ROUNDING, STALLED = 1e-14, 1e-11  # of u: a correction this small is the last, or noise if it stops shrinking


class Tableau:
    def __init__(self, stages: int) -> None:
        self.nodes = (1 + np.sort(legendre.legroots([0] * (stages - 1) + [-1, 1]).real)) / 2
        self.nodes[-1] = 1
        points = 2 * np.append(0, self.nodes) - 1
        self._series = np.linalg.inv(legendre.legvander(points, stages))
        self.highest = self._series[-2:]
        slopes = 2 * legendre.legvander(points, stages - 1) @ legendre.legder(self._series)[:, 1:]
        self.first_slope, self.slopes = slopes[0], slopes[1:]  # from the stages' increments
        values = np.linalg.eigvals(self.slopes)
        self.real = float(values[np.abs(values.imag).argmin()].real)
        self.typical = float(np.abs(values).max())

    def at(self, shares: np.ndarray) -> np.ndarray:
        """From values at the start and at the stages, to those of their polynomial."""
        return legendre.legvander(2 * shares - 1, len(self.nodes)) @ self._series


tableau = cache(Tableau)


@dataclass(frozen=True, eq=False)
class Step:
    length: float
    increments: np.ndarray  # (S, K, size)
    left: float  # the error that Newton's method has left
    is_quick: bool  # else a longer one would cost more than it saves


class Stepper:
    def __init__(self, discrete: DiscreteForm, stages: int) -> None:
        self.discrete, self.tableau, self.is_fixed = (
            discrete,
            tableau(stages),
            has_fixed_jacobian(discrete.form),
        )
        self.latest: tuple[Operator, ...] = ()  # the Jacobians in the state and in its rate
        self._resolvent: Resolvent | None = None
        self._exact: tuple[float, ExactResolvent] | None = None  # with its length of step
        self._length, self._rate, self._slow, self._stretched = 0.0, 1.0, False, 0
        self._failures = 0
        self._last, self._spent = 0.0, 0  # the length of the last step, and the iterations since it changed

    def _factor(self, x: np.ndarray, t: float, length: float, loosely: bool = True) -> None:
        self._resolvent, self._exact, self._length = None, None, 0
        if not (self.latest and self.is_fixed):
            self.latest = self.discrete.linearized(x, t), self.discrete.mass_matrix(x, t)
        jacobian, mass = self.latest
        self._resolvent = Resolvent(jacobian, mass, self.tableau.typical / length, loosely)
        self._length, self._rate, self._slow, self._stretched, self._spent = length, 1.0, False, 0, 0

    def _make_exact(self, length: float) -> None:
        self._exact = None
        self._exact = length, ExactResolvent(self.latest[0], self.latest[1], self.tableau.slopes / length)
        self._rate = 1.0

    def _is_exact(self, length: float) -> bool:
        return bool(self._exact and self._exact[0] == length)

    def step(self, x: np.ndarray, t: float, length: float, last: Step | None, accuracy: float) -> Step | None:
        """None if Newton's method fails even with new factors."""
        rule, guess = self.tableau, np.zeros((len(self.tableau.nodes), *x.shape))
        if last and length <= last.length:
            ahead = rule.at(1 + rule.nodes * length / last.length)[:, 1:]
            guess = np.tensordot(ahead, last.increments, 1) - last.increments[-1]
        if length != self._last:
            self._last, self._spent, self._rate = length, self._spent * (not self.is_fixed), 1.0
        self._spent = max(self._spent - (1 if self.is_fixed else 2), 0)
        self._stretched += length != self._length
        fits = self._length / STRETCH <= length <= self._length * STRETCH and self._stretched <= STAY
        # Better factors are bought once the iterations that they might have spared have cost as much.
        price = PRICES[self.discrete.space.element.dimension]
        try:
            if fits and (self.is_fixed or not (self._slow or self._spent > price / 2)):
                if self.is_fixed and self._spent > price * len(x) ** 2 and not self._is_exact(length):
                    self._make_exact(length)
                found = self._iterated(x, t, length, guess * (not self._is_exact(length)), accuracy)
                if found or self._is_exact(length):
                    return found
            self._factor(x + guess[len(guess) // 2 - 1], t + length / 2, length)
            found = self._iterated(x, t, length, guess.copy(), accuracy)
            self._failures = 0 if found else self._failures + 1
            if self._failures < 2 or not self.is_fixed:  # at first the step itself is likely too long
                return found
            self._make_exact(length)
            return self._iterated(x, t, length, 0 * guess, accuracy)
        except NotConverged:
            return None

    def _correction(self, residuals: np.ndarray, length: float) -> np.ndarray:
        if self._exact and self._is_exact(length):
            return self._exact[1](residuals)
        assert self._resolvent
        self._spent += 1
        return self._resolvent(self.tableau.slopes / length, residuals)

    def _iterated(
        self, x: np.ndarray, t: float, length: float, z: np.ndarray, accuracy: float
    ) -> Step | None:
        discrete, rule, anderson = self.discrete, self.tableau, Anderson()
        times, exact = t + length * rule.nodes, self._is_exact(length)
        if discrete.dirichlet.any():
            z = np.array([discrete.prescribed(x + own, time) - x for own, time in zip(z, times)])
        changes: list[float] = []
        for count in range(1, ITERATIONS + 1):
            residuals = discrete.residuals(x + z, np.tensordot(rule.slopes / length, z, 1), times)
            if not np.isfinite(residuals).all():
                return None
            correction = self._correction(residuals, length)
            shown = correction[:, discrete.shown]
            if not (change := float(np.abs(shown).max())) < HUGE:
                return None
            z = anderson.mixed(z - correction, shown)
            size = float(np.abs((x + z[-1])[discrete.shown]).max())
            if count > 1:
                self._rate = max(change / changes[-1], (change / changes[-2:][0]) ** 0.5 * (count > 2))
                self._slow = self._rate > SLOW
            elif not exact:
                self._rate = min(max(self._rate, ROUNDING) ** AGEING, 1)
            rate = self._rate * (10 if count == 1 else 1) if exact else max(self._rate, HIDDEN)
            left = change * min(rate / (1 - min(rate, 0.9)), 10)
            if left <= max(accuracy, ROUNDING * size) or (
                count > 1 and rate > 0.5 and change < STALLED * size
            ):
                for k in self._conserved:  # its increments have mean zero, but for the rounding of slivers
                    z[:, k] -= (z[:, k] @ discrete.mass / discrete.mass.sum())[:, None]
                return Step(
                    length,
                    z,
                    min(left, change),
                    self.is_fixed or count <= FEW or change <= changes[0] * QUICK ** (count - 1),
                )
            if count > 3 and not left * min(self._rate, 1) ** (ITERATIONS - count) <= max(
                accuracy, STALLED * size
            ):
                return None
            changes.append(change)
        return None

    @cached_property
    def _conserved(self) -> list[int]:
        """The unknowns whose rate is a divergence, with no flux through the boundary."""
        discrete = self.discrete
        leaking = {k for k, _, own in discrete.conditions if own.expression != 0 or own.manufactured}
        return [
            k
            for k, row in enumerate(discrete.form.rows)
            if (row.source / symbols.rate(k)).is_number and row.source != 0
            if not (k in leaking or row.manufactured or row.impulses or discrete.dirichlet[k].any())
        ]

    def defect(self, x: np.ndarray, t: float, step: Step) -> np.ndarray:
        """Of the step's polynomial at its start."""
        slope = np.tensordot(self.tableau.first_slope / step.length, step.increments, 1)
        return self.discrete.residuals(x[None], slope[None], [t])[0]

    def response(self, load: np.ndarray) -> np.ndarray:
        """What a defect of the equations does to the last step."""
        assert self._resolvent
        return self._resolvent(np.array([[self.tableau.real / self._last]]), load[None])[0]
