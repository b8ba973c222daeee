"""Solve forms as a request asks, with one for each piece, and make the results that users hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from nagpde import weak_galerkin
from nagpde.adapt import coupling, fixed
from nagpde.adapt.estimate import Estimate
from nagpde.adapt.evolving import Evolving
from nagpde.adapt.loop import adapt
from nagpde.adapt.oscillation import is_smooth
from nagpde.adapt.resonance import resonance
from nagpde.adapt.spectral import Spectral
from nagpde.adapt.steady import Steady
from nagpde.adapt.tasks import Task
from nagpde.api.function import Solution
from nagpde.api.interfaces import followed, rebased
from nagpde.api.methods import Scheme
from nagpde.api.several import Evolution, Solutions
from nagpde.api.shape import Decomposition
from nagpde.api.spectrum import Spectrum, made_real
from nagpde.calibration import SOURCE_RADIUS
from nagpde.errors import ToleranceError, warn
from nagpde.finite_differences import accuracy, hierarchies
from nagpde.finite_differences.problem import Field, NegativeCoefficient, Problem
from nagpde.forms import symbols
from nagpde.forms.calculus import is_linear
from nagpde.forms.form import Form, Output
from nagpde.forms.hoisting import hoisted
from nagpde.forms.method import Level, Modes, Request
from nagpde.quantities.results import Initial, Solved
from nagpde.reduction.data import Datum
from nagpde.solvers.approximation import Approximation, centred
from nagpde.solvers.spectra import MANY
from nagpde.weak_galerkin.level import ElementLevel

# By dimension. With neither `tol` nor `n`, the error aimed at, relative to the size of the answer.
DEFAULT_ACCURACY = {1: 1e-11, 2: 1e-8}
DEFAULT_ACCURACY_IN_TIME = {1: 1e-8, 2: 1e-4}
MANY_POINTS = 50_000
JUMP = 1e-2  # of u: an error that no refinement has lessened
MAGNIFIED = np.log(1e6)  # an amplification of errors that is worth naming
FRAME_SLACK = 10  # times the tolerance: an earlier frame with more error is worth a warning
SURVEY_ORDER = 10  # of the elements on which the data of differences is searched for narrow features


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


def prepared(shape: Decomposition, forms: Sequence[Form]) -> Sequence[Form]:
    forms = coupling.with_all_impulses(forms) if coupling.are_coupled(forms) else forms
    return [rebased(hoisted(form, len(shape.variables)), piece) for form, piece in zip(forms, shape.pieces)]


def tasks_of[Kind: Task](
    kind: type[Kind], scheme: Scheme, forms: Sequence[Form], request: Request, **more: Any
) -> list[Kind]:
    """One for each piece, or one for them all if integrals couple them."""
    order = request.order if scheme.name == "elements" else None
    tasks = [
        kind(piece, form, order, pins, **more)
        for piece, form, pins in zip(scheme.shape.pieces, forms, scheme.pins)
    ]
    return [coupling.joined_task(tasks)] if coupling.are_coupled(forms) else tasks


def _levels_for(tasks: Sequence[Task], levels: Sequence[Any]) -> Sequence[Any]:
    return [coupling.joined_level(tasks[0], levels)] if tasks[0].parts else levels


def _to_default[Result](
    shape: Decomposition,
    request: Request,
    run: Callable[[float, float], list[Result]],
    points: Callable[[Result], int],
) -> tuple[list[Result], float]:
    """With the relative aim. The grading of a swept surface makes the last two digits dear, so a large one
    does without them.
    """
    aim = 0 if request.tolerance else DEFAULT_ACCURACY[shape.dimension]
    for relative in (
        [100 * aim, aim] if aim and any(piece.kind == "swept" for piece in shape.pieces) else [aim]
    ):
        found = run(request.tolerance or 0, relative)
        if sum(map(points, found)) > MANY_POINTS:
            break
    return found, relative


def _is_smooth(task: Task) -> bool:
    """Differences only sample the data, so elements look at it for them."""
    if not weak_galerkin.handles(task.piece) or all(
        own.is_polynomial for own in (*task.form.data.values(), *task.form.exact.values())
    ):
        return True
    return is_smooth(ElementLevel(task.first_mesh(SURVEY_ORDER)), task.form)


def with_scheme[Result](
    shape: Decomposition,
    forms: Sequence[Form],
    request: Request,
    run: Callable[[Scheme, Sequence[Form]], Result],
) -> Result:
    """Only a mesh shows that a formula for c is negative somewhere."""
    plain = all(Problem.of(form, shape.variables) for form in forms)
    scheme = Scheme.of(shape, request, plain)
    free = request == Request(request.tolerance, pins=request.pins) and scheme.name == "differences"
    if free and not all(map(_is_smooth, tasks_of(Steady, scheme, forms, request))):
        scheme = Scheme.of(shape, request, False)
    try:
        return run(*followed(scheme, forms, request))
    except NegativeCoefficient:
        if request.method:
            raise
        return run(*followed(Scheme.of(shape, request, False), forms, request))


def steady(shape: Decomposition, given: Sequence[Form], request: Request, **more: Any) -> Any:
    def run(scheme: Scheme, forms: Sequence[Form]) -> Any:
        if request.points:
            return steady_on(scheme, scheme.levels(request), forms)
        tasks = tasks_of(Steady, scheme, forms, request, **more)
        noise, cause = _resonance(scheme, tasks)
        parts, relative = _to_default(
            scheme.shape,
            request,
            partial(steady_to, scheme, tasks, request),
            lambda part: len(part.level.points),
        )
        size, largest = max(part.magnitude for part in parts), max(float(part.errors()[-1]) for part in parts)
        result = one_or_all(
            solutions(scheme, parts, [part.states[0] for part in parts], 0, lambda: largest + noise * size)
        )
        if JUMP * size < largest < np.inf and any(_errs_at_dirichlet(part, JUMP * size) for part in parts):
            cause = cause or "if the dirichlet data jumps, that error stays beside the jump on every mesh"
        conclude(result, request.tolerance, relative * size, cause)
        return result

    return with_scheme(shape, prepared(shape, given), request, run)


def _errs_at_dirichlet(part: Part, error: float) -> bool:
    """Whether an element with a side on a Dirichlet boundary has such an error of its own."""
    if not part.approximation or not part.estimate:
        return False
    rows, local = part.form.rows, part.estimate.local
    essential = [k for k in part.level.piece.boundaries if any(row.condition(k).essential for row in rows)]
    sides = np.isin(part.approximation.level.space.boundaries, essential).reshape(len(local), -1)
    return bool((local[sides.any(axis=1)] > error).any())


def _resonance(scheme: Scheme, tasks: Sequence[Task]) -> tuple[float, str]:
    return max(map(resonance, tasks)) if scheme.name == "elements" and is_linear(tasks[0].form) else (0, "")


def steady_to(
    scheme: Scheme, tasks: Sequence[Task], request: Request, tolerance: float, relative: float
) -> list[Part]:
    if scheme.name == "elements":
        return [part for task in tasks for part in Part.each(task, *adapt(task, tolerance, relative))]
    parts = []
    references = cache(partial(_references, scheme, [task.form for task in tasks]))
    for k, hierarchy in enumerate(hierarchies(scheme.shape.pieces, request, scheme.pins)):
        task = tasks[k]
        problem, check = Problem.of(task.form, scheme.shape.variables), None
        assert problem
        if not _is_smooth(task):
            check = partial(_distance, cache(partial(adapt, references()[k], tolerance / 3, relative / 3)))
        field, error = accuracy.solve_to(hierarchy, problem, tolerance, relative, check)
        parts.append(Part.of_field(field, task.form, partial(float, error)))
    return parts


def _references(scheme: Scheme, forms: Sequence[Form]) -> list[Steady]:
    """The same problems for elements, against which differences with rough data are checked."""
    return tasks_of(Steady, *followed(replace(scheme, name="elements"), forms, Request()), Request())


def _distance(adapted: Callable[[], tuple[Approximation, Estimate]], field: Field) -> float:
    reference, estimate = adapted()
    return fixed.distance_from(field.level, field.values[None], reference) + estimate.total


def steady_on(scheme: Scheme, levels: Sequence[Any], forms: Sequence[Form]) -> Any:
    """On meshes that the user chose. The estimate is computed when it is asked for."""
    tasks, parts = tasks_of(Steady, scheme, forms, Request()), []
    references = cache(partial(_references, scheme, forms))
    _resonance(scheme, tasks)
    for k, (task, level) in enumerate(zip(tasks, _levels_for(tasks, levels))):
        if scheme.name == "elements":
            found = fixed.solved_on(task, level)
            parts += Part.each(task, found, partial(_error_of_elements, task, found))
        else:
            problem = Problem.of(task.form, scheme.shape.variables)
            field = level.solve(problem)
            parts.append(
                Part.of_field(
                    field,
                    task.form,
                    partial(_error_of_differences, scheme, k, task, field, problem, references),
                )
            )
    members = solutions(
        scheme,
        parts,
        [part.states[0] for part in parts],
        0,
        lambda: max(float(part.errors()[-1]) for part in parts),
    )
    if any(len(part.kernel) for part in parts):
        _ = members[0].error_estimate  # only a second mesh tells whether f integrates to zero
    return one_or_all(members)


def _error_of_elements(task: Task, found: Approximation) -> np.ndarray:
    distance = partial(fixed.distance_from, found.level, found.nodal()[:, -1])
    return np.array([fixed.against_reference(replace(task, guess=found), distance, found.magnitude)])


def _error_of_differences(
    scheme: Scheme, k: int, task: Task, field: Field, problem: Any, references: Callable[[], list[Steady]]
) -> float:
    if _is_smooth(task):
        return accuracy.estimate_error(
            field, hierarchies(scheme.shape.pieces, Request(order=10), scheme.pins)[k], problem
        )
    return fixed.against_reference(
        references()[k], partial(fixed.distance_from, field.level, field.values[None]), field.magnitude
    )


def evolving(
    shape: Decomposition, given: Sequence[Form], request: Request, until: float, frames: int, **more: Any
) -> Any:
    scheme, forms = followed(Scheme.of(shape, request, False), prepared(shape, given), request)
    tasks = tasks_of(Evolving, scheme, forms, request, until=until, frames=max(frames, 2), **more)
    time = given[0].time
    relative = 0 if request.tolerance else DEFAULT_ACCURACY_IN_TIME[shape.dimension]
    if request.points:
        runs = map(fixed.solved_on, tasks, _levels_for(tasks, scheme.levels(request)))
        outcomes: list[Any] = [
            (run, partial(fixed.frame_errors, task, run)) for task, run in zip(tasks, runs)
        ]
    else:
        outcomes = [adapt(task, request.tolerance or 0, relative) for task in tasks]
    parts = [part for task, own in zip(tasks, outcomes) for part in Part.each(task, *own)]
    found: list[Any] = [part.approximation for part in parts]
    times = np.linspace(0, until, max(frames, 2))[-frames:]

    def estimate(j: int) -> float:
        if times[j]:
            return max(float(part.errors()[j - len(times)]) for part in parts)
        return max(2 * float(own.level.space.jumps(own.initial[own.discrete.shown]).max()) for own in found)

    rows = [
        solutions(
            scheme,
            parts,
            [own.states[j - len(times)] if t else own.initial for own in found],
            t,
            partial(estimate, j),
            j - len(times),
        )
        for j, t in enumerate(times.tolist())
    ]
    result = one_or_all(
        [Evolution(own, times, max(len(run.steps) for run in found), time) for own in zip(*rows)]
    )
    if not request.points:
        default, growth = (
            relative * max(part.magnitude for part in parts),
            max(own.amplification for own in found),
        )
        worst, aim = np.max([part.errors() for part in parts], axis=0), request.tolerance or default
        cause = ""
        if growth > MAGNIFIED or any(task.is_futile for task in tasks):
            good = int((worst <= aim).argmin())
            cause = "the equation magnifies its earlier errors"
            cause += f", and the frames are within the aim until {time} = {times[good]:.4g}" if good else ""
        conclude(result, request.tolerance, default, cause)
        if worst.max() > FRAME_SLACK * max(aim, worst[-1]):
            warn(f"the frame at {time} = {times[1 + worst.argmax()]:.4g} is only good to {worst.max():.1e}")
    return result


def spectrum(
    shape: Decomposition,
    given: Sequence[Form],
    request: Request,
    k: int,
    near: complex | None = None,
    names: Sequence[str] = (),
) -> Spectrum:
    """`names` are those of the unknowns, if the equation was written out."""
    forms = prepared(shape, given)
    row = forms[0].rows[0]
    laplacian = replace(
        forms[0],
        rows=[replace(row, source=row.source + symbols.EIGENVALUE * symbols.value(0)), *forms[0].rows[1:]],
    )
    plain = (
        near is None and laplacian.rows[0].source == 0 and Problem.of(laplacian, shape.variables) is not None
    )
    chosen = request != Request(request.tolerance, pins=request.pins)  # else elements find many sooner
    scheme, forms = followed(Scheme.of(shape, request, plain and (k < MANY or chosen)), forms, request)
    shape = scheme.shape
    count = max(k - len(forms) + 1, 1) if plain else k  # every other piece has a zero
    tasks = tasks_of(Spectral, scheme, forms, request, count=count, near=near)

    def run(tolerance: float, relative: float) -> list[tuple[Modes, float, float]]:
        """With the error and the size of the eigenvalues."""
        if scheme.name == "elements":
            pairs = (
                adapt(replace(task, order=None) if request.points else task, tolerance, relative)
                for task in tasks
            )
            return [(_modes(found), estimate.total, found.magnitude) for found, estimate in pairs]
        levels = hierarchies(scheme.shape.pieces, Request() if request.points else request, scheme.pins)
        return [
            (own, error, own.magnitude)
            for own, error in (accuracy.modes_to(own, count, tolerance, relative) for own in levels)
        ]

    def result_of(found: Sequence[Modes], error: float) -> Spectrum:
        if forms[0].outputs[0].imaginary is None:
            found = [made_real(own, error) for own in found]
        else:
            found = [replace(own, values=own.values + 0j) for own in found]
        found = _split_modes(found[0]) if tasks[0].parts else found
        return Spectrum(scheme, found, k, error, near, names, bool(tasks[0].parts))

    if request.points:
        levels = _levels_for(tasks, scheme.levels(request))
        found = [
            _modes(task.solve(level, 0, None)) if scheme.name == "elements" else level.modes(count, 0)
            for task, level in zip(tasks, levels)
        ]
        finer = run(
            0,
            DEFAULT_ACCURACY[shape.dimension]
            * (100 if any(own.kind == "swept" for own in shape.pieces) else 1),
        )
        estimate = max(
            _mismatch(own.values, other.values) + error for own, (other, error, _) in zip(found, finer)
        )
        return result_of(found, float(estimate))
    results, relative = _to_default(shape, request, run, lambda own: len(own[0].vectors))
    modes, errors, sizes = zip(*results)
    result = result_of(modes, max(errors))
    conclude(result, request.tolerance, relative * max(sizes))
    return result


def _mismatch(values: np.ndarray, others: np.ndarray) -> float:
    """Complex ones have no order that rounding could not change."""
    gaps = np.abs(values[:, None] - others)
    return float((gaps.min(axis=1) if np.iscomplexobj(values + others) else np.diagonal(gaps)).max())


def _split_modes(whole: Modes) -> list[Modes]:
    union: Any = whole.level
    return [
        Modes(ElementLevel(mesh), whole.values, whole.vectors[own], further=[v[own] for v in whole.further])
        for mesh, own in zip(union.mesh.parts, union.space.components[:, : len(whole.vectors)])
    ]


def _modes(found: Any) -> Modes:
    first, *further = (own.T.copy() for own in found.nodal())
    return Modes(found.level, found.values, first, further=further)
