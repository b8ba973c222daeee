"""Steady problems, to a tolerance or on a chosen mesh, by either method."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from nagpde.adapt import fixed
from nagpde.adapt.estimate import Estimate
from nagpde.adapt.loop import adapt
from nagpde.adapt.resonance import resonance
from nagpde.adapt.steady import Steady
from nagpde.adapt.tasks import Task
from nagpde.api.interfaces import followed
from nagpde.api.methods import Scheme
from nagpde.api.running.parts import Part, conclude, one_or_all, solutions
from nagpde.api.running.tasks import has_smooth_data, levels_for, prepared, tasks_of, to_default, with_scheme
from nagpde.api.shape import Decomposition
from nagpde.finite_differences import accuracy, hierarchies
from nagpde.finite_differences.problem import Field, Problem
from nagpde.forms.calculus import is_linear
from nagpde.forms.form import Form
from nagpde.forms.method import Request
from nagpde.solvers.approximation import Approximation

JUMP = 1e-2  # of u: an error that no refinement has lessened


def steady(shape: Decomposition, given: Sequence[Form], request: Request, **more: Any) -> Any:
    def run(scheme: Scheme, forms: Sequence[Form]) -> Any:
        if request.points:
            return steady_on(scheme, scheme.levels(request), forms)
        tasks = tasks_of(Steady, scheme, forms, request, **more)
        noise, cause = _resonance(scheme, tasks)
        parts, relative = to_default(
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
        if not has_smooth_data(task):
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
    for k, (task, level) in enumerate(zip(tasks, levels_for(tasks, levels))):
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
    if has_smooth_data(task):
        return accuracy.estimate_error(
            field, hierarchies(scheme.shape.pieces, Request(order=10), scheme.pins)[k], problem
        )
    return fixed.against_reference(
        references()[k], partial(fixed.distance_from, field.level, field.values[None]), field.magnitude
    )
