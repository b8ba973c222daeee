"""March through time on one level.

A step is the time between two frames, halved some number of times: its depth. So steps land on the
frames, and their length seldom changes, which would need new factors.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nagpde.elements.equations import Equations, Inverse
from nagpde.elements.radau import Step, Stepper
from nagpde.errors import ComputationError, place
from nagpde.progress import detail
from nagpde.solution.varying import varying_in

DEEPEST = 50
TICKS = 2**DEEPEST  # between two frames
SUDDEN = 1e-8  # of the time so far: a solution that keeps changing within shorter steps is singular
NEWTON_SHARE = 3e-3  # of the tolerance
SMOOTHINGS = 4
GROWTH_NODES, PROBED_NODES, PROBED_TIMES = 2000, 48, 2048
SLACK, NOISE = 30, 1e-9  # as for the probes in space


class Stalled(ComputationError):
    """Time cannot go on. `errors` (E, S) are the mismatches, relative to u, while u was still moderate."""

    def __init__(self, message: str, time: float, errors: np.ndarray) -> None:
        super().__init__(message)
        self.time, self.errors = time, errors


class March:
    """The error allowed to a step is `tolerance`, or `relative` times the largest u so far."""

    def __init__(
        self, equations: Equations, until: float, frames: int, stages: int, tolerance: float, relative: float
    ) -> None:
        self.equations, self.until, self.frames, self.spacing = equations, until, frames, until / (frames - 1)
        self.stepper, self.stages = Stepper(equations, stages), stages
        self.tolerance, self.relative, self.magnitude = tolerance, relative, 0.0
        self.steps: list[tuple[int, int]] = []  # the tick at which each starts, and its depth
        self.history = np.zeros(equations.level.mesh.misfits.shape)
        self._marks: list[tuple[float, float, np.ndarray]] = []  # time, size and mismatches, as u doubles

    def run(
        self, x: np.ndarray, plan: Callable[[int], int] | None = None, leeway: float = 1
    ) -> list[np.ndarray]:
        """The states at the frames after the first. A `plan` gives the depth at each tick."""
        with np.errstate(all="ignore"):
            return self._run(x, plan, leeway)

    def _run(self, x: np.ndarray, plan: Callable[[int], int] | None, leeway: float) -> list[np.ndarray]:
        equations, states, last = self.equations, [], None
        tick, stay, patience, self.magnitude = 0, 0, 2, float(np.abs(x[:, : equations.inner]).max())
        depth = plan(0) if plan else max(0, 3 - self.frames)
        start = equations.residuals(x[None], np.zeros(1))[0]
        while tick < (self.frames - 1) * TICKS:
            t, length = tick / TICKS * self.spacing, self.spacing / 2**depth
            if (
                not plan
                and depth < DEEPEST
                and (self._too_long(x, t, length) or self._steps_over(x, t, length))
            ):
                depth += 1
                continue
            allowed = max(self.tolerance, self.relative * self.magnitude)
            step = self.stepper.step(x, t, length, last, NEWTON_SHARE * allowed)
            excess, size = (0.0, float(np.abs(x + step.increments[-1]).max())) if step else (np.inf, 0.0)
            if step and not plan:
                allowed = max(allowed, self.relative * size, 1e-300) * leeway
                excess = self._excess(step, start, allowed, (-tick - (TICKS >> depth)) % TICKS / TICKS)
            if not excess <= 1 and not (step and depth >= DEEPEST - 2):
                if depth == DEEPEST:
                    raise self._stalled(x, t)
                deeper = np.clip(np.ceil(np.log2(2 * excess) / (self.stages + 1)), 1, 3) if step else 1
                depth, patience = min(DEEPEST, depth + int(deeper)), patience * (2 if stay == 0 < tick else 1)
                stay = 0
                continue
            assert step
            x, start, last = x + step.increments[-1], self.stepper.final_residual(step), step
            if length < SUDDEN * t and np.abs(step.increments[-1]).max() > 1e-3 * size:
                raise self._stalled(x, t + length)
            self.steps.append((tick, depth))
            tick, stay = tick + (TICKS >> depth), stay + 1
            self._note(x, t + length, length)
            if not tick % TICKS:
                states.append(x)
            if plan:
                wanted = max(plan(tick), depth - 3) if depth <= plan(tick - 1) or stay > 1 else depth
            else:
                room = int(np.clip(-np.log2(2 * excess + 1e-300) / (self.stages + 1), 0, 3))
                settled = stay >= patience and step.iterations <= 6
                wanted = depth - room if settled and (room > 1 or stay >= 2 * patience) else depth
            aligned = max(wanted, DEEPEST + 1 - (tick & -tick).bit_length(), 0)
            if aligned != depth and (plan or aligned == max(wanted, 0)):
                patience = max(2, patience // 2) if stay > 4 * patience else patience
                depth, stay = aligned, 0
        return states

    def _note(self, x: np.ndarray, t: float, length: float) -> None:
        size, mismatches = float(np.abs(x[:, : self.equations.inner]).max()), self._mismatches(x)
        self.magnitude = max(self.magnitude, size)
        self.history += mismatches * length / self.until
        if not self._marks or size > 1.5 * self._marks[-1][1]:
            self._marks.append((t, size, mismatches))
        detail(f"t = {t:.4g} of {self.until:g}")

    def _mismatches(self, x: np.ndarray) -> np.ndarray:
        return self.equations.level.space.mismatches(x)

    def _excess(self, step: Step, start: np.ndarray, allowed: float, remaining: float) -> float:
        """Only so much of an error counts as diffusion leaves by the next frame. Rough data needs that."""
        error, inner = self.stepper.error(step, start), self.equations.inner
        for _ in range(min(int(2 * SMOOTHINGS * remaining), SMOOTHINGS)):
            if np.abs(error[:, :inner]).max() < allowed / 4 ** (self.stages + 1) or self.steps[-1:] > [
                (TICKS, 0)
            ]:
                break
            error = self._smoother(error * self.equations.mass) * (2 * SMOOTHINGS / self.spacing)
        return float(np.abs(error[:, :inner]).max()) / allowed

    @cached_property
    def _smoother(self) -> Inverse:
        count = len(self.equations.each)
        return self.equations.inverse(
            np.zeros((count, count, self.equations.inner)), 2 * SMOOTHINGS / self.spacing, 0
        )

    def _too_long(self, x: np.ndarray, t: float, length: float) -> bool:
        """A long implicit step damps even a mode that grows, and no estimate sees one that is still small."""
        if self.equations.is_fixed and self.steps and length <= self.spacing / 2 ** self.steps[-1][1]:
            return False
        rates = -self.equations.potentials(x, t).T
        growth = np.diagonal(rates, axis1=1, axis2=2).max()
        if len(x) > 1 and np.isfinite(rates).all():
            values = np.linalg.eigvals(rates[:: len(rates) // GROWTH_NODES + 1])
            growth = max(growth, np.abs(values[values.real > 0]).max(initial=0))
        return bool(growth * length > self.stages - 1)

    @cached_property
    def _probes(self) -> list[tuple[Callable[[np.ndarray], np.ndarray], np.ndarray, np.ndarray]]:
        """For each formula with the time in it: its values at a few nodes by time, many times, and those there."""
        equations, coupled, level = self.equations, self.equations.coupled, self.equations.level
        nodes = np.random.default_rng(0).choice(
            equations.inner, PROBED_NODES, p=level.weights / level.weights.sum()
        )
        times, found = (np.arange(PROBED_TIMES) + 0.5) / PROBED_TIMES * self.until, []
        formulas = [
            part
            for own, problem in zip(equations.each, coupled.problems)
            for formula in varying_in(problem)
            for part in ([moving for _, moving in own.terms] if formula is problem.f else [formula])
            if part and coupled.time in part.occurring
        ]
        for formula in formulas:
            own = nodes[:1] if formula.occurring == {coupled.time} else nodes

            def sampled(at: np.ndarray, formula=formula, own=own) -> np.ndarray:  # type: ignore[no-untyped-def]
                rows = np.tile(own, len(at))
                values = dict(zip(coupled.unknowns, self._first[:, rows]))
                values[coupled.time] = np.repeat(at, len(own))
                return formula.given(values, level.piece.origin, level.points[rows], True).reshape(
                    len(at), -1
                )

            found.append((sampled, times, sampled(times)))
        return found

    def _steps_over(self, x: np.ndarray, t: float, length: float) -> bool:
        """Whether the data has a pulse that falls between the stages."""
        self.__dict__.setdefault("_first", x)
        rule = self.stepper.tableau
        for sampled, times, values in self._probes:
            inside = slice(*np.searchsorted(times, [t, t + length]))
            if len(times[inside]) > self.stages:
                own = sampled(t + length * np.append(0, rule.nodes))
                misses = np.abs(rule.at((times[inside] - t) / length) @ own - values[inside])
                tail = np.abs(rule.highest @ own).max()
                if (misses > SLACK * tail + NOISE * np.abs(np.nan_to_num(values)).max()).any():
                    return True
        return False

    def _stalled(self, x: np.ndarray, t: float) -> Stalled:
        level, inner = self.equations.level, self.equations.inner
        k, node = np.unravel_index(np.abs(x[:, :inner]).argmax(), (len(x), inner))
        name, where = (
            self.equations.coupled.unknowns[k],
            place((level.piece.origin + level.points[node]).round(4)),
        )
        when = f"{self.equations.coupled.time} = {t:.4g}"
        early = [mark for mark in self._marks if mark[0] < 0.99 * t] or [(0, np.inf, 0 * self.history)]
        if self._marks and abs(x[k, node]) >= max(self.magnitude, 1.5 * early[-1][1]):
            message = f"the solution blows up at about {when}: {name} reaches {x[k, node]:.2g} near {where}"
        else:
            message = (
                f"the solution ends at about {when}: f ceases to be finite and real, or changes too fast"
            )
        return Stalled(message, t, early[-1][2] / max(early[-1][1], 1e-300))
