"""Problems in time, to a tolerance or on a chosen mesh."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nagpde.adapt import fixed
from nagpde.adapt.evolving import Evolving
from nagpde.adapt.loop import adapt
from nagpde.api.interfaces import followed
from nagpde.api.methods import Scheme
from nagpde.api.running.parts import Part, conclude, one_or_all, solutions
from nagpde.api.running.tasks import levels_for, prepared, tasks_of
from nagpde.api.several import Evolution
from nagpde.api.shape import Decomposition
from nagpde.errors import warn
from nagpde.forms.form import Form
from nagpde.forms.method import Request

DEFAULT_ACCURACY_IN_TIME = {1: 1e-8, 2: 1e-4}
MAGNIFIED = np.log(1e6)  # an amplification of errors that is worth naming
FRAME_SLACK = 10  # times the tolerance: an earlier frame with more error is worth a warning


def evolving(
    shape: Decomposition, given: Sequence[Form], request: Request, until: float, frames: int, **more: Any
) -> Any:
    scheme, forms = followed(Scheme.of(shape, request, False), prepared(shape, given), request)
    tasks = tasks_of(Evolving, scheme, forms, request, until=until, frames=max(frames, 2), **more)
    time = given[0].time
    relative = 0 if request.tolerance else DEFAULT_ACCURACY_IN_TIME[shape.dimension]
    if request.points:
        runs = map(fixed.solved_on, tasks, levels_for(tasks, scheme.levels(request)))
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
