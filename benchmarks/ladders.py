"""Error against time, from a decomposition: the largest error that was found, and the estimate."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import nagpde
from benchmarks.problems import PROBLEMS
from benchmarks.timing import timed

PICTURE = Path(__file__).parent / "results" / "error-against-time.png"
TOLERANCES = 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8
PROBES = 500
DATA = "x + 2*y + 3*z + x*z + 1"


def manufactured(problem):
    def run(shape, tol):
        return nagpde.solve(shape, problem.f, tol=tol)

    return problem.equation, run, lambda _: lambda u: np.abs(u.values - problem.u(*u.points.T)).max()


def against_finer(equation):
    """No solution is known, and a manufactured one would be smooth where the true one is not.

    The error is taken at random points, and at the singular ones.
    """

    def run(shape, tol):
        return nagpde.solve(shape, DATA, tol=tol)

    def judge(shape):
        finer = run(shape, TOLERANCES[-1] / 10)
        points = finer.points[
            np.random.default_rng(0).choice(len(finer.values), PROBES, p=finer.weights / finer.weights.sum())
        ]

        def values(u):
            return np.concatenate([u(points), *(entry["values"] for entry in u.report()["singular_points"])])

        known = values(finer)
        return lambda u: np.abs(values(u) - known).max()

    return equation, run, judge


def heat():
    def run(shape, tol):
        return nagpde.evolve(shape, 0, 0, initial="x*y + z", until=0.5, tol=tol)

    def error(u):
        x, y, z = u.points.T
        return np.abs(u.values - x * y * np.exp(-3) - z * np.exp(-1)).max()

    return "x^2+y^2+z^2-1", run, lambda _: error


LADDERS = {
    "torus": manufactured(PROBLEMS["torus"]),
    "tanglecube": manufactured(PROBLEMS["tanglecube"]),
    "horn torus (cone point)": against_finer("(x^2+y^2+z^2)^2 - 4*(x^2+y^2)"),
    "wedges (fold)": against_finer("x^2 + y^4 - z^2 + z^4"),
    "self-crossing sphere (singular curve)": against_finer("z^2 - (x^2+y^2-1)^2*(2-x^2-y^2)"),
    "heat on a sphere (evolve)": heat(),
}


def climbed(name, equation, run, judge):
    """Rows of seconds, error and estimate."""
    nagpde.decompose(equation)
    seconds, shape = timed(lambda: nagpde.decompose(equation))
    print(f"  {name}: {equation}, decomposed in {seconds:.2f} s")
    error, rows = judge(shape), []
    run(shape, TOLERANCES[0])
    for tol in TOLERANCES:
        seconds, u = timed(lambda tol=tol: run(shape, tol))
        rows.append((seconds, error(u), u.error_estimate))
        print(
            f"    tol {tol:.0e} {seconds:6.2f} s  error {rows[-1][1]:.1e}  estimate {u.error_estimate:.1e}"
            f"  {len(u.values):9,} points at order {u.order}",
            flush=True,
        )
    return np.array(rows)


def main():
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    for name, ladder in LADDERS.items():
        axes.loglog(*climbed(name, *ladder)[:, :2].T, "o-", markersize=4, label=name)
    axes.set(xlabel="seconds", ylabel="largest error")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=100)
    print(f"  The picture is {PICTURE}")
