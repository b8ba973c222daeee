"""Quantities of shapes and of results."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nagpde.api.checks import check_tolerance
from nagpde.api.function import Function
from nagpde.api.interfaces import followed
from nagpde.api.loading import load
from nagpde.api.methods import Scheme
from nagpde.api.names import Let, Names
from nagpde.api.quantity import Quantity
from nagpde.api.shape import Decomposition
from nagpde.api.sources import as_shape
from nagpde.errors import InputError, ToleranceError, warn
from nagpde.forms import symbols
from nagpde.forms.form import Form, Row
from nagpde.forms.hoisting import hoisted
from nagpde.forms.method import Request
from nagpde.forms.switches import switches_of
from nagpde.quantities.computing import check_quantity, computed
from nagpde.quantities.surveying import Survey
from nagpde.reduction.calculus import UnknownRate
from nagpde.text.parameters import Parameters
from nagpde.text.reading import Variables
from nagpde.text.tree import Tree
from nagpde.threads import serial_blas

DEFAULT_ACCURACY = 1e-10  # without a tolerance, relative to the size of what is integrated
SLACK = 100  # times that, from which it is worth a warning
SHARE = 0.1  # of a result's own error: its quantities need no better quadrature
SOLVES = 4
MARGIN = 3  # by which a solve that is repeated aims lower than would just do
ROLE = "the quantity"


@serial_blas
def compute(
    source: Any,
    *expressions: Any,
    tol: float | None = None,
    let: Let = None,
    variables: Variables = None,
    param: Parameters = None,
    seed: int | None = None,
    projective: str | None = None,
) -> Any:
    """Integrals and extremes over a shape, or of a result, each to the absolute error `tol`.

    `source` is a shape as `solve` takes it, a result, or the path of one. One expression gives a Quantity,
    and several, or a list, give a list. A missed `tol` raises ToleranceError.
    """
    check_tolerance(tol, None)
    is_listed = len(expressions) == 1 and isinstance(expressions[0], list | tuple)
    if not (listed := expressions[0] if is_listed else expressions):
        raise InputError('give a quantity to compute, such as "integ(1)"')
    if isinstance(source, str | os.PathLike) and os.fsdecode(source).lower().endswith(".npz"):
        source = load(source)
    members = members_of(source)
    shape = as_shape(members[0].shape if members else source, variables, param, seed, projective)
    unknowns = [free_name(shape, u.name) for u in members]
    time = members[0]._clock[0] if members else ""
    names = Names(shape, unknowns, time, let, tol)
    found = _quantities(names, _read(names, listed), members, tol)
    _conclude(found, tol, found)
    return found if is_listed or len(found) > 1 else found[0]


def members_of(source: Any) -> list[Any]:
    if hasattr(source, "eigenfunctions"):
        raise InputError("a spectrum has many functions: compute on one of its eigenfunctions")
    if hasattr(source, "values") and hasattr(source, "cells") and not isinstance(source, Function):
        raise InputError("this file holds values at the nodes alone, without their shape")
    return [source] if isinstance(source, Function) else list(source) if hasattr(source, "unknowns") else []


def free_name(shape: Decomposition, name: str) -> str:
    return (
        free_name(shape, name + "_")
        if name in (*shape.variables, *shape.coordinates, *shape.parameters)
        else name
    )


def _read(names: Names, expressions: Sequence[object]) -> list[tuple[str, Tree]]:
    texts = [names.text(own, ROLE).strip() for own in expressions]
    found = [(text, names.tree(text, ROLE)) for text in texts]
    for _, tree in found:
        check_quantity(names.shape, tree, names.unknowns, names.time, names.data)
    return found


def _survey(names: Names, trees: Sequence[tuple[str, Tree]], members: Sequence[Function]) -> Survey:
    """On the results' own elements, unless the quantities jump or kink along curves that those cross."""
    shape, earlier = names.shape, [*(u._levels for u in members[:1]), *names.levels]
    needed = [
        own
        for _, tree in trees
        for own in check_quantity(shape, tree, names.unknowns, names.time, names.data)
    ]
    form = Form([Row()], [], [], integrals={symbols.integral(k): own for k, own in enumerate(needed)})
    form = hoisted(form, len(shape.variables))
    wanted = set(switches_of(form, shape.variables) if shape.dimension == 2 else ())
    if not wanted or any(wanted <= set(levels[0].piece.switches) for levels in earlier):
        return Survey(shape, earlier)
    scheme = Scheme(shape, "elements", [()] * len(shape.pieces))
    known = (levels[0].piece.switches for levels in earlier)  # the results kink along those
    finer = followed(scheme, [form] * len(shape.pieces), Request(), *known)[0].shape
    return Survey(finer, earlier if finer is shape else ())


def _quantities(
    names: Names,
    trees: Sequence[tuple[str, Tree]],
    members: Sequence[Function],
    tol: float | None,
    survey: Survey | None = None,
    skips: bool = False,
) -> list[Quantity]:
    """If it `skips`, one that needs an unknown rate is NaN."""
    data = names.data | {name: u._data(names.shape, name) for name, u in zip(names.unknowns, members)}
    survey = survey or _survey(names, trees, members)
    floor = SHARE * max((u._error if np.isfinite(u._error) else 0 for u in members), default=0)
    clock, found = members[0]._clock if members else ("", 0.0), []
    for text, tree in trees:
        try:
            own = computed(survey, tree, data, tol or floor, 0 if tol else DEFAULT_ACCURACY, clock)
        except UnknownRate:
            if not skips:
                raise
            found.append(Quantity(text, np.nan, np.inf))
            continue
        if not tol and own.error > SLACK * (DEFAULT_ACCURACY * own.magnitude + floor + own.inherited):
            warn(f"{text} is only good to {own.error:.1e}")
        point = None if own.point is None else survey.shape.lifted(own.point)
        found.append(Quantity(text, own.value, own.error + own.inherited, point))
    return found


def _conclude(found: Sequence[Quantity], tol: float | None, result: Any) -> None:
    worst = max(found, key=lambda own: np.nan_to_num(own.error_estimate, nan=np.inf))
    if tol is not None and not worst.error_estimate <= tol:
        raise ToleranceError(
            f"the tolerance {tol:g} was not met: the error estimate of {worst.expression} is "
            f"{worst.error_estimate:.1e}",
            result,
        )


def with_quantities(names: Names, expressions: Any, request: Request, run: Callable[[Request], Any]) -> Any:
    """The result of `run`, repeated with a tighter tolerance until the given one covers the quantities."""
    if expressions is None or expressions in ((), []):
        return run(request)
    trees = _read(names, expressions if isinstance(expressions, list | tuple) else [expressions])
    if not (request.method or request.points or request.uniform):
        request = replace(request, method="elements")  # which have fluxes, and a poorer solution
    tol, best = request.tolerance, None
    for _ in range(SOLVES):
        try:
            result, is_last = run(request), False
        except ToleranceError as error:
            if best is None:
                raise
            result, is_last = error.result, True
        found = _quantities(names, trees, members_of(result), tol)
        worst = max(result.error_estimate, *(own.error_estimate for own in found))
        is_last |= best is not None and not worst < best[0] / 2
        best = best if best and not worst < best[0] else (worst, result, found)
        if is_last or not tol or not tol < worst < np.inf:
            break
        request = replace(request, tolerance=result.error_estimate * tol / worst / MARGIN or tol)
    assert best
    _, result, found = best
    members = members_of(result)
    survey = _survey(names, trees, members)
    frames = list(zip(*(getattr(u, "frames", [u]) for u in members)))
    for row in frames:
        own = found if row is frames[-1] else _quantities(names, trees, row, tol, survey, skips=True)
        for u in row:
            u.computed = own
    for u in members:
        u.computed = found
    _conclude(found, tol, result)
    return result
