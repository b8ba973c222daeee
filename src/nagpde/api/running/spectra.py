"""Eigenvalue problems, to a tolerance or on a chosen mesh, by either method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nagpde.adapt.loop import adapt
from nagpde.adapt.spectral import Spectral
from nagpde.api.interfaces import followed
from nagpde.api.methods import Scheme
from nagpde.api.running.parts import conclude
from nagpde.api.running.tasks import DEFAULT_ACCURACY, levels_for, prepared, tasks_of, to_default
from nagpde.api.shape import Decomposition
from nagpde.api.spectrum import Spectrum, made_real
from nagpde.finite_differences import accuracy, hierarchies
from nagpde.finite_differences.problem import Problem
from nagpde.forms import symbols
from nagpde.forms.form import Form
from nagpde.forms.method import Modes, Request
from nagpde.solvers.spectra import MANY
from nagpde.weak_galerkin.level import ElementLevel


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
        levels = levels_for(tasks, scheme.levels(request))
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
    results, relative = to_default(shape, request, run, lambda own: len(own[0].vectors))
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
