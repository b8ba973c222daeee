"""The solution on each piece, and the results that users hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from nagpde.adapt import coupling
from nagpde.adapt.estimate import Estimate
from nagpde.adapt.tasks import Task
from nagpde.api.function import Solution
from nagpde.api.methods import Scheme
from nagpde.api.several import Solutions
from nagpde.calibration import SOURCE_RADIUS
from nagpde.errors import ToleranceError, warn
from nagpde.finite_differences.problem import Field
from nagpde.forms.form import Form, Output
from nagpde.forms.method import Level
from nagpde.quantities.results import Initial, Solved
from nagpde.reduction.data import Datum
from nagpde.solvers.approximation import Approximation, centred


@dataclass(frozen=True, eq=False)
class Part:
    """The solution on one piece, by either method."""

    level: Level
    form: Form
    states: np.ndarray  # (F, K, nodes)
    kernel: np.ndarray  # the constants (r, K) that may be added
    errors: Callable[[], np.ndarray]  # the estimate for each frame
    approximation: Approximation | None = None
    estimate: Estimate | None = None
    whole: Approximation | None = None  # on the union, if the pieces are coupled; the kernel is its own

    @classmethod
    def of(cls, found: Approximation, errors: Estimate | Callable[[], np.ndarray]) -> Part:
        known = errors if isinstance(errors, Estimate) else None
        totals = (lambda: errors.totals) if isinstance(errors, Estimate) else cache(errors)
        states = found.states[:, :, : found.discrete.inner]
        return cls(found.level, found.discrete.form, states, found.kernel, totals, found, known)

    @classmethod
    def each(
        cls, task: Task, found: Approximation, errors: Estimate | Callable[[], np.ndarray]
    ) -> list[Part]:
        """For the pieces of a task."""
        if not task.parts:
            return [cls.of(found, errors)]
        shared: Sequence[Any] = (
            coupling.split_estimate(task, errors)
            if isinstance(errors, Estimate)
            else [cache(errors)] * len(task.parts)
        )
        return [replace(cls.of(*pair), whole=found) for pair in zip(coupling.split(task, found), shared)]

    @classmethod
    def of_field(cls, field: Field, form: Form, error: Callable[[], float]) -> Part:
        kernel = np.ones((int(field.mean is not None), 1))
        return cls(field.level, form, field.values[None, None], kernel, cache(lambda: np.array([error()])))

    @property
    def magnitude(self) -> float:
        return self.approximation.magnitude if self.approximation else float(np.abs(self.states).max())

    def misses(self, state: np.ndarray, t: float) -> np.ndarray:
        """(K, nodes): from the exact solution, which has mean zero where the solution has."""
        gaps, level = np.zeros(state.shape), self.level
        for k, exact in self.form.exact.items():
            gaps[k] = state[k] - (
                exact.at(level.piece.origin, level.points, [t]) if exact.arguments else exact.on(level)
            )
        for own in () if self.whole else self.kernel:
            gaps -= (own * (own @ gaps @ level.weights) / level.weights.sum())[:, None]
        return gaps


def solutions(
    scheme: Scheme,
    parts: Sequence[Part],
    states: Sequence[np.ndarray],
    t: float,
    estimate: Callable[[], float],
    frame: int = -1,
) -> list[Solution]:
    """One for each of the user's unknowns, from a state on each piece, which is that `frame` of the parts."""
    form, levels, found = parts[0].form, [part.level for part in parts], []
    values = np.hstack([state[:, : len(level.points)] for state, level in zip(states, levels)])
    misses = (
        np.hstack([part.misses(state[:, : len(part.level.points)], t) for part, state in zip(parts, states)])
        if form.exact
        else None
    )
    if misses is not None and (whole := parts[0].whole):
        padded = whole.level.extended(misses)[None]
        misses = centred(whole.discrete, whole.kernel, padded)[0][0, :, : whole.discrete.inner]
    for own in form.outputs:
        error = float(np.abs(own.of(misses)).max()) if misses is not None and own.real in form.exact else None
        found.append(Solution(scheme, levels, own.of(values), estimate, error, own.name))
        found[-1]._clock = form.time, t
        if scheme.name == "elements":
            found[-1]._solved = partial(_solved, parts, own, frame if t or not form.time else None)
        if radii := [
            SOURCE_RADIUS * p.level.piece.size for p in parts if any(row.impulses for row in p.form.rows)
        ]:
            found[-1].source_radius = max(radii)
            places = {point for p in parts for row in p.form.rows for point, _ in row.impulses}
            found[-1]._sources = [list(map(float, point)) for point in sorted(places)]
    return found


def _solved(
    parts: Sequence[Part], output: Output, frame: int | None, error: Callable[[], float]
) -> list[Datum]:
    """The real and imaginary parts of a frame, or of the start, with all that the solver knows of them."""
    found: list[Any] = [part.approximation for part in parts]
    unknowns, estimates = (
        [k for k in (output.real, output.imaginary) if k is not None],
        [part.estimate for part in parts],
    )
    if frame is None:
        return [Initial(found, k, output.name, error) for k in unknowns]
    return [Solved(found, estimates, k, frame, output.name, error) for k in unknowns]


def one_or_all(members: Sequence[Solution]) -> Any:
    return members[0] if len(members) == 1 else Solutions(members)


def conclude(result: Any, tol: float | None, default: float, cause: str = "") -> None:
    estimate = result.error_estimate
    reached = (
        f"the error estimate is {estimate:.1e}" if np.isfinite(estimate) else "no mesh resolves the data"
    )
    reached += cause and f"; {cause}"
    if tol is not None and not estimate <= tol:
        raise ToleranceError(f"the tolerance {tol:g} was not met: {reached}", result)
    if tol is None and not estimate <= default:
        warn(f"the default accuracy of {default:.1e} was not reached: {reached}")
