"""One step of the Radau IIA method (Hairer and Wanner 1996). It is L-stable, and suits algebraic unknowns.

With s stages its order is 2s - 1. A simplified Newton's method solves for them, with factors that serve for
many steps.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from nagpde import calibration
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
HUGE = 1e150  # a correction whose square would overflow
FORESEEN = 4  # steps of one length are expected for each that was taken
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
    """New factors are made when the iterations that they would spare cost more than they do."""

    def __init__(self, discrete: DiscreteForm, stages: int) -> None:
        self.discrete, self.tableau, self.is_fixed = (
            discrete,
            tableau(stages),
            has_fixed_jacobian(discrete.form),
        )
        self.latest: tuple[Operator, ...] = ()  # the Jacobians in the state and in its rate
        self._resolvent: Resolvent | None = None
        self._exact: ExactResolvent | None = None  # for the present length of step
        self._earlier: dict[float, ExactResolvent] = {}  # for the one before, to which steps often return
        self._price = PRICES[discrete.space.element.dimension]
        self._fluxes = sum(bool(row.diffusion or row.flux) for row in discrete.form.rows)
        self._factored, self._length = 0.0, 0.0  # the step for which the resolvent was made, and the last one
        self._stay, self._failures = 0, 0  # steps of this length, and failures in a row
        self._count, self._spent = 0, 0  # iterations: of the last step, and spare ones with this resolvent
        self._rate = 1.0

    def _factor(self, x: np.ndarray, t: float) -> None:
        self._resolvent, self._factored = None, 0
        if not (self.latest and self.is_fixed):
            self.latest = self.discrete.linearized(x, t), self.discrete.mass_matrix(x, t)
        self._resolvent = Resolvent(self.latest[0], self.latest[1], self.tableau.typical / self._length)
        self._factored, self._rate, self._spent = self._length, 1.0, 0

    def _make_exact(self) -> None:
        self._exact = ExactResolvent(self.latest[0], self.latest[1], self.tableau.slopes / self._length)
        self._rate = 1.0

    @property
    def _is_stale(self) -> bool:
        stretch = self._factored / self._length
        if stretch != 1 and (
            (self._stay >= STAY and not self._exact) or not 1 / STRETCH <= stretch <= STRETCH
        ):
            return True
        slow = self._count > 1 and self._rate > SLOW
        return not self.is_fixed and (slow or self._spent > self._price / 2)

    def step(
        self, x: np.ndarray, t: float, length: float, last: Step | None, accuracy: float, ahead: float
    ) -> Step | None:
        """None if Newton's method fails even with new factors. `ahead` is the time that is left."""
        rule, guess = self.tableau, np.zeros((len(self.tableau.nodes), *x.shape))
        if last and length <= last.length:
            onward = rule.at(1 + rule.nodes * length / last.length)[:, 1:]
            guess = np.tensordot(onward, last.increments, 1) - last.increments[-1]
        if length != self._length:
            known = self._earlier.get(length)
            self._earlier = {self._length: self._exact} if self._exact else {} if known else self._earlier
            self._length, self._stay, self._exact = length, 0, known
            self._rate = 1.0 if known else self._rate
        try:
            if fresh := self._is_stale:
                self._factor(x + guess[len(guess) // 2 - 1], t + length / 2)
            spared = (self._count - 1) * min(ahead / length, FORESEEN * self._stay)
            if self.is_fixed and not self._exact and spared > self._price * self._fluxes**2:
                self._make_exact()
            found = self._iterated(x, t, guess * (not self._exact), accuracy)
            if not (found or fresh or self._exact) and not (self.is_fixed and self._factored == length):
                self._factor(x + guess[len(guess) // 2 - 1], t + length / 2)
                found = self._iterated(x, t, guess, accuracy)
            # A first failure at a new length says that the step itself is too long.
            if not (found or self._exact) and self.is_fixed and (self._stay or self._failures):
                self._make_exact()
                found = self._iterated(x, t, 0 * guess, accuracy)
        except NotConverged:
            found = None
        self._stay, self._failures = self._stay + 1, 0 if found else self._failures + 1
        self._spent += max(self._count - 2, 0)
        return found

    def _correction(self, residuals: np.ndarray) -> np.ndarray:
        if self._exact:
            return self._exact(residuals)
        assert self._resolvent
        return self._resolvent(self.tableau.slopes / self._length, residuals)

    def _iterated(self, x: np.ndarray, t: float, z: np.ndarray, accuracy: float) -> Step | None:
        discrete, rule, anderson = self.discrete, self.tableau, Anderson()
        length, exact = self._length, self._exact is not None
        times = t + length * rule.nodes
        if discrete.dirichlet.any():
            jump = np.array([discrete.prescribed(x + own, time) - (x + own) for own, time in zip(z, times)])
            z = z + jump
            if jump.any() and not self.is_fixed:  # a nonlinear flux cannot bear it, so it is spread first
                z -= self._correction(self.latest[0](jump) * ~discrete.dirichlet)
        changes: list[float] = []
        for count in range(1, ITERATIONS + 1):
            residuals = discrete.residuals(x + z, np.tensordot(rule.slopes / length, z, 1), times)
            if not np.isfinite(residuals).all():
                return None
            correction = self._correction(residuals)
            self._count = count
            shown = correction[:, discrete.shown]
            if not (change := float(np.abs(shown).max())) < HUGE:
                return None
            z = anderson.mixed(z - correction, shown)
            size = float(np.abs((x + z[-1])[discrete.shown]).max())
            if count > 1:
                self._rate = max(change / changes[-1], (change / changes[-2:][0]) ** 0.5 * (count > 2))
            elif not (exact or self._stay):
                self._rate = 1.0  # that of another length says nothing
            rate = self._rate * (10 if count == 1 else 1) if exact else max(self._rate, calibration.HIDDEN)
            left = change * min(rate / (1 - min(rate, 0.9)), 10)
            stalled = count > 1 and rate > 0.5 and change < STALLED * size  # the change is then noise
            if left <= max(accuracy, ROUNDING * size) or stalled:
                for k in self._conserved:  # its increments have mean zero, but for the rounding of slivers
                    z[:, k] -= (z[:, k] @ discrete.mass / discrete.mass.sum())[:, None]
                return Step(
                    length,
                    z,
                    change if stalled else left,
                    self.is_fixed or count <= FEW or change <= changes[0] * QUICK ** (count - 1),
                )
            mean = min((change / (changes or [change])[0]) ** (1 / max(count - 1, 1)), 1)
            if count > 3 and not left * mean ** (ITERATIONS - count) <= max(accuracy, STALLED * size):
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
        return self._resolvent(np.array([[self.tableau.real / self._length]]), load[None])[0]
