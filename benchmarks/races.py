"""Against other solvers, on the torus.

Each side takes the quickest of its settings that reaches the error. Then the two run in turns, warm.
"""

from functools import partial
from importlib import import_module

import numpy as np

import nagpde
from benchmarks.problems import PROBLEMS, torus_eigenvalues
from benchmarks.timing import in_turns, timed, verdict

TORUS = PROBLEMS["torus"]
MODES, REPEATS = 20, 7


def solve(shape, options, problem=TORUS):
    """With no shape, from the equation."""
    seconds, u = timed(
        lambda: nagpde.solve(shape or nagpde.decompose(problem.equation), problem.f, **options)
    )
    return seconds, partial(problem.rms_error, u)


def eigs(shape, options):
    seconds, found = timed(lambda: nagpde.eigs(shape, MODES, **options))
    return seconds, lambda: np.abs(found.eigenvalues - torus_eigenvalues(MODES)).max()


def quickest(run, settings, goal):
    """A run returns its seconds, and a function that measures its error."""
    good = []
    for setting in settings:
        seconds, measure = run(setting)
        if (error := measure()) <= goal:
            good.append((min(seconds, run(setting)[0]), error, setting))
    if not good:
        raise RuntimeError(f"none of {settings} reaches an error of {goal:g}")
    return min(good, key=lambda row: row[0])[1:]


def race(work, goal, target, ours, theirs, least=False):
    """Each side is a run and its settings. With `least` the ratio is theirs over ours."""
    chosen = [quickest(*side, goal) for side in (ours, theirs)]
    runs = [lambda run=run, own=own: run(own)[0] for (run, _), (_, own) in zip((ours, theirs), chosen)]
    times = in_turns(runs, 3 if least else REPEATS)
    sides = [f"{t:.3f} s, error {error:.1e}, {own}" for t, (error, own) in zip(times, chosen)]
    verdict(work, (times[0] / times[1]) ** (-1 if least else 1), target, "", least)
    print(f"      ours {sides[0]}; theirs {sides[1]}", flush=True)


def peer(name):
    try:
        return import_module(f"benchmarks.peers.{name}")
    except ImportError as error:
        print(f"  Skipping {name}: {error}")


def tolerances(*values):
    return [{"tol": value} for value in values]


def main():
    shape = nagpde.decompose(TORUS.equation)
    ours, patches = partial(solve, shape), least_points(shape, 2) // 4

    def sizes(*pairs):
        return [{"method": "elements", "order": p, "n": int(more * patches) * p * p} for p, more in pairs]

    if cad := peer("ngsolve_cad"):
        theirs = partial(cad.run, TORUS), cad.SETTINGS
        race(
            "solve(tol=...) to rms 1e-9, over NGSolve",
            1e-9,
            0.8,
            (ours, tolerances(3e-7, 2e-7, 1.5e-7, 1e-7, 7e-8, 5e-8)),
            theirs,
        )
        race(
            "solve(n=...) to rms 1e-9, over NGSolve",
            1e-9,
            1,
            (ours, sizes((8, 2.5), (8, 3), (10, 1))),
            theirs,
        )
        theirs = partial(cad.eigs, torus_eigenvalues(MODES)), cad.EIGS_SETTINGS
        own = partial(eigs, shape), tolerances(1e-3, 1e-4, 3e-5, 2e-5, 1e-5, 1e-6)
        race(f"{MODES} eigenvalues to 1e-7, over NGSolve with ARPACK", 1e-7, 0.8, own, theirs)
    if trace := peer("trace_fem"):
        own = partial(solve, None), tolerances(1e-3, 3e-4, 1e-4) + sizes((6, 1), (6, 1.2))
        race(
            "From the equation to rms 1e-6, TraceFEM over ours",
            1e-6,
            30,
            own,
            (partial(trace.run, TORUS), trace.SETTINGS),
            True,
        )
    if cubes := peer("marching_cubes"):
        own = ours, tolerances(1e-2) + sizes((4, 2), (4, 3), (6, 1))
        race(
            "solve to rms 5e-5, marching cubes over ours",
            5e-5,
            10,
            own,
            (partial(cubes.run, TORUS), cubes.SETTINGS),
            True,
        )


def least_points(shape, order):
    """Of the coarsest mesh of elements."""
    low, high = 3, 100_000
    while low < high:
        try:
            high = len(nagpde.discretize(shape, (low + high) // 2, order, method="elements").points)
        except nagpde.InputError:
            low = (low + high) // 2 + 1
    return high
