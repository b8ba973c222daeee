"""March through time on one level.

A step is the time between two frames, halved some number of times: its depth. So steps land on the
frames, and their length seldom changes, which would need new factors.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import sympy

from nagpde import calibration
from nagpde.errors import ComputationError, place
from nagpde.forms import symbols
from nagpde.progress import detail
from nagpde.solvers.dispersion import dissipative_part, growth
from nagpde.solvers.pulses import Pulses
from nagpde.solvers.radau import Step, Stepper
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.operator import Operator
from nagpde.weak_galerkin.system import System

DEEPEST = 50
TICKS = 2**DEEPEST  # between two frames
SUDDEN, MOST_SUDDEN = 1e-7, 8  # u is singular if so many steps that are this share of the time change it
NEWTON_SHARE, FEW_STEPS = 4e-2, 16  # of the tolerance, in each of so many steps; more get less
PULSE_SHARE = 0.05  # of the tolerance, for what one step may pass over: the estimate adds those up
RESISTS = 3  # an error that falls by less with half the step is not that of a smooth solution
SMOOTHINGS = 4
GLIMPSE = 1e-2  # the weight of a rejected step's u, which gives the scale when u starts from zero

Plan = Callable[[int], int]  # the depth at each tick


class Stalled(ComputationError):
    """Time cannot go on. `errors` (E, S) are the jumps, relative to u, while u was still moderate."""

    time: float
    errors: np.ndarray


class March:
    """The error allowed to a step is `tolerance`, or `relative` times the largest u so far.

    If the equation is `amplifying`, what is left of a u that has decayed may matter again, and keeps its
    digits.
    """

    amplifying = False

    def __init__(
        self,
        discrete: DiscreteForm,
        until: float,
        frames: int,
        stages: int,
        tolerance: float,
        relative: float,
    ) -> None:
        self.discrete, self.until, self.frames, self.spacing = discrete, until, frames, until / (frames - 1)
        self.stepper, self.stages = Stepper(discrete, stages), stages
        self.tolerance, self.relative, self.magnitude, self._scale = tolerance, relative, 0.0, 0.0
        self.steps: list[tuple[int, int]] = []  # the tick at which each starts, and its depth
        self.history, self.lasting, self.removed = np.zeros((3, *discrete.level.mesh.position_errors.shape))
        self._marks: list[tuple[float, float, np.ndarray]] = []  # time, size and jumps, as u grows
        self.amplification = 0.0  # the logarithm of how much an earlier error may have grown by now
        self.decay = 1.0  # the least size of u, over the largest before it
        self.missed = 0.0  # what the accepted steps may have passed over, summed
        self.defects: list[float] = []  # what that of each accepted step does to u
        self.algebraic = 0.0  # what Newton's method has left in them, summed
        self.moments: list[np.ndarray] = []  # the times of each step's stages
        self.rates: list[np.ndarray] = []  # at the frames
        self._smoother: System | None = None
        self._noise = 0.0  # an error that a step may always make
        self._growth: complex | None = None
        self._stay, self._patience, self._sudden = 0, 2, 0

    def _size(self, x: np.ndarray) -> float:
        return float(np.abs(x[self.discrete.shown, : self.discrete.inner]).max())

    @np.errstate(all="ignore")
    def run(
        self, x: np.ndarray, plan: Plan | None = None, leeway: float = 1, depth: int = 0
    ) -> list[np.ndarray]:
        """The states at the frames after the first, from a step of that depth. With a plan, only Newton's
        method rejects a step."""
        pulses = None if plan else Pulses(self.discrete, x, self.until, self.stepper.tableau)
        states, last, tick, depth = [], None, 0, plan(0) if plan else max(depth, 3 - self.frames)
        self.magnitude = self._scale = self._now = self._size(x)
        self._jumps, refused = self.discrete.space.jumps(x[self.discrete.shown]).max(axis=2), (np.inf, 0)
        while tick < (self.frames - 1) * TICKS:
            t, length = tick / TICKS * self.spacing, self.spacing / 2**depth
            if pulses and depth < DEEPEST and (self._too_long(x, t, length) or pulses.probed(t, length)):
                depth, self._stay = depth + 1, 0
                continue
            share = NEWTON_SHARE * np.clip(FEW_STEPS * length / self.until, 1e-3, 1) ** 0.5
            step = self.stepper.step(x, t, length, last, share * self._allowed(), self.until - t)
            excess, missed = 0.0 if step else np.inf, 0.0
            remaining = (-tick - (TICKS >> depth)) % TICKS / TICKS
            error = self._effect(self.stepper.defect(x, t, step), remaining) if step else np.inf
            if step and pulses:
                size = self._size(x + step.increments[-1])
                self._scale = max(self._scale, GLIMPSE * size)
                allowed = self._allowed(size)
                self._allow_for_noise(error, refused, depth, leeway * allowed)
                refused = error, depth
                if (excess := error / max(leeway * allowed, self._noise)) <= 1:
                    load, direct = pulses.enclosed(x, step, t)
                    direct *= length / (length + self.spacing * remaining)
                    missed = max(self._effect(load, remaining), direct)
                    excess = max(excess, missed / (PULSE_SHARE * allowed))
            if not step or (not excess <= 1 and depth < DEEPEST):
                if depth == DEEPEST:
                    raise self._stalled(x, t)
                depth = self._after_rejection(depth, excess)
                continue
            x, last, refused = x + step.increments[-1], step, (np.inf, 0)
            self.steps.append((tick, depth))
            self.moments.append(t + length * self.stepper.tableau.nodes)
            self.missed += missed
            self.defects.append(error)
            self.algebraic += step.left
            tick += TICKS >> depth
            self._note(x, t + length, step)
            if self._sudden > MOST_SUDDEN and not plan:  # the run that gave the plan got past this time
                raise self._stalled(x, t)
            if not tick % TICKS:
                states.append(x)
                self.rates.append(np.tensordot(self.stepper.tableau.slopes[-1] / length, step.increments, 1))
            depth = self._after_success(depth, tick, plan, excess if step.is_quick else 1)
        self.missed += self._noise
        return states

    def _allow_for_noise(self, error: float, refused: tuple[float, int], depth: int, allowed: float) -> None:
        """Waves that the mesh does not resolve come at every frequency, so shorter steps hardly help. Unless
        diffusion damps them the steps must, and that counts as an error in space."""
        slow = error > max(refused[0] / RESISTS ** (depth - refused[1]), allowed, self._noise)
        if slow and error <= calibration.NOISE * self._jumps.max() and not self._diffusion:
            self._noise = 2 * error
            self.removed = np.maximum(self.removed, self._jumps * (self._noise / self._jumps.max()))

    def _allowed(self, size: float = 0) -> float:
        if self.amplifying and self._now:
            return self.relative * max(self._now, size)
        return max(self.tolerance, self.relative * max(self._scale, size), np.finfo(float).tiny)

    def _after_rejection(self, depth: int, excess: float) -> int:
        self._patience *= 2 if self.steps and self.steps[-1][1] > depth else 1  # it had just grown
        self._stay = 0
        halvings = np.clip(np.ceil(np.log2(2 * excess) / (self.stages + 1)), 1, 3) if excess < np.inf else 1
        return min(DEEPEST, depth + int(halvings))

    def _after_success(self, depth: int, tick: int, plan: Plan | None, excess: float) -> int:
        """New factors cost several steps, so a step grows only after a while, and rather by much."""
        self._stay += 1
        least = max(0, DEEPEST + 1 - (tick & -tick).bit_length())  # at which a step from here meets the frame
        if plan:
            wanted = max(plan(tick), least, depth - (3 if depth <= plan(tick - 1) or self._stay > 1 else 0))
        else:
            room = int(np.clip(-np.log2(2 * excess + 1e-300) / (self.stages + 1), 0, 3))
            wanted = max(depth - room, 0)
            if self._stay >= 2 * self._patience:
                wanted = max(wanted, least)
            elif wanted < least or self._stay < self._patience or (room < 2 and wanted):
                wanted = depth
        if wanted != depth:
            grew = len(self.steps) > self._stay and self.steps[-self._stay - 1][1] > depth
            self._patience, self._stay = max(2, self._patience // (2 if grew else 1)), 0
        return wanted

    def _note(self, x: np.ndarray, t: float, step: Step) -> None:
        size, jumps = self._size(x), self.discrete.space.jumps(x[self.discrete.shown]).max(axis=2)
        self.magnitude, self._scale, self._now = max(self.magnitude, size), max(self._scale, size), size
        self.amplification = max(self.amplification + (self._growth or 0).real * step.length, 0)
        self.decay = min(self.decay, size / (self.magnitude or 1) or 1)
        self._jumps = jumps
        self.history += jumps * step.length / self.until
        self.lasting += jumps * step.length / self.until
        self.lasting *= np.exp(min((self._growth or 0).real, 0) * step.length)
        if not self._marks or size > 1.5 * self._marks[-1][1]:
            self._marks.append((t, size, jumps))
        # Steps lengthen again after a jump in the data, and never before a blow-up.
        if step.length > SUDDEN * t or self.steps[-1][1] < self.steps[-2:][0][1]:
            self._sudden = 0
        elif self._size(step.increments[-1]) > max(1e-3 * self._scale, self.tolerance):
            self._sudden += 1
        detail(f"{self.discrete.form.time} = {t:.4g} of {self.until:g}")

    def _effect(self, defect: np.ndarray, remaining: float) -> float:
        """On u, of a defect in the last step, with that share of the time to the next frame still to go.

        Only so much counts as diffusion leaves by then. Rough data needs that.
        """
        if not defect.any():
            return 0
        error, rate = self.stepper.response(defect), 2 * SMOOTHINGS / self.spacing
        for _ in range(min(int(2 * SMOOTHINGS * remaining), SMOOTHINGS) if self._diffusion else 0):
            if not self._smoother:
                self._smoother = self.damped(rate)
                self._smoother.prepare_for_many(True)
            error = rate * self._smoother.approximately(self.stepper.latest[1](error[None]))[0]
        return self._size(error)

    @cached_property
    def _diffusion(self) -> Operator | None:
        return dissipative_part(self.discrete, *self.stepper.latest)

    def damped(self, rate: float) -> System:
        """An implicit step with the inverse of that length, without any reaction that can be told apart."""
        jacobian, mass = self.stepper.latest
        return System((self._diffusion or jacobian).plus(mass, rate))

    @cached_property
    def _is_timed(self) -> bool:
        """Whether the time occurs in a term with an unknown, so that growth may set in during a step."""
        form = self.discrete.form
        kinds = (form.inputs([term]) for own in form.expressions for term in sympy.Add.make_args(own))
        return any(symbols.TIME in own and form.kinds(own) & symbols.STATE for own in kinds)

    def _too_long(self, x: np.ndarray, t: float, length: float) -> bool:
        """A long implicit step damps even a mode that grows, and no estimate sees one that is still small."""
        if self._growth is None or not self.stepper.is_fixed:
            shares = (0, 0.5, 1) if self._is_timed and not self.stepper.is_fixed else (0,)
            rates = [growth(self.discrete, x, t + share * length) for share in shares]
            self._growth = max(rates, key=lambda own: abs(own) if own.real > 0 else own.real)
        return abs(self._growth) * (self._growth.real > 0) * length > self.stages - 1

    def _stalled(self, x: np.ndarray, t: float) -> Stalled:
        level, form, shown = self.discrete.level, self.discrete.form, self.discrete.shown
        row, node = divmod(int(np.abs(x[shown, : self.discrete.inner]).argmax()), self.discrete.inner)
        k = shown[row]
        name = next(own.name for own in form.outputs if k in (own.real, own.imaginary))
        point = level.piece.origin + level.points[node]
        where, when = place(point.round(3 - int(np.log10(level.piece.size)))), f"{form.time} = {t:.4g}"
        _, size, jumps = ([mark for mark in self._marks if mark[0] < 0.99 * t] or [(0, 0, self.history)])[-1]
        if self.steps and abs(x[k, node]) >= max(self.magnitude, 1.5 * size):
            fate = f"blows up at about {when}: {name} reaches {x[k, node]:.2g} near {where}"
        else:
            fate = f"ends at about {when}: f ceases to be finite and real there, or changes too fast"
        stalled = Stalled(f"the solution {fate}")
        stalled.time, stalled.errors = t, jumps / (size or np.inf)
        return stalled
