"""One run through time on one mesh."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cache

import numpy as np

from nagpde import calibration
from nagpde.errors import ComputationError, InputError
from nagpde.forms import symbols
from nagpde.forms.calculus import compiled, is_linear
from nagpde.solvers.approximation import Approximation, anchor, centred
from nagpde.solvers.dispersion import check_parabolic, survival
from nagpde.solvers.marching import DEEPEST, March
from nagpde.solvers.steady import first_state, smoothed
from nagpde.weak_galerkin.discrete import DiscreteForm
from nagpde.weak_galerkin.projection import projected
from nagpde.weak_galerkin.system import System

PILOT = 1e-3  # of u: the accuracy of a run that is given none
FEW_STAGES = 1e-4  # relative accuracies down to this get 3 stages, and finer ones 5
MANY_FRAMES = 8  # for each digit: steps this short are accurate with 3 stages
LEEWAY = 3.0  # the estimate of a step's error is of a lower order than the step
LEEWAY_GROWTH = (
    0.25  # so it is ever further off at finer accuracies: by a power up to 0.4 (Hairer and Wanner 1996)
)
DATA_SHARE = 0.02  # of the accuracy, for the projection of the initial values
TRACES_ALONE = 1e-7  # of the piece: smoothing over so short a length leaves the nodes their digits
INSTANT = 1e-12  # of the time: a step that settles the algebraic unknowns
CONSISTENT, ITERATIONS = 1e-9, 30  # of its Newton's method


@dataclass(eq=False, kw_only=True)
class Trajectory(Approximation):
    initial: np.ndarray  # the state to show as the first frame
    start: np.ndarray  # the one that was evolved
    stages: int
    is_halved: bool
    steps: list[tuple[int, int]]
    moments: np.ndarray  # the times of all stages
    missed: float  # what halving may not show: jumps and pulses inside the steps, and waves that they damp
    defects: np.ndarray  # what that of each step does to u
    history: np.ndarray  # (E, S): the jumps on the way, averaged over time
    lasting: np.ndarray  # what is left of that, where every error has decayed since
    removed: np.ndarray  # (E, S): waves too short for the mesh, which a step has damped
    amplification: float
    revives: bool  # u decays, and what is left of it may then grow again


def trajectory(
    discrete: DiscreteForm,
    until: float,
    frames: int,
    accuracy: float,
    like: Trajectory | None,
    halved: bool = False,
) -> Trajectory:
    """`like` is an earlier run, which gives the size of u.

    If `halved`, the steps are the halves of its own.
    """
    relative = min(accuracy / like.magnitude, PILOT) if accuracy and like and like.magnitude else PILOT
    stages = 3 if relative >= FEW_STAGES or frames > MANY_FRAMES * -np.log10(relative) else 5
    plan, kernel = None, anchor(discrete, None)
    if like and halved:
        (ticks, depths), stages = zip(*like.steps), like.stages
        plan = lambda tick: min(depths[bisect_right(ticks, tick) - 1] + 1, DEEPEST)  # noqa: E731
    start, initial = _initial(
        discrete, DATA_SHARE * accuracy * (calibration.HALVED_DATA if halved else 1), until
    )
    check_parabolic(discrete, start, 0)
    share = calibration.HALVED_SHARE if halved else 1
    march = March(discrete, until, frames, stages, share * accuracy, share * relative)
    march.amplifying = bool(like and like.revives)
    depth = like.steps[0][1] - like.is_halved if like and like.stages == stages else 0
    leeway = LEEWAY * (PILOT / relative) ** LEEWAY_GROWTH
    states, multipliers = centred(discrete, kernel, np.array(march.run(start, plan, leeway, depth)))
    check_parabolic(discrete, states[-1], until)
    inverse = cache(lambda: march.damped(1 / until))
    return Trajectory(
        discrete=discrete,
        states=states,
        magnitude=march.magnitude,
        accuracy=accuracy,
        algebraic=march.algebraic,
        times=np.linspace(0, until, frames)[1:],
        rates=np.array(march.rates),
        response=lambda load: inverse().approximately(load),
        reaction=1 / until,
        kernel=kernel,
        multipliers=multipliers,
        initial=centred(discrete, kernel, initial[None])[0][0],
        start=start,
        stages=stages,
        is_halved=halved,
        steps=march.steps,
        moments=np.concatenate(march.moments),
        missed=like.missed + _damped(march, like) if like and halved else march.missed,
        defects=np.array(march.defects),
        history=march.history,
        lasting=march.lasting,
        removed=march.removed,
        amplification=march.amplification,
        revives=march.decay < PILOT and march.amplification > -np.log(PILOT),
    )


def _damped(halves: March, whole: Trajectory) -> float:
    """A step and its halves damp a far quicker wave alike, so their difference does not show it. Its defect
    does, by not falling with the order of the stages. The equation itself may damp it too."""
    parents = (
        np.searchsorted([tick for tick, _ in whole.steps], [tick for tick, _ in halves.steps], "right") - 1
    )
    smooth = calibration.SAFETY * whole.defects[parents] / 2 ** (whole.stages + 1)
    length = halves.spacing / 2 ** min(depth for _, depth in whole.steps)
    jacobian, mass = halves.stepper.latest
    left = survival(halves.discrete, jacobian, mass, length, whole.stages - 1)
    return calibration.DAMPED * left * float((halves.defects - smooth).max(initial=0))


def _initial(discrete: DiscreteForm, accuracy: float, until: float) -> tuple[np.ndarray, np.ndarray]:
    """The projection of the initial values, and a state without its overshoots."""
    form, level, both = discrete.form, discrete.level, []
    fields = discrete.fields(None, None, [0])[None]
    for own in form.starts:
        samples = (fields(own) + 0 * level.space.areas).ravel()
        both.append(np.array([samples, samples]))
        for symbol in compiled(own)[1]:
            if formula := form.data.get(symbol):
                least = accuracy or DATA_SHARE * PILOT * float(np.abs(samples).max())
                changes = (
                    np.array(projected(level, formula, least, *[0.0] * len(formula.arguments)))
                    - fields[symbol].ravel()
                )
                both[-1] += changes * (fields.derivative(own, symbol) + 0 * level.space.areas).ravel()
    nodal, shown = np.stack(both, axis=1)
    try:
        start = first_state(discrete, nodal)
    except InputError:  # f may have no value at the overshoots
        start = first_state(discrete, shown)
    start = start if is_linear(form) else smoothed(discrete, start, TRACES_ALONE)
    used = form.inputs(form.expressions)
    algebraic = [k for k in range(len(start)) if symbols.rate(k) not in used]
    initial = level.extended(shown)
    if set(algebraic) & set(discrete.shown):
        start[algebraic] = initial[algebraic] = _settled(discrete, start, INSTANT * until)[algebraic]
    return start, initial


@np.errstate(all="ignore")
def _settled(discrete: DiscreteForm, start: np.ndarray, instant: float) -> np.ndarray:
    """After an implicit step of that length, by Newton's method."""
    change = np.zeros((1, *start.shape))
    for _ in range(ITERATIONS):
        x = start + change
        system = System(discrete.linearized(x[0]).plus(discrete.mass_matrix(x[0], 0), 1 / instant))
        step = system.approximately(discrete.residuals(x, change / instant, [0]))
        change -= step
        if (
            np.abs(step[:, discrete.shown, : discrete.inner]).max()
            <= CONSISTENT * np.abs(x[:, discrete.shown]).max()
        ):
            return start + change[0]
    raise ComputationError(
        "no values of the unknowns without a time derivative were found to fit the initial values"
    )
