"""Problems in time."""

import numbers
from collections.abc import Sequence
from typing import Any

from nagpde.api.checks import whole
from nagpde.api.computing import with_quantities
from nagpde.api.data import BoundaryData, Conditions, Each, Scope, Written, problem_forms
from nagpde.api.methods import GivenPins, request_of
from nagpde.api.names import Let
from nagpde.api.running.evolving import evolving
from nagpde.api.sources import ShapeLike, as_shape
from nagpde.errors import InputError
from nagpde.limits import MAX_FRAMES
from nagpde.text.parameters import Parameters
from nagpde.text.reading import Variables
from nagpde.threads import serial_blas


@serial_blas
def evolve(
    shape: ShapeLike,
    f: Each | None = None,
    c: Each | None = None,
    *,
    initial: Each | None = None,
    until: float,
    frames: int = 2,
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
    unknowns: str | Sequence[str] | None = None,
    time: str | None = None,
    equation: Written | None = None,
    boundary: Conditions | None = None,
    let: Let = None,
    compute: Written | None = None,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Any:
    """Solve du/dt - div(a grad u) + b . grad u + c u = f, from `initial` at t = 0 to t = `until`.

    The other arguments are those of `solve`, and their data may use t. f defaults to 0, or is derived
    from `exact`. The result is the solution at the end, and keeps `frames` equally spaced times.
    An `equation` has its own dt, and may need `initial` values such as ["u = x", "dt(u) = 0"].
    """
    if isinstance(until, bool) or not isinstance(until, numbers.Real) or not 1e-200 < until < 1e200:
        raise InputError(f"the final time must be a positive number, not {until!r}")
    frames, until = whole(frames, "the number of frames", 1, MAX_FRAMES), float(until)
    if method == "differences":
        raise InputError("the method of differences does not evolve in time; elements do")
    request, shape = (
        request_of(tol, n, order, spacing, method, pins),
        as_shape(shape, variables, param, seed, projective),
    )
    scope = Scope(shape, unknowns, time, True, let, tol)
    given = {"f": f, "c": c, "a": a, "b": b, "exact": exact, "start": initial}
    forms = problem_forms(
        scope, "evolve", equation, boundary, **given, dirichlet=dirichlet, neumann=neumann, robin=robin
    )
    return with_quantities(scope, compute, request, lambda own: evolving(shape, forms, own, until, frames))
