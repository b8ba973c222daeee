"""Long jobs on the unit sphere, against NGSolve, and the Roman surface.

Each run has a process of its own, for its peak memory. Errors are the largest at some thousand points, from a
solution at a tenth of the tolerance. That the peer agrees with it confirms both.
"""

import multiprocessing
import re
import resource
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

import nagpde
from benchmarks.timing import timed, verdict

SPHERE, ROMAN = "x^2+y^2+z^2 = 1", "x^2*y^2 + y^2*z^2 + z^2*x^2 = x*y*z"
TILTED = "((2*x+3*y+6*z)/7)"
PROBES = 5000
# The name in the peer's module: our keywords, the tolerance, and the peer's quickest setting that reaches it.
JOBS = {
    "allen_cahn": (
        {"f": "u - u^3", "c": 0, "a": 0.01, "initial": "cos(cosh(5*x*z) - 10*y)", "until": 10},
        1e-4,
        (9, 0.3, 220),
    ),
    "cahn_hilliard": (
        {
            "equation": "dt(u) = lap(u^3 - u - lap(u)/25)",
            "initial": f"0.8*{TILTED}^2 + 0.2*{TILTED}^3 - 0.2",
            "until": 0.4,
        },
        1e-5,
        (8, 0.44, 210),
    ),
    "wave": (
        {
            "equation": "dt(dt(u)) = lap(u)",
            "initial": [f"u = exp(20*({TILTED} - 1))", "dt(u) = 0"],
            "until": 5,
        },
        1e-5,
        (10, 0.45, 300),
    ),
    "turing": (
        {
            "f": ["0.1 - u + u^2*v", "0.9 - u^2*v"],
            "c": 0,
            "a": [0.01, 0.2],
            "unknowns": "u,v",
            "initial": ["1 + sin(5*x + 3*y*z)*cos(4*z + y)/10", 0.9],
            "until": 20,
        },
        1e-3,
        (6, 0.3, 200),
    ),
}
CHOSEN = {"n": 16400, "order": 10}
MODES, MODES_PEER = 256, (13, 0.55, 256)


def gigabytes():
    """At the peak. On Linux `getrusage` would give that of the parent, if it is higher."""
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def evolved(keywords):
    seconds, u = timed(partial(nagpde.evolve, nagpde.decompose(SPHERE), **keywords))
    return seconds, u[0] if "unknowns" in keywords else u


def our_run(keywords):
    seconds, u = evolved(keywords)
    memory, points = gigabytes(), np.random.default_rng(0).standard_normal((PROBES, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return seconds, memory, (points, u(points))


def our_modes(equation, count, tol):
    seconds, found = timed(partial(nagpde.eigs, nagpde.decompose(equation), count, tol=tol))
    return seconds, gigabytes(), found.eigenvalues


def our_roman():
    def run():
        try:
            return nagpde.solve(shape, "x + 2*y + 3*z + x*z + 1", tol=1e-9)
        except nagpde.ToleranceError as error:
            return error.result

    shape = nagpde.decompose(ROMAN)
    seconds, u = timed(run)
    return seconds, u.error_estimate


def their_run(name, setting):
    seconds, found = getattr(import_module("benchmarks.peers.ngsolve_sphere"), name)(setting)
    return seconds, gigabytes(), found()


def alone(function, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def race(work, error, goal, ours, theirs, target=None, memory=None):
    errors = [error(found) for *_, found in (ours, theirs)]
    if max(errors) > goal:
        print(f"  {work}: an error is above {goal:g}, so the times do not compare")
    elif target:
        verdict(f"{work}, over NGSolve", ours[0] / theirs[0], target, "")
    else:
        print(f"  {work + ', over NGSolve':58} {ours[0] / theirs[0]:6.2f}")
    if memory:
        verdict(f"{work}: GB", ours[1], memory, "")
    sides = (f"{run[0]:.1f} s, {run[1]:.2f} GB, error {own:.1e}" for run, own in zip((ours, theirs), errors))
    print("      ours {}; theirs {}".format(*sides), flush=True)


def main():
    for name, (keywords, tol, setting) in JOBS.items():
        reference, theirs = evolved(keywords | {"tol": tol / 10})[1], alone(their_run, name, setting)

        def error(found, reference=reference):
            return np.abs(reference(found[0]) - found[1]).max()

        ours, targets = alone(our_run, keywords | {"tol": tol}), (2, 0.5) * (name == "allen_cahn")
        race(f"{name} to {tol:g}", error, tol, ours, theirs, *targets)
        if targets:
            race(f"{name} with n", error, tol, alone(our_run, keywords | CHOSEN), theirs, 1, 0.5)
    degrees = np.arange(MODES)
    known = np.repeat(degrees * (degrees + 1), 2 * degrees + 1)[:MODES]
    ours, theirs = alone(our_modes, SPHERE, MODES, 1e-6), alone(their_run, "eigenvalues", MODES_PEER)
    race(f"{MODES} eigenvalues to 1e-6", lambda found: np.abs(found - known).max(), 1e-6, ours, theirs, 1, 1)
    seconds, _, found = alone(our_modes, "x^2+y^2 = 1", 500, None)
    error = np.abs(found - (np.arange(1, 501) // 2) ** 2).max()
    verdict("500 eigenvalues of a circle: seconds", seconds, 3, f"error {error:.1e}")
    small, large = (alone(our_run, JOBS["allen_cahn"][0] | {"until": 60, "n": n})[0] for n in (4000, 16384))
    growth = large / small / (16384 / 4000)
    verdict(
        "allen_cahn to t = 60: growth of the time for a point", growth, 1.1, f"{small:.1f} s, {large:.1f} s"
    )
    seconds, estimate = alone(our_roman)
    verdict(
        "The Roman surface to 1e-9: seconds",
        seconds if estimate <= 1e-9 else np.inf,
        20,
        f"{seconds:.0f} s, estimate {estimate:.1e}",
    )
