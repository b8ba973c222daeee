"""Solve on a decomposition."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nagpde.adapt.steady import Steady
from nagpde.api.checks import check_order, whole
from nagpde.api.computing import with_quantities
from nagpde.api.convergence import Convergence
from nagpde.api.data import BoundaryData, Conditions, Each, Given, Scope, Written, problem_forms
from nagpde.api.discretization import Discretization
from nagpde.api.function import Solution
from nagpde.api.methods import GivenPins, Scheme, request_of
from nagpde.api.names import Let
from nagpde.api.parametric import ParametricSolution
from nagpde.api.running.spectra import spectrum
from nagpde.api.running.steady import steady, steady_on, steady_to
from nagpde.api.running.tasks import prepared, tasks_of, with_scheme
from nagpde.api.sources import ShapeLike, as_shape
from nagpde.api.spectrum import Spectrum
from nagpde.arrays import real_array
from nagpde.errors import InputError, warn
from nagpde.finite_differences.parametric import Parametric
from nagpde.forms import symbols
from nagpde.forms.form import Form
from nagpde.forms.interpolant import Interpolant
from nagpde.forms.method import Request
from nagpde.formulas.formula import Data
from nagpde.limits import MAX_EIGENVALUES, MAX_POINTS
from nagpde.text.parameters import Parameters
from nagpde.text.reading import Variables
from nagpde.threads import serial_blas

DEFAULT_SIZES = {1: (160, 320, 640, 1280), 2: (4_000, 16_000, 64_000)}
DEFAULT_ORDER = 8
REFERENCE_SHARE = 0.02  # of the smallest error in a convergence table, allowed to its reference


@serial_blas
def discretize(
    shape: ShapeLike,
    n: int,
    order: int | None = None,
    *,
    spacing: str = "curvature",
    pins: GivenPins | None = None,
    method: str | None = None,
) -> Discretization:
    """A mesh of n points (about n on a surface) with its Laplacian, for any number of solves.

    The order defaults to 8, or the highest below it that so few points allow.
    """
    request = request_of(None, whole(n, "the number of points", 3, MAX_POINTS), order, spacing, method, pins)
    scheme = Scheme.of(as_shape(shape), request)
    return Discretization(scheme, scheme.levels(request))


@serial_blas
def solve(
    shape: ShapeLike,
    f: Each | None = None,
    c: Each | None = None,
    *,
    tol: float | None = None,
    n: int | None = None,
    order: int | None = None,
    spacing: str = "curvature",
    exact: Each | None = None,
    pins: GivenPins | None = None,
    method: str | None = None,
    a: Each | None = None,
    b: Each | None = None,
    dirichlet: BoundaryData | None = None,
    neumann: BoundaryData | None = None,
    robin: BoundaryData | None = None,
    guess: Each | None = None,
    unknowns: str | Sequence[str] | None = None,
    compute: Written | None = None,
    equation: Written | None = None,
    boundary: Conditions | None = None,
    let: Let = None,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Any:
    """Solve -div(a grad u) + b . grad u + c u = f, to the largest absolute error `tol` or on `n` points.

    f, c and `exact` are numbers, text, SymPy expressions, or functions of one array for each
    coordinate. Without f, it is derived from `exact`. If f uses u, Newton's method starts from `guess`.
    Several `unknowns` make a system, whose data is given once or as a list; the result then holds a
    solution for each. `pins` maps points of a curve to values. Boundary data holds for every boundary,
    or maps their numbers to data. Equations in place of a shape go to `decompose`, with the last three
    arguments. A missed `tol` raises ToleranceError.

    c and a default to 1. In place of f, a, b and c, `equation` is any equation as text or SymPy, or one for
    each unknown, and `boundary` has its conditions. `let` names formulas and earlier results. `compute`
    lists quantities, which `tol` covers too, for the result's `computed`.
    """
    request, shape = (
        request_of(tol, n, order, spacing, method, pins),
        as_shape(shape, variables, param, seed, projective),
    )
    scope = Scope(shape, unknowns, let=let, tol=tol)
    given = {"f": f, "c": c, "a": a, "b": b, "exact": exact, "start": guess}
    forms = problem_forms(
        scope, "solve", equation, boundary, **given, dirichlet=dirichlet, neumann=neumann, robin=robin
    )
    return with_quantities(scope, compute, request, partial(steady, shape, forms))


@serial_blas
def eigs(
    shape: ShapeLike,
    k: int = 10,
    *,
    tol: float | None = None,
    n: int | None = None,
    order: int | None = None,
    method: str | None = None,
    a: Given | None = None,
    c: Given | None = None,
    dirichlet: BoundaryData | None = None,
    robin: BoundaryData | None = None,
    near: complex | None = None,
    unknowns: str | Sequence[str] | None = None,
    equation: Written | None = None,
    boundary: Conditions | None = None,
    let: Let = None,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Spectrum:
    """The k lowest eigenvalues of -div(a grad) + c, to the absolute error `tol` or on `n` points.

    a defaults to 1 and c to 0. An `equation` in `lambda` takes their place, as in `solve`. With `near`, the
    eigenvalues are those nearest to it.
    """
    if near is not None and (
        isinstance(near, bool) or not isinstance(near, numbers.Complex) or not np.isfinite(complex(near))
    ):
        raise InputError(f"near must be a finite number, not {near!r}")
    near = None if near is None else complex(near)
    k = whole(k, "the number of eigenvalues", 1, MAX_EIGENVALUES)
    request, shape = (
        request_of(tol, n, order, method=method),
        as_shape(shape, variables, param, seed, projective),
    )
    scope = Scope(shape, unknowns, let=let, tol=tol)
    if equation is None and len(scope.unknowns) > 1:
        raise InputError("the eigenvalues of a system need its equations: give them with -e")
    forms = problem_forms(scope, "eigs", equation, boundary, c=c, a=a, dirichlet=dirichlet, robin=robin)
    if equation is not None:
        return spectrum(shape, forms, request, k, near, scope.unknowns)
    (row,), u = forms[0].rows, symbols.value(0)
    if any(own.essential and own.expression != u for own in row.conditions.values()):
        raise InputError("eigenfunctions vanish on a dirichlet boundary: its data must be 0")
    if not row.diffusion:
        raise InputError("a must be positive: without diffusion there are no eigenfunctions")
    rows = [replace(row, source=row.source - symbols.EIGENVALUE * u)]
    return spectrum(shape, [replace(form, rows=rows) for form in forms], request, k, near)


@serial_blas
def converge(
    shape: ShapeLike,
    f: Given | None = None,
    c: Given | None = None,
    *,
    sizes: Sequence[int] | None = None,
    order: int = 2,
    spacing: str = "curvature",
    exact: Given | None = None,
    pins: GivenPins | None = None,
    method: str | None = None,
    a: Given | None = None,
    b: Each | None = None,
    dirichlet: BoundaryData | None = None,
    neumann: BoundaryData | None = None,
    robin: BoundaryData | None = None,
    guess: Given | None = None,
    equation: Written | None = None,
    boundary: Conditions | None = None,
    let: Let = None,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Convergence:
    """The largest nodal error on meshes of these sizes, against `exact` or a far better solution."""
    shape = as_shape(shape, variables, param, seed, projective)
    data = {"f": f, "c": c, "a": a, "b": b, "exact": exact, "start": guess}
    scope = Scope(shape, None, let=let)
    given = problem_forms(
        scope, "solve", equation, boundary, **data, dirichlet=dirichlet, neumann=neumann, robin=robin
    )
    forms = prepared(shape, given)
    counts = DEFAULT_SIZES[shape.dimension] if sizes is None or not len(sizes) else sizes
    requests = [request_of(None, n, order, spacing, method, pins) for n in counts]

    def run(scheme: Scheme, forms: Sequence[Form]) -> tuple[Scheme, Sequence[Form], list[Solution]]:
        return scheme, forms, [steady_on(scheme, scheme.levels(own), forms) for own in requests]

    scheme, forms, solutions = with_scheme(shape, forms, requests[0], run)
    errors = [u.max_error or 0.0 for u in solutions]
    if exact is None:
        tasks = tasks_of(Steady, scheme, forms, Request())
        parts = steady_to(scheme, tasks, Request(), REFERENCE_SHARE * solutions[-1].error_estimate, 0)
        references = [Interpolant(part.level, part.form.outputs[0].of(part.states[0]), "u") for part in parts]
        errors = [
            max(
                float(np.abs(known.on(level) - own).max())
                for known, (level, own) in zip(references, u._parts())
            )
            for u in solutions
        ]
        if (uncertain := max(part.errors()[-1] for part in parts)) > 10 * REFERENCE_SHARE * min(errors):
            warn(f"the reference solution is only good to {uncertain:.1e}; smaller errors are not measured")
    return Convergence(order, shape.dimension, [len(u.values) for u in solutions], errors)


def solve_parametric(
    curve: Sequence[Data],
    f: Data,
    c: Data = 1,
    *,
    n: int = 1280,
    order: int = DEFAULT_ORDER,
    interval: tuple[float, float] = (0, 2 * np.pi),
    variables: str | Sequence[str] | None = None,
    exact: Data | None = None,
) -> ParametricSolution:
    """Solve on a closed curve X(t), given as one formula in t for each coordinate, at n equal steps."""
    if isinstance(curve, str) or len(curve) < 2:
        raise InputError("the curve needs a formula in t for each of two or more coordinates")
    names = [name.strip() for name in variables.split(",")] if isinstance(variables, str) else variables
    names = names or (
        list("xyzw"[: len(curve)]) if len(curve) <= 4 else [f"x{k + 1}" for k in range(len(curve))]
    )
    if len(set(names)) != len(curve):
        raise InputError(f"the curve has {len(curve)} coordinates, and needs as many different variables")
    ends = real_array(interval, "the interval")
    if ends.shape != (2,):
        raise InputError("the interval is two numbers")
    interval = ends[0], ends[1]
    order = check_order(order) or DEFAULT_ORDER
    count = whole(n, "the number of points", order + 1, MAX_POINTS)
    return ParametricSolution(**vars(Parametric(curve, interval, names, f, c).solution(count, order, exact)))
